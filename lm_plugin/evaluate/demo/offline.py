"""The demo that needs no network: real text, and simulated CTC output in place of speech."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from lm_plugin.base.files import writing
from lm_plugin.evaluate.demo.addresses import Addresses, write_if_changed, write_references
from lm_plugin.evaluate.simulation import TOKENS, simulate_log_probs

CONFIG = """\
# `lm-plugin demo` writes this file afresh. Edit a copy, and give that to `lm-plugin sweep`.
title: State of the Union addresses, simulated speech
note: >-
  The text is real, with whole addresses held out. The speech is simulated CTC output,
  so these error rates say nothing about a real recogniser.
data: data
text: train

series:
  trigram:
    train: {order: 3}
    sizes: [40kB, 150kB, 600kB, 2MB]
    adaptations: [topics and cache]

adaptations:
  topics and cache:
    topics: {num_topics: 32, size: 50kB}
    cache: true

tasks:
  simulated speech:
    decode: test
    ref: test.txt
    tune: dev
    tune_ref: dev.txt
    tokens: tokens.txt
  held-out text:
    perplexity: test.txt
    ids: true
"""

_SENTENCES_PER_ADDRESS = {"dev": 12, "test": 40}


def prepare_offline_demo(folder: Path) -> Path:
    """Write the data and the config into ``folder``, and return the config's path."""
    data = folder / "data"
    addresses = Addresses(data)
    for part, count in _SENTENCES_PER_ADDRESS.items():
        sentences = addresses.held_out(part, count)
        write_references(data / f"{part}.txt", sentences, data / part)
        for utterance, sentence in sentences.items():
            if not (path := data / part / f"{utterance}.npy").is_file():
                with writing(path) as stream:
                    np.save(stream, simulate_log_probs(utterance, sentence.normalised))
    table = "".join(f"{token} {index}\n" for index, token in enumerate(TOKENS))
    write_if_changed(data / "tokens.txt", table)
    write_if_changed(folder / "demo.yaml", CONFIG)
    return folder / "demo.yaml"
