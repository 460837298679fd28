"""English as it is read aloud: abbreviations, Roman numerals and symbols, then the numbers."""

from __future__ import annotations

import re

from lm_plugin.text.normalising.english_numbers import MONTHS, english_number, spell_numbers

#: Read out with or without their full stop, as LibriSpeech's transcripts have them.
_PLAIN_TITLES = {"mr": "Mister", "mrs": "Missus", "messrs": "Messieurs", "mme": "Madame"}
#: Read out before a name.
_TITLES = {
    **{"prof": "Professor", "rev": "Reverend", "hon": "Honorable", "pres": "President"},
    **{"gov": "Governor", "sen": "Senator", "rep": "Representative", "gen": "General"},
    **{"col": "Colonel", "maj": "Major", "capt": "Captain", "lt": "Lieutenant"},
    **{"lieut": "Lieutenant", "sgt": "Sergeant", "adm": "Admiral", "mlle": "Mademoiselle"},
    **{"mt": "Mount", "ft": "Fort"},
}
#: The first before a name, and the second after one.
_TITLES_OR_ROADS = {"dr": ("Doctor", "Drive"), "st": ("Saint", "Street")}
#: Read out before a number.
_LABELS = {
    **{"no": "number", "nos": "numbers", "p": "page", "pp": "pages", "vol": "volume"},
    **{"ch": "chapter", "chap": "chapter", "fig": "figure", "sec": "section", "art": "article"},
    **{month[:3].lower(): month for month in MONTHS if month != "May"},
    "sept": "September",
}
#: Read out wherever they stand. None is also a word.
_ABBREVIATIONS = {
    **{"etc": "et cetera", "e.g": "for example", "i.e": "that is", "vs": "versus"},
    **{"viz": "namely", "cf": "compare", "approx": "approximately", "dept": "department"},
    **{"govt": "government", "jr": "Junior", "sr": "Senior", "esq": "Esquire", "bros": "Brothers"},
    **{"inc": "Incorporated", "ltd": "Limited", "corp": "Corporation", "blvd": "Boulevard"},
    "ph.d": "P H D",
}
#: Read out with their full stop, after a name.
_AFTER_NAMES = {"co": "Company", "ave": "Avenue", "rd": "Road"}
_SYMBOLS = {"&": "and", "+": "plus", "=": "equals", "×": "times", "%": "percent", "§": "section"}

_KNOWN = {*_PLAIN_TITLES, *_TITLES, *_TITLES_OR_ROADS, *_LABELS, *_ABBREVIATIONS, *_AFTER_NAMES}
_ABBREVIATION = re.compile(
    rf"(?<![\w'.])({'|'.join(map(re.escape, sorted(_KNOWN)))})(?![\w'-])(\.?)", re.IGNORECASE
)
_ENDS_IN_TITLE = re.compile(rf"\b(?:{'|'.join(map(str.title, [*_PLAIN_TITLES, *_TITLES]))})\.\s*$")
_NAME_BEFORE = re.compile(r"(?:\S +[A-Z][a-z]+|\d(?:st|nd|rd|th)|&) +$")
_SYMBOL = re.compile(rf"&c\b|[{''.join(_SYMBOLS)}]")

_NUMERAL = r"(?=[IVXLC])C{0,3}(?:XC|XL|L?X{0,3})(?:IX|IV|V?I{0,3})"
_COUNTED_NOUNS = "Chapter|Book|Part|Volume|Act|Scene|Section|Article|Title|Canto|Psalm|War|Phase"
_MONARCHS = (
    "Alexander|Benedict|Catherine|Charles|Clement|Edward|Elizabeth|Ferdinand|Francis|Frederick|"
    "George|Gregory|Henry|Innocent|James|John|Leo|Louis|Napoleon|Nicholas|Paul|Peter|Philip|Pius|"
    "Richard|William"
)
_ROMAN = re.compile(
    rf"\b(?:(?P<noun>{_COUNTED_NOUNS}|{_COUNTED_NOUNS.upper()})|(?P<monarch>{_MONARCHS})) +"
    rf"(?P<numeral>{_NUMERAL})\b(?<! )(?!')"
)
_MAY_BE_ROMAN = re.compile(r" [IVXLC]+\b")
_ROMAN_VALUES = {"I": 1, "V": 5, "X": 10, "L": 50, "C": 100}


def spoken_english(sentence: str) -> str:
    """
    >>> spoken_english("Dr. Hale & Henry VIII met on Main St. at 9").split()[:6]
    ['Doctor', 'Hale', 'and', 'Henry', 'the', 'eighth']
    """
    sentence = _ABBREVIATION.sub(_abbreviation, sentence)
    if _MAY_BE_ROMAN.search(sentence):
        sentence = _ROMAN.sub(_roman, sentence)
    return _SYMBOL.sub(_symbol, spell_numbers(_number_signs(sentence)))


def ends_in_title(text: str) -> bool:
    """Whether the last full stop is that of a title such as "Capt.", which ends no sentence."""
    before, doctor, rest = text[-40:].rpartition("Dr.")
    is_doctor = doctor and not rest.strip() and not _NAME_BEFORE.search(before)
    return bool(is_doctor or _ENDS_IN_TITLE.search(text[-12:]))


def _abbreviation(found: re.Match[str]) -> str:
    written, has_stop = found[1], bool(found[2])
    key, following = written.lower(), found.string[found.end() : found.end() + 4].lstrip()[:1]
    words = _PLAIN_TITLES.get(key) or _ABBREVIATIONS.get(key)
    if key in _LABELS and following.isdecimal():
        is_month = _LABELS[key] in MONTHS and written[0].isupper()
        words = _LABELS[key] if has_stop or is_month else None
    elif not words and written[0].isupper():
        words = _beside_name(found, following.isupper())
    return f"{words} " if words else found[0]


def _beside_name(found: re.Match[str], before_name: bool) -> str | None:
    key, has_stop = found[1].lower(), bool(found[2])
    # In capitals and with no full stop, ST and GEN may well be initials.
    if not has_stop and not found[1].istitle():
        return None
    after_name = bool(_NAME_BEFORE.search(found.string[max(found.start() - 30, 0) : found.start()]))
    if key in _TITLES_OR_ROADS:
        title, road = _TITLES_OR_ROADS[key]
        return title if before_name or (key == "dr" and not after_name) else road
    if key in _AFTER_NAMES:
        return _AFTER_NAMES[key] if after_name and has_stop else None
    return _TITLES.get(key) if before_name else None


def _roman(found: re.Match[str]) -> str:
    numeral = found["numeral"]
    # "John I met", "John C. Smith" and "PART I THINK" have no numerals.
    rest = found.string[found.end() : found.end() + 4]
    may_be_word = found["monarch"] or found["noun"].isupper()
    if len(numeral) == 1 and may_be_word and (numeral in "LC" or re.match(r"\.? +\w", rest)):
        return found[0]
    values = [_ROMAN_VALUES[letter] for letter in numeral]
    number = sum(
        -value if value < later else value for value, later in zip(values, [*values[1:], 0])
    )
    if found["noun"]:
        return f"{found['noun']} {english_number(number)}"
    return f"{found['monarch']} the {english_number(number, 'ordinal')}"


def _number_signs(sentence: str) -> str:
    return re.sub(r"#(?=\d)", " number ", sentence) if "#" in sentence else sentence


def _symbol(found: re.Match[str]) -> str:
    return " et cetera " if found[0] == "&c" else f" {_SYMBOLS[found[0]]} "
