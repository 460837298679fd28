"""A small token table, and simulated acoustics over it that need no model files."""

import string

import numpy as np

LETTERS = string.ascii_uppercase
TOKENS = [
    "<blk>",
    "<sos/eos>",
    "<unk>",
    "▁",
    *LETTERS,
    *(f"▁{letter}" for letter in LETTERS),
    "▁AB",
]


def tokens_of(sentence):
    pieces = [piece for word in sentence.split() for piece in (f"▁{word[0]}", *word[1:])]
    return [TOKENS.index(piece) for piece in pieces]


def noisy_frames(sentence, seed=0, clarity=6.0):
    """Log-probabilities with a frame for each token, then one or two for the blank."""
    rng = np.random.default_rng(seed)
    path = [
        0,
        *(each for token in tokens_of(sentence) for each in [token, 0, 0][: rng.integers(2, 4)]),
    ]
    logits = 1.5 * rng.standard_normal((len(path), len(TOKENS)))
    logits[np.arange(len(path)), path] += clarity
    logits[:, 1] = -30
    return (logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)).astype(np.float32)


def noisy_set(sentences, per_document=4, clarity=6.0):
    """References and frames by utterance id."""
    names = [f"{index // per_document}-{index % per_document}" for index in range(len(sentences))]
    frames = [noisy_frames(text, seed, clarity) for seed, text in enumerate(sentences)]
    return dict(zip(names, sentences)), dict(zip(names, frames))


class TinyTransducer:
    """Stands for an ``AcousticModel``. Its joiner adds a random bias of the context to a frame."""

    tokens = TOKENS
    context_size = 2

    def __init__(self):
        self.transducer = self
        shape = (self.context_size, len(TOKENS) + 1, len(TOKENS))
        self.biases = 0.4 * np.random.default_rng(0).standard_normal(shape, dtype=np.float32)

    def predict(self, contexts):
        return self.biases[0, contexts[:, 0]] + self.biases[1, contexts[:, 1]]

    def join(self, frames, predictions):
        return frames + predictions
