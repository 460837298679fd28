"""lm-plugin decode"""

from __future__ import annotations

import dataclasses
import json
from pathlib import Path
from typing import Any

import click

from lm_plugin.base.files import check_writable
from lm_plugin.base.progress import status
from lm_plugin.cli.options import ScorerOptions, scorer_options
from lm_plugin.search.settings import Beam, Weights

_COUNT = click.IntRange(min=1)


@click.command()
@click.argument("source", metavar="AUDIO")
@click.option("--am", metavar="DIR", help="A sherpa-onnx model folder: transducer or CTC.")
@click.option("--tokens", metavar="FILE", help="Instead of --am: AUDIO is CTC output over these.")
@click.option("-o", "--output", metavar="HYP", required=True, help="Kaldi text to write.")
@scorer_options(lm_required=False)
@click.option("--two-pass", is_flag=True, help="Decode again, adapted to the first pass's output.")
@click.option("--document-map", metavar="FILE", help="Lines `UTTERANCE DOCUMENT`, in order.")
@click.option(
    "--spellings", metavar="FILE", help="Lines like `MR MISTER`, or `none`.  [default: MR, MRS, DR]"
)
@click.option("--lodr", metavar="MODEL", help="A low-order token model to subtract.")
@click.option("--lm-scale", type=float, help="The LM's weight.")
@click.option("--token-bonus", type=float, help="Added for each token.")
@click.option("--word-bonus", type=float, help="Added for each word.")
@click.option("--ilm-scale", type=float, help="How much of the internal LM to subtract.")
@click.option("--lodr-scale", type=float, help="How much of the LODR model to subtract.")
@click.option("--blank-penalty", type=float, help="Taken off the blank's logit.")
@click.option("--beam", "size", default=Beam.size, show_default=True, help="Hypotheses to keep.")
@click.option("--candidates", type=int, help="What the LM scores in a frame, before the cut.")
@click.option(
    "--threshold", default=Beam.threshold, show_default=True, help="Drop what is this far behind."
)
@click.option(
    "--recombine",
    default=Beam.recombine,
    show_default=True,
    help="Keep the best of hypotheses that end in the same this many words; 0 keeps all.",
)
@click.option("--length-norm", is_flag=True, help="Choose by score per token, as icefall does.")
@click.option("--nbest-output", metavar="FILE", help="Also write n-best lists, as JSON Lines.")
@click.option("--nbest", type=_COUNT, help="The length of those lists.  [default: 10]")
@click.option(
    "--encoder-cache",
    metavar="DIR",
    help="[default: $LM_PLUGIN_ENCODER_CACHE, or ~/.cache/lm-plugin/encoder]",
)
@click.option("--threads", type=_COUNT, help="The most cores to use.  [default: all]")
@click.option("--json", "as_json", is_flag=True, help="Print the weights as JSON.")
def decode(source: str, output: str, scoring: ScorerOptions, **options: Any) -> None:
    """Recognise speech by beam search, with an LM fused in.

    AUDIO is a folder of audio files, one file, a Kaldi wav.scp or a Lhotse manifest. With
    --tokens, it is a folder of CTC log-probabilities, an .npy or .pt file for each utterance.
    The weights that are used, defaults included, are shown on stderr.

    \b
    Example:
      lm-plugin decode audio/ --am zipformer/ --lm books.lmp -o hyp.txt
      lm-plugin decode audio/ --am zipformer/ --lm books.lmp --topics books.topics -o hyp.txt
      lm-plugin decode log-probs/ --tokens tokens.txt --lm books.lmp -o hyp.txt
    """
    from lm_plugin.acoustic.frames import encode_audio, load_log_probs
    from lm_plugin.acoustic.onnx_model import AcousticModel
    from lm_plugin.models.loading import load
    from lm_plugin.rescore.nbest import write_nbest
    from lm_plugin.scoring.scorer import Scorer
    from lm_plugin.search.decoder import Decoder
    from lm_plugin.text.transcripts import read_document_map, write_transcripts

    _check(source, output, scoring, options)
    beam = Beam(**_given(Beam, options))
    documents = read_document_map(options["document_map"]) if options["document_map"] else None
    scorer, history = scoring.build() if scoring.lm else (None, None)
    model = AcousticModel(options["am"]) if options["am"] else None
    decoder = Decoder(
        model or options["tokens"],
        scorer,
        {} if options["spellings"] == "none" else options["spellings"],
        Scorer(load(options["lodr"])) if options["lodr"] else None,
    )
    weights = dataclasses.replace(decoder.default_weights, **_given(Weights, options))
    settings: dict[str, Any] = {
        "nbest": (options["nbest"] or 10) if options["nbest_output"] else 1,
        "documents": documents,
        "history": history,
        "two_pass": options["two_pass"],
        "threads": options["threads"],
    }
    # Decoding nothing refuses bad settings before the encoder has run for minutes.
    decoder.decode({}, weights, beam, **settings)
    if model:
        frames = encode_audio(source, model, options["encoder_cache"], options["threads"])
    else:
        frames = load_log_probs(source)
    lists = decoder.decode(frames, weights, beam, **settings)
    if options["nbest_output"]:
        write_nbest(options["nbest_output"], lists)
    write_transcripts(output, {nbest.id: nbest.best for nbest in lists})
    if options["as_json"]:
        click.echo(json.dumps({"utterances": len(lists), "weights": vars(weights)}))
        return
    used = "".join(f", {name} {value:g}" for name, value in vars(weights).items() if value)
    status(f"Wrote {len(lists):,} utterances to {output} (beam {beam.size}{used})")


def _given(settings: Any, options: dict[str, Any]) -> dict[str, Any]:
    names = (field.name for field in dataclasses.fields(settings))
    return {name: options[name] for name in names if options[name] is not None}


def _check(source: str, output: str, scoring: ScorerOptions, options: dict[str, Any]) -> None:
    if bool(options["am"]) == bool(options["tokens"]):
        raise click.UsageError("give either --am DIR for audio, or --tokens FILE for CTC output")
    if options["nbest"] and not options["nbest_output"]:
        raise click.UsageError("--nbest needs a file for the lists; add --nbest-output FILE")
    if options["two_pass"] and not (scoring.topics or scoring.cache):
        raise click.UsageError("--two-pass needs --topics or --cache")
    inputs = [options[name] for name in ("tokens", "lodr", "spellings", "document_map")]
    # Results are often kept beside the audio, so a folder of it is not protected.
    inputs += [*scoring.inputs, None if Path(source).is_dir() else source]
    check_writable(output, inputs)
    if options["nbest_output"]:
        check_writable(options["nbest_output"], inputs)
        if Path(options["nbest_output"]).resolve() == Path(output).resolve():
            raise click.UsageError("-o and --nbest-output name the same file; change one")
