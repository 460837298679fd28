"""`train --size --adapt` beside static models, files split by hand, and KenLM's unpruned trigram.

Every system runs through the same decoder at its default weights. Models are kept in --work, so a
second run only decodes.
"""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import lm_plugin
from lm_plugin import ErrorRate, Scorer
from lm_plugin.base.sizes import format_size, parse_size
from lm_plugin.ngram.counts import Counts, count_ngrams
from lm_plugin.text.corpus import Corpus, read_corpus
from lm_plugin.training.held_out import learn_topics
from recipes.librispeech.measures import TEST, parser_for, print_table

#: Each total size, and how much of it a split by hand gives to topics. With none, it has the cache.
TOPIC_BYTES = {
    500_000: 0,
    1_000_000: 0,
    2_000_000: 500_000,
    4_000_000: 1_000_000,
    16_000_000: 1_000_000,
}
#: At any other size only --adapt is run. These show where it reaches KenLM.
MORE_SIZES = (2_400_000, 6_000_000)
#: Two acoustic models on speech/eval, and the 10-best lists of two sets.
TESTS = ("zipformer", "wav2vec2", *TEST)
WAV2VEC2 = "facebook/wav2vec2-base-960h"


class Models:
    """Reads the books, counts them and trains topics at most once each."""

    def __init__(self, books: Path, work: Path) -> None:
        self._books, self._work = books, work

    def systems(self, sizes: Iterable[int]) -> Iterator[tuple[str, int, Scorer]]:
        """Each system's name, the bytes of its files, and its scorer."""
        for size in sorted(sizes):
            if size in TOPIC_BYTES:
                yield "Static", (lm := self._static(size)).nbytes, Scorer(lm)
                lm, topics = self._static(size - TOPIC_BYTES[size]), self._topics(TOPIC_BYTES[size])
                nbytes = lm.nbytes + (topics.nbytes if topics else 0)
                yield "Split by hand", nbytes, Scorer(lm, topics, cache=True)
            yield "`--adapt`", (lm := self._adapted(size)).nbytes, Scorer(lm)

    def _static(self, size: int) -> lm_plugin.StaticModel:
        path = self._kept(f"static-{size}.lmp", lambda: lm_plugin.train(self._counts, size=size))
        return lm_plugin.load(path)

    def _topics(self, size: int) -> lm_plugin.Topics | None:
        if not size:
            return None
        path = self._kept("1MB.topics", lambda: lm_plugin.train_topics(self._corpus, size="1MB"))
        return lm_plugin.load_topics(path).shrunk(size)

    def _adapted(self, size: int) -> lm_plugin.StaticModel:
        """The file that the command writes. It would learn these same topics for every size."""

        def train() -> lm_plugin.StaticModel:
            topics = self._kept("learnt.topics", lambda: learn_topics(self._corpus))
            return lm_plugin.train(self._corpus, size=size, adapt=True, topics=topics)

        return lm_plugin.load(self._kept(f"adapted-{size}.lmp", train))

    def _kept(self, name: str, make: Callable[[], Any]) -> Path:
        if not (path := self._work / name).exists():
            make().save(path)
        return path

    @functools.cached_property
    def _corpus(self) -> Corpus:
        return read_corpus(self._books)

    @functools.cached_property
    def _counts(self) -> Counts:
        return count_ngrams(self._corpus, 3)


def open_test(data: Path, name: str, dtype: str) -> Callable[[Scorer], ErrorRate]:
    """The function that measures a system on one of ``TESTS``."""
    if name in TEST:
        lists = lm_plugin.read_nbest(data / f"nbest/{name}.jsonl.gz")
        return lambda scorer: lm_plugin.wer(lists, lm_plugin.rescore(lists, scorer))
    if name == "wav2vec2":
        model = lm_plugin.AcousticModel(WAV2VEC2, dtype=dtype)
    else:
        model = lm_plugin.AcousticModel(data / name)
    frames = lm_plugin.encode_audio(speech := data / "speech/eval", model)
    return lambda scorer: lm_plugin.wer(speech, lm_plugin.Decoder(model, scorer).decode(frames))


def contents(scorer: Scorer) -> list[str]:
    lm, topics = scorer.lm, scorer.topics
    shape = [f"{len(lm.vocabulary):,}", str(lm.describe()["order"])]
    return [*shape, format_size(topics.nbytes) if topics else ""]


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--kenlm", type=Path, help="KenLM's unpruned trigram, as a binary file")
    parser.add_argument("--sizes", nargs="+", type=parse_size, default=[*TOPIC_BYTES, *MORE_SIZES])
    parser.add_argument("--tests", nargs="+", choices=TESTS, default=TESTS)
    parser.add_argument("--work", type=Path, default=Path("exp/adaptation"))
    parser.add_argument("--dtype", default="bfloat16", help="what wav2vec2 computes in")
    arguments = parser.parse_args()
    systems = list(Models(arguments.data / "books", arguments.work).systems(arguments.sizes))
    if arguments.kenlm:
        kenlm = Scorer(lm_plugin.load(arguments.kenlm))
        systems.append(("KenLM, unpruned", arguments.kenlm.stat().st_size, kenlm))
    sets = {name: open_test(arguments.data, name, arguments.dtype) for name in arguments.tests}
    rows = []
    for name, nbytes, scorer in systems:
        rates = [f"{measure(scorer).rate:.2f}" for measure in sets.values()]
        rows.append([format_size(nbytes), name, *contents(scorer), *rates])
        print(*rows[-1], sep="\t", file=sys.stderr, flush=True)
    print_table(["Size", "Model", "Words", "Order", "Topics", *sets], rows)


if __name__ == "__main__":
    main()
