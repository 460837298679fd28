"""Putting any model, of words, units or tokens, under an acoustic model's token ids."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginWarning
from lm_plugin.models.backoff.model import BackoffModel
from lm_plugin.models.protocol import Model, StaticModel
from lm_plugin.scoring.over_pieces import PieceModel, UnknownWords
from lm_plugin.scoring.over_units import PiecesOfUnits
from lm_plugin.scoring.over_words import WordsOfUnits
from lm_plugin.scoring.token_fit import fit_to_lm, fit_to_units
from lm_plugin.scoring.token_holding import HoldingTokenModel, splits_folded_characters
from lm_plugin.scoring.token_model import TokenModel
from lm_plugin.scoring.unspaced import Script, UnspacedModel, inner_pieces
from lm_plugin.text.spellings import DEFAULT_SPELLINGS, Spellings, spelling_map
from lm_plugin.text.tokens.fitted import FittedTable
from lm_plugin.text.tokens.listing import Listing
from lm_plugin.text.tokens.notices import check_spellings
from lm_plugin.text.tokens.table import Tokens, TokenTable, token_table
from lm_plugin.text.vocabulary import SPECIAL_WORDS, UNKNOWN

# A word's first bytes with the space before them, or later bytes of a word.
_PIECE = re.compile(rb" [^ ]*|[^ ]+")
_SINGLE_BYTES = [bytes([byte]) for byte in range(256)]
# Unseen words get at least this fraction of the mass that the vocabulary would have if every
# word in it were as rare as its rare ones.
_UNSEEN_FRACTION = 0.3
# A small vocabulary has no rare words, and would give away far too much.
_MOST_UNSEEN_MASS = 0.02
_LEAST_LOG_PROB = -700.0


def model_over_tokens(
    word_model: Model, lm: StaticModel, tokens: Tokens, spellings: Spellings | None = None
) -> TokenModel:
    """``word_model``, which is ``lm`` or ``lm`` adapted, with tokens for its ids."""
    bare = token_table(tokens)
    bare = bare.unfitted if isinstance(bare, FittedTable) else bare
    words, frequencies = list(lm.vocabulary), lm.word_frequencies()
    fit = fit_to_units if isinstance(word_model, WordsOfUnits) else fit_to_lm
    table = fit(bare, words, frequencies)
    if spellings is not None:
        table = table.with_spellings(check_spellings(table, spelling_map(spellings)))
    elif table.unit == "token":
        table = table.with_spellings(DEFAULT_SPELLINGS)
    else:
        table = table.with_spellings(_preferred_spellings(word_model, table, frequencies))
    description = bare.listing, bare.given_blank, bare.end, table.spellings
    rebuild = partial(_rebuilt, word_model, lm, *description)
    if table.unit == "token":
        ids = [list(map(lm.vocabulary.id, symbols)) for symbols in table.lm_symbols]
        return TokenModel(table, word_model, ids, rebuild)
    return _words_over_tokens(word_model, lm, table, frequencies, rebuild)


def _rebuilt(
    word_model: Model,
    lm: StaticModel,
    listing: Listing,
    blank: int | None,
    width: int,
    spellings: Mapping[str, str],
) -> Model:
    """The model again, in another process. The first one has given any warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LmPluginWarning)
        table = TokenTable(listing, blank=blank, width=width)
        return model_over_tokens(word_model, lm, table, spellings)


def _words_over_tokens(
    word_model: Model,
    lm: StaticModel,
    table: FittedTable,
    frequencies: Array,
    rebuild: Callable[[], Model],
) -> TokenModel:
    script = Script(set("".join(lm.vocabulary))) if table.unit == "unspaced" else None
    holds_text = bool(table.folding.quote) or splits_folded_characters(table)
    cuts = list(map(script.cut if script else _PIECE.findall, table.lm_pieces))
    single_bytes = _SINGLE_BYTES if script or holds_text else []
    pieces = sorted({piece for cut in cuts for piece in cut}.union(single_bytes))
    numbers = {piece: number for number, piece in enumerate(pieces)}
    parts = [[numbers[piece] for piece in cut] for cut in cuts]

    inner = model_over_pieces(
        word_model, lm, table, inner_pieces(pieces) if script else pieces, frequencies
    )
    if script:
        order = getattr(lm, "order", lm.state_width + 1)
        inner = UnspacedModel(inner, pieces, script, order, bool(table.convention.marker))
        table.segment = inner.segment
    if holds_text:
        return HoldingTokenModel(table, inner, parts, rebuild, [numbers[b] for b in single_bytes])
    return TokenModel(table, inner, parts, rebuild)


def model_over_pieces(
    word_model: Model,
    lm: StaticModel,
    table: FittedTable,
    pieces: Sequence[bytes],
    frequencies: Array,
) -> Model:
    """``word_model`` with the ids of ``pieces``: folded bytes, after a space if a word starts."""
    if isinstance(word_model, WordsOfUnits):
        return PiecesOfUnits(word_model, pieces, table.lm_word, frequencies)
    if table.folding:
        ids = lm.vocabulary.ids(table.by_folded_form.values()).tolist()
        lexicon = dict(zip(map(str.encode, table.by_folded_form), ids))
    else:
        lexicon = {word.encode(): index for index, word in enumerate(lm.vocabulary)}
    for special in SPECIAL_WORDS:
        del lexicon[special.encode()]
    lexicon |= {own.encode(): lm.vocabulary.id(word) for own, word in table.lm_spellings.items()}
    unknowns = _unknowns(lm, frequencies)
    return PieceModel(word_model, pieces, lexicon, frequencies, unknowns, _guide(lm))


def _guide(lm: StaticModel) -> BackoffModel | None:
    """The back-off model for look-ahead: the LM itself, or the largest in a mixture.

    It must know every word, or each that it lacks would get the whole probability of ``<unk>``.
    """
    whole = (each for each in _members(lm) if len(each.vocabulary) == len(lm.vocabulary))
    members = [each for each in whole if isinstance(each, BackoffModel)]
    largest = max(members, key=lambda member: sum(member.ngram_counts), default=None)
    return largest if largest and largest.order > 1 else None


def _preferred_spellings(lm: Model, table: FittedTable, frequencies: Array) -> dict[str, str]:
    """The default spellings that the LM's own text prefers."""

    def frequency(word: str) -> float:
        word = table.unfolded(table.folding(word))
        if isinstance(lm, WordsOfUnits):
            return lm.frequency(word)
        return frequencies[lm.vocabulary.id(word)] if word in lm.vocabulary else 0.0

    return {
        own: word for own, word in DEFAULT_SPELLINGS.items() if frequency(word) > frequency(own)
    }


def _unknowns(lm: StaticModel, frequencies: Array) -> UnknownWords:
    """Turn ``<unk>`` into the class of all unknown words.

    In an LM that kept every word of its text, ``<unk>`` has the probability of one unseen word, or
    next to none, so it is scaled up. Where the vocabulary was limited, it usually needs no scaling.
    In a mixture it is scaled down, if one member's ``<unk>`` includes words that another knows.
    """
    unigrams = lm.unigram_log_probs.astype(float)
    known = unigrams[len(SPECIAL_WORDS) :]
    rare = np.quantile(known.clip(_LEAST_LOG_PROB), 0.1)
    unseen = min(np.log(_UNSEEN_FRACTION * len(known)) + rare, np.log(_MOST_UNSEEN_MASS))
    own = max(unigrams[UNKNOWN], _LEAST_LOG_PROB)
    least = min(member.unigram_log_probs[UNKNOWN] for member in _members(lm))
    log_factor = max(unseen, float(least)) - own
    log_mass = unseen if unseen > least else np.log(max(frequencies[UNKNOWN], 1e-300)) + log_factor
    return UnknownWords(float(log_mass), float(log_factor))


def _members(lm: StaticModel) -> list[StaticModel]:
    """The models in a mixture, at any depth, or else the model itself."""
    return [each for own in getattr(lm, "models", ()) for each in _members(own)] or [lm]
