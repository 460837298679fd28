"""Time and peak memory of a bounded training run as the text grows a hundredfold.

The largest text is simulated: it is sampled from a variable-order Markov model of the books.
"""

from __future__ import annotations

import filecmp
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import lm_plugin
from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.base.progress import progress
from lm_plugin.base.sizes import format_size
from lm_plugin.base.threads import thread_map
from lm_plugin.jit.compiled import kernel
from lm_plugin.text.corpus import read_corpus
from lm_plugin.text.lines import read_lines
from lm_plugin.text.vocabulary import BEGIN, END
from recipes.benchmarks import harness
from recipes.benchmarks.harness import LM_PLUGIN, Bench, Row

MEMORY = "2GB"
TIMES = 10
# The model reads on through the books. It jumps to another use of the word just read, or
# anywhere, this often; a jump makes n-grams that the books lack.
SAME_WORD, ANYWHERE = 0.3, 0.02
_STEPS = 1 << 22


class Books(NamedTuple):
    ids: Array
    #: The positions of each word, from ``starts[word]`` up to ``starts[word + 1]``.
    positions: Array
    starts: Array
    letters: Array
    spellings: Array


def run(bench: Bench) -> Iterator[Row]:
    texts = {
        "5M words": bench.built("tenth.txt", lambda path: write_tenth(bench.text(), path)),
        "52M words": bench.text(),
        "520M simulated words": bench.built(
            "simulated.txt", lambda p: harness.apart(simulate, bench.text(), p)
        ),
    }
    model, usages, notes = bench.work / "bounded.lmp", [], []
    for text in texts.values():
        flags = ("--bits", 6, "--memory", MEMORY)
        usages.append(harness.run(*LM_PLUGIN, "train", text, *flags, "-o", model))
        ngrams = sum(lm_plugin.load(model).describe()["ngrams"])
        notes.append(f"peak {format_size(usages[-1].peak_bytes)}, {ngrams / 1e6:.0f}M n-grams")
        if text == bench.text():
            same = filecmp.cmp(model, bench.model(), shallow=False)
            notes[-1] += f"; {'the same file as' if same else 'NOT the file made'} with no bound"
    for name, usage, note in zip(texts, usages, notes):
        work = f"Training on {name}, `--memory {MEMORY}`"
        yield Row(work, "the same on 52M words", [usage.seconds], [usages[1].seconds], note=note)
    model.unlink()


def write_tenth(source: Path, path: Path) -> None:
    path.write_text("".join(f"{line}\n" for n, line in read_lines(source) if n // 1000 % 10 == 0))


def simulate(source: Path, path: Path) -> None:
    corpus = read_corpus(source)
    spelt = [f"{word} ".encode() for word in corpus.vocabulary]
    spelt[BEGIN], spelt[END] = b"", b"\n"
    books = Books(
        corpus.ids,
        corpus.ids.argsort(kind="stable").astype(np.int32),
        offsets_of(corpus.word_counts()),
        np.frombuffer(b"".join(spelt), dtype=np.uint8),
        offsets_of(list(map(len, spelt))),
    )

    def piece(seed: int) -> bytes:
        text = np.empty(_STEPS * 16, dtype=np.uint8)
        draws = np.random.default_rng(seed).random(_STEPS)
        return text[: _walk(books, draws, text)].tobytes()

    seeds = range(round(TIMES * len(corpus.ids) / _STEPS))
    with path.open("wb") as stream:
        stream.writelines(progress("Simulating text", thread_map(piece, seeds), len(seeds)))


@kernel
def _walk(books: Books, draws: Array, text: Array) -> int:
    position = length = 0
    for draw in draws:
        word = books.ids[position]
        for letter in range(books.spellings[word], books.spellings[word + 1]):
            text[length] = books.letters[letter]
            length += 1
        if draw < ANYWHERE:
            position = int(draw / ANYWHERE * len(books.ids))
        elif draw > 1 - SAME_WORD:
            first, uses = books.starts[word], books.starts[word + 1] - books.starts[word]
            position = books.positions[first + int((1 - draw) / SAME_WORD * (uses - 0.5))]
        position = (position + 1) % len(books.ids)
    return length
