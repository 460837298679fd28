"""The public call, from a model to a file and the arguments that load it."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from lm_plugin.adapt.topics import Topics
from lm_plugin.base.errors import LmPluginError, LmPluginWarning, require, unknown_name, warn
from lm_plugin.base.files import PathLike, check_writable, writing
from lm_plugin.base.sizes import parse_size
from lm_plugin.export.adapted import Adaptation, Text
from lm_plugin.export.sherpa.assembly import Assembler
from lm_plugin.export.sherpa.sizing import fitted_model, serialise
from lm_plugin.export.sherpa.sources import open_acoustics, open_backoff_model, transducer_arguments
from lm_plugin.export.sherpa.weights import FORMATS, ONLINE, graph_weights
from lm_plugin.models.protocol import StaticModel
from lm_plugin.scoring.hotwords import Hotwords, Phrases, as_hotwords
from lm_plugin.text.tokens.table import Tokens


class OnnxExport(NamedTuple):
    """What :func:`export_onnx` wrote.

    Attributes:
        path: The file.
        nbytes: Its size.
        format: ``"sherpa-online"`` or ``"sherpa-offline"``.
        ngram_counts: The n-grams of each order that it holds.
        weights: The weights that are folded into it, by name.
        arguments: For ``from_transducer`` of sherpa-onnx's ``OnlineRecognizer`` or
            ``OfflineRecognizer``. They include the transducer's files if ``am`` was given.
    """

    path: Path
    nbytes: int
    format: str
    ngram_counts: list[int]
    weights: dict[str, float]
    arguments: dict[str, Any]


def export_onnx(
    lm: PathLike | StaticModel,
    output: PathLike,
    *,
    am: PathLike | None = None,
    tokens: Tokens | None = None,
    format: str | None = None,
    size: int | str | None = None,
    topics: PathLike | Topics | None = None,
    adapt_to: Text | None = None,
    static: bool = False,
    hotwords: Hotwords | Phrases | None = None,
    spellings: PathLike | Mapping[str, str] | None = None,
    lm_scale: float | None = None,
    token_bonus: float | None = None,
    word_bonus: float | None = None,
    ilm_scale: float | None = None,
    end_scale: float | None = None,
) -> OnnxExport:
    """Write a back-off n-gram as an ONNX graph, which stock sherpa-onnx loads as its LM.

    A weight that is not given has a default that suits sherpa-onnx's search.

    Args:
        lm: A back-off model or a varigram, of words or of tokens; its file; or an ARPA file.
        output: The file to write.
        am: The transducer's folder, in sherpa-onnx's layout.
        tokens: Instead of ``am``, its token table. The internal LM is then not subtracted.
        format: ``"sherpa-online"`` for fusion in the streaming search, or ``"sherpa-offline"``
            for rescoring the final beam of the other one. The default is the one that ``am`` can
            load, or else the first.
        size: The most bytes that the file may have, like ``"4MB"``. The model is pruned to fit.
        topics: The topics to adapt with, or their file. By default they are the model's own.
        adapt_to: A text, its sentences, or its file as a ``Path``. The model is adapted to it.
        static: Leave out the model's own topics and cache without a warning.
        hotwords: Phrases to favour: a list, a dict from phrases to boosts, or a file.
        spellings: Words that the transducer spells otherwise than the LM, as a mapping like
            ``{"MR": "MISTER"}`` or its file.
        lm_scale: The weight of the n-gram.
        token_bonus: Added for each token.
        word_bonus: Added for each word.
        ilm_scale: How much of the transducer's internal LM is subtracted.
        end_scale: How much the online graph favours hypotheses that could end a sentence.
            With 0, a sentence's scores add up to the scorer's.

    >>> graph = lm_plugin.export_onnx("books.lmp", "lm.onnx", tokens="tokens.txt")
    >>> graph.arguments
    {'decoding_method': 'modified_beam_search', 'lm': 'lm.onnx', 'lm_scale': 1.0, ...}
    """
    require("onnx", "exporting to ONNX", "onnx")
    if format not in (*FORMATS, None):
        raise LmPluginError(unknown_name("format", str(format), FORMATS))
    most_bytes = None if size is None else parse_size(size)
    table, transducer, own_format = open_acoustics(am, tokens)
    format = format or own_format or ONLINE
    given = {"lm_scale": lm_scale, "token_bonus": token_bonus, "word_bonus": word_bonus}
    given |= {"ilm_scale": ilm_scale, "end_scale": end_scale}
    weights = graph_weights(given, format, has_transducer=transducer is not None)

    arguments = {} if am is None else transducer_arguments(Path(am))
    inputs = [lm, tokens, topics, hotwords, spellings, *arguments.values()]
    inputs += [adapt_to] if isinstance(adapt_to, os.PathLike) else []
    check_writable(output, [path for path in inputs if isinstance(path, (str, os.PathLike))])
    if own_format not in (None, format):
        cure = f"for this one, use --format {own_format}"
        warn(f"{am} cannot load a {format} graph, though another with its tokens may; {cure}")
        arguments = {}
    assembler = Assembler(format, table, weights, transducer, spellings, as_hotwords(hotwords))
    model = open_backoff_model(lm, table, Adaptation(adapt_to, topics, static))
    if most_bytes is not None:
        with warnings.catch_warnings():
            # Only what holds of the model that is chosen should be said, and only once.
            warnings.simplefilter("ignore", LmPluginWarning)
            model = fitted_model(assembler, model, most_bytes)
    contents = serialise(assembler.network(model))
    with writing(output) as stream:
        stream.write(contents)

    arguments |= {"decoding_method": "modified_beam_search", "lm": str(output), "lm_scale": 1.0}
    if format == ONLINE:
        arguments["lm_shallow_fusion"] = True
    counts, folded = model.ngram_counts, weights._asdict()
    return OnnxExport(Path(output), len(contents), format, counts, folded, arguments)
