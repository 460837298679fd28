"""Rescoring lattices with any scorer: exact back-off, and adaptation along each path."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.base.progress import progress
from lm_plugin.rescore.lattice import EPSILON, FINAL, Lattice, SortedLattice, is_filler
from lm_plugin.rescore.lattice_search import best_paths
from lm_plugin.rescore.lattice_states import Step
from lm_plugin.rescore.lattice_weights import LatticeSettings, PathWeights
from lm_plugin.rescore.nbest import Hypothesis, NbestList
from lm_plugin.rescore.nbest_scores import unknown_word_shift
from lm_plugin.scoring.automaton import START, SpellingAutomaton, word_counter
from lm_plugin.scoring.history import History
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.text.spellings import Spellings
from lm_plugin.text.tokens.table import Tokens, TokenTable
from lm_plugin.text.transcripts import documents_to_adapt, group_documents, name_some
from lm_plugin.text.vocabulary import UNKNOWN

# An impossible word must lose, yet leave paths that can be compared.
_LOWEST_LOG_PROB = -1e4
_SUSPECT_OOV_RATE = 0.5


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
        lattice, weights = self._without_fillers(lattice), self._weights(lattice, settings)
        ids = [_ids(scorer, lattice.symbols) for scorer in self._scorers]
        start, step = self._stepper(ids, weights, history)
        ordered = SortedLattice.of(lattice)
        scores = ordered.arcs.acoustic + weights.graph_scale * ordered.arcs.graph
        beam = settings.beam * max(weights.lm_scale, 1)
        hypotheses: dict[str, Hypothesis] = {}
        for path in best_paths(ordered, scores, start, step, nbest, beam, settings.max_paths):
            said = " ".join(lattice.symbols[label] for label in path.labels)
            text = " ".join(self.tokens.words(ids[0][path.labels])) if self.tokens else said
            tokens = said if self.tokens else None
            hypotheses.setdefault(text, Hypothesis(text, path.score, tokens, path.lm_score))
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
        for index, (path, history) in enumerate(zip(map(self._without_fillers, paths), histories)):
            weights, arcs = self._weights(path, settings), path.arcs
            ids, labels = _ids(scorer, path.symbols), arcs.labels[arcs.labels != EPSILON]
            if not len(labels):
                continue
            start = scorer.start_batch([history])
            log_probs = scorer.score_ids(ids[labels], [0, len(labels)], start)
            lm_scores = weights.lm_scale * np.maximum(log_probs, _LOWEST_LOG_PROB)
            lm_scores += self._label_scores(ids, weights)[labels]
            if counter := self._word_counter(weights):
                state = np.array([START])
                for place, token in enumerate(ids[labels]):
                    bonus, state = counter.step(state, token[None])
                    lm_scores[place] += bonus[0]
            arc_scores = arcs.acoustic + weights.graph_scale * arcs.graph
            totals[index] = lm_scores.sum() + arc_scores.sum()
        return totals

    def history_after(self, hypothesis: Hypothesis, history: History | None) -> History:
        """The history that a document's next utterance starts from."""
        if self.tokens is None:
            return self._word_scorer.read([hypothesis.text], history)
        ids = self.tokens.ids((hypothesis.tokens or "").split()).tolist()
        return self._word_scorer.read([self.tokens.units(ids)], history)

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

    def _weights(self, lattice: Lattice, settings: LatticeSettings) -> PathWeights:
        return settings.weights_for(lattice, self.tokens is not None, len(self._scorers) > 1)

    def _stepper(
        self, ids: Sequence[Array], weights: PathWeights, history: History | None
    ) -> tuple[Array, Step]:
        """The start state, and the step from it. A state is each LM's, then the word counter's."""
        starts = [each.start_batch([own]) for each, own in zip(self._scorers, (history, None))]
        edges = offsets_of([start.size for start in starts])
        scales = weights.lm_scale, -weights.graph_scale
        label_scores, counter = self._label_scores(ids[0], weights), self._word_counter(weights)

        def step(states: Array, labels: Array) -> tuple[Array, Array]:
            scores = label_scores[labels]
            for index, (scorer, scale) in enumerate(zip(self._scorers, scales)):
                own = states[:, edges[index] : edges[index + 1]]
                log_probs, own[:] = scorer.step_batch(own, ids[index][labels])
                scores += scale * np.maximum(log_probs, _LOWEST_LOG_PROB)
            if counter:
                bonuses, states[:, -1] = counter.step(states[:, -1], ids[0][labels])
                scores += bonuses
            return scores, states

        return np.hstack([*starts, [[START]]] if counter else starts), step

    def _word_counter(self, weights: PathWeights) -> SpellingAutomaton | None:
        if self.tokens is None or not weights.spelt_word_bonus:
            return None
        return word_counter(self.tokens.lm_pieces, weights.spelt_word_bonus)

    def _is_skipped(self, symbol: str) -> bool:
        """A filler that the LM has was in its training text, and is scored like any word."""
        return not self.tokens and is_filler(symbol) and symbol not in self._word_scorer.vocabulary

    def _without_fillers(self, lattice: Lattice) -> Lattice:
        fillers = [
            label for label, symbol in enumerate(lattice.symbols) if self._is_skipped(symbol)
        ]
        if not fillers:
            return lattice
        labels = np.where(np.isin(lattice.arcs.labels, fillers), EPSILON, lattice.arcs.labels)
        return lattice._replace(arcs=lattice.arcs._replace(labels=labels))

    def _label_scores(self, ids: Array, weights: PathWeights) -> Array:
        """What each label adds to its weighted log-probability."""
        scores = weights.label_bonus + weights.lm_scale * self._unknown_shift * (ids == UNKNOWN)
        if self.tokens:  # Punctuation that the LM does not see costs nothing, and earns nothing.
            scores -= weights.label_bonus * np.append(~self.tokens.earns_bonus, False)[ids]
        scores[FINAL] = 0
        return scores

    def _check_words(self, lattices: Iterable[Lattice]) -> None:
        if self.tokens:
            return
        words = [word for lattice in lattices for word in lattice.symbols[1:]]
        words = [word for word in words if not self._is_skipped(word)]
        unknown = np.flatnonzero(self._word_scorer.vocabulary.ids(words) == UNKNOWN)
        if len(unknown) > _SUSPECT_OOV_RATE * len(words):
            lacking = f"{len(unknown) / len(words):.0%} of the lattices' words"
            cure = "check the letter case, and give --tokens if they are tokens"
            warn(f"the model lacks {lacking}, such as {words[unknown[0]]}; {cure}")


def _ids(scorer: Scorer, symbols: Sequence[str]) -> Array:
    """The scorer's id for each label: epsilon's is never used, and ``FINAL`` indexes the last."""
    return np.array([scorer.end, *scorer.vocabulary.ids(symbols[1:]), scorer.end], dtype=np.int32)
