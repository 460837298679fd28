"""Opening any model file."""

from __future__ import annotations

import importlib

from lm_plugin.base.errors import file_error
from lm_plugin.base.files import PathLike
from lm_plugin.models.backoff.model import BackoffModel
from lm_plugin.models.kenlm_binary import KenlmBinary, is_kenlm_binary
from lm_plugin.models.protocol import StaticModel
from lm_plugin.ngram.table import BackoffTable
from lm_plugin.store.container import Contents, is_container, read_container

# A container's kind, and the module and class that score it. Each is imported when it is met.
_MODEL_KINDS = {
    "backoff": ("backoff.model", "BackoffModel"),
    "bundle": ("bundle", "Bundle"),
    "clustered": ("clustered.model", "ClusteredModel"),
    "counts": ("from_counts", "CountModel"),
    "maxent": ("maxent.model", "MaxentModel"),
    "mixture": ("mixture", "Mixture"),
    "tree": ("tree.model", "TreeModel"),
    "units": ("units.model", "UnitModel"),
}
_OTHER_KINDS = {"topics": "give it as topics", "history": "give it as a history"}


def load(path: PathLike) -> StaticModel:
    """Open a model, for a :class:`Scorer` to score with.

    Our own files and KenLM's binaries are memory-mapped, so processes share one copy. A file from
    ``train --adapt`` brings its topics and cache with it.

    Args:
        path: A model or count file of ours, a KenLM binary, or an ARPA file, plain or compressed.

    >>> lm = lm_plugin.load("books.lmp")
    >>> "FERRY" in lm.vocabulary, lm.describe()["order"]
    (True, 3)
    """
    if is_container(path):
        return model_of(read_container(path))
    if is_kenlm_binary(path):
        return KenlmBinary(path)
    return BackoffModel.pack(load_table(path))


def model_of(contents: Contents) -> StaticModel:
    """The model that a file, or a part of one, holds."""
    if contents.kind not in _MODEL_KINDS:
        cure = _OTHER_KINDS.get(contents.kind, "upgrade lm-plugin if it is one")
        raise file_error(contents.path, f"is a {contents.kind} file, not a language model; {cure}")
    module, name = _MODEL_KINDS[contents.kind]
    family = getattr(importlib.import_module(f"lm_plugin.models.{module}"), name)
    return family.from_contents(contents)


def load_table(source: PathLike | StaticModel) -> BackoffTable:
    """A back-off model, its file or an ARPA file, unpacked for changing or exporting."""
    if not isinstance(source, StaticModel) and not is_container(source):
        from lm_plugin.ngram.arpa import read_arpa

        return read_arpa(source)
    model = source if isinstance(source, StaticModel) else load(source)
    if not hasattr(model, "unpack"):
        place = "the model" if source is model else source
        cure = "use an ARPA file, or train with --family backoff or varigram"
        raise file_error(place, f"is not a back-off n-gram; {cure}")
    return model.unpack()
