"""Fitting a static model, its topics and its cache into one file of a given size."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from lm_plugin.adapt.bundling import topics_of
from lm_plugin.adapt.topics import Topics
from lm_plugin.base.errors import BudgetError, LmPluginError, warn
from lm_plugin.base.progress import status
from lm_plugin.models.backoff.budget import FEWEST_WORDS, TooSmallError, too_small
from lm_plugin.models.backoff.model import BackoffModel
from lm_plugin.models.bundle import Bundle, StoredWeights, tree_and_ngram
from lm_plugin.models.protocol import StaticModel
from lm_plugin.models.target import Target
from lm_plugin.models.training_data import limit_vocabulary
from lm_plugin.ngram.counts import DEFAULT_ORDER, Counts
from lm_plugin.ngram.pruning import TablePruner
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.vocabulary import SPECIAL_WORDS
from lm_plugin.training.held_out import FINDINGS, LEAST_WORDS, TRIAL_WORDS, HeldOut
from lm_plugin.training.split import TopicValue, best_split
from lm_plugin.training.tree_mixture import is_worth_keeping, mixed_with, train_tree, tree_bytes_for

# For the bundle's own header, and for tuned weights to be stored in it later.
_RESERVED_BYTES = 800
# What is assumed of topics that were not tried on held-out text: the figures of 52M words of books.
_USUAL_FINDINGS = {"topics_gain": 0.19, "cache_gain": 0.26, "words": 52_000_000}
_USUAL_HALF_BYTES = 100_000
# Topics keep half of their gain in about this fraction of their bytes.
_HALF_GAIN_FRACTION = 1 / 64
# Held-out gains below this, in nats a word, are within the noise.
_LEAST_GAIN = 0.005
_HIGHEST_ORDER = 6
# With more bytes of n-grams than this, a 4-gram of words beats a trigram.
_FOUR_GRAM_BYTES = 2_200_000


class FreeChoices(NamedTuple):
    """Whether the family and the user's options leave each of these to us."""

    words: bool
    order: bool
    #: Whether a decision tree may be mixed in.
    tree: bool


def train_adapted(
    source: Corpus | Counts,
    target: Target,
    topics: Topics | None,
    train_static: Callable[..., StaticModel],
    free: FreeChoices,
) -> Bundle:
    """Divide the target's bytes, and bundle ``topics`` with a static model of ``source``.

    ``train_static(data, target, order=...)`` makes that model, in the bytes that it is given.
    """
    all_counts = source.word_counts() if isinstance(source, Corpus) else source.counts[0]
    counts, value = all_counts[len(SPECIAL_WORDS) :], _value_of(topics)
    # On text in reading order the cache always helps a word model, but it can harm one of letters.
    cache = len(counts) > FEWEST_WORDS or _findings(topics)["cache_gain"] >= _LEAST_GAIN
    if topics is not None and not value.most_bytes:
        if cache:
            status("Topics gain nothing on held-out text, so the model adapts with the cache alone")
        else:
            warn("neither topics nor the cache gain on held-out text, so the model does not adapt")
    ngram_bytes, topic_bytes, may_drop_words = None, value.most_bytes, target.choose_words
    if target.size is not None:
        words, topic_bytes, ngram_bytes = best_split(
            target.size - _RESERVED_BYTES, counts, value, not target.choose_words
        )
        # For the smallest vocabulary the estimate is too rough, so the family chooses the words.
        if free.words and target.choose_words and words > FEWEST_WORDS:
            source = limit_vocabulary(source, words if words < len(counts) else None, None)
            target = replace(target, choose_words=False)
    static_target = replace(target, size=target.size and max(target.size - topic_bytes, 1))
    tree = None
    if tree_bytes := tree_bytes_for(source, static_target.size) if free.tree else 0:
        assert isinstance(source, Corpus) and ngram_bytes is not None
        # The tree sees three words back, so a 4-gram pays only in twice the usual bytes.
        tree, ngram_bytes = train_tree(source, tree_bytes), (ngram_bytes - tree_bytes) // 2
    chosen = {"order": _best_order(source, static_target, ngram_bytes)} if free.order else {}
    if chosen and isinstance(source, Counts):
        source = source.truncated(min(chosen.pop("order"), source.order))

    make = partial(train_static, source, **chosen)
    if tree is not None:
        make = partial(mixed_with, tree, make)
    useful = topics if value.most_bytes else None
    return _fitted(make, target, may_drop_words, useful, topic_bytes, cache, {})


def compress_bundle(
    bundle: Bundle, target: Target, compress_static: Callable[[Any, Target], StaticModel]
) -> Bundle:
    """The same kind of model in fewer bytes, split as training would split them."""
    if target.size is not None and bundle.nbytes <= target.size and target.bits is None:
        return bundle
    topics = topics_of(bundle)
    static: Any
    tree, static = tree_and_ngram(bundle.static)
    topic_bytes, may_drop_words = topics.nbytes if topics else 0, target.choose_words
    if target.size is not None and bundle.adaptation:
        counts = static.word_frequencies()[len(SPECIAL_WORDS) :] * _findings(topics)["words"]
        words, topic_bytes, _ = best_split(
            target.size - _RESERVED_BYTES, counts, _value_of(topics), fixed_words=False
        )
        if isinstance(static, BackoffModel) and words > FEWEST_WORDS:
            target = replace(target, choose_words=False)
            if words < len(counts):
                static = TablePruner(static.unpack()).with_words(words).table
    make = partial(compress_static, static)
    if tree is not None and is_worth_keeping(tree, target):
        make = partial(mixed_with, tree, make)
    elif tree is not None:
        warn("the decision tree is left out, as it cannot be shrunk; train at this size instead")
    result = _fitted(
        make, target, may_drop_words, topics, topic_bytes, bundle.cache, bundle.weights
    )
    warn_of_lost_topics(topics, result)
    return result


def warn_of_lost_topics(given: Topics | None, result: Bundle) -> None:
    if given is not None and not result.has_topics:
        warn("the topics are left out, as n-grams gain more in their bytes; give a larger --size")


def _fitted(
    make: Callable[[Target], StaticModel],
    target: Target,
    may_drop_words: bool,
    topics: Topics | None,
    topic_bytes: int,
    cache: bool,
    weights: StoredWeights,
) -> Bundle:
    """Topics of about ``topic_bytes``, and the static model that ``make`` fits beside them.

    The split of the bytes is an estimate, and long words take more than it allows. If the static
    model does not fit, it gives up words, where it may, and then takes the topics' bytes.
    """

    def bundle(static: StaticModel, shrunk: Topics | None) -> Bundle:
        return Bundle.of(static, shrunk.contents if shrunk else None, cache, weights)

    if target.size is None:
        return bundle(make(target), topics)
    size, shrunk = target.size, _shrunk(topics, topic_bytes)
    taken = _RESERVED_BYTES + (shrunk.nbytes if shrunk else 0)
    while True:
        try:
            result = bundle(make(replace(target, size=max(size - taken, 1))), shrunk)
        except TooSmallError as error:
            if may_drop_words and not target.choose_words:
                target = replace(target, choose_words=True)
            elif shrunk:
                taken, shrunk = taken - shrunk.nbytes, None
            else:
                raise too_small(size, error.smallest + taken) from None
            continue
        if result.nbytes <= size:
            break
        # The header of a model with very many arrays outgrew the reserve.
        taken += result.nbytes - size + _RESERVED_BYTES
    # If all the n-grams fit with room to spare, the topics can have that room.
    spare = size - _RESERVED_BYTES - result.nbytes
    if topics and shrunk is not topics and spare > 0.02 * size:
        return bundle(result.static, _shrunk(topics, spare + (shrunk.nbytes if shrunk else 0)))
    return result


def _shrunk(topics: Topics | None, size: int) -> Topics | None:
    try:
        return topics.shrunk(size) if topics and size else None
    except LmPluginError:  # Not even their header fits.
        return None


def _findings(topics: Topics | None) -> dict[str, float]:
    return topics.contents.meta.get(FINDINGS, _USUAL_FINDINGS) if topics else _USUAL_FINDINGS


def _value_of(topics: Topics | None) -> TopicValue:
    findings = _findings(topics)
    if topics is None or findings["topics_gain"] < _LEAST_GAIN:
        return TopicValue(0.0, 1.0, 0)
    half_bytes = min(_USUAL_HALF_BYTES, topics.nbytes / 8)
    if "bytes" in findings:
        half_bytes = _HALF_GAIN_FRACTION * findings["bytes"]
    return TopicValue(findings["topics_gain"], half_bytes, topics.nbytes)


def _best_order(source: Corpus | Counts, target: Target, ngram_bytes: int | None) -> int:
    """By trial where the text is small enough to train on several times, and else by a rule."""
    if isinstance(source, Corpus) and LEAST_WORDS <= len(source.ids) <= TRIAL_WORDS:
        held = HeldOut.of(source)
        # Losses compare only over one vocabulary.
        trial = replace(target, choose_words=False)
        return _order_by_trial(held, trial) if held.passages else DEFAULT_ORDER
    if isinstance(source, Corpus) and len(source.ids) < LEAST_WORDS:
        return DEFAULT_ORDER
    if len(source.vocabulary) <= FEWEST_WORDS + len(SPECIAL_WORDS):
        return 5
    return 4 if ngram_bytes is None or ngram_bytes > _FOUR_GRAM_BYTES else DEFAULT_ORDER


def _order_by_trial(held: HeldOut, target: Target) -> int:
    order = DEFAULT_ORDER
    try:
        loss = held.loss(held.trial_model(order, target))
        while order < _HIGHEST_ORDER:
            longer = held.loss(held.trial_model(order + 1, target))
            if longer > loss - _LEAST_GAIN:
                break
            order, loss = order + 1, longer
    except BudgetError:  # A higher order has a larger header, which need not fit.
        pass
    return order
