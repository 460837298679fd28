"""Differences in writing that are not errors of recognition: removing or reporting them."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable

from lm_plugin.base.errors import warn

_SENTENCE_MARKER = re.compile(r"</?s>|<(?:[sbe]os|sos/eos)>|!sent_(?:start|end)\b", re.IGNORECASE)
_STRAIGHT_APOSTROPHES = str.maketrans(dict.fromkeys("’‘ʼ`´′", "'"))
# Either a mark that belongs to its word (IT'S, 3.5, -4), or any other that is no letter or digit.
_MARK = re.compile(r"(?P<kept>(?<=\w)'(?=\w)|(?<=\d)[.,:/](?=\d)|(?<!\S)-(?=\d))|[^\w\s]")
# Unicode counts these as punctuation, but they are spoken.
_SPOKEN_MARKS = "%‰&@#§"
_CURE = "write both sides alike, or add --normalise"


def without_markers(text: str) -> str:
    """The text without ``<s>``, ``</s>`` and their like, which nobody says."""
    return _SENTENCE_MARKER.sub(" ", text) if "<" in text or "!" in text else text


def normalised(text: str) -> str:
    """The text in lower case and Unicode's form NFKC, without punctuation. Accents stay.

    >>> normalised("“It’s well-known: 3.5%, Zoë!”")
    "it's well known 3.5% zoë"
    """
    folded = _composed(_composed(_straightened(text)).casefold())
    # Folding the Turkish İ leaves its dot as a combining character.
    return " ".join(_MARK.sub(_replacement, folded.replace("i\u0307", "i")).split())


def warn_of_orthography(pairs: Iterable[tuple[str, str]]) -> None:
    """Warn if references and their hypotheses differ in how they write the same words."""
    differences = []
    for reference, hypothesis in pairs:
        if reference != hypothesis:
            ref, hyp = Counter(reference.split()), Counter(hypothesis.split())
            differences.append((list((ref - hyp).elements()), list((hyp - ref).elements())))
    wrong = sum(max(len(ref), len(hyp)) for ref, hyp in differences)

    def mended_by(fold: Callable[[str], str]) -> int:
        folded = ([Counter(map(fold, side)) for side in sides] for sides in differences)
        return sum(sum((ref & hyp).values()) for ref, hyp in folded)

    def report(count: int, cause: str) -> None:
        warn(f"{count:,} of the {wrong:,} wrong words differ only in {cause}; {_CURE}")

    # These two cannot be seen in a table of errors, so a single one is worth a warning.
    if in_form := mended_by(_composed):
        report(in_form, "Unicode normal form, such as NFC against NFD")
    if in_apostrophes := mended_by(_straightened):
        report(in_apostrophes, "curly against straight apostrophes")
    if 2 * (in_case := mended_by(str.casefold)) > wrong:
        report(in_case, "letter case")
    elif 2 * ((in_all := mended_by(normalised)) - in_form - in_apostrophes) > wrong:
        report(in_all, "punctuation, letter case, apostrophes or Unicode form")


def _composed(text: str) -> str:
    return unicodedata.normalize("NFKC", text)


def _straightened(text: str) -> str:
    return text.translate(_STRAIGHT_APOSTROPHES)


def _replacement(match: re.Match[str]) -> str:
    mark, category = match[0], unicodedata.category(match[0])
    if category == "Cf":  # Soft hyphens, zero-width joiners and the like cannot be seen.
        return ""
    is_punctuation = category[0] == "P" and not match["kept"] and mark not in _SPOKEN_MARKS
    return " " if is_punctuation else mark
