"""lm-plugin decode"""

from __future__ import annotations

import functools
import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.base.progress import status
from lm_plugin.cli.acoustic_options import AcousticOptions, acoustic_options
from lm_plugin.cli.decode_options import SearchOptions, search_options
from lm_plugin.cli.decode_outputs import OutputOptions, output_options
from lm_plugin.cli.options import ScorerOptions, scorer_options
from lm_plugin.cli.tuning import TuningOptions, tuning_options
from lm_plugin.search.settings import Beam, Weights

if TYPE_CHECKING:
    from lm_plugin.search.decoder import Decoder


@click.command()
@click.argument("source", metavar="AUDIO")
@acoustic_options
@output_options
@click.option("--live", is_flag=True, help="Print results as the audio arrives, as JSON Lines.")
@scorer_options(lm_required=False)
@click.option("--two-pass", is_flag=True, help="Decode again, adapted to the first pass's output.")
@click.option("--document-map", metavar="FILE", help="Lines `UTTERANCE DOCUMENT`, in order.")
@tuning_options
@search_options
@click.option(
    "--threads", type=click.IntRange(min=1), help="The most cores to use.  [default: all]"
)
@click.option("--json", "as_json", is_flag=True, help="Print the weights as JSON.")
def decode(
    source: str,
    acoustic: AcousticOptions,
    outputs: OutputOptions,
    live: bool,
    scoring: ScorerOptions,
    two_pass: bool,
    document_map: str | None,
    tuning: TuningOptions,
    search: SearchOptions,
    threads: int | None,
    as_json: bool,
) -> None:
    """Recognise speech by beam search, with an LM fused in.

    AUDIO is a folder of audio files, one file, a Kaldi wav.scp or a Lhotse manifest. With
    --tokens, it is a folder of CTC log-probabilities, an .npy or .pt file for each utterance.
    With --live, it is one file, or - for a WAV stream on standard input.
    The weights that are used, defaults included, are shown on stderr.

    \b
    Example:
      lm-plugin decode audio/ --am zipformer/ --lm books.lmp -o hyp.txt
      lm-plugin decode talk.flac --am zipformer/ --lm books.lmp --subtitles talk.srt
      lm-plugin decode log-probs/ --tokens tokens.txt --lm books.lmp -o hyp.txt
      arecord -f S16_LE -r 16000 | lm-plugin decode - --live --am zipformer/
    """
    from lm_plugin.text.transcripts import group_documents, read_document_map

    if live:
        unsuited = {"--two-pass": two_pass, "--document-map": document_map, "--tune": tuning.tune}
        _check_live(acoustic, unsuited)
    elif source == "-":
        raise click.UsageError("standard input is read as a live WAV stream; add --live")
    elif not outputs.files:
        raise click.UsageError("name a file to write: -o HYP, --ctm FILE or --subtitles FILE")
    if two_pass and not scoring.adapts:
        raise click.UsageError("--two-pass needs --topics or --cache")
    inputs = [*acoustic.inputs, *scoring.inputs, *search.inputs, document_map]
    # Results are often kept beside the audio, so a folder of it is not protected.
    inputs.append(None if Path(source).is_dir() else source)
    outputs.check([*inputs, *tuning.inputs])
    tuning.check(outputs.files.values(), inputs)

    scorer, history = scoring.build() if scoring.lm else (None, None)
    decoder, beam = search.decoder(acoustic, scorer), search.beam
    weights = tuning.starting_weights(decoder.default_weights, search.weights)
    if scoring.lm:
        _check_lm_scale(weights, search.weights, tuning.weights_file)
    settings: dict[str, Any] = {
        "nbest": outputs.list_length,
        "history": history,
        "hotwords": search.read_hotwords(),
        "endpoints": search.endpoint_rules,
    }
    if live:
        _decode_live(source, acoustic, outputs, decoder, weights, beam, settings)
        tuning.keep(decoder, weights)
        return
    documents = read_document_map(document_map) if document_map else None
    settings.update(documents=documents, two_pass=two_pass, threads=threads)
    # Decoding nothing refuses bad settings before the encoder has run for minutes.
    decoder.decode({}, weights, beam, **settings)
    listed = acoustic.checked(source, threads)
    outputs.check_recordings(listed, listed)
    group_documents(listed, documents)  # Refuses a map that leaves an utterance out.
    tuning.check_speech(functools.partial(acoustic.checked, threads=threads), listed)
    frames_of = functools.partial(acoustic.frames, threads=threads)
    weights = tuning.choose(decoder, weights, beam, search.weights, frames_of, settings)
    frames = frames_of(source)
    lists = decoder.decode(frames, weights, beam, **settings)
    outputs.write(lists, frames)
    tuned = tuning.report(as_json)
    if as_json:
        click.echo(json.dumps({"utterances": len(lists), "weights": vars(weights), **tuned}))
    else:
        written = ", ".join(outputs.files.values())
        status(f"Wrote {len(lists):,} utterances to {written} ({_describe(weights, beam)})")


def _check_lm_scale(weights: Weights, flags: Mapping[str, float], file: str | None) -> None:
    if weights.lm_scale < 0:
        warn("lm_scale is negative, so the search prefers what the LM finds unlikely")
    elif not weights.lm_scale and "lm_scale" not in flags:
        cure = "tune again with --lm and without --weights, or give --lm-scale"
        warn(f"{file or 'the stored weights'}: lm_scale is 0, so the LM has no effect; {cure}")


def _check_live(acoustic: AcousticOptions, unsuited: Mapping[str, object]) -> None:
    if not acoustic.am:
        raise click.UsageError("--live listens to audio, so it needs --am")
    for flag in (flag for flag, value in unsuited.items() if value):
        raise click.UsageError(f"{flag} is for a set of recordings; it cannot go with --live")


def _decode_live(
    source: str,
    acoustic: AcousticOptions,
    outputs: OutputOptions,
    decoder: Decoder,
    weights: Weights,
    beam: Beam,
    settings: dict[str, Any],
) -> None:
    from lm_plugin.cli.decode_live import open_audio, transcribe

    assert acoustic.model
    if not acoustic.model.is_streaming:
        cure = "shorten it with --window, or use a streaming model"
        warn(f"this model hears a whole window at a time, so its results come in bursts; {cure}")
    audio = open_audio(source, acoustic.model.sample_rate)
    if settings["endpoints"] is None:
        settings = {**settings, "endpoints": True}
    stream = decoder.stream(weights, beam, name=audio.name, **settings)
    status(f"Listening ({_describe(weights, beam)})")
    # Results are kept only for files, so that a stream with no end holds steady memory.
    lists = []
    try:
        for nbest in transcribe(stream, audio):
            if outputs.files:
                lists.append(nbest)
    except LmPluginError:
        # What was heard before the audio failed cannot be heard again.
        if lists:
            outputs.write(lists, audio.name)
        raise
    outputs.write(lists, audio.name)


def _describe(weights: Weights, beam: Beam) -> str:
    used = (f"{name} {value:g}" for name, value in vars(weights).items() if value)
    return ", ".join([f"beam {beam.size}", *used])
