"""A transducer's internal LM, distilled into a bigram of tokens that the graph can hold.

P_ilm is the joiner's softmax over all but the blank, on an encoder frame of zeros. It depends on
the last few tokens. The bigram averages over the earlier ones, in text drawn from the internal LM.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.export.sherpa.builder import Expanded, Tensor
from lm_plugin.export.sherpa.operators import take, take_row
from lm_plugin.export.sherpa.storage import narrowest, rounded
from lm_plugin.search.predictions import Transducer, start_context

_SEQUENCES, _SEQUENCE_LENGTH = 512, 32
# Every token is also tried after this many drawn contexts, so that a rare one has a row too.
_TRIES_PER_TOKEN = 4
_MOST_BYTES = 1_000_000
_LEAST_LOG_PROB = -20.0


class InternalBigram(NamedTuple):
    """Tokens are followed by one more id: as the last token it is the start of the sentence."""

    #: Integers [tokens + 1]. In a large table, the rarer tokens all have one average row.
    row_of_token: Array
    #: float32 [rows, tokens + 1]: scale · log P_ilm. The last column, the end of sentence, is 0.
    rows: Expanded

    def row(self, last_token: Tensor) -> Tensor:
        return take_row(self.rows, take(self.row_of_token, last_token))


def distil_internal_lm(
    transducer: Transducer, token_count: int, blank: int, scale: float
) -> InternalBigram:
    def probs_after(contexts: Array) -> Array:
        outputs = transducer.predict(contexts)
        logits = np.array(transducer.join(np.zeros_like(outputs), outputs))
        logits[:, blank] = -np.inf
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)

    contexts = _draw_contexts(
        probs_after, start_context(transducer.context_size, blank), token_count
    )
    last_tokens = contexts[:, -1].copy()
    last_tokens[:_SEQUENCES] = token_count
    commonest = np.argsort(-np.bincount(last_tokens), kind="stable")
    commonest = commonest[: _MOST_BYTES // (token_count + 1)]
    row_of_token = np.full(token_count + 1, len(commonest))
    row_of_token[commonest] = np.arange(len(commonest))

    sums = np.zeros((len(commonest) + 1, token_count), dtype=np.float32)
    for first in range(0, len(contexts), _SEQUENCES):
        batch = slice(first, first + _SEQUENCES)
        np.add.at(sums, row_of_token[last_tokens[batch]], probs_after(contexts[batch]))
    sums[-1] = sums.sum(axis=0)
    log_probs = np.log((sums / sums.sum(axis=1, keepdims=True)).clip(1e-30))
    padded = np.pad(log_probs, ((0, 0), (0, 1)))
    scaled = rounded(padded, _LEAST_LOG_PROB, lambda values: scale * values)
    return InternalBigram(narrowest(row_of_token), scaled)


def _draw_contexts(probs_after: Callable[[Array], Array], start: Array, token_count: int) -> Array:
    """int64 [contexts, context size]. The first ``_SEQUENCES`` are the start of a sentence."""
    random, drawn = np.random.default_rng(0), [start.repeat(_SEQUENCES, axis=0)]
    for _ in range(_SEQUENCE_LENGTH):
        below = probs_after(drawn[-1]).cumsum(axis=1)[:, :-1] < random.random((_SEQUENCES, 1))
        drawn.append(np.column_stack([drawn[-1][:, 1:], below.sum(axis=1)]))
    latest = drawn.pop()[:, 1:]
    for _ in range(_TRIES_PER_TOKEN):
        drawn.append(np.column_stack([random.choice(latest, token_count), np.arange(token_count)]))
    return np.concatenate(drawn)
