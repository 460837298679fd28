"""The two searches with a dict for a beam, scoring every hypothesis from its start."""

import functools
from collections import defaultdict

import numpy as np

from tests.support.acoustic import TOKENS

BLANK, UNKNOWN = 0, 2


def log_softmax(logits):
    return logits - np.logaddexp.reduce(logits.astype(float))


class PlainSearch:
    def __init__(self, weights, beam, scorer=None, lodr=None, transducer=None):
        self.weights, self.beam, self.transducer = weights, beam, transducer
        scaled = ((scorer, weights.lm_scale), (lodr, -weights.lodr_scale))
        self.models = [(model.over_tokens(TOKENS), scale) for model, scale in scaled if model]
        self.fuse = functools.cache(self._fuse)

    def _fuse(self, tokens):
        """What fusion adds for these tokens, and each model's state after them."""
        if not tokens:
            return 0.0, [model.start() for model, _ in self.models]
        total, states = self.fuse(tokens[:-1])
        steps = [model.step(state, tokens[-1]) for (model, _), state in zip(self.models, states)]
        total += sum(scale * step[0] for (_, scale), step in zip(self.models, steps))
        if self.weights.ilm_scale:
            internal = log_softmax(self.logits(0, tokens[:-1])[1:])
            total -= self.weights.ilm_scale * internal[tokens[-1] - 1]
        return total + self.weights.token_bonus, [step[1] for step in steps]

    def logits(self, frame, tokens):
        context = np.array([(-1, BLANK, *tokens)[-2:]])
        return self.transducer.join(frame, self.transducer.predict(context))[0]

    def search(self, frames):
        """Each final hypothesis' tokens and score, best first."""
        beam = {(): [0.0, -np.inf]}
        for frame in frames:
            grown = defaultdict(lambda: [-np.inf, -np.inf])
            paths = self.transducer_paths if self.transducer else self.ctc_paths
            for tokens, ends_in_token, score in paths(beam, frame):
                grown[tokens][ends_in_token] = np.logaddexp(grown[tokens][ends_in_token], score)
            best = {}
            for tokens in sorted(grown, key=lambda each: -self.total(each, grown[each])):
                best.setdefault(self.last_words(tokens), tokens)
            beam = {tokens: grown[tokens] for tokens in list(best.values())[: self.beam.size]}
        ended = [(tokens, self.total(tokens, beam[tokens]) + self.end(tokens)) for tokens in beam]
        return sorted(ended, key=lambda pair: -pair[1])

    def transducer_paths(self, beam, frame):
        pairs = []
        for tokens, scores in beam.items():
            logits = self.logits(frame, tokens)
            logits[BLANK] -= self.weights.blank_penalty
            pairs += [
                (tokens, *pair) for pair in enumerate(log_softmax(logits) + np.logaddexp(*scores))
            ]
        pairs.sort(key=lambda pair: -pair[2] - self.fuse(pair[0])[0])
        for tokens, token, score in pairs[: self.beam.candidates]:
            yield tokens if token in (BLANK, UNKNOWN) else (*tokens, token), 0, score

    def ctc_paths(self, beam, frame):
        frame = frame.astype(float)
        frame[BLANK] -= self.weights.blank_penalty
        for tokens, (blank, label) in beam.items():
            for token in np.argsort(-frame)[: self.beam.candidates].tolist():
                if token == BLANK:
                    yield tokens, 0, np.logaddexp(blank, label) + frame[token]
                elif tokens[-1:] == (token,):
                    yield tokens, 1, label + frame[token]
                    yield (*tokens, token), 1, blank + frame[token]
                else:
                    yield (*tokens, token), 1, np.logaddexp(blank, label) + frame[token]

    def total(self, tokens, scores):
        return np.logaddexp(*scores) + self.fuse(tokens)[0]

    def end(self, tokens):
        if not self.models:
            return 0.0
        return self.weights.lm_scale * self.models[0][0].finish(self.fuse(tokens)[1][0])

    def last_words(self, tokens):
        starts = [place for place, token in enumerate(tokens) if TOKENS[token].startswith("▁")]
        count = self.beam.recombine
        return tokens[starts[-count] :] if 0 < count <= len(starts) else tokens
