"""Scoring the words ``<s>`` and ``</s>`` as KenLM does, for the stand-in.

Our models never predict ``<s>``, and start a new sentence after ``</s>``. To KenLM they are words
like any other: ``<s>`` has whatever probability the ARPA file gives it, and ``</s>`` stays in the
context.
"""

from __future__ import annotations

import itertools

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.files import PathLike
from lm_plugin.jit.compiled import kernel
from lm_plugin.models.backoff.kernels import context_length
from lm_plugin.models.backoff.model import BackoffModel
from lm_plugin.models.kenlm_binary import LN_10, KenlmBinary, is_kenlm_binary
from lm_plugin.ngram.table import LOG_ZERO
from lm_plugin.scoring.scorer import Scorer, State, model_of
from lm_plugin.store.container import is_container
from lm_plugin.store.lists import NOT_FOUND
from lm_plugin.store.trie import find_child
from lm_plugin.text.lines import read_lines, split_words
from lm_plugin.text.vocabulary import BEGIN, END, SPECIAL_WORDS

MARKERS = {SPECIAL_WORDS[BEGIN]: BEGIN, SPECIAL_WORDS[END]: END}


def begin_log10_prob(path: PathLike) -> float:
    """log10 P(``<s>``) in an ARPA file. It is 0 in KenLM's own files, and -99 in SRILM's."""
    if is_container(path) or is_kenlm_binary(path):
        return 0.0
    lines = (line for _, line in read_lines(path))
    for line in itertools.dropwhile(lambda line: line != "\\1-grams:", lines):
        if (fields := split_words(line))[1:2] == [SPECIAL_WORDS[BEGIN]]:
            return min(float(fields[0]), 0.0)
        if line == "\\2-grams:":
            break
    return 0.0


def step_by_marker(
    scorer: Scorer, state: State, marker: int, begin_log10: float
) -> tuple[float, State]:
    """log10 P(marker | state) and the next state. ``begin_log10`` is log10 P(``<s>``)."""
    lm = scorer.lm
    if _is_plain(scorer) and isinstance(lm, KenlmBinary):
        following = np.append(np.frombuffer(state, np.int64)[1:], marker)
        return lm.full_score(state, marker)[0], following.tobytes()
    if _is_plain(scorer) and isinstance(lm, BackoffModel):
        log_prob, nodes = scorer.step(state, marker)[0], _matched_nodes(lm, state, marker)
        if marker == BEGIN and len(nodes) == 1:
            # The back-off weights stay, and the file's unigram takes the place of ours.
            log_prob += begin_log10 * LN_10 - float(np.float32(LOG_ZERO))
        following = np.append(nodes, [NOT_FOUND] * lm.state_width)[: lm.state_width]
        return log_prob / LN_10, following.tobytes()
    # KenLM has no such model, so either marker simply starts a sentence.
    if marker == BEGIN:
        # The history is the last slots of a state, and stays as it is.
        split = len(state) - 8 * model_of(scorer).history_width
        return 0.0, scorer.start()[:split] + state[split:]
    log_prob, state = scorer.step(state, scorer.end)
    return log_prob / LN_10, state


def ngram_length(scorer: Scorer, state: State, word: int) -> int:
    """The length of the longest stored n-gram that ends in ``word``; 0 for other families."""
    lm = scorer.lm
    if scorer.vocabulary is not lm.vocabulary:
        return 0
    # An adapted state begins with the static one.
    context = state[: 8 * lm.state_width]
    if isinstance(lm, KenlmBinary):
        return lm.full_score(context, word)[1]
    return len(_matched_nodes(lm, context, word)) if isinstance(lm, BackoffModel) else 0


def _is_plain(scorer: Scorer) -> bool:
    """Whether the scorer is just its static model, with no adaptation and no tokens."""
    return model_of(scorer) is scorer.lm


def _matched_nodes(lm: BackoffModel, state: State, word: int) -> Array:
    """The trie nodes of the stored n-grams that end in ``word``, shortest first."""
    nodes = np.empty(lm.state_width + 1, dtype=np.int64)
    return nodes[: _match(lm.trie, np.frombuffer(state, np.int64), word, nodes)]


@kernel
def _match(trie: Array, state: Array, word: int, nodes: Array) -> int:
    nodes[0], key = word, word
    longest = context_length(trie, state)
    for depth in range(longest):
        nodes[depth + 1], key = find_child(trie, depth, state[depth], key)
        if nodes[depth + 1] == NOT_FOUND:
            return depth + 1
    return longest + 1
