"""Rescore the lattices of k2's fast_beam_search: icefall's way with a static G, and ours.

    python -m recipes.icefall.lattices DATA --icefall ICEFALL --lm MODEL --topics TOPICS

Every method gets the same lattices and the same n-gram model. Weights are chosen on speech/tune,
and WER is reported on speech/eval. Lattices are kept in the work folder, so a rerun is quicker.
"""

from __future__ import annotations

import functools
import hashlib
import itertools
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import click
import k2
import numpy as np
import torch
from tabulate import tabulate

import lm_plugin
from lm_plugin.base.files import writing
from lm_plugin.base.progress import progress, status
from lm_plugin.evaluate.significance import paired_interval
from lm_plugin.evaluate.wer import measure
from lm_plugin.export.grammar import own_labels
from lm_plugin.integrations.icefall.torch_transducer import TorchTransducer
from lm_plugin.integrations.k2 import Rescorer, grammar
from lm_plugin.rescore.nbest_scores import unknown_word_shift
from lm_plugin.text.spellings import DEFAULT_SPELLINGS
from lm_plugin.text.tokens.table import Tokens, token_table
from lm_plugin.text.transcripts import group_documents, read_transcripts
from recipes.icefall.searches import import_searches

# The defaults of icefall's zipformer/decode.py.
SEARCH = {"beam": 20.0, "max_states": 64, "max_contexts": 8}
NUM_PATHS = 200
BATCH = 16

SCALES = (0.3, 0.4, 0.5)
TOKEN_BONUSES = (0.4, 0.8)
# icefall's function tries many scales in one call. It has no bonus, so that goes into G.
G_SCALES = (0.2, 0.3, 0.4, 0.5, 0.6)
G_WORD_BONUSES = (2.0, 4.0)
# It draws its paths at random, from the lattice's scores times this. Its default is 0.5.
NBEST_SCALES = (0.5, 1.0, 2.0)

Transcripts = dict[str, str]


class Speech(NamedTuple):
    lattices: dict[str, Any]
    references: Transcripts

    def wer(self, hypotheses: Transcripts) -> float:
        return measure(self.references, hypotheses).rate


class Spelling:
    """What icefall needs of a sentencepiece model, of which a sherpa-onnx folder has none."""

    def __init__(self, tokens: Tokens) -> None:
        self._table = token_table(tokens).with_spellings(DEFAULT_SPELLINGS)

    def decode(self, sequences: Sequence[Sequence[int]]) -> list[str]:
        return [" ".join(self._table.words(sequence)) for sequence in sequences]


def search(searches: Any, folder: Path, acoustic: Any, work: Path) -> Speech:
    frames, model = lm_plugin.encode_audio(folder, acoustic), TorchTransducer(acoustic)
    # Encoder files are named for their contents.
    inputs = json.dumps([SEARCH, {name: file.name for name, file in frames.files.items()}])
    kept = work / f"{folder.name}-{hashlib.sha1(inputs.encode()).hexdigest()[:12]}.npz"
    if not kept.exists():
        graph = k2.trivial_graph(model.decoder.vocab_size - 1)
        arrays: dict[str, Any] = {}
        for batch in _batches("Searching", sorted(frames, key=lambda name: len(frames[name]))):
            encoded = model.batch([frames[name] for name in batch])
            lattices = searches.fast_beam_search(model, graph, *encoded, **SEARCH)
            for index, name in enumerate(batch):
                lattice = lattices[index]
                arrays[name] = np.column_stack([lattice.arcs.values(), lattice.aux_labels])
        with writing(kept) as stream:
            np.savez(stream, **arrays)
    tensors = {name: torch.from_numpy(array) for name, array in np.load(kept).items()}
    fsas = {name: k2.Fsa(rows[:, :4].clone(), rows[:, 4].clone()) for name, rows in tensors.items()}
    return Speech(fsas, read_transcripts(folder))


def without_lm(speech: Speech, searches: Any, spelling: Spelling) -> Transcripts:
    best = searches.one_best_decoding(k2.create_fsa_vec(list(speech.lattices.values())))
    return dict(zip(speech.lattices, spelling.decode(searches.get_texts(best))))


class StaticGrammar:
    """icefall's ``fast_beam_search_with_nbest_rescoring``, fed the lattices that we have."""

    def __init__(self, lm: Any, searches: Any, spelling: Spelling) -> None:
        self._searches, self._spelling = searches, spelling
        self._words = own_labels(lm.vocabulary)
        self._g = grammar(lm, self._words)
        # An unknown word costs one word's probability, and not that of them all, as it does us.
        shift = unknown_word_shift(lm_plugin.Scorer(lm))
        self._scores = self._g.scores + shift * (self._g.labels == self._words["<unk>"])

    def tuned(self, tune: Speech, test: Speech) -> tuple[str, Transcripts]:
        """The best weights on ``tune``, and the output on ``test`` with them."""
        decode = functools.cache(lambda *others: self.decode(tune, G_SCALES, *others))
        grid = itertools.product(G_SCALES, G_WORD_BONUSES, NBEST_SCALES)
        scale, *others = _chosen("Static G", grid, lambda at, *rest: tune.wer(decode(*rest)[at]))
        return "{}, {}; paths at {}".format(scale, *others), self.decode(test, [scale], *others)[
            scale
        ]

    def decode(
        self, speech: Speech, scales: Sequence[float], bonus: float, nbest_scale: float
    ) -> dict[float, Transcripts]:
        self._g.scores = self._scores + bonus * (self._g.labels > 0)
        torch.manual_seed(0)
        results: dict[float, Transcripts] = {scale: {} for scale in scales}
        for batch in _batches("Static G", list(speech.lattices)):
            lattice = k2.create_fsa_vec([speech.lattices[name] for name in batch])
            with mock.patch.object(self._searches, "fast_beam_search", return_value=lattice):
                best = self._searches.fast_beam_search_with_nbest_rescoring(
                    *(None, None, None, None),
                    **SEARCH,
                    ngram_lm_scale_list=scales,
                    num_paths=NUM_PATHS,
                    G=self._g,
                    sp=self._spelling,
                    word_table=self._words,
                    oov_word="<unk>",
                    nbest_scale=nbest_scale,
                )
            for scale, texts in results.items():
                texts.update(zip(batch, self._spelling.decode(best[f"ngram_lm_scale_{scale}"])))
        return results


def rescored(
    speech: Speech, scorer: Any, tokens: Tokens, scale: float, bonus: float
) -> Transcripts:
    rescorer, texts = Rescorer(scorer, tokens=tokens, lm_scale=scale, token_bonus=bonus), {}
    for document in progress("Rescoring", group_documents(speech.lattices).values(), unit="doc"):
        history = None
        for name in document:
            ((best,),) = rescorer.lattice(speech.lattices[name], histories=[history])
            texts[name], history = best.text, rescorer.history(best, history)
    return texts


def _chosen(name: str, grid: Any, wer_with: Callable[..., float]) -> tuple[float, ...]:
    rates = {weights: round(wer_with(*weights), 2) for weights in grid}
    status(f"{name}: WER on tune by weights: {rates}")
    return min(rates, key=rates.__getitem__)


def _batches(description: str, names: list[str]) -> Any:
    return progress(description, [names[i : i + BATCH] for i in range(0, len(names), BATCH)])


@click.command(help=__doc__)
@click.argument("data", type=Path)
@click.option("--icefall", required=True, type=Path, help="An icefall checkout.")
@click.option("--lm", "model", required=True, type=Path, help="A back-off model of words.")
@click.option("--topics", type=Path, help="Add a row for these topics and the cache.")
@click.option("--work", type=Path, default="exp/lattices", show_default=True)
def main(data: Path, icefall: Path, model: Path, topics: Path | None, work: Path) -> None:
    searches = import_searches(icefall)
    lm, acoustic = lm_plugin.load(model), lm_plugin.AcousticModel(data / "zipformer")
    scorers = {"whole lattice, static": lm_plugin.Scorer(lm)}
    if topics:
        adapted = lm_plugin.Scorer(lm, lm_plugin.load_topics(topics), cache=True)
        scorers["whole lattice, topics and cache"] = adapted
    tune, test = (search(searches, data / "speech" / n, acoustic, work) for n in ("tune", "eval"))
    spelling = Spelling(acoustic.tokens)
    systems = [("no LM", "", without_lm(test, searches, spelling))]

    weights, peer = StaticGrammar(lm, searches, spelling).tuned(tune, test)
    systems.append((f"icefall, {NUM_PATHS} paths, static G", weights, peer))

    static = scorers["whole lattice, static"]
    scale, bonus = _chosen(
        "Whole lattice",
        itertools.product(SCALES, TOKEN_BONUSES),
        lambda *weights: tune.wer(rescored(tune, static, acoustic.tokens, *weights)),
    )
    for name, scorer in scorers.items():
        texts = rescored(test, scorer, acoustic.tokens, scale, bonus)
        systems.append((name, f"{scale}, {bonus}", texts))

    rows, baseline = [], measure(test.references, peer)
    for name, weights, texts in systems:
        ours = measure(test.references, texts)
        interval = paired_interval(baseline, ours)
        rows.append((name, weights, ours.rate, f"{interval.low:+.2f} to {interval.high:+.2f}"))
    headers = ("Method", "Scale, bonus", "WER", "Difference from icefall, 95% interval")
    click.echo(tabulate(rows, headers, "github", floatfmt=".2f"))


if __name__ == "__main__":
    main()
