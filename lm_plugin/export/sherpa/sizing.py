"""Keeping a graph within the limits of its format, and within a size that the user gives."""

from __future__ import annotations

import math
from typing import NamedTuple

from lm_plugin.base.errors import BudgetError
from lm_plugin.base.progress import progress
from lm_plugin.base.sizes import format_size
from lm_plugin.export.sherpa.assembly import Assembler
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


def serialise(network: Network) -> bytes:
    """The contents of the file, if sherpa-onnx could load it."""
    if (excess := _excess(network)) <= 1:
        return network.serialised()
    nbytes = network.graph.constant_bytes
    problem = f"the graph would take {format_size(nbytes)}, and an ONNX file ends at 2 GB"
    if network.largest_id > MOST_IDS:
        found = f"the graph would number {network.largest_id:,} contexts or words"
        problem = f"{found}, and sherpa-onnx's float32 states count only to {MOST_IDS:,}"
    fitting = format_size(_CLOSE_ENOUGH * nbytes / excess).replace(" ", "")
    raise BudgetError(f"{problem}; --size {fitting} would fit")


class _Attempt(NamedTuple):
    model: BackoffModel
    #: Its graph's size over the most that it may have.
    fullness: float


def fitted_model(assembler: Assembler, lm: BackoffModel, size: int) -> BackoffModel:
    """``lm``, quantised and pruned as far as it must be for its graph to fit in ``size`` bytes."""

    def attempt(model: BackoffModel) -> _Attempt:
        network = assembler.network(model)
        excess = _excess(network)
        nbytes = network.graph.constant_bytes if excess > 1 else len(network.serialised())
        return _Attempt(model, max(nbytes / size, excess))

    most_ngrams = size // _LEAST_BYTES_PER_NGRAM
    if sum(lm.ngram_counts) <= most_ngrams and attempt(lm).fullness <= 1:
        return lm
    pruner, bits = TablePruner(lm.unpack()).prune(most_ngrams), min(lm.bits or BITS, BITS)
    # A model of tokens has no way to score a token that it has dropped.
    choose_words = not assembler.is_of_tokens(lm)
    # The fewest words, and no n-grams, show what the graph takes for all but the model.
    bare = pruner.cut(0)
    if choose_words and len(lm.vocabulary) > FEWEST_WORDS + len(SPECIAL_WORDS):
        bare = bare.with_words(FEWEST_WORDS)
    best = last = attempt(BackoffModel.pack(bare.table, bits))
    if best.fullness > 1:
        raise too_small(size, math.ceil(best.fullness * size))

    # A secant search over the size of the model's own file, which `compress` knows how to spend.
    aim, slope = (1 + _CLOSE_ENOUGH) / 2, _USUAL_GROWTH / size
    for _ in progress("Fitting the graph", range(_MOST_TRIES), unit="graph"):
        budget = last.model.nbytes + round((aim - last.fullness) / slope)
        if best.fullness >= _CLOSE_ENOUGH or budget <= best.model.nbytes:
            break
        model = Target(budget, bits=bits, choose_words=choose_words).reach(pruner)
        if not (growth := model.nbytes - last.model.nbytes):
            break
        before, last = last, attempt(model)
        slope = max((last.fullness - before.fullness) / growth, _LEAST_GROWTH / size)
        if last.fullness <= 1 and model.nbytes > best.model.nbytes:
            best = last
    return best.model


def _excess(network: Network) -> float:
    """The graph's bytes or its ids, whichever is greater as a fraction of its limit."""
    return max(network.graph.constant_bytes / MOST_BYTES, network.largest_id / MOST_IDS)
