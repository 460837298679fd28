"""How small a model is to be: in bytes, in n-grams or in bits."""

from __future__ import annotations

from dataclasses import dataclass

from lm_plugin.base.errors import LmPluginError
from lm_plugin.base.sizes import parse_size
from lm_plugin.models.backoff.budget import fit_budget
from lm_plugin.models.backoff.model import BackoffModel
from lm_plugin.ngram.pruning import Pruner
from lm_plugin.store.quantiser import check_bits


@dataclass(frozen=True)
class Target:
    """How small a model is to be. With nothing set, it is unpruned and unquantised."""

    size: int | None = None
    ngrams: int | None = None
    bits: int | None = None
    #: Whether fitting ``size`` may drop words, which it may unless the user chose them.
    choose_words: bool = True

    @staticmethod
    def of(
        size: int | str | None, ngrams: int | None, bits: int | None, choose_words: bool = True
    ) -> Target:
        if size is not None and ngrams is not None:
            raise LmPluginError("give a size or a number of n-grams, not both")
        if ngrams is not None and ngrams < 0:
            raise LmPluginError(f"the number of n-grams cannot be {ngrams}")
        if bits is not None:
            check_bits(bits)
        return Target(None if size is None else parse_size(size), ngrams, bits, choose_words)

    def bits_or(self, bits_for_a_size: int) -> int | None:
        """The bits that were asked for, or else the given default if there is a size to meet."""
        return self.bits or (None if self.size is None else bits_for_a_size)

    @property
    def prunes(self) -> bool:
        return self.size is not None or self.ngrams is not None

    def reach(self, pruner: Pruner) -> BackoffModel:
        """Prune and pack a back-off model to meet this target."""
        if self.size is not None:
            return fit_budget(pruner, self.size, self.bits, self.choose_words)
        pruned = pruner if self.ngrams is None else pruner.prune(self.ngrams)
        return BackoffModel.pack(pruned.table, self.bits)
