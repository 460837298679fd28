"""Finding the blank, and fitting a listed table to the number of a model's outputs."""

from __future__ import annotations

import operator
import re
from collections.abc import Sequence

from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.text.tokens.listing import Listing
from lm_plugin.text.tokens.markers import is_boundary, is_control

#: Names that nothing but a blank has, in lower case.
BLANK_NAMES = ("<blk>", "<blank>", "<ctc_blank>", "<ctc-blank>", "[blank]", "<b>", "")
# These are the blank unless the model turns out to have an output that the table does not list.
_PADDING_NAMES = ("<eps>", "<epsilon>", "<pad>", "[pad]")
_NAMES_AT_ID_0 = ("-", "_", "#", "<s>")

_ADDED_BLANK = "<blk>"
_SENTENCE_TOKENS = ("<s>", "</s>")
_DISAMBIGUATION = re.compile(r"#[0-9]+")
_MOST_MISSING_IDS = 0.1


def fit_to_outputs(
    listing: Listing, blank: int | None, width: int | None
) -> tuple[list[str], int | None]:
    """A symbol for each of the model's ``width`` outputs, and the blank's id if it is known."""
    blank = None if blank is None else _checked_id(blank)
    symbols = _in_id_order(listing, blank)
    # icefall ends its tables with #0, #1, … for its graphs. No model emits them.
    while "#0" in symbols and _DISAMBIGUATION.fullmatch(symbols[-1]) and len(symbols) != width:
        symbols.pop()
    if len(symbols) < 2:
        raise listing.error("has fewer than two tokens; give the model's tokens.txt")

    if width is not None:
        symbols = _as_the_model_has_them(listing, symbols, blank, width)
    if _lacks_blank(symbols, blank, width):
        blank = len(symbols) if blank is None else blank
        symbols.insert(blank, _ADDED_BLANK)
    if blank is None:
        blank = find_blank(symbols, listing.hints.blank)
    if width is not None:
        symbols = _without_surplus(listing, symbols, blank, width)
    if blank is not None and blank >= len(symbols):
        found = f"has ids up to {len(symbols) - 1}, so the blank cannot be {blank}"
        raise listing.error(f"{found}; check --blank (blank= in Python)")
    return symbols, blank


def find_blank(symbols: Sequence[str], hinted: str | None = None) -> int | None:
    """The id of the symbol that is named like a blank, or that the tokenizer ``hinted`` at."""
    if (named := first_named(symbols, BLANK_NAMES)) is not None:
        return named
    if hinted is not None and hinted in symbols:
        return symbols.index(hinted)
    padding = first_named(symbols, _PADDING_NAMES)
    return 0 if padding is None and symbols[0] in _NAMES_AT_ID_0 else padding


def first_named(symbols: Sequence[str], names: Sequence[str]) -> int | None:
    """The id of the first of ``names`` that is a symbol, in any letter case."""
    lowered = [symbol.lower() for symbol in symbols]
    return next((lowered.index(name) for name in names if name in lowered), None)


def _as_the_model_has_them(
    listing: Listing, symbols: list[str], blank: int | None, width: int
) -> list[str]:
    """Make up the known differences between a toolkit's table and its models' outputs."""
    unlisted = width - len(symbols)
    # The tokens.txt of a WeNet or EESEN graph has OpenFst's <eps> before the model's own units.
    if unlisted == -1 and not blank and symbols[0] == "<eps>" and find_blank(symbols) == 1:
        return symbols[1:]
    # ESPnet 1 lists neither the blank, which is id 0, nor its last token.
    if unlisted == 1 and 0 not in listing.symbols and symbols[1] == "<unk>":
        return [*symbols, "<sos/eos>"]
    # wav2vec2's tokenizer adds <s> and </s> after its vocab.json, so most models score them.
    is_wav2vec2s = "|" in symbols and first_named(symbols, ("<pad>", "[pad]")) is not None
    if unlisted == 2 and is_wav2vec2s and first_named(symbols, _SENTENCE_TOKENS) is None:
        return [*symbols, *_SENTENCE_TOKENS] if _lists_blank(symbols, blank) else symbols
    return symbols


def _lacks_blank(symbols: Sequence[str], blank: int | None, width: int | None) -> bool:
    """Whether a blank has to be inserted: at the id ``blank``, or at the end if that is None."""
    if blank is not None and blank >= len(symbols):
        return blank == len(symbols)
    if width is not None:
        return width == len(symbols) + 1 and not _lists_blank(symbols, blank)
    # The only word boundary cannot be meant, so the blank must come before it.
    return [index for index, symbol in enumerate(symbols) if is_boundary(symbol)] == [blank]


def _lists_blank(symbols: Sequence[str], blank: int | None) -> bool:
    """NeMo's tables may list a <pad> and yet leave out the blank. wav2vec2's <pad> is the blank."""
    likeliest = find_blank(symbols)
    if likeliest is None:
        return False
    if likeliest == blank or symbols[likeliest].lower() in BLANK_NAMES:
        return True
    has_subwords = any(len(symbol) > 2 and symbol.startswith(("▁", "##")) for symbol in symbols)
    return "|" in symbols and not has_subwords


def _checked_id(blank: int) -> int:
    if isinstance(blank, bool) or not hasattr(blank, "__index__") or operator.index(blank) < 0:
        raise LmPluginError(f"the blank must be a token id, counted from 0, not {blank!r}")
    return operator.index(blank)


def _in_id_order(listing: Listing, blank: int | None) -> list[str]:
    symbols = dict(listing.symbols)
    if not symbols:
        return []
    size = max(symbols) + 1
    # Kaldi-style tables leave id 0 to the blank without listing it.
    if blank is None and first_named(list(symbols.values()), BLANK_NAMES) is None:
        blank = 0
    if blank is not None and blank < size:
        symbols.setdefault(blank, _ADDED_BLANK)
    if len(symbols) < size:
        gap = next(index for index in range(size) if index not in symbols)
        # A few gaps are left when characters are deleted from a vocab.json by hand. In a file of
        # lines they more likely mean that lines were lost.
        if size - len(symbols) > _MOST_MISSING_IDS * size or listing.source.endswith(".txt"):
            raise listing.error(f"no token has id {gap}; ids must count up from 0")
        warn(f"{listing.source}: no token has id {gap}, so that output spells nothing")
    return [symbols.get(index, f"<unused{index}>") for index in range(size)]


def _without_surplus(
    listing: Listing, symbols: list[str], blank: int | None, width: int
) -> list[str]:
    """Tokenizers add special tokens such as ``<s>``, for which the model may have no outputs."""
    optional = listing.hints.added | listing.hints.silent
    can_go = all(is_control(symbol) or symbol in optional for symbol in symbols[width:])
    if width <= len(symbols) and can_go and (blank or 0) < width:
        return symbols[:width]
    cure = "use the model's own table"
    if width > len(symbols) and listing.source.endswith(".json"):
        cure += ", with its added_tokens.json beside it"
    raise listing.error(f"has {len(symbols)} tokens, but the model scores {width}; {cure}")
