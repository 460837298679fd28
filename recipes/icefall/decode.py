"""Decode speech with icefall's own search functions and one of our models."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

import lm_plugin
from lm_plugin.base.files import check_writable
from lm_plugin.base.progress import progress
from lm_plugin.cli.options import ScorerOptions, scorer_options
from lm_plugin.integrations import icefall
from lm_plugin.integrations.icefall.torch_transducer import TorchTransducer
from lm_plugin.text.spellings import DEFAULT_SPELLINGS
from lm_plugin.text.tokens.table import TokenTable, token_symbols
from lm_plugin.text.transcripts import group_documents, write_transcripts
from recipes.icefall.searches import batches_by_length, import_searches

BATCH = 50
METHODS = ("graph-ilm", "graph", "lm-rescore", "shallow-fusion", "ngram-rescoring")


def plug_in(
    method: str, searches: Any, model: Any, scorer: Any, tokens: Path, scale: Any, bonus: Any
) -> tuple[Any, Callable[..., list[list[int]]]]:
    """Our object, and icefall's function with that object in its place."""
    if method.startswith("graph"):
        transducer = model if method == "graph-ilm" else None
        hook = icefall.context_graph(scorer, tokens, scale, bonus, transducer=transducer)
        return hook, partial(searches.modified_beam_search, context_graph=hook)
    if scale is None:
        raise click.UsageError(f"{method} has no default weights; add --scale")
    if method == "shallow-fusion":
        hook = icefall.lm_scorer(scorer, tokens, scale, bonus or 0.0)
        return hook, partial(searches.modified_beam_search_lm_shallow_fusion, LM=hook)
    if bonus is not None:
        raise click.UsageError(f"icefall's {method} has no token bonus")
    if method == "ngram-rescoring":
        hook = icefall.ngram_lm(scorer, tokens)
        search = searches.modified_beam_search_ngram_rescoring
        return hook, partial(search, ngram_lm=hook, ngram_lm_scale=scale)
    hook = icefall.rescoring_lm(scorer, tokens)
    search = partial(searches.modified_beam_search_lm_rescore, LM=hook, lm_scale_list=[scale])
    return hook, lambda *batch, beam: search(*batch, beam=beam).popitem()[1]


@click.command()
@click.argument("audio", type=Path)
@click.option("--icefall", "checkout", type=Path, required=True, help="An icefall checkout.")
@click.option("--am", type=Path, required=True, help="A sherpa-onnx transducer folder.")
@scorer_options(lm_required=False)
@click.option("--method", type=click.Choice(METHODS), default=METHODS[0], show_default=True)
@click.option("--scale", type=float, help="The LM's weight.")
@click.option("--token-bonus", type=float, help="Added for each token.")
@click.option("--beam", type=click.IntRange(1), default=8, show_default=True)
@click.option("-o", "--output", type=Path, required=True, help="Kaldi text to write.")
def main(
    audio: Path,
    checkout: Path,
    am: Path,
    scoring: ScorerOptions,
    method: str,
    scale: float | None,
    token_bonus: float | None,
    beam: int,
    output: Path,
) -> None:
    """Decode AUDIO with icefall's unmodified search.

    \b
    Example:
      python -m recipes.icefall.decode speech --icefall icefall --am zipformer \\
        --lm books.lmp -o hyp.txt
    """
    check_writable(output, scoring.inputs)
    searches, acoustic = import_searches(checkout), lm_plugin.AcousticModel(am)
    model, hook, search = TorchTransducer(acoustic), None, searches.modified_beam_search
    scorer, history = scoring.build() if scoring.lm else (None, None)
    if scorer:
        hook, search = plug_in(method, searches, model, scorer, acoustic.tokens, scale, token_bonus)
        hook.history = history
    speller = hook or TokenTable(token_symbols(acoustic.tokens), DEFAULT_SPELLINGS)
    frames = lm_plugin.encode_audio(audio, acoustic)
    texts: dict[str, str] = {}

    def decode(names: list[str]) -> list[list[int]]:
        hyps = search(model, *model.batch([frames[name] for name in names]), beam=beam)
        texts.update((name, " ".join(speller.words(hyp))) for name, hyp in zip(names, hyps))
        bar.update(len(names))
        return hyps

    documents = group_documents(frames).values()
    with (
        importlib.import_module("torch").no_grad(),
        progress("Searching", total=len(frames)) as bar,
    ):
        if hook and hook.scorer.adapts:
            # icefall starts a whole batch from one state, so history needs batches of one.
            for names in documents:
                hook.history = history
                for name in names:
                    hook.read(decode([name])[0])
        else:
            for names in batches_by_length(frames, BATCH):
                decode(names)
    write_transcripts(output, {name: texts[name] for names in documents for name in names})


if __name__ == "__main__":
    try:
        main()
    except lm_plugin.LmPluginError as error:
        raise SystemExit(f"Error: {error}") from None
