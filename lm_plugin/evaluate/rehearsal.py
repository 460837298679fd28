"""Using every feature once on tiny made-up inputs, which compiles its kernels.

Numba compiles a kernel for the types that it is called with. Those depend on the caller, and on
whether a model is mapped from its file, so a list of kernels could not take the place of this.
"""

from __future__ import annotations

import importlib.util
import string
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

import lm_plugin
from lm_plugin.base.arrays import Array
from lm_plugin.base.processes import first_come
from lm_plugin.evaluate.simulation import TOKENS, simulate_log_probs
from lm_plugin.export.adapted import adapted_table
from lm_plugin.integrations import icefall, kenlm
from lm_plugin.models.families import FAMILIES
from lm_plugin.ngram.arpa.writing import write_arpa
from lm_plugin.ngram.smoothing import SMOOTHINGS
from lm_plugin.rescore.lattice_readers import read_lattices
from lm_plugin.rescore.lattice_rescoring import LatticeRescorer
from lm_plugin.rescore.lattice_weights import LatticeSettings

_SENTENCE = "AA BB CC"
_LATTICE = "N=3 L=2\nI=0\nI=1\nI=2\nJ=0 S=0 E=1 W=AA a=-1\nJ=1 S=1 E=2 W=BB a=-1\n"


def rehearsals() -> list[Callable[[Path], object]]:
    """The steps, to be run in order. Each takes the one folder that they keep their files in."""
    families = [partial(_family, family=family) for family in FAMILIES]
    training: list[Callable[[Path], object]]
    training = [_text, _topics, *families, _training_options, _counts, _arpa]
    return [*training, _searches, _rescoring, _adapters]


def _text(folder: Path) -> None:
    rng = np.random.default_rng(0)
    words = [letter * 2 for letter in string.ascii_uppercase]
    # Each word leans towards the next few, so that every family has something to learn.
    walks = rng.geometric(0.4, (1500, 8)).cumsum(axis=1) % len(words)
    lines = (" ".join(words[index] for index in walk) for walk in walks)
    (folder / "text.txt").write_text("\n".join(lines), encoding="utf-8")


def _topics(folder: Path) -> None:
    topics = lm_plugin.train_topics(folder / "text.txt", num_topics=4, document_length=200)
    topics.save(folder / "text.topics")
    topics.shrunk(topics.nbytes - 1)


def _family(folder: Path, family: str) -> None:
    triggers = 2 if family == "maxent" else None
    for size in (None, "4kB"):
        lm = lm_plugin.train(folder / "text.txt", family=family, size=size, triggers=triggers)
        lm.save(folder / f"{family}.lmp")
        _score(folder, lm)
        _score(folder, lm_plugin.load(folder / f"{family}.lmp"))


def _score(folder: Path, lm: lm_plugin.StaticModel) -> None:
    for scorer in (lm_plugin.Scorer(lm), lm_plugin.Scorer(lm, cache=True), _adapted(folder, lm)):
        for own, word in ((scorer, "AA"), (scorer.over_tokens(TOKENS), "A")):
            own.row(own.step(own.start(), word)[1])
            own.score_batch([word, word])
            own.finish_batch(own.start_batch(2))


def _adapted(folder: Path, lm: lm_plugin.StaticModel) -> lm_plugin.Scorer:
    return lm_plugin.Scorer(lm, lm_plugin.load_topics(folder / "text.topics"), cache=True)


def _training_options(folder: Path) -> None:
    train = partial(lm_plugin.train, folder / "text.txt")
    for smoothing in SMOOTHINGS:
        train(smoothing=smoothing, cutoffs=[0, 1, 1])
    train(size="4kB", memory="100GB")
    _score(folder, train(size="20kB", adapt=True))


def _counts(folder: Path) -> None:
    lm_plugin.count(folder / "text.txt").save(folder / "text.counts")
    lm_plugin.load_counts(folder / "text.counts").count(_SENTENCE.split())
    lm_plugin.train(folder / "text.counts", ngrams=100)
    lm_plugin.Scorer(lm_plugin.load(folder / "text.counts")).over_tokens(TOKENS).score("A")


def _arpa(folder: Path) -> None:
    model, arpa = folder / "backoff.lmp", folder / "text.arpa"
    topics = lm_plugin.load_topics(folder / "text.topics")
    write_arpa(adapted_table(lm_plugin.load(model), topics, _SENTENCE), arpa)
    lm_plugin.compress(arpa, ngrams=50, bits=4)
    lm_plugin.mix([model, arpa], dev=folder / "text.txt")
    lm_plugin.mix([model, folder / "tree.lmp"]).save(folder / "mixture.lmp")
    _score(folder, lm_plugin.load(folder / "mixture.lmp"))


class _Transducer:
    """The least that a decoder takes for a transducer: its joiner passes the frames on."""

    tokens, context_size = TOKENS, 2

    def __init__(self) -> None:
        self.transducer = self

    def predict(self, contexts: Array) -> Array:
        return np.zeros((len(contexts), len(TOKENS)), dtype=np.float32)

    def join(self, frames: Array, predictions: Array) -> Array:
        return frames + predictions


def _searches(folder: Path) -> None:
    scorer = _adapted(folder, lm_plugin.load(folder / "backoff.lmp"))
    frames = simulate_log_probs("talk", _SENTENCE)
    utterances = {"talk-1": frames, "talk-2": frames}
    # Searches on several cores use this queue, and the machine that compiles may have only one.
    list(*first_come([0], 1))
    for acoustic in (TOKENS, _Transducer()):
        decoder = lm_plugin.Decoder(acoustic, scorer, seconds_per_frame=0.04)
        for hotwords in (None, ["AA BB"]):
            decoder.decode(utterances, hotwords=hotwords, two_pass=True, threads=1)
        stream = decoder.stream(endpoints=True)
        stream.accept(frames)
        stream.partial.words  # noqa: B018 - Reading them runs a kernel.
        stream.finish()


def _rescoring(folder: Path) -> None:
    scorer = _adapted(folder, lm_plugin.load(folder / "backoff.lmp"))
    hypotheses = [lm_plugin.Hypothesis(_SENTENCE, 0.0), lm_plugin.Hypothesis("AA", -1.0)]
    lm_plugin.rescore([lm_plugin.NbestList("talk-1", hypotheses)], scorer)
    lm_plugin.perplexity(folder / "text.txt", scorer)
    (folder / "talk-1.slf").write_text(_LATTICE, encoding="utf-8")
    lattices = read_lattices(folder / "talk-1.slf")
    LatticeRescorer(scorer).rescore_documents(lattices, LatticeSettings(), nbest=2)


def _adapters(folder: Path) -> None:
    list(kenlm.Model(folder / "backoff.lmp").full_scores(_SENTENCE))
    if importlib.util.find_spec("torch"):
        frames = simulate_log_probs("talk", _SENTENCE)
        icefall.beam_search(None, TOKENS, _torch_transducer())(frames[None], [len(frames)])


def _torch_transducer() -> object:
    """:class:`_Transducer` in the form of icefall's models."""
    import torch

    def decoder(contexts: Any, need_pad: bool) -> Any:
        return torch.zeros(len(contexts), 1, len(TOKENS))

    vars(decoder).update(context_size=2, blank_id=0)
    return SimpleNamespace(decoder=decoder, joiner=torch.add, parameters=lambda: [torch.zeros(1)])
