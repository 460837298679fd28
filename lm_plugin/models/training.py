"""From text to a model of a chosen size."""

from __future__ import annotations

import importlib
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Union

from lm_plugin.base.cluster import Workers, connect
from lm_plugin.base.errors import LmPluginError, unknown_name, warn
from lm_plugin.base.files import PathLike
from lm_plugin.base.scratch import bounded_memory
from lm_plugin.models.backoff.model import BackoffModel
from lm_plugin.models.from_counts import CountModel
from lm_plugin.models.loading import load, load_table
from lm_plugin.models.protocol import StaticModel
from lm_plugin.models.target import Target
from lm_plugin.models.units.learning import find_segmenter
from lm_plugin.models.units.model import UnitModel
from lm_plugin.ngram.count_store import CountStore, Sources, count_files
from lm_plugin.ngram.counts import DEFAULT_ORDER, Counts, check_order, count_ngrams
from lm_plugin.ngram.merging import merge_counts
from lm_plugin.ngram.pruning import CountPruner, TablePruner
from lm_plugin.ngram.smoothing import check_smoothing, fit_estimator
from lm_plugin.ngram.table import BackoffTable
from lm_plugin.store.container import is_container
from lm_plugin.text.corpus import Corpus, read_corpus, read_word_list
from lm_plugin.text.lines import split_words
from lm_plugin.text.vocabulary import BEGIN, END, UNKNOWN

Text = Union[PathLike, Iterable[PathLike], Corpus]
Counted = Union[Counts, CountStore, CountModel]

# A family's name, and the module whose `train_family(corpus, target, **options)` trains it.
_OTHER_FAMILIES = {
    "varigram": "varigram",
    "clustered": "clustered.training",
    "tree": "tree.training",
    "maxent": "maxent.training",
}
FAMILIES = ("backoff", *_OTHER_FAMILIES)


def train(
    text: Text | Counted,
    *,
    order: int | None = None,
    smoothing: str | None = None,
    vocab_size: int | None = None,
    words: Iterable[str] | PathLike | None = None,
    size: int | str | None = None,
    ngrams: int | None = None,
    bits: int | None = None,
    cutoffs: Sequence[int] | None = None,
    held_out: Text | None = None,
    family: str = "backoff",
    memory: int | str | None = None,
    scheduler: str | None = None,
    units: PathLike | None = None,
    **options: Any,
) -> StaticModel:
    """Train a model on files or folders of text, a sentence a line, or on counts.

    ``vocab_size`` and ``words``, a list or its file, limit the vocabulary. ``size`` (bytes, or
    like ``"2MB"``) bounds the whole file, and ``ngrams`` the n-grams above the first order.
    ``memory`` bounds the process while it trains, and ``scheduler`` is a Dask address to count
    on. ``options`` are the family's own. The default is an unpruned, unquantised Kneser-Ney
    trigram.

    With ``units``, which is ``"morphs"``, ``"pieces"`` or a sentencepiece model, words are cut
    into those, and ``vocab_size`` is how many to learn.
    """
    if family not in FAMILIES:
        raise LmPluginError(unknown_name("family", family, FAMILIES))
    if vocab_size is not None and vocab_size < 1:
        raise LmPluginError(f"the vocabulary size must be at least 1, not {vocab_size}")
    if units is not None and words is not None:
        raise LmPluginError("units spell any word, so they need no list of words; drop --vocab")
    if order is not None:
        check_order(order)
    if smoothing is not None:
        check_smoothing(smoothing)
    target = Target.of(size, ngrams, bits, choose_words=vocab_size is None and words is None)
    listed = None if words is None else _word_list(words)
    held = None if held_out is None else _corpus(held_out)
    given = {"order": order, "smoothing": smoothing, "cutoffs": cutoffs, "held_out": held}
    options.update({name: value for name, value in given.items() if value is not None})

    trainer: Any = _train_backoff
    if family != "backoff":
        trainer = importlib.import_module(
            f"lm_plugin.models.{_OTHER_FAMILIES[family]}"
        ).train_family
    _check_options(family, trainer, options)
    if family != "backoff" and (memory or scheduler):
        raise LmPluginError(f"the {family} family takes no memory bound and no scheduler")
    with bounded_memory(memory), connect(scheduler) as workers:
        source = _read(text, order, workers)
        if family == "backoff":
            trainer = partial(trainer, workers=workers)
        elif isinstance(source, Counts):
            raise LmPluginError(f"the {family} family is trained on text, not on counts")
        if units is None:
            source = _limited(source, vocab_size, listed)
            return trainer(source, target, **options)
        if isinstance(source, Counts):
            raise LmPluginError("units are cut from text, not from counts; give the text")
        segmenter = find_segmenter(units, source, vocab_size)
        if held is not None:
            options["held_out"] = segmenter.segment(held)
        source = segmenter.segment(source)
        return UnitModel.build(segmenter, target, partial(trainer, source, **options))


def compress(
    model: PathLike | StaticModel | BackoffTable,
    *,
    size: int | str | None = None,
    ngrams: int | None = None,
    bits: int | None = None,
) -> StaticModel:
    """Prune and quantise a back-off model or an ARPA file, with no need of its counts."""
    target = Target.of(size, ngrams, bits)
    opened = load(model) if isinstance(model, (str, os.PathLike)) and is_container(model) else model
    if isinstance(opened, UnitModel):
        return UnitModel.build(opened.segmenter, target, partial(_compress, opened.inner))
    # Any other family is refused, and the path tells the user which file that was.
    return _compress(opened if isinstance(opened, BackoffModel) else model, target)


def _compress(model: PathLike | StaticModel | BackoffTable, target: Target) -> BackoffModel:
    if isinstance(model, BackoffModel) and target.bits is None:
        # Unpacked codes are floats again, and would take more room than they came in.
        if target.ngrams is None and (target.size is None or model.nbytes <= target.size):
            return model
        if target.size is None:
            target = replace(target, bits=model.bits)
    table = model if isinstance(model, BackoffTable) else load_table(model)
    if target.prunes:
        return target.reach(TablePruner(table))
    return BackoffModel.pack(table, target.bits)


def _train_backoff(
    source: Corpus | Counts,
    target: Target,
    workers: Workers,
    *,
    order: int = DEFAULT_ORDER,
    smoothing: str = "kneser-ney",
    cutoffs: Sequence[int] | None = None,
    held_out: Corpus | None = None,
) -> StaticModel:
    if held_out is not None and smoothing != "jelinek-mercer":
        raise LmPluginError(f"{smoothing} has no use for held-out text; jelinek-mercer does")
    text = source if isinstance(source, Corpus) else None
    counts = count_ngrams(source, order, workers) if isinstance(source, Corpus) else source
    estimator = fit_estimator(smoothing, counts, text, held_out)
    keep = None if cutoffs is None else counts.above(cutoffs)
    if target.prunes:
        return target.reach(CountPruner(counts if keep is None else counts.subset(keep), estimator))
    return BackoffModel.pack(estimator.estimate(counts, keep), target.bits)


def _check_options(family: str, trainer: Any, options: dict[str, Any]) -> None:
    known = trainer.__kwdefaults__ or {}
    for name in options.keys() - known.keys():
        raise LmPluginError(f"for the {family} family: {unknown_name('option', name, known)}")


def _corpus(text: Text) -> Corpus:
    return text if isinstance(text, Corpus) else read_corpus(text)


def _read(text: Text | Counted, order: int | None, workers: Workers) -> Corpus | Counts:
    if isinstance(text, CountModel):
        text = text.store
    if isinstance(text, CountStore):
        text = text.unpack_counts()
    if isinstance(text, Counts):
        return text.truncated(order or text.order)
    if isinstance(text, Corpus):
        return text
    sources = Sources.of(text)
    return count_files(sources, order, workers) if sources.counted else read_corpus(sources.texts)


def _word_list(words: Iterable[str] | PathLike) -> list[str]:
    if isinstance(words, (str, os.PathLike)):
        return read_word_list(words)
    listed = list(words)
    for word in listed:
        if split_words(word) != [word]:
            raise LmPluginError(f"{word!r} is not one word; list words with no white space in them")
    return listed


def _check_coverage(source: Corpus | Counts, words: list[str]) -> None:
    """A list in another letter case would silently make a model of little but ``<unk>``."""
    counts = source.word_counts() if isinstance(source, Corpus) else source.counts[0].copy()
    counts[[UNKNOWN, BEGIN, END]] = 0
    covered, total = counts[source.vocabulary.ids(set(words))].sum(), counts.sum()
    if covered < total / 2:
        cure = "check their letter case, and that each is first on its line"
        warn(f"the listed words cover only {covered / total:.0%} of the text; {cure}")


def _limited(source: Corpus | Counts, size: int | None, words: list[str] | None) -> Corpus | Counts:
    if words is not None:
        _check_coverage(source, words)
    if isinstance(source, Corpus):
        return source.limited(size, words)
    return source if size is None and words is None else merge_counts([source], size, words)
