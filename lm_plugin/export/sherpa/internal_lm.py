"""A transducer's internal LM, distilled into a bigram of tokens that the graph can hold.

P_ilm is the joiner's softmax over all but the blank, on an encoder frame of zeros. It depends on
the last few tokens. The bigram averages over the earlier ones, in text drawn from the internal LM.
"""

from __future__ import annotations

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
    random, start = np.random.default_rng(0), start_context(transducer.context_size, blank)
    sums = np.zeros((token_count + 1, token_count), dtype=np.float32)

    def probs_after(contexts: Array) -> Array:
        outputs = transducer.predict(contexts)
        logits = np.array(transducer.join(np.zeros_like(outputs), outputs))
        logits[:, blank] = -np.inf
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)

    contexts, last = start.repeat(_SEQUENCES, axis=0), np.full(_SEQUENCES, token_count)
    for _ in range(_SEQUENCE_LENGTH):
        probs = probs_after(contexts)
        np.add.at(sums, last, probs)
        last = (probs.cumsum(axis=1)[:, :-1] < random.random((_SEQUENCES, 1))).sum(axis=1)
        contexts = np.column_stack([contexts[:, 1:], last])
    for _ in range(_TRIES_PER_TOKEN):
        earlier = random.choice(contexts[:, 1:], token_count)
        sums[:-1] += probs_after(np.column_stack([earlier, np.arange(token_count)]))
    return _bigram_of(sums, scale)


def _bigram_of(sums: Array, scale: float) -> InternalBigram:
    commonest = np.argsort(-sums.sum(axis=1), kind="stable")[: _MOST_BYTES // len(sums)]
    row_of_token = np.full(len(sums), len(commonest))
    row_of_token[commonest] = np.arange(len(commonest))
    rows = np.vstack([sums[commonest], sums.sum(axis=0)])
    log_probs = np.log((rows / rows.sum(axis=1, keepdims=True)).clip(1e-30))
    padded = np.pad(log_probs, ((0, 0), (0, 1)))
    scaled = rounded(padded, _LEAST_LOG_PROB, lambda values: scale * values)
    return InternalBigram(narrowest(row_of_token), scaled)
