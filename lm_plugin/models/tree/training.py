"""From text to a decision tree of a chosen size."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lm_plugin.base.errors import LmPluginError, unknown_name
from lm_plugin.base.progress import progress
from lm_plugin.models.backoff.budget import largest_that_fits, too_small
from lm_plugin.models.family_parts import pack_frequencies, price_of_entry, with_affordable_words
from lm_plugin.models.target import Target
from lm_plugin.models.tree.growing import GrownTree, grow
from lm_plugin.models.tree.hierarchy import Hierarchy, brown_hierarchy
from lm_plugin.models.tree.model import TreeModel
from lm_plugin.models.tree.packing import pack_distributions, pack_shape
from lm_plugin.models.tree.smoothing import Entries, Estimate, estimate
from lm_plugin.ngram.counts import count_ngrams
from lm_plugin.ngram.pruning import KEPT_PER_ROUND
from lm_plugin.store.container import Contents
from lm_plugin.store.packed_vocabulary import PackedVocabulary
from lm_plugin.text.corpus import Corpus

QUESTIONS = ("both", "brown", "chou")
#: In nats. Below this, most questions that seem to help on held-out text do so by chance.
LEAST_PRICE = 0.5
_DEFAULT_ORDER = 4
_BITS_FOR_A_SIZE = 5
# No entry takes less than this, so larger models need not be packed to know that they do not fit.
_LEAST_ENTRY_BITS = 4


def train_family(
    corpus: Corpus,
    target: Target,
    *,
    order: int = _DEFAULT_ORDER,
    held_out: Corpus | None = None,
    questions: str = "both",
) -> TreeModel:
    """Questions are about the last ``order - 1`` words. ``held_out`` text says when to stop."""
    if questions not in QUESTIONS:
        raise LmPluginError(unknown_name("kind of questions", questions, QUESTIONS))
    corpus = with_affordable_words(corpus, target)
    hierarchy = Hierarchy.flat(len(corpus.vocabulary))
    if questions != "chou":
        hierarchy = brown_hierarchy(count_ngrams(corpus, 2))
    bits = target.bits_or(_BITS_FOR_A_SIZE)

    def trained(price: float) -> TreeModel:
        grown = grow(corpus, held_out, hierarchy, order, questions != "brown", price)
        entries = Entries.of(grown)
        return _pruned(entries, _packer(corpus, grown, entries, order, bits), target)

    model = trained(price := max(price_of_entry(corpus, target), LEAST_PRICE))
    if target.size is not None and model.nbytes > target.size:
        # The questions alone are too large. At a price of a nat for each word of text, none is
        # asked, which gives the smallest possible model.
        if (smallest := trained(len(corpus.ids)).nbytes) > target.size:
            raise too_small(target.size, smallest)
        while model.nbytes > target.size:
            model = trained(price := 4 * price)
    return model


def _packer(
    corpus: Corpus, grown: GrownTree, entries: Entries, order: int, bits: int | None
) -> Callable[[Estimate], TreeModel]:
    vocabulary = PackedVocabulary.pack(corpus.vocabulary).contents
    common = {"word frequencies": pack_frequencies(corpus.word_counts()), **pack_shape(grown.shape)}

    def pack(model: Estimate) -> TreeModel:
        nodes, words = entries.nodes[model.kept], entries.words[model.kept]
        arrays = common | pack_distributions(nodes, words, model.counts, model.backoffs, bits)
        contents = Contents(
            TreeModel.KIND, TreeModel.VERSION, {"order": order, "bits": bits}, arrays
        )
        contents.add_part("vocabulary", vocabulary)
        return TreeModel(contents)

    return pack


def _pruned(entries: Entries, pack: Callable[[Estimate], TreeModel], target: Target) -> TreeModel:
    """Drop entries in rounds, passing their counts to the nodes above after each.

    Where nothing fits the size, the result is the model with the root's entries alone.
    """

    def cut(count: int) -> Estimate:
        bar.update()
        return estimate(entries, model.best(count))

    model = estimate(entries, np.arange(len(entries.words)))
    with progress("Pruning", unit="model") as bar:
        while target.ngrams is not None and model.prunable > target.ngrams:
            model = cut(max(int(model.prunable * KEPT_PER_ROUND), target.ngrams))
        if target.size is None:
            return pack(model)
        while model.prunable * KEPT_PER_ROUND * _LEAST_ENTRY_BITS > 8 * target.size:
            model = cut(int(model.prunable * KEPT_PER_ROUND))
        large = pack(model)
        while large.nbytes > target.size and model.prunable:
            smaller = cut(int(model.prunable * KEPT_PER_ROUND))
            if (small := pack(smaller)).nbytes <= target.size:
                bounds = (smaller.prunable, small), (model.prunable, large)
                return largest_that_fits(lambda count: pack(cut(count)), target.size, *bounds)
            model, large = smaller, small
    return large
