"""Errors on a test set's rare words, and on the rest, with and without them as hotwords.

python -m recipes.decoding.hotwords DATA --lm books.lmp [--common 5000] [--icefall CHECKOUT]

With --icefall it needs k2, and also runs icefall's ContextGraph in its modified_beam_search.
"""

from __future__ import annotations

import functools
import importlib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import click

import lm_plugin
from lm_plugin.base.arrays import Array
from lm_plugin.integrations.icefall.torch_transducer import TorchTransducer
from lm_plugin.text.transcripts import group_documents
from recipes.decoding.common import Experiment, print_table, recipe
from recipes.decoding.rare_words import rare_words, split_errors
from recipes.icefall.searches import batches_by_length, import_searches

ICEFALL_BEAM, ICEFALL_BATCH = 8, 100

#: From hotwords, of which there may be none, to each utterance's text.
Search = Callable[[Sequence[str]], dict[str, str]]


def our_search(decoder: lm_plugin.Decoder, frames: Mapping[str, Array]) -> Search:
    return lambda hotwords: {n.id: n.best for n in decoder.decode(frames, hotwords=hotwords)}


def icefall_search(
    experiment: Experiment, checkout: Path, frames: Mapping[str, Array]
) -> Callable[..., dict[str, str]]:
    """A search that also takes the bonus for each token of a hotword."""
    searches, model = import_searches(checkout), TorchTransducer(experiment.model)
    table = experiment.decoder(with_lm=False).table
    cut = segmenter(experiment, table)

    def search(hotwords: Sequence[str], score: float) -> dict[str, str]:
        graph = importlib.import_module("icefall").ContextGraph(score) if hotwords else None
        if graph:
            graph.build([tokens for word in hotwords for tokens in cut(word)])
        texts = {}
        for names in batches_by_length(frames, ICEFALL_BATCH):
            batch = model.batch([frames[name] for name in names])
            hyps = searches.modified_beam_search(
                model, *batch, beam=ICEFALL_BEAM, context_graph=graph
            )
            texts.update({name: " ".join(table.words(hyp)) for name, hyp in zip(names, hyps)})
        return texts

    return search


def segmenter(
    experiment: Experiment, table: lm_plugin.TokenTable
) -> Callable[[str], list[list[int]]]:
    """A stand-in for the bpe.model that the zipformer was published without.

    It is sentencepiece's unigram rule, with the tokens' frequencies in the model's own output on
    speech/tune. It prints how many of the words there it cuts as the model did.
    """
    lists = experiment.decoder(with_lm=False).decode(experiment.frames("tune"))
    emitted = " ".join(nbest.hyps[0].tokens or "" for nbest in lists).split()
    counts = Counter(emitted)

    def cut(word: str) -> list[list[int]]:
        text, best = f"▁{word}", {0: (1.0, list[int]())}
        for end in range(1, len(text) + 1):
            ways = [
                (chance * (counts[piece] + 1) / len(emitted), [*tokens, table.id(piece)])
                for first, (chance, tokens) in best.items()
                if (piece := text[first:end]) in table
            ]
            if ways:
                best[end] = max(ways)
        return [best[len(text)][1]] if len(text) in best else []

    words = {tuple(f"▁{own}".split()) for own in " ".join(emitted).split("▁")[1:]}
    alike = [cut("".join(word)[1:]) == [table.ids(word).tolist()] for word in words]
    click.echo(f"The segmenter agrees with the model on {sum(alike) / len(alike):.0%} of words")
    return cut


@recipe
@click.option("--subset", default="eval", show_default=True, help="A folder of DATA/speech.")
@click.option("--fraction", default=1.0, help="Decode only this much of the start of each chapter.")
@click.option("--common", multiple=True, default=[5000], help="Rare is outside this many words.")
@click.option("--distractors", default=1, help="Words that are not spoken, for each that is.")
@click.option("--icefall", "checkout", type=Path, help="An icefall checkout.")
@click.option("--context-score", multiple=True, default=[2.0], help="icefall's bonus for a token.")
def main(
    experiment: Experiment,
    subset: str,
    fraction: float,
    common: Sequence[int],
    distractors: int,
    checkout: Path | None,
    context_score: Sequence[float],
) -> None:
    everything, references = experiment.frames(subset), experiment.references(subset)
    chapters = group_documents(everything).values()
    names = [name for own in chapters for name in own[: round(fraction * len(own)) or 1]]
    frames = {name: everything[name] for name in names}
    searches = {
        "Ours, with the LM": our_search(experiment.decoder(), frames),
        "Ours, with none": our_search(experiment.decoder(with_lm=False), frames),
    }
    without = {name: search([]) for name, search in searches.items()}
    if checkout:
        theirs = icefall_search(experiment, checkout, frames)
        unboosted = theirs([], 0.0)
        for score in context_score:
            name = f"ContextGraph at {score:g}, with no LM"
            searches[name], without[name] = functools.partial(theirs, score=score), unboosted

    rows = []
    for count in common:
        rare, unspoken = rare_words(lm_plugin.load(experiment.lm), references, count)
        hotwords = rare + unspoken[: distractors * len(rare)]
        for name, search in searches.items():
            before = split_errors(references, without[name], set(hotwords))
            after = split_errors(references, search(hotwords), set(hotwords))
            changes = [f"{old:.2f} to {new:.2f}" for old, new in zip(before, after)]
            fall = f"{1 - after.listed / before.listed:.0%}"
            rows.append([f"{count:,}", f"{len(hotwords):,}", name, changes[0], fall, *changes[1:]])
    headers = ["Common", "Hotwords", "Search", "On the list", "Fall", "The rest", "WER"]
    print_table(headers, rows)


if __name__ == "__main__":
    main()
