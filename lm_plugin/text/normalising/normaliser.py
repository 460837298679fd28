"""Published text to sentences that a recogniser could have written."""

from __future__ import annotations

import html
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import groupby

from lm_plugin.base.errors import LmPluginError, require, warn
from lm_plugin.text.normalising.alphabet import Alphabet
from lm_plugin.text.normalising.english import ends_in_title, spoken_english
from lm_plugin.text.normalising.numbers import ForeignNumbers, converter_for
from lm_plugin.text.normalising.paragraphs import paragraphs
from lm_plugin.text.tokens.markers import HAN_OR_KANA
from lm_plugin.text.tokens.table import Tokens, token_table

_LANGUAGE = re.compile(r"([A-Za-z]{2,3})(?:[-_]([A-Za-z]{2}))?")
_TYPOGRAPHY = {
    **dict.fromkeys("’‘ʼ`´", "'"),
    **dict.fromkeys("‐‑", "-"),
    **{"℃": "°C", "℉": "°F"},
    **dict.fromkeys("\xa0\u2009\u202f\u200b", " "),
    **dict.fromkeys("\xad\u2060\ufeff\u200e\u200f\ufe0f™®", ""),
    **{sign: " " + unicodedata.normalize("NFKD", sign).replace("⁄", "/") for sign in "½⅓⅔¼¾⅛⅜⅝⅞"},
    **{chr(ord("０") + digit): str(digit) for digit in range(10)},
}
_TYPOGRAPHIC = re.compile(f"[{''.join(_TYPOGRAPHY)}]")
# What a reader passes over: footnote marks, an e-book's labels, tags and terminal colours.
_UNREAD = re.compile(
    r"\[\^?\d{1,3}\]|(?<=\[)(?:Illustration|Sidenote|Footnote(?: \w+)?)(?=[]:])"
    r"|</?(?:a|b|em|i|span|strong|sub|sup|u)(?: [^<>]*)?>|\x1b\[[\d;]*m"
)
_LINK = re.compile(r"\[([^\[\]]*)\]\([^()\s]*\)")
_ENTITY = re.compile(r"&#?\w+;")
# The splitter never cuts inside quotes or brackets, so a speech would be a single sentence.
_QUOTES = re.compile(r"[\"“”„«»‹›「」『』()*_`]|'(?:(?!\w)|(?<!\w'))")
# What is on either side of one of these is not read as running text.
_BREAK = re.compile(r"[\[\]{}|]|</?[A-Za-z][^<>]*>")
# Addresses, dates whose order of day and month is unknown, and codes that mix digits and letters.
_UNSPEAKABLE = re.compile(
    r"(?<![\w.+-])((?:\w+://|www\.)\S*[\w/]|[\w.+-]+@[\w-]+(?:\.[\w-]+)+|\d+/\d+/\d+"
    r"|(?:[A-Za-z]*\d+[A-Za-z]){3}\w*)"
)
_MAY_BE_UNSPEAKABLE = re.compile(r"[@/\d]|www\.")
#: Stands among a sentence's words where one could not be spelt.
_GAP = "\n"
_MOST_REMEMBERED_WORDS = 1 << 19


class Normaliser:
    """Rewrites published text as the recogniser would write it down.

    Where a word cannot be spelt, the sentence is cut in two, so that the words on either side do
    not become an n-gram. ``unspelt`` counts those words.

    Args:
        tokens: The recogniser's token table, in any form that ``Decoder`` takes, or an
            ``AcousticModel``.
        language: An ISO 639 code, such as ``en``, ``de`` or ``pt-BR``.
        keep_lines: Never join lines, because each is a paragraph or a sentence already.

    >>> normaliser = lm_plugin.Normaliser("tokens.txt")
    >>> normaliser.sentences("Mr. Hale paid $5. The ferry\\nleft Πάτρα in 1984.")
    ['MISTER HALE PAID FIVE DOLLARS', 'THE FERRY LEFT', 'IN NINETEEN EIGHTY FOUR']
    >>> normaliser.unspelt
    Counter({'Πάτρα': 1})
    """

    def __init__(self, tokens: Tokens, language: str = "en", keep_lines: bool = False) -> None:
        if not (code := _LANGUAGE.fullmatch(language)):
            raise LmPluginError(f"the language must be a code such as en or de, not {language!r}")
        self._language = "en" if code[1].lower() == "eng" else code[1].lower()
        self._keep_lines = keep_lines
        self._segment = require("sentencex", "normalising", "text").segment
        self._alphabet = Alphabet(token_table(getattr(tokens, "tokens", tokens)), self._language)
        self._speak: Callable[[str], str] | None = None
        converter = converter_for(f"{self._language}_{(code[2] or '').upper()}")
        if self._language == "en":
            self._speak = spoken_english
        elif converter:
            self._speak = ForeignNumbers(self._language, converter)
        elif not self._alphabet.fold("0123456789"):
            warn(f"num2words has no language {language!r}, so numbers cannot be spelt out")
        self._spellings: dict[str, tuple[str, list[str]]] = {}
        self.unspelt: Counter[str] = Counter()

    def sentences(self, text: str) -> list[str]:
        """The sentences of a text, each as words with single spaces between them.

        Args:
            text: Any amount of text. Its lines may be wrapped.
        """
        if not isinstance(text, str):
            cure = "lm_plugin.normalise reads files"
            raise LmPluginError(f"expected text as a str, not {type(text).__name__}; {cure}")
        if len(self._spellings) > _MOST_REMEMBERED_WORDS:
            self._spellings.clear()
        lines = (
            " ".join(line.split())
            for paragraph in paragraphs(text, self._keep_lines)
            for passage in _BREAK.split(_plain_text(paragraph))
            for sentence in self._split(passage)
            for line in self._spell_sentence(sentence).split(_GAP)
        )
        return list(filter(None, lines))

    def _split(self, passage: str) -> list[str]:
        sentences: list[str] = []
        for piece in self._segment(self._language, _QUOTES.sub(" ", passage)):
            last = sentences[-1] if sentences else ""
            # As in: "Who is there?" she asked.
            runs_on = piece.lstrip()[:1].islower() and not last.islower()
            if last and (runs_on or (self._language == "en" and ends_in_title(last))):
                sentences[-1] += f" {piece}"
            else:
                sentences.append(piece)
        return sentences

    def _spell_sentence(self, sentence: str) -> str:
        parts = _UNSPEAKABLE.split(sentence) if _MAY_BE_UNSPEAKABLE.search(sentence) else [sentence]
        self.unspelt.update(parts[1::2])
        return _GAP.join(map(self._spell_words, parts[::2]))

    def _spell_words(self, text: str) -> str:
        spelt = []
        for written in (self._speak(text) if self._speak else text).split():
            if written not in self._spellings:
                self._spellings[written] = self._spell(written)
            words, unspelt = self._spellings[written]
            spelt.append(words)
            if unspelt:
                self.unspelt.update(unspelt)
        return " ".join(spelt)

    def _spell(self, written: str) -> tuple[str, list[str]]:
        """The words in some text that has no spaces, and those of them that cannot be spelt."""
        words, unspelt = [], []
        for word in _words_of(written):
            # Some tables have a few digits, but their models still write numbers as words.
            has_digits = self._speak and any(map(str.isnumeric, HAN_OR_KANA.sub("", word)))
            is_symbol = not _is_letter(word[0])
            folded = None if has_digits or is_symbol else self._alphabet.fold(word)
            words.append(_GAP if folded is None else folded)
            if folded is None:
                unspelt.append(word)
        return " ".join(words), unspelt


def _plain_text(paragraph: str) -> str:
    """Without markup, and with one form of each character."""
    text = _UNREAD.sub("", _LINK.sub(r"\1", paragraph))
    text = _ENTITY.sub(lambda found: html.unescape(found[0]), text)
    if text.isascii():
        return text
    return _TYPOGRAPHIC.sub(lambda found: _TYPOGRAPHY[found[0]], unicodedata.normalize("NFC", text))


def _words_of(written: str) -> Iterator[str]:
    """Words and symbols, without the punctuation. Each Han or kana character is a word."""
    for kind, run in groupby(written.replace("--", "—"), _kind):
        text = "".join(run)
        if kind == "unspaced":
            yield from text
        elif kind != "punctuation" and (word := text.strip("'-")):
            yield word


def _kind(character: str) -> str:
    if _is_letter(character):
        return "unspaced" if HAN_OR_KANA.match(character) else "word"
    if character in "'-\u200c\u200d":
        return "word"
    # Unicode counts these as punctuation, but a reader says a word for each.
    is_spoken = character in "%&@§#‰"
    is_mark = unicodedata.category(character)[0] == "P" and not is_spoken
    return "punctuation" if is_mark else "symbol"


def _is_letter(character: str) -> bool:
    """Letters, digits and the marks that combine with them."""
    return unicodedata.category(character)[0] in "LMN"
