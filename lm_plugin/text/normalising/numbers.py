"""Numbers as words in any language that num2words has. English has rules of its own."""

from __future__ import annotations

import functools
import re
from decimal import Decimal
from typing import Any

from lm_plugin.base.errors import require

#: What num2words calls a language, where that is not its ISO 639-1 code.
_NUM2WORDS_NAMES = {"kk": "kz", "nb": "no", "nn": "no"}
_DECIMAL_POINT_LANGUAGES = ("am", "ar", "bn", "cy", "fa", "he", "ja", "kn", "ko", "te", "th")
#: These write an ordinal as "3.", and inflect it, so its words cannot be told from the digits.
_ORDINAL_DOT_LANGUAGES = ("cs", "da", "de", "fi", "hu", "is", "lv", "nb", "no", "sk", "sl", "sr")
_CURRENCY_CODES = {"€": "EUR", "$": "USD", "£": "GBP"}
_YEARS = range(1100, 2100)
_MOST_DIGITS = 15


def converter_for(language: str) -> str | None:
    """num2words' name for a language such as ``pt`` or ``pt_BR``, if it has the language."""
    known = require("num2words", "normalising", "text").CONVERTER_CLASSES
    base = language.partition("_")[0]
    return next(
        (name for name in (language, _NUM2WORDS_NAMES.get(base, base)) if name in known), None
    )


@functools.lru_cache(maxsize=1 << 14)
def number_words(number: int | Decimal, converter: str, kind: str, **settings: Any) -> str:
    """``kind`` is cardinal, ordinal, year or currency."""
    library = require("num2words", "normalising", "text")
    return library.num2words(number, lang=converter, to=kind, **settings)


class ForeignNumbers:
    """Spells out whole numbers, decimals, years and money. What it cannot is left as it is.

    >>> ForeignNumbers("de", "de")("1.200 Gäste, 1984")
    ' eintausendzweihundert  Gäste,  neunzehnhundertvierundachtzig '
    """

    def __init__(self, language: str, converter: str) -> None:
        self._converter = converter
        point, grouping = (r"\.", ",") if language in _DECIMAL_POINT_LANGUAGES else (",", "[. ]")
        ordinal = r"|\.\s+\w" if language in _ORDINAL_DOT_LANGUAGES else ""
        # Japanese has no spaces, so a number may touch a letter, though not a Latin one.
        letter = r"[\dA-Za-z]" if language == "ja" else r"\w"
        self._number = re.compile(
            rf"(?P<before>[€$£] ?)?(?<!{letter})(?<!\d[.,:/])"
            rf"(?P<whole>[1-9]\d{{0,2}}(?:{grouping}\d{{3}})+|\d+)(?:{point}(?P<fraction>\d+))?"
            rf"(?!{letter}|[.,:/]\d{ordinal})(?P<after> ?[€$£])?"
        )

    def __call__(self, sentence: str) -> str:
        return self._number.sub(self._spoken, sentence)

    def _spoken(self, found: re.Match[str]) -> str:
        digits = re.sub(r"\D", "", found["whole"])
        if len(digits) > _MOST_DIGITS or (len(digits) > 1 and digits[0] == "0"):
            return found[0]
        number = Decimal(f"{digits}.{found['fraction']}") if found["fraction"] else int(digits)
        try:
            if sign := (found["before"] or found["after"] or "").strip():
                return f" {self._money(Decimal(number), _CURRENCY_CODES[sign])} "
            is_year = found[0].isdecimal() and number in _YEARS
            return f" {self._year(number) if is_year else self._cardinal(number)} "
        except Exception:  # Each of num2words' languages fails in its own way.
            return found[0]

    def _cardinal(self, number: int | Decimal) -> str:
        return number_words(number, self._converter, "cardinal")

    def _year(self, number: int | Decimal) -> str:
        # Japanese years would be converted to those of an emperor's reign.
        if self._converter != "ja":
            try:
                return number_words(number, self._converter, "year")
            except NotImplementedError:
                pass
        return self._cardinal(number)

    def _money(self, amount: Decimal, code: str) -> str:
        amount = amount.quantize(Decimal("0.01"))
        words = number_words(amount, self._converter, "currency", currency=code, separator="|")
        units, _, cents = words.partition("|")
        return f"{units} {cents}" if amount % 1 else units
