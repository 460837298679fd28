"""English numbers as they are read aloud: money, dates, times, measures, years and ordinals."""

from __future__ import annotations

import re
from collections.abc import Callable

from lm_plugin.text.normalising.numbers import number_words

MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July", "August"),
    *("September", "October", "November", "December"),
)
# Singular and plural of the unit, then of its hundredth.
_CURRENCIES = {
    "$": ("dollar", "dollars", "cent", "cents"),
    "£": ("pound", "pounds", "penny", "pence"),
    "€": ("euro", "euros", "cent", "cents"),
    "¥": ("yen", "yen", "sen", "sen"),
    "₹": ("rupee", "rupees", "paisa", "paise"),
}
_SCALES = {"k": "thousand", "m": "million", "mn": "million", "b": "billion", "bn": "billion"}
# A plural adds "s" to the first word, unless it is in _PLURALS.
_UNITS = {
    **{"%": "percent", "¢": "cent", "°": "degree", "°C": "degree celsius"},
    **{"°F": "degree fahrenheit", "mph": "mile per hour", "km/h": "kilometer per hour"},
    **{"km": "kilometer", "cm": "centimeter", "mm": "millimeter", "ft": "foot", "yd": "yard"},
    **{"kg": "kilogram", "mg": "milligram", "lb": "pound", "lbs": "pound", "oz": "ounce"},
    **{"ml": "milliliter", "mL": "milliliter", "hr": "hour", "hrs": "hour", "min": "minute"},
    **{"sec": "second", "ms": "millisecond", "Hz": "hertz", "kHz": "kilohertz"},
    **{"MHz": "megahertz", "GHz": "gigahertz", "kW": "kilowatt", "MW": "megawatt"},
    **{"kB": "kilobyte", "KB": "kilobyte", "MB": "megabyte", "GB": "gigabyte", "TB": "terabyte"},
    **{sign: names[0] for sign, names in _CURRENCIES.items()},
}
_PLURALS = {"foot": "feet", "percent": "percent", "yen": "yen", "half": "halves"}
_DENOMINATORS = {2: "half", 4: "quarter"}
_YEARS = range(1100, 2100)
# Longer runs of digits, unless grouped by commas, are codes and are read a digit at a time.
_MOST_PLAIN_DIGITS, _MOST_DIGITS = 9, 18

_NUMBER = r"(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?|(?<![\w.])\.\d+"
# No number of its own starts with a zero, so `5 000` is one number where `5 100` may be two.
_SPACED_THOUSANDS = re.compile(r"(?<![\d.,])[1-9]\d{0,2}(?:\s\d{3})*\s000(?:\s\d{3})*(?!\d)")
_MONTH = "|".join([*MONTHS, *map(str.upper, MONTHS)])
_DAY = r"[12]\d|3[01]|0?[1-9]"
_SUFFIX = r"(?i:st|nd|rd|th)"
_UNIT = "|".join(map(re.escape, sorted(_UNITS, key=len, reverse=True)))
_BEFORE_YEAR = re.compile(r"(?i)\b(?:in|of|since|by|from|until|year|the|and|to|fiscal) +$")
_COUNTED = re.compile(r" +(?!(?:was|is|has|as|its|his|this|thus)\b)(?:[a-z]+s|people|men|feet)\b")


def spell_numbers(sentence: str) -> str:
    """
    >>> " ".join(spell_numbers("$3.50 on May 2, 1984").split())
    'three dollars and fifty cents on May second , nineteen eighty four'
    """
    sentence = _SPACED_THOUSANDS.sub(lambda found: ",".join(found[0].split()), sentence)
    for pattern, speak in _RULES:
        if not _HAS_DIGIT.search(sentence):
            break
        sentence = pattern.sub(speak, sentence)
    return sentence


def english_number(number: int, kind: str = "cardinal") -> str:
    return number_words(number, "en", kind).replace("-", " ").replace(",", "")


def _digits(text: str) -> str:
    return " ".join(english_number(int(digit)) for digit in text if digit.isdecimal())


def _quantity(text: str) -> str:
    whole, point, fraction = text.partition(".")
    most = _MOST_DIGITS if "," in whole else _MOST_PLAIN_DIGITS
    whole = whole.replace(",", "")
    is_code = len(whole) > most or whole.startswith("0") or not whole
    words = _digits(whole) if is_code else english_number(int(whole))
    return f"{words} point {_digits(fraction)}" if point else words


def _plural(words: str) -> str:
    if words in _PLURALS or words.endswith("hertz"):
        return _PLURALS.get(words, words)
    return (
        f"{words[:-1]}ies" if words.endswith("y") else words + ("es" if words[-1] == "x" else "s")
    )


def _money(found: re.Match[str]) -> str:
    unit, units, cent, cents = _CURRENCIES[found["sign"]]
    amount, scale = found["amount"], (found["scale"] or "").strip(" -").lower()
    if found["upper"] or scale:
        upper = f"to {_quantity(found['upper'])}" if found["upper"] else ""
        return f" {_quantity(amount)} {upper} {_SCALES.get(scale, scale)} {units} "
    whole, _, fraction = amount.partition(".")
    if len(fraction) != 2:
        return f" {_quantity(amount)} {unit if amount == '1' else units} "
    parts = []
    if whole.strip("0") or fraction == "00":
        parts.append(f"{_quantity(whole or '0')} {unit if whole == '1' else units}")
    if fraction != "00":
        parts.append(f"{english_number(int(fraction))} {cent if fraction == '01' else cents}")
    return f" {' and '.join(parts)} "


def _iso_date(found: re.Match[str]) -> str:
    day, year = english_number(int(found[3]), "ordinal"), english_number(int(found[1]), "year")
    return f" {MONTHS[int(found[2]) - 1]} {day} {year} "


def _time(found: re.Match[str]) -> str:
    hour, minute = int(found["hour"]), int(found["minute"] or 0)
    half_day = f"{found['half'].lower()} m" if found["half"] else ""
    if minute:
        minutes = f"{'oh ' * (minute < 10)}{english_number(minute)}"
    else:
        minutes = "" if half_day else "o'clock" if 1 <= hour <= 12 else "hundred"
    return f" {english_number(hour)} {minutes} {half_day} "


def _fraction(found: re.Match[str]) -> str:
    above, below = int(found["above"]), int(found["below"])
    if not 0 < above < below:
        return found[0].replace("/", " ")
    name = _DENOMINATORS.get(below) or english_number(below, "ordinal").removeprefix("one ")
    if above > 1:
        words = f"{english_number(above)} {_plural(name)}"
    else:
        words = f"{('an' if name[0] == 'e' else 'a') if found['whole'] else 'one'} {name}"
    if found["whole"]:
        words = f"{_quantity(found['whole'])} and {words}"
    unit = _unit(found["unit"], is_singular=not found["whole"]) if found["unit"] else ""
    return f" {words} {unit} "


def _measure(found: re.Match[str]) -> str:
    is_singular = found["amount"] == "1" or found["joint"] == "-"
    return f" {_quantity(found['amount'])} {_unit(found['unit'], is_singular)} "


def _unit(symbol: str, is_singular: bool) -> str:
    name, _, rest = _UNITS[symbol].partition(" ")
    return f"{name if is_singular else _plural(name)} {rest}"


def _decade(found: re.Match[str]) -> str:
    number = int(found[1])
    words = english_number(number, "year" if number in _YEARS else "cardinal")
    return f" {_plural(words.removeprefix('one ') if number in (100, 1000) else words)} "


def _plain(found: re.Match[str]) -> str:
    """Four digits are a year, unless they seem to count something, as in "1250 soldiers"."""
    text, sentence = found[0], found.string
    if len(text) == 4 and text.isdecimal() and int(text) in _YEARS:
        before = sentence[max(found.start() - 12, 0) : found.start()]
        if _BEFORE_YEAR.search(before) or not _COUNTED.match(sentence, found.end()):
            return f" {english_number(int(text), 'year')} "
    return f" {_quantity(text)} "


def _ordinal(digits: str) -> str:
    return english_number(int(digits.replace(",", "")), "ordinal")


_HAS_DIGIT = re.compile(r"\d")
_SPEAKERS: list[tuple[str, Callable[[re.Match[str]], str] | str]] = [
    (r"(?<![^\s(])[-−](?=[$£€]?\.?\d)", "minus "),
    (r"\b(\d{4})-(0[1-9]|1[0-2])-([0-2]\d|3[01])\b", _iso_date),
    # Telephone numbers.
    (
        r"\b(?:(?:1-)?\d{3}(?:[-.]| +))?\d{3}-\d{4}(?<!000)\b",
        lambda found: f" {_digits(found[0])} ",
    ),
    (
        rf"(?:\bUS)?(?P<sign>[{''.join(_CURRENCIES)}]) ?(?P<amount>{_NUMBER})"
        rf"(?:[-–][$£€]?(?P<upper>{_NUMBER}))?"
        r"(?P<scale>(?i:[ -](?:thousand|[mb]illion|trillion|bn)|k|mn?|bn?)\b)?",
        _money,
    ),
    (r"(?<=\d)[-–](?=\d)", " to "),
    (
        r"(?<![\d:.,])(?P<hour>[01]?\d|2[0-4])(?=:[0-5]\d(?!:?\d)|(?:\.[0-5]\d)? ?(?i:[ap]\.?m\b))"
        r"(?:[:.](?P<minute>\d\d))?(?: ?(?P<half>[apAP])\.?[mM]\b)?(?: o'clock)?",
        _time,
    ),
    (
        rf"\b({_MONTH}) +({_DAY})(?:{_SUFFIX}|d)?\b(?![.,:]\d)",
        lambda found: f"{found[1]} {_ordinal(found[2])} ",
    ),
    (
        rf"(?:\b[Tt]he +)?(?<![\w.,])({_DAY})(?:{_SUFFIX}|d)? +(?:of +)?({_MONTH})\b",
        lambda found: f" the {_ordinal(found[1])} of {found[2]}",
    ),
    (
        r"\b(?:(?P<whole>\d{1,3})[ -]+)?(?P<above>\d\d?)/(?P<below>\d{1,3})"
        rf"(?: ?(?P<unit>{_UNIT})(?![A-Za-z])|\b)",
        _fraction,
    ),
    (
        rf"(?<![\d,])(\d{{1,3}}(?:,\d{{3}}){{1,4}}|\d{{1,9}}){_SUFFIX}\b",
        lambda found: f" {_ordinal(found[1])} ",
    ),
    (r"\b\d+(?:\.\d+){2,}", lambda found: " point ".join(map(_quantity, found[0].split(".")))),
    (rf"(?P<amount>{_NUMBER})(?P<joint>[ -]?)(?P<unit>{_UNIT})(?![A-Za-z])", _measure),
    (r"\b([1-9]\d{1,3})'?[sS]\b", _decade),
    (_NUMBER, _plain),
]
#: In order: each rule takes the digits that it understands, and leaves the others to later ones.
_RULES = [(re.compile(pattern), speak) for pattern, speak in _SPEAKERS]
