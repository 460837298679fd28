"""Putting a model, the tokens, the weights and the hotwords together into one graph."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import cast

from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.export.sherpa.automata import AutomatonTables
from lm_plugin.export.sherpa.builder import Network
from lm_plugin.export.sherpa.fusion import Fusion
from lm_plugin.export.sherpa.internal_lm import InternalBigram, distil_internal_lm
from lm_plugin.export.sherpa.offline import offline_network
from lm_plugin.export.sherpa.online import online_network
from lm_plugin.export.sherpa.readers import Reader, TokenReader
from lm_plugin.export.sherpa.weights import ONLINE, GraphWeights
from lm_plugin.export.sherpa.word_reader import WordReader
from lm_plugin.models.backoff.model import BackoffModel
from lm_plugin.scoring.automaton import word_counter
from lm_plugin.scoring.hotwords import Hotwords, compile_hotwords
from lm_plugin.scoring.over_pieces import PieceModel
from lm_plugin.scoring.over_tokens import model_over_tokens
from lm_plugin.scoring.token_holding import splits_folded_characters
from lm_plugin.scoring.token_model import TokenModel
from lm_plugin.search.predictions import Transducer
from lm_plugin.text.spellings import Spellings
from lm_plugin.text.tokens.fitted import FittedTable
from lm_plugin.text.tokens.table import TokenTable

#: sherpa-onnx takes this token for the blank, whatever the table calls it.
BLANK = 0


@dataclass
class Assembler:
    """All that goes into a graph but the n-gram, which may be tried at several sizes."""

    graph_format: str
    tokens: TokenTable
    weights: GraphWeights
    transducer: Transducer | None = None
    spellings: Spellings | None = None
    hotwords: Hotwords | None = None

    def network(self, lm: BackoffModel) -> Network:
        build = online_network if self.graph_format == ONLINE else offline_network
        return build(self.fusion(lm))

    def is_of_tokens(self, lm: BackoffModel) -> bool:
        return model_over_tokens(lm, lm, self.tokens, self.spellings).inner is lm

    def fusion(self, lm: BackoffModel) -> Fusion:
        # The scorer's own model says how tokens become words, so the two cannot disagree.
        model = model_over_tokens(lm, lm, self.tokens, self.spellings)
        table = cast(FittedTable, model.vocabulary)
        reader, automata = _reader(lm, model, table), []
        if self.hotwords:
            automata.append(compile_hotwords(self.hotwords, table, lm, self.weights.lm_scale))
        if self.weights.word_bonus:
            automata.append(word_counter(table.lm_pieces, self.weights.word_bonus))
        # sherpa-onnx treats <unk> as it does the blank, so no graph ever has to read it.
        parts = [[] if name == "<unk>" else own for name, own in zip(table.symbols, model.parts)]
        return Fusion(
            reader,
            parts,
            table.earns_bonus,
            self.weights,
            self._internal_lm,
            [AutomatonTables.of(automaton) for automaton in automata],
        )

    @functools.cached_property
    def _internal_lm(self) -> InternalBigram | None:
        if self.transducer is None or not self.weights.ilm_scale:
            return None
        return distil_internal_lm(self.transducer, self.tokens.end, BLANK, self.weights.ilm_scale)


def _reader(lm: BackoffModel, model: TokenModel, table: FittedTable) -> Reader:
    if model.inner is lm:
        return TokenReader(lm.unpack())
    if splits_folded_characters(table):
        raise LmPluginError(
            "the tokens cut characters into bytes, so a graph cannot fold their case or marks for "
            "the LM; train it on text as the transducer writes it, which `normalise --am` makes"
        )
    if isinstance(model.inner, PieceModel):
        if table.folding.quote:
            warn("the graph takes single quotes for apostrophes, so it knows no 'quoted' word")
        return WordReader(lm.unpack(), model.inner, lm.word_frequencies())
    raise LmPluginError(
        "the tokens mark no word boundaries, and a graph cannot search for those of a word model; "
        "train the LM on characters or tokens, with a space after each"
    )
