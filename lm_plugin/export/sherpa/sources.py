"""Opening the two models that an export joins, and refusing those that it cannot."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

from lm_plugin.acoustic.features import feature_settings
from lm_plugin.acoustic.model import AcousticModel
from lm_plugin.acoustic.network import Network
from lm_plugin.acoustic.sherpa_folder import choose_files
from lm_plugin.base.errors import LmPluginError, file_error, warn
from lm_plugin.base.files import PathLike
from lm_plugin.export.adapted import Adaptation, Source, adapted_table
from lm_plugin.export.sherpa.assembly import BLANK
from lm_plugin.export.sherpa.sizing import BITS
from lm_plugin.export.sherpa.weights import OFFLINE, ONLINE
from lm_plugin.models.backoff.model import BackoffModel
from lm_plugin.models.loading import load, load_table
from lm_plugin.models.protocol import StaticModel
from lm_plugin.models.units.model import UnitModel
from lm_plugin.search.predictions import Transducer, output_size
from lm_plugin.text.tokens.table import Tokens, TokenTable, token_error, token_table

# Units stand for the acoustic model's tokens if they are at least this fraction of them.
_LEAST_TOKENS_COVERED = 0.9
# sherpa-onnx's own defaults.
_DEFAULT_BINS, _DEFAULT_RATE = 80, 16000


class Acoustics(NamedTuple):
    """What is known of the acoustic model: its tokens, and perhaps the transducer itself."""

    tokens: TokenTable
    transducer: Transducer | None = None
    #: The graph that its recogniser loads, which depends on whether the encoder streams.
    graph_format: str | None = None


def open_acoustics(am: PathLike | None, tokens: Tokens | None) -> Acoustics:
    if (am is None) == (tokens is None):
        raise LmPluginError("give either the transducer's folder as am, or its tokens")
    if am is None:
        return Acoustics(_with_blank_first(tokens))
    model = AcousticModel(am)
    if model.transducer is None:
        cure = "give a transducer, or export an ARPA file or G for a CTC decoder"
        raise file_error(am, f"is a CTC model, for which sherpa-onnx loads no such LM; {cure}")
    table = _with_blank_first(model.tokens, output_size(model.transducer))
    return Acoustics(table, model.transducer, ONLINE if model.is_streaming else OFFLINE)


def _with_blank_first(tokens: Tokens, width: int | None = None) -> TokenTable:
    table = token_table(tokens, width=width)
    if table.blank not in (BLANK, None):
        found = (
            f"has its blank at id {table.blank}, but sherpa-onnx's search takes it to be {BLANK}"
        )
        raise token_error(tokens, f"{found}; give the tokens.txt of an icefall transducer")
    return token_table(table, BLANK)


def transducer_arguments(folder: Path) -> dict[str, Any]:
    """What sherpa-onnx needs to load a transducer: its files, and any unusual features."""
    files = [folder / "tokens.txt", *choose_files(folder)]
    names = "tokens", "encoder", "decoder", "joiner"
    arguments: dict[str, Any] = {name: str(file) for name, file in zip(names, files)}
    features = feature_settings(Network(files[1]))
    if features.bins != _DEFAULT_BINS:
        arguments["feature_dim"] = features.bins
    if features.sample_rate != _DEFAULT_RATE:
        arguments["sample_rate"] = features.sample_rate
    return arguments


def open_backoff_model(source: Source, tokens: TokenTable, adaptation: Adaptation) -> BackoffModel:
    """The n-gram that the graph is to hold, adapted to a text if one is given."""
    source, topics = adaptation.split(source, "an ONNX graph")
    lm = source if isinstance(source, StaticModel) else load(source)
    if isinstance(lm, UnitModel):
        lm = source = _model_of_tokens(lm, tokens)
    if not isinstance(lm, BackoffModel):
        lm = BackoffModel.pack(load_table(source))
    if topics is None or adaptation.text is None:
        return lm
    # Rescaling makes every value different, so a quantised model is quantised again.
    adapted = adapted_table(lm, topics, adaptation.text)
    return BackoffModel.pack(adapted, lm.bits and max(lm.bits, BITS))


def _model_of_tokens(lm: UnitModel, tokens: TokenTable) -> StaticModel:
    """The scorer cuts each word into units anew, which a graph cannot do."""
    units = lm.segmenter.scores
    shared = sum(unit in tokens for unit in units)
    if shared < len(units) or shared < _LEAST_TOKENS_COVERED * sum(map(bool, tokens.pieces)):
        raise LmPluginError(
            "the model's units are not the acoustic model's tokens, and a graph cannot cut words "
            "into other units; train it on words, or with --units and the transducer's bpe.model"
        )
    warn("the graph scores tokens as the transducer emits them, and does not cut words anew")
    return lm.inner
