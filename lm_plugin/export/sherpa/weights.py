"""The weights that are folded into a graph, since sherpa-onnx has only one of its own."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import NamedTuple

from lm_plugin.base.errors import LmPluginError

ONLINE, OFFLINE = FORMATS = ("sherpa-online", "sherpa-offline")


class GraphWeights(NamedTuple):
    """Each token adds lm_scale · log P_lm + token_bonus − ilm_scale · log P_ilm."""

    lm_scale: float
    token_bonus: float = 0.0
    #: Added at the first letter of each word.
    word_bonus: float = 0.0
    ilm_scale: float = 0.0
    #: The weight of log P(</s> | the last token), which stands in for the end of sentence that
    #: the online search never scores.
    end_scale: float = 0.0


# By format, and by whether the internal LM is subtracted. docs/deploying.md has the method.
_DEFAULTS = {
    (ONLINE, True): GraphWeights(lm_scale=0.45, token_bonus=0.4, ilm_scale=0.2, end_scale=0.4),
    (ONLINE, False): GraphWeights(lm_scale=0.3, token_bonus=0.8, end_scale=0.3),
    (OFFLINE, True): GraphWeights(lm_scale=0.5, token_bonus=0.5, ilm_scale=0.23),
    (OFFLINE, False): GraphWeights(lm_scale=0.35, token_bonus=0.8),
}


def graph_weights(
    given: Mapping[str, float | None], graph_format: str, has_transducer: bool
) -> GraphWeights:
    """The weights that are given, and the defaults for those that are ``None`` or missing."""
    chosen = {name: value for name, value in given.items() if value is not None}
    for name, value in chosen.items():
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise LmPluginError(f"{name} must be a finite number, not {value!r}")
    if chosen.get("lm_scale", 0) < 0:
        raise LmPluginError("a negative lm_scale would favour what the LM finds unlikely")
    if chosen.get("ilm_scale") and not has_transducer:
        raise LmPluginError("ilm_scale needs the transducer itself; give its folder as --am")
    if chosen.get("end_scale") and graph_format == OFFLINE:
        raise LmPluginError("the offline graph scores the real end of sentence; drop end_scale")
    subtracts_internal_lm = has_transducer and chosen.get("ilm_scale") != 0
    floats = {name: float(value) for name, value in chosen.items()}
    return _DEFAULTS[graph_format, subtracts_internal_lm]._replace(**floats)
