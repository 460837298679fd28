"""Decode speech as an icefall recipe would: by our search, or by icefall's with our hooks."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import click

import lm_plugin
from lm_plugin.base.arrays import Array
from lm_plugin.base.files import check_writable
from lm_plugin.base.progress import progress
from lm_plugin.cli.options import ScorerOptions, scorer_options
from lm_plugin.integrations import icefall
from lm_plugin.integrations.icefall.torch_transducer import TorchTransducer
from lm_plugin.text.spellings import DEFAULT_SPELLINGS
from lm_plugin.text.tokens.table import token_table
from lm_plugin.text.transcripts import group_documents, write_transcripts
from recipes.icefall.searches import batches_by_length, import_searches
from recipes.icefall.torch_model import torch_model

BATCH = 50
ICEFALL_BEAM = 8
METHODS = ("beam-search", "graph-ilm", "graph", "lm-rescore", "shallow-fusion", "ngram-rescoring")

#: Utterance ids with their words, a batch at a time.
Batches = Iterator[dict[str, list[str]]]


def by_our_search(search: Any, frames: Mapping[str, Array], adapts: bool) -> Batches:
    batches = batches_by_length(frames, BATCH)
    if adapts:
        names = icefall.reading_order(frames)
        batches = [names[first : first + BATCH] for first in range(0, len(names), BATCH)]
    for names in batches:
        hyps = search(*TorchTransducer.batch([frames[name] for name in names]), ids=names)
        yield dict(zip(names, map(search.words, hyps)))


def by_icefall(
    search: Callable[..., Any], hook: Any, tokens: Any, frames: Mapping[str, Array]
) -> Batches:
    speller = hook or token_table(tokens).with_spellings(DEFAULT_SPELLINGS)
    if not (hook and hook.scorer.adapts):
        for names in batches_by_length(frames, BATCH):
            hyps = search(*TorchTransducer.batch([frames[name] for name in names]))
            yield dict(zip(names, map(speller.words, hyps)))
        return
    # icefall starts a whole batch from one state, so history needs batches of one.
    start = hook.history
    for names in group_documents(frames).values():
        hook.history = start
        for name in names:
            (hyp,) = search(*TorchTransducer.batch([frames[name]]))
            hook.read(hyp)
            yield {name: hook.words(hyp)}


def plug_in(
    method: str, searches: Any, model: Any, scorer: Any, tokens: Any, lm_scale: Any, bonus: Any
) -> tuple[Any, Callable[..., list[list[int]]]]:
    """Our hook, and icefall's function with that hook in its place."""
    if method.startswith("graph"):
        transducer = model if method == "graph-ilm" else None
        hook = icefall.context_graph(
            scorer, tokens, lm_scale=lm_scale, token_bonus=bonus, transducer=transducer
        )
        return hook, partial(searches.modified_beam_search, context_graph=hook)
    if lm_scale is None:
        raise click.UsageError(f"{method} has no default weights; add --lm-scale")
    if method == "shallow-fusion":
        fused = icefall.lm_scorer(scorer, tokens, lm_scale=lm_scale, token_bonus=bonus or 0.0)
        return fused, partial(searches.modified_beam_search_lm_shallow_fusion, LM=fused)
    if bonus is not None:
        raise click.UsageError(f"icefall's {method} has no token bonus")
    if method == "ngram-rescoring":
        ngrams = icefall.ngram_lm(scorer, tokens)
        search = searches.modified_beam_search_ngram_rescoring
        return ngrams, partial(search, ngram_lm=ngrams, ngram_lm_scale=lm_scale)
    lm = icefall.rescoring_lm(scorer, tokens)
    search = partial(searches.modified_beam_search_lm_rescore, LM=lm, lm_scale_list=[lm_scale])
    return lm, lambda *batch, beam: search(*batch, beam=beam).popitem()[1]


@click.command()
@click.argument("audio", type=Path)
@click.option("--icefall", "checkout", type=Path, required=True, help="An icefall checkout.")
@click.option("--am", type=Path, required=True, help="A zipformer transducer's ONNX folder.")
@scorer_options(lm_required=False)
@click.option("--method", type=click.Choice(METHODS), default=METHODS[0], show_default=True)
@click.option("--lm-scale", "--scale", type=float, help="The LM's weight.")
@click.option("--token-bonus", type=float, help="Added for each token.")
@click.option("--beam", type=click.IntRange(1), help="32 for beam-search, and 8 for the others.")
@click.option("-o", "--output", type=Path, required=True, help="Kaldi text to write.")
def main(
    audio: Path,
    checkout: Path,
    am: Path,
    scoring: ScorerOptions,
    method: str,
    lm_scale: float | None,
    token_bonus: float | None,
    beam: int | None,
    output: Path,
) -> None:
    """Decode AUDIO with icefall's own Decoder and Joiner modules.

    \b
    Example:
      python -m recipes.icefall.decode speech --icefall icefall --am zipformer \\
        --lm books.lmp -o hyp.txt
    """
    check_writable(output, scoring.inputs)
    searches, acoustic = import_searches(checkout), lm_plugin.AcousticModel(am)
    model, tokens = torch_model(checkout, am), acoustic.tokens
    scorer, history = scoring.build() if scoring.lm else (None, None)
    frames = lm_plugin.encode_audio(audio, acoustic)
    if method == "beam-search":
        ours = icefall.beam_search(
            scorer,
            tokens,
            model,
            beam=beam,
            lm_scale=lm_scale,
            token_bonus=token_bonus,
            history=history,
        )
        batches = by_our_search(ours, frames, bool(scorer and scorer.adapts))
    else:
        hook, search = None, searches.modified_beam_search
        if scorer:
            hook, search = plug_in(method, searches, model, scorer, tokens, lm_scale, token_bonus)
            hook.history = history
        search = partial(search, model, beam=beam or ICEFALL_BEAM)
        batches = by_icefall(search, hook, tokens, frames)

    words: dict[str, list[str]] = {}
    with (
        importlib.import_module("torch").no_grad(),
        progress("Searching", total=len(frames)) as bar,
    ):
        for batch in batches:
            words.update(batch)
            bar.update(len(batch))
    documents = group_documents(frames).values()
    write_transcripts(output, {name: " ".join(words[name]) for ids in documents for name in ids})


if __name__ == "__main__":
    try:
        main()
    except lm_plugin.LmPluginError as error:
        raise SystemExit(f"Error: {error}") from None
