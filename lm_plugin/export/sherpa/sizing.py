"""Keeping a graph within the limits of its format, and within a size that the user gives."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from lm_plugin.base.errors import BudgetError
from lm_plugin.base.progress import progress
from lm_plugin.base.sizes import format_size
from lm_plugin.export.sherpa.builder import Network
from lm_plugin.models.backoff.budget import FEWEST_WORDS, too_small
from lm_plugin.models.backoff.model import BackoffModel
from lm_plugin.models.target import Target
from lm_plugin.ngram.pruning import TablePruner
from lm_plugin.text.vocabulary import SPECIAL_WORDS

#: Protobuf's 2 GiB, less some room for the nodes.
MOST_BYTES = 2**31 - 2**24
#: sherpa-onnx keeps the state in float32, which holds every integer up to this one.
MOST_IDS = 2**24
#: With this many bits, an n-gram's code still takes one byte in a vocabulary of 260,000 words.
BITS = 6

_LEAST_BYTES_PER_NGRAM = 3
# The bytes that a graph grows by for each byte of its model's file: a first guess, and a floor.
_USUAL_GROWTH, _LEAST_GROWTH = 2.0, 1.0
_CLOSE_ENOUGH, _MOST_TRIES = 0.95, 8

Build = Callable[[BackoffModel], Network]


class Serialised(NamedTuple):
    #: The model that the graph holds, which may have been pruned to fit.
    lm: BackoffModel
    contents: bytes


def whole_graph(build: Build, lm: BackoffModel) -> Serialised:
    """The graph of ``lm`` as it is, if sherpa-onnx can load that."""
    network = build(lm)
    if (excess := _excess(network)) <= 1:
        return Serialised(lm, network.serialised())
    nbytes = network.graph.constant_bytes
    problem = f"the graph would take {format_size(nbytes)}, and an ONNX file ends at 2 GB"
    if network.largest_id > MOST_IDS:
        found = f"the graph would number {network.largest_id:,} contexts or words"
        problem = f"{found}, and sherpa-onnx's float32 states count only to {MOST_IDS:,}"
    fitting = format_size(_CLOSE_ENOUGH * nbytes / excess).replace(" ", "")
    raise BudgetError(f"{problem}; --size {fitting} would fit")


def fitted_graph(build: Build, lm: BackoffModel, size: int, choose_words: bool) -> Serialised:
    """The graph of ``lm``, quantised and pruned as far as it must be to fit in ``size`` bytes.

    The search is over the size of the model's own file, which ``compress`` knows how to spend.
    """
    most_ngrams = size // _LEAST_BYTES_PER_NGRAM
    if sum(lm.ngram_counts) <= most_ngrams and (whole := _attempt(build, lm, size).graph):
        return whole
    pruner, bits = TablePruner(lm.unpack()).prune(most_ngrams), min(lm.bits or BITS, BITS)
    # The fewest words, and no n-grams, show what the graph takes for all but the model.
    bare = pruner.prune(0)
    if choose_words and len(lm.vocabulary) > FEWEST_WORDS + len(SPECIAL_WORDS):
        bare = bare.with_words(FEWEST_WORDS)
    best = _attempt(build, BackoffModel.pack(bare.table, bits), size)
    if best.graph is None:
        raise too_small(size, math.ceil(best.fullness * size))

    aim, last = (1 + _CLOSE_ENOUGH) / 2, best
    growth = _USUAL_GROWTH / size
    for _ in progress("Fitting the graph", range(_MOST_TRIES), unit="graph"):
        budget = last.model_bytes + round((aim - last.fullness) / growth)
        if best.fullness >= _CLOSE_ENOUGH or budget <= best.model_bytes:
            break
        model = Target(budget, bits=bits, choose_words=choose_words).reach(pruner)
        if model.nbytes == last.model_bytes:
            break
        tried = _attempt(build, model, size)
        slope = (tried.fullness - last.fullness) / (tried.model_bytes - last.model_bytes)
        last, growth = tried, max(slope, _LEAST_GROWTH / size)
        if tried.graph and tried.model_bytes > best.model_bytes:
            best = tried
    assert best.graph
    return best.graph


class _Attempt(NamedTuple):
    #: ``None`` if it does not fit.
    graph: Serialised | None
    model_bytes: int
    #: The graph's size over the most that it may have.
    fullness: float


def _attempt(build: Build, lm: BackoffModel, size: int) -> _Attempt:
    network = build(lm)
    if (excess := _excess(network)) > 1:
        return _Attempt(None, lm.nbytes, max(excess, network.graph.constant_bytes / size))
    graph = Serialised(lm, network.serialised())
    fullness = max(len(graph.contents) / size, excess)
    return _Attempt(graph if fullness <= 1 else None, lm.nbytes, fullness)


def _excess(network: Network) -> float:
    """The graph's bytes or its ids, whichever is greater as a fraction of its limit."""
    return max(network.graph.constant_bytes / MOST_BYTES, network.largest_id / MOST_IDS)
