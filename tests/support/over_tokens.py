"""What the tests of models over tokens have in common."""

import warnings

import numpy as np
import pytest

import lm_plugin
from lm_plugin.text.corpus import Corpus

BYTE_TOKENS = [f"<0x{byte:02X}>" for byte in range(256)]


def model_of(sentences, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return lm_plugin.train(Corpus.of(sentences), **options)


def bytes_of(text):
    return [BYTE_TOKENS[byte] for byte in text.encode()]


def assert_calls_agree(scorer, tokens):
    """A step, a batch, a peek, a row and a whole run give the same scores and states."""
    state, batch, log_probs = scorer.start(), scorer.start_batch(1), []
    for token in tokens:
        row = scorer.row(state)
        log_prob, state = scorer.step(state, token)
        peeked = scorer.peek_batch(batch, [0], [token])
        stepped, batch = scorer.step_batch(batch, [token])
        assert [row[token], peeked[0], stepped[0]] == pytest.approx([log_prob] * 3, abs=1e-5)
        assert batch.tobytes() == state
        log_probs.append(log_prob)
    run = scorer.score_ids(np.array(tokens, dtype=int), [0, len(tokens)])
    assert run == pytest.approx(log_probs, abs=1e-5)
