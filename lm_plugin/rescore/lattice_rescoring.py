"""Rescoring lattices with any scorer: exact back-off, and adaptation along each path."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.base.progress import progress
from lm_plugin.rescore.lattice import EPSILON, FINAL, Lattice, Layout
from lm_plugin.rescore.lattice_search import Prefixes, best_paths
from lm_plugin.rescore.nbest import Hypothesis, NbestList
from lm_plugin.rescore.nbest_scores import unknown_word_shift
from lm_plugin.scoring.history import History
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.text.spellings import Spellings
from lm_plugin.text.tokens.table import Tokens, TokenTable
from lm_plugin.text.transcripts import documents_to_adapt, group_documents, name_some
from lm_plugin.text.vocabulary import UNKNOWN

# An impossible word must lose, yet leave paths that can be compared.
_LOWEST_LOG_PROB = -1e4
_SUSPECT_OOV_RATE = 0.5


@dataclass(frozen=True)
class LatticeSettings:
    """A path scores acoustic + lm_scale · log P + bonus · labels + graph_scale · graph.

    A weight left as ``None`` is the lattice's own. The graph scores are dropped by default; given
    the old LM, they lose its share and the rest is weighted like the new LM.
    """

    lm_scale: float | None = None
    bonus: float | None = None
    graph_scale: float | None = None
    #: In natural logs, and multiplied by an ``lm_scale`` above one.
    beam: float = 10.0
    #: How many paths a node keeps.
    max_paths: int = 32

    def __post_init__(self) -> None:
        weights = (self.lm_scale, self.bonus, self.graph_scale)
        if not all(math.isfinite(weight or 0) for weight in weights):
            raise LmPluginError("the LM scale, the bonus and the graph scale must be finite")
        if not (self.beam > 0 and self.max_paths > 0):
            raise LmPluginError("the beam and the paths kept at a node must be above zero")


class LatticeRescorer:
    """Labels are words, or else the ``tokens`` of an acoustic model."""

    def __init__(
        self,
        scorer: Scorer,
        tokens: Tokens | None = None,
        spellings: Spellings | None = None,
        old_lm: Scorer | None = None,
    ) -> None:
        self._word_scorer = scorer
        self._scorers = [
            each if tokens is None else each.over_tokens(tokens, spellings)
            for each in filter(None, (scorer, old_lm))
        ]
        vocabulary = self._scorers[0].vocabulary
        self.tokens = vocabulary if isinstance(vocabulary, TokenTable) else None
        self._unknown_shift = 0.0 if self.tokens else unknown_word_shift(scorer)

    def rescore(
        self,
        lattice: Lattice,
        settings: LatticeSettings,
        nbest: int = 1,
        history: History | None = None,
    ) -> list[Hypothesis]:
        """The best distinct hypotheses, best first; none if no path reaches the end."""
        if nbest < 1:
            raise LmPluginError(f"nbest must be at least 1, not {nbest}")
        layout = Layout.of(lattice)
        lm_scale, bonus, graph_scale = self._weights(lattice, settings)
        ids = [_ids(scorer, lattice.symbols) for scorer in self._scorers]
        label_scores = self._label_scores(ids[0], lm_scale, bonus)
        starts = [each.start_batch([own]) for each, own in zip(self._scorers, (history, None))]
        cuts = offsets_of([start.size for start in starts])

        def step(states: Array, labels: Array) -> tuple[Array, Array]:
            scores = label_scores[labels]
            for index, (scorer, scale) in enumerate(zip(self._scorers, (lm_scale, -graph_scale))):
                own = states[:, cuts[index] : cuts[index + 1]]
                log_probs, own[:] = scorer.step_batch(own, ids[index][labels])
                scores += scale * np.maximum(log_probs, _LOWEST_LOG_PROB)
            return scores, states

        scores = layout.arcs.acoustic + graph_scale * layout.arcs.graph
        prefixes, beam = Prefixes(np.hstack(starts), step), settings.beam * max(lm_scale, 1)
        hypotheses: dict[str, Hypothesis] = {}
        for path in best_paths(layout, scores, prefixes, nbest, beam, settings.max_paths):
            said = " ".join(lattice.symbols[label] for label in path.labels)
            text = " ".join(self.tokens.words(ids[0][path.labels])) if self.tokens else said
            tokens = said if self.tokens else None
            hypotheses.setdefault(text, Hypothesis(text, path.score, tokens, path.lm))
        return list(hypotheses.values())

    def score_paths(
        self,
        paths: Sequence[Lattice],
        settings: LatticeSettings,
        histories: Sequence[History | None],
    ) -> Array:
        """The totals of lattices that are single paths with their arcs in order."""
        scorer = self._scorers[0]
        totals = np.full(len(paths), -np.inf)
        for index, (path, history) in enumerate(zip(paths, histories)):
            lm_scale, bonus, graph_scale = self._weights(path, settings)
            ids, labels = _ids(scorer, path.symbols), path.arcs.labels[path.arcs.labels != EPSILON]
            if len(labels):
                start = scorer.start_batch([history])
                log_probs = scorer.score_ids(ids[labels], [0, len(labels)], start)
                lm = lm_scale * np.maximum(log_probs, _LOWEST_LOG_PROB)
                lm += self._label_scores(ids, lm_scale, bonus)[labels]
                totals[index] = (
                    lm.sum() + (path.arcs.acoustic + graph_scale * path.arcs.graph).sum()
                )
        return totals

    def history_after(self, hypothesis: Hypothesis, history: History | None) -> History:
        """The history that a document's next utterance starts from."""
        if self.tokens and self.tokens.unit == "token":
            return self._word_scorer.read([hypothesis.tokens or ""], history)
        return self._word_scorer.read([hypothesis.text], history)

    def rescore_documents(
        self,
        lattices: Iterable[Lattice],
        settings: LatticeSettings,
        nbest: int = 1,
        documents: Mapping[str, str] | None = None,
        history: History | None = None,
    ) -> list[NbestList]:
        """Rescore in reading order, each document adapting on the paths chosen so far."""
        by_id: dict[str, Lattice] = {}
        for lattice in lattices:
            if by_id.setdefault(lattice.id, lattice) is not lattice:
                raise LmPluginError(f"two lattices have the id {lattice.id}; rename or remove one")
        self._check_words(by_id.values())
        if self._word_scorer.adapts:
            groups = documents_to_adapt(by_id, documents)
        else:
            groups = list(group_documents(by_id, documents).values())
        lists = []
        with progress("Rescoring lattices", total=len(by_id), unit="utt") as bar:
            for utterances in groups:
                so_far = history
                for utterance in utterances:
                    hyps = self.rescore(by_id[utterance], settings, nbest, so_far)
                    if hyps and self._word_scorer.adapts:
                        so_far = self.history_after(hyps[0], so_far)
                    lists.append(NbestList(utterance, hyps))
                    bar.update()
        if empty := [nbest.id for nbest in lists if not nbest.hyps]:
            warn(f"lattices with no complete path give no words: {name_some(empty)}")
        return lists

    def _weights(self, lattice: Lattice, settings: LatticeSettings) -> tuple[float, float, float]:
        lm_scale = lattice.lm_scale if settings.lm_scale is None else settings.lm_scale
        bonus = lattice.bonus if settings.bonus is None else settings.bonus
        kept = lm_scale if len(self._scorers) > 1 else 0.0
        graph_scale = kept if settings.graph_scale is None else settings.graph_scale
        if not math.isfinite(lm_scale + bonus):
            raise LmPluginError(f"lattice {lattice.id} states a weight that is no finite number")
        return lm_scale, bonus, graph_scale

    def _label_scores(self, ids: Array, lm_scale: float, bonus: float) -> Array:
        """What each label adds to its log-probability."""
        scores = bonus + lm_scale * self._unknown_shift * (ids == UNKNOWN)
        scores[FINAL] = 0
        return scores

    def _check_words(self, lattices: Iterable[Lattice]) -> None:
        if self.tokens:
            return
        words = [word for lattice in lattices for word in lattice.symbols[1:]]
        unknown = np.flatnonzero(self._word_scorer.vocabulary.ids(words) == UNKNOWN)
        if len(unknown) > _SUSPECT_OOV_RATE * len(words):
            share = f"{len(unknown) / len(words):.0%} of the lattices' words"
            cure = "check the letter case, and give --tokens if they are tokens"
            warn(f"the model lacks {share}, such as {words[unknown[0]]}; {cure}")


def _ids(scorer: Scorer, symbols: Sequence[str]) -> Array:
    """The scorer's id for each label: epsilon's is never used, and ``FINAL`` indexes the last."""
    return np.array([scorer.end, *scorer.vocabulary.ids(symbols[1:]), scorer.end], dtype=np.int32)
