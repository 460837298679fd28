"""From text to a model of a chosen size."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial

from lm_plugin.adapt.topics import Topics, load_topics
from lm_plugin.base.cluster import connect
from lm_plugin.base.cores import limited_threads
from lm_plugin.base.errors import LmPluginError
from lm_plugin.base.files import PathLike
from lm_plugin.base.scratch import bounded_memory
from lm_plugin.models.families import FAMILIES, family_options
from lm_plugin.models.protocol import StaticModel
from lm_plugin.models.target import Target
from lm_plugin.models.training_data import (
    TextOrCounts,
    limit_vocabulary,
    read_training_data,
    word_list,
)
from lm_plugin.models.units.learning import find_segmenter
from lm_plugin.models.units.model import UnitModel
from lm_plugin.ngram.counts import Counts, check_order
from lm_plugin.ngram.smoothing import check_smoothing
from lm_plugin.text.corpus import Corpus, read_corpus
from lm_plugin.text.inputs import Text
from lm_plugin.training.adapted import FreeChoices, train_adapted, warn_of_lost_topics
from lm_plugin.training.held_out import learn_topics


def train(
    text: TextOrCounts,
    *,
    order: int | None = None,
    smoothing: str | None = None,
    vocab_size: int | None = None,
    words: Iterable[str] | PathLike | None = None,
    size: int | str | None = None,
    adapt: bool = False,
    topics: Topics | PathLike | None = None,
    ngrams: int | None = None,
    bits: int | None = None,
    cutoffs: Sequence[int] | None = None,
    held_out: Text | Corpus | None = None,
    family: str = "backoff",
    units: PathLike | None = None,
    questions: str | None = None,
    triggers: int | None = None,
    regularisation: float | None = None,
    ids: bool = False,
    skip_bad: bool = False,
    memory: int | str | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
) -> StaticModel:
    """Train a language model: by default, an unpruned and unquantised Kneser-Ney trigram.

    Args:
        text: A file with a sentence a line, a NeMo or Lhotse manifest, a folder, ``-`` for
            standard input, :class:`Sentences` in memory or a count file; or a list of those; or
            the result of :func:`count`. A plain string is always a path.
        order: The longest n-gram. The default is 3 for the back-off family, or that of the counts.
        smoothing: ``"kneser-ney"``, ``"witten-bell"``, ``"absolute"``, ``"absolute-singleton"``,
            ``"katz"`` or ``"jelinek-mercer"``.
        vocab_size: Keep this many of the commonest words. With ``units``, how many units to learn.
        words: Keep these words, seen or not: a list, or a file with one first on each line.
        size: The most that the whole file may take, in bytes or like ``"2MB"``. The vocabulary,
            the bits and the pruning are then chosen together, unless they are given.
        adapt: Learn topics too, and make one model that adapts with them and with the cache.
            ``size`` is then divided between words, n-grams and topics, and the order is chosen.
            On a large text a decision tree gets a part too, unless ``order`` is given.
        topics: With ``adapt``, topics that are trained already, or their file.
        ngrams: Instead of ``size``, how many n-grams to keep above the first order.
        bits: Bits for each probability, 2 to 16.
        cutoffs: For each order, drop the n-grams seen at most so often, like ``[0, 1, 1]``.
        held_out: Text to fit weights on, for ``"jelinek-mercer"`` and for the varigram and tree
            families. By default they hold out a part of ``text``.
        family: ``"backoff"``, ``"varigram"``, ``"clustered"``, ``"tree"`` or ``"maxent"``.
        units: Predict parts of words: ``"morphs"``, ``"pieces"``, or a sentencepiece model's path.
        questions: For a tree, where its word sets come from: ``"both"``, ``"brown"`` or ``"chou"``.
        triggers: For a maxent model, how many trigger pairs it has. The default is none.
        regularisation: For a maxent model, a factor on the penalty on weights. The default is 1.
        ids: Each line of ``text`` and ``held_out`` has an utterance id, as in Kaldi's ``text``.
        skip_bad: Leave out the files that cannot be read, with a warning, rather than stop.
        memory: Keep the process under this size, like ``"4GB"``, by spilling to ``TMPDIR``.
        threads: The most cores to use. By default, all. The model does not depend on it.
        scheduler: The address of a Dask cluster to count on.

    Example:
        >>> lm_plugin.train("books.txt", order=4, size="20kB").nbytes <= 20_000
        True
        >>> lm_plugin.Scorer(lm_plugin.train("books.txt", size="20kB", adapt=True)).adapts
        True
        >>> text = lm_plugin.Sentences(["THE FERRY LEFT", "THE FERRY CAME BACK"])
        >>> lm = lm_plugin.train(text, smoothing="witten-bell")
        >>> "FERRY" in lm.vocabulary
        True
        >>> lm.save("ferry.lmp")
    """
    options = family_options(
        family,
        {
            "order": order,
            "smoothing": smoothing,
            "cutoffs": cutoffs,
            "held_out": held_out,
            "questions": questions,
            "triggers": triggers,
            "regularisation": regularisation,
        },
    )
    if family != "backoff" and (memory or scheduler):
        raise LmPluginError(f"the {family} family takes no memory bound and no scheduler")
    if vocab_size is not None and vocab_size < 1:
        raise LmPluginError(f"the vocabulary size must be at least 1, not {vocab_size}")
    if units is not None and words is not None:
        raise LmPluginError("units spell any word, so they need no list of words; drop --vocab")
    if topics is not None and not adapt:
        raise LmPluginError("only a model that adapts holds topics; add --adapt")
    if topics is not None and not isinstance(topics, Topics):
        topics = load_topics(topics)
    if order is not None:
        check_order(order)
    if smoothing is not None:
        check_smoothing(smoothing)
    target = Target.of(size, ngrams, bits, choose_words=vocab_size is None and words is None)
    listed = None if words is None else word_list(words)
    trainer = FAMILIES[family].trainer()

    with limited_threads(threads), bounded_memory(memory), connect(scheduler) as workers:
        if held_out is not None:
            options["held_out"] = read_corpus(held_out, ids)
        source = read_training_data(text, order, workers, ids, skip_bad)
        if family == "backoff":
            options["workers"] = workers
        elif isinstance(source, Counts):
            raise LmPluginError(f"the {family} family is trained on text, not on counts")
        if units is not None and isinstance(source, Counts):
            raise LmPluginError("units are cut from text, not from counts; give the text")
        learnt = learn_topics(source, scheduler) if adapt and topics is None else None

        if units is not None:
            assert isinstance(source, Corpus)
            segmenter = find_segmenter(units, source, vocab_size)
            if held_out is not None:
                options["held_out"] = segmenter.segment(options["held_out"])
            source = segmenter.segment(source)
        else:
            source = limit_vocabulary(source, vocab_size, listed)

        def train_static(data: Corpus | Counts, part: Target, **chosen: int) -> StaticModel:
            fit = partial(trainer, data, **options, **chosen)
            return fit(part) if units is None else UnitModel.build(segmenter, part, fit)

        if not adapt:
            return train_static(source, target)
        is_plain = family == "backoff" and units is None
        has_any_order = is_plain and order is None and cutoffs is None
        # These describe an n-gram, or ask for training that a tree cannot keep to.
        needs_ngram = smoothing or bits or listed or memory or scheduler
        free = FreeChoices(is_plain, has_any_order, tree=has_any_order and not needs_ngram)
        model = train_adapted(source, target, topics or learnt, train_static, free)
        warn_of_lost_topics(topics, model)
        return model
