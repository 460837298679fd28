"""Finding the units of a text, with Morfessor or sentencepiece."""

from __future__ import annotations

import io
import math
import random
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from lm_plugin.base.errors import LmPluginError, file_error, require
from lm_plugin.base.files import PathLike
from lm_plugin.base.progress import progress, status
from lm_plugin.models.units.segmenter import Segmenter
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.tokens.markers import WORD_START
from lm_plugin.text.vocabulary import SPECIAL_WORDS

DEFAULT_UNITS = 2000
# Morfessor is slow, and the commonest words hold all the morphs of a small lexicon.
_WORDS_PER_MORPH = 8
_EPOCHS = 5
_FIRST_CORPUS_WEIGHT = 0.36
_MOST_WORDS_FOR_PIECES = 200_000
# Longer strings are not words, and Morfessor's time grows with the square of the length.
_LONGEST_WORD = 50


def find_segmenter(units: PathLike, corpus: Corpus, size: int | None = None) -> Segmenter:
    """Learn about ``size`` ``"morphs"`` or ``"pieces"``, or else read a sentencepiece model."""
    words = _word_counts(corpus)
    if sum(count for word, count in words if WORD_START in word) > 0.05 * len(corpus.ids):
        raise LmPluginError(f"the text is already cut into units ({WORD_START}); drop --units")
    if units not in _LEARNERS:
        if size is not None:
            raise file_error(units, "fixes the number of units; drop --vocab-size")
        return _read_pieces(Path(units))
    letters = {WORD_START, *"".join(word for word, _ in words)}
    size = size or len(letters) + DEFAULT_UNITS
    if size < len(letters):
        raise LmPluginError(
            f"{size} units cannot spell the text's {len(letters)} characters; raise --vocab-size"
        )
    usable = [(word, count) for word, count in words if len(word) <= _LONGEST_WORD]
    if not usable:
        raise LmPluginError("the text has no words to learn units from; put spaces between them")
    scores = _LEARNERS[str(units)](usable, size)
    rarest = min(scores.values())
    longer = sorted(scores.keys() - letters - {*SPECIAL_WORDS}, key=lambda u: (-scores[u], u))
    kept = [*sorted(letters), *longer[: size - len(letters)]]
    return Segmenter({unit: scores.get(unit, rarest) for unit in kept})


def _word_counts(corpus: Corpus) -> list[tuple[str, int]]:
    """Commonest first."""
    counts, words = corpus.word_counts(), list(corpus.vocabulary)
    ranking = np.argsort(-counts, kind="stable").tolist()
    return [(words[i], int(counts[i])) for i in ranking if i >= len(SPECIAL_WORDS) and counts[i]]


def _learn_morphs(words: list[tuple[str, int]], size: int) -> dict[str, float]:
    """Morfessor Baseline on log counts, with its corpus weight steered towards ``size`` morphs."""
    morfessor = require("morfessor", "learning morphs", "units")
    model = morfessor.BaselineModel(corpusweight=_FIRST_CORPUS_WEIGHT)
    sample = [(count, word) for word, count in words[: _WORDS_PER_MORPH * size]]
    rarest = sample[-1][0]
    model.load_data(sample, count_modifier=lambda count: round(math.log2(1 + count / rarest)))
    with _quiet_and_seeded(morfessor):
        for epoch in progress("Learning morphs", range(_EPOCHS), unit="epoch"):
            if epoch > 1:
                factor = (size / len(model.get_constructions())) ** 0.7
                model.set_corpus_weight_updater(factor * model.get_corpus_coding_weight())
            model.train_batch(max_epochs=1)
    counts = Counter(dict(model.get_constructions()))
    counts[WORD_START] += model.tokens
    total = sum(counts.values())
    return {morph: math.log(count / total) for morph, count in counts.items()}


@contextmanager
def _quiet_and_seeded(morfessor: Any) -> Iterator[None]:
    """Morfessor draws its own progress bar, and shuffles with the global generator."""
    state, shown = random.getstate(), morfessor.utils.show_progress_bar
    random.seed(0)
    morfessor.utils.show_progress_bar = False
    try:
        yield
    finally:
        random.setstate(state)
        morfessor.utils.show_progress_bar = shown


def _learn_pieces(words: list[tuple[str, int]], size: int) -> dict[str, float]:
    sentencepiece = require("sentencepiece", "learning pieces", "units")
    status("Learning pieces")
    model = io.BytesIO()
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=(f"{word}\t{count}" for word, count in words[:_MOST_WORDS_FOR_PIECES]),
        input_format="tsv",
        model_writer=model,
        vocab_size=size + len(SPECIAL_WORDS),
        hard_vocab_limit=False,
        character_coverage=1.0,
        normalization_rule_name="identity",
        split_by_unicode_script=False,
        minloglevel=2,
    )
    return _scores_of(sentencepiece.SentencePieceProcessor(model_proto=model.getvalue()))


def _read_pieces(path: Path) -> Segmenter:
    if not path.is_file():
        raise file_error(path, "no such file; units are morphs, pieces or a sentencepiece model")
    sentencepiece = require("sentencepiece", f"reading {path}", "units")
    try:
        scores = _scores_of(sentencepiece.SentencePieceProcessor(model_file=str(path)))
    except (OSError, RuntimeError, ValueError):
        scores = {}
    if not any(piece.startswith(WORD_START) for piece in scores):
        raise file_error(path, "is not a sentencepiece model of words; give one like bpe.model")
    # A BPE model scores its pieces by rank, and a unigram model by log-probability.
    return Segmenter(scores, merges=all(score.is_integer() for score in scores.values()))


def _scores_of(pieces: Any) -> dict[str, float]:
    others = (pieces.is_control, pieces.is_unknown, pieces.is_unused, pieces.is_byte)
    ids = (i for i in range(len(pieces)) if not any(is_other(i) for is_other in others))
    return {pieces.id_to_piece(i): pieces.get_score(i) for i in ids}


_LEARNERS = {"morphs": _learn_morphs, "pieces": _learn_pieces}
