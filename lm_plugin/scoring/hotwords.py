"""Words and phrases that a search should favour."""

from __future__ import annotations

import functools
import math
import numbers
import os
import re
import string
from collections.abc import Iterable, Iterator, Mapping
from typing import Optional, Union

from lm_plugin.base.errors import LmPluginError, file_error, warn
from lm_plugin.base.files import PathLike
from lm_plugin.models.protocol import StaticModel
from lm_plugin.scoring.automaton import SpellingAutomaton, phrase_matcher, with_characters_apart
from lm_plugin.scoring.hotword_boosts import default_boosts
from lm_plugin.text.lines import read_lines, split_words
from lm_plugin.text.tokens.table import TokenTable

#: A file, some phrases, or phrases with their boosts.
Phrases = Union[PathLike, Iterable[str], Mapping[str, Optional[float]]]

_NAMED_IN_A_WARNING = 5
# Punctuation counts as a word boundary, or else a comma after a hotword would undo the match.
_PUNCTUATION = '.,;:!?"()“”«»¿¡…。，、；：！？'
_COMMA = re.compile("[,;，、；]")
_MARKS_AS_TEXT = re.compile("|".join(map(re.escape, _PUNCTUATION)))
_MARKS = re.compile(_MARKS_AS_TEXT.pattern.encode())


class Hotwords:
    """Words and phrases to favour, each with a boost: a natural log that every occurrence adds.

    Wherever hotwords are taken, ``phrases`` alone will do. Make this object to set ``boost``, or
    to read a long list only once for many streams.

    Args:
        phrases: A list of phrases, a dict from phrases to boosts, or the path of a file. The file
            has a phrase a line, which may end in a boost, as in ``QUAY SIDE :4.5``.
        boost: For the phrases that have none of their own. By default it grows with their length,
            and with how unlikely the LM finds their words.

    >>> len(lm_plugin.Hotwords({"QUAY SIDE": 4.5, "FERRY": None}))
    2
    """

    def __init__(self, phrases: Phrases, boost: float | None = None) -> None:
        if boost is not None:
            _check_boost(boost, "hotwords")
        self._source = f"{phrases}: " if isinstance(phrases, (str, os.PathLike)) else ""
        #: Each phrase with its boost, or ``None`` for the default.
        self.boosts = {phrase: boost if own is None else own for phrase, own in _entries(phrases)}
        self._hash = hash(frozenset(self.boosts.items()))

    def __len__(self) -> int:
        return len(self.boosts)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Hotwords) and self.boosts == other.boosts)

    def __repr__(self) -> str:
        return f"<Hotwords: {len(self)} phrases>"

    @functools.cached_property
    def most_words(self) -> int:
        """The length of the longest phrase."""
        spelt = (with_characters_apart(phrase.encode(errors="replace")) for phrase in self.boosts)
        return max((len(phrase.split()) for phrase in spelt), default=0)


def as_hotwords(hotwords: Hotwords | Phrases | None) -> Hotwords | None:
    """The hotwords in any form that a user may give, or ``None`` if there are none."""
    if hotwords is None:
        return None
    return (hotwords if isinstance(hotwords, Hotwords) else Hotwords(hotwords)) or None


def compile_hotwords(
    hotwords: Hotwords | Phrases,
    table: TokenTable,
    lm: StaticModel | None = None,
    lm_scale: float = 0.0,
) -> SpellingAutomaton:
    """The automaton over the table's tokens. Warns of the phrases that those cannot spell.

    ``lm`` is the model that the table was fitted to, if any. The default boosts depend on it.
    """
    hotwords = hotwords if isinstance(hotwords, Hotwords) else Hotwords(hotwords)
    forms = {phrase: _forms(table, phrase) for phrase in hotwords.boosts}
    unspelt = [phrase for phrase, own in forms.items() if not own]
    unboosted = [phrase for phrase, own in hotwords.boosts.items() if own is None and forms[phrase]]
    defaults = dict(zip(unboosted, default_boosts(unboosted, table, lm, lm_scale)))
    boosts: dict[bytes, float] = {}
    for phrase, given in hotwords.boosts.items():
        for form in forms[phrase]:
            boost = defaults[phrase] if given is None else given
            boosts[form] = max(boost, boosts.get(form, boost))
    if unspelt:
        named = ", ".join(map(repr, unspelt[:_NAMED_IN_A_WARNING]))
        more = ", …" if len(unspelt) > _NAMED_IN_A_WARNING else ""
        warn(
            f"{hotwords._source}the tokens cannot spell {len(unspelt):,} of the {len(hotwords):,} "
            f"hotwords, which are left out ({named}{more}); write them as the model would"
        )
    return phrase_matcher([_MARKS.sub(b" ", piece) for piece in table.lm_pieces], boosts)


def _forms(table: TokenTable, phrase: str) -> list[bytes]:
    """The spellings that count as the phrase."""
    ways = {phrase}
    if not phrase.replace(" ", "").isalnum():
        ways |= {way.replace("’", "'") for way in ways}
        ways |= {_MARKS_AS_TEXT.sub(mark, way) for way in ways for mark in (" ", "")}
        ways |= {way.replace("-", " ") for way in ways}
    ways |= {_as_the_lm_spells(table, way) for way in ways}
    # A phrase all in one case does not say how a model that has both would write it.
    is_one_case = phrase.isupper() or phrase.islower()
    if (is_one_case or phrase[0].islower()) and table.can_spell(
        phrase[0].lower() + phrase[0].upper()
    ):
        cases = (str.lower, str.capitalize, string.capwords) if is_one_case else ()
        ways |= {case(way) for way in ways for case in cases}
        ways |= {way[:1].upper() + way[1:] for way in ways}
    spelt = {form for way in ways if way.strip() for form in table.spelt_forms(way)}
    return sorted({b" ".join(_MARKS.sub(b" ", form).split()) for form in spelt} - {b""})


def _as_the_lm_spells(table: TokenTable, phrase: str) -> str:
    """``MR KAY`` as ``MISTER KAY``, from which the table finds both."""
    spellings = table.spellings
    return " ".join(
        spellings.get(word, spellings.get(word.upper(), word)) for word in phrase.split()
    )


def _entries(phrases: Phrases) -> Iterator[tuple[str, float | None]]:
    if isinstance(phrases, (str, os.PathLike)):
        yield from _read(phrases)
        return
    if isinstance(phrases, bytes) or not isinstance(phrases, Iterable):
        forms = "a list of phrases, a dict from phrases to boosts, or a file"
        raise LmPluginError(f"hotwords must be {forms}, not {type(phrases).__name__}")
    for phrase in phrases:
        if not isinstance(phrase, str):
            raise LmPluginError(
                f"a hotword must be text, not {phrase!r:.40}; give boosts in a dict"
            )
        boost = phrases[phrase] if isinstance(phrases, Mapping) else None
        if boost is not None:
            _check_boost(boost, repr(phrase))
        if words := split_words(phrase):
            yield " ".join(words), boost


def _read(path: PathLike) -> Iterator[tuple[str, float | None]]:
    """sherpa-onnx's layout, but with plain words where that may have tokens."""
    if not os.path.exists(path):  # noqa: PTH110 - a phrase given by mistake may be no valid path
        raise file_error(path, "no such file of hotwords; give phrases themselves in a list")
    lines = list(read_lines(path))
    for number, line in lines:
        if len(_COMMA.findall(line)) > (len(lines) > 1):
            warn(f"{path}:{number}: the whole line is one phrase; give each hotword its own line")
            break
    for number, line in lines:
        # A spreadsheet or another toolkit puts a tab where sherpa-onnx has the colon.
        phrase, mark, ending = line.rpartition(":" if ":" in line else "\t")
        is_time = mark == ":" and phrase[-1:].isdigit() and re.fullmatch("[0-9]{2}", ending)
        boost = _number(ending) if mark and not is_time else None
        if boost is None:
            phrase = line
            if any(word.startswith(":") for word in split_words(line)):
                raise file_error(path, "expected a number after the colon: `PHRASE :4.5`", number)
        elif not math.isfinite(boost) or not split_words(phrase):
            raise file_error(path, "expected a phrase and a finite boost: `PHRASE :4.5`", number)
        if "▁" in phrase:
            raise file_error(path, "holds tokens; write the phrase in plain words", number)
        if words := split_words(phrase):
            yield " ".join(words), boost


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _check_boost(boost: object, owner: str) -> None:
    if not isinstance(boost, numbers.Real) or not math.isfinite(boost):
        raise LmPluginError(f"the boost of {owner} must be a finite number, not {boost!r}")
