"""What the LM reads for each hypothesis of some lists: its words, folded words, or its tokens."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple

from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.rescore.nbest import Hypothesis, NbestList
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.scoring.token_fit import HIGH_OOV_RATE
from lm_plugin.text.documents import sentence_words
from lm_plugin.text.tokens.differences import find_folding
from lm_plugin.text.tokens.fitted import FittedTable, words_by_folded_form
from lm_plugin.text.tokens.lm_text import LmText
from lm_plugin.text.tokens.markers import UNSPACED, WORD_START
from lm_plugin.text.tokens.table import token_table
from lm_plugin.text.vocabulary import UNKNOWN


class LmInput(NamedTuple):
    #: For each list and each of its hypotheses, the words or tokens to score.
    sentences: list[list[list[str]]]
    #: Those of them that the LM lacks, and their fraction of the running text.
    unknown: set[str]
    oov_rate: float

    @staticmethod
    def of(
        lists: Sequence[NbestList], scorer: Scorer, read: Callable[[Hypothesis], list[str]]
    ) -> LmInput:
        sentences = [list(map(read, nbest.hyps)) for nbest in lists]
        counts = Counter(chain.from_iterable(chain.from_iterable(sentences)))
        ids = scorer.vocabulary.ids(counts).tolist()
        unknown = {word for word, word_id in zip(counts, ids) if word_id == UNKNOWN}
        oovs = sum(counts[word] for word in unknown)
        return LmInput(sentences, unknown, oovs / max(sum(counts.values()), 1))


def lm_input(lists: Sequence[NbestList], scorer: Scorer) -> LmInput:
    """The form of the hypotheses that the LM knows best. Warns if it knows none of them well."""
    best = LmInput.of(lists, scorer, lambda hyp: sentence_words(hyp.text))
    if best.oov_rate > HIGH_OOV_RATE and have_tokens(lists):
        tokens = LmInput.of(lists, scorer, lambda hyp: sentence_words(hyp.tokens or ""))
        if tokens.oov_rate <= HIGH_OOV_RATE:
            return tokens
    if best.oov_rate > HIGH_OOV_RATE or _may_need_folding(best.unknown):
        best = _folded(lists, scorer, best)
    if best.oov_rate > HIGH_OOV_RATE and UNSPACED.search("".join(best.unknown)):
        best = _segmented(lists, scorer, best)
    if best.oov_rate > HIGH_OOV_RATE:
        cure = "train it on text like theirs or, for a token model, add tokens to the lists"
        warn(f"the model lacks {best.oov_rate:.0%} of the hypotheses' words; {cure}")
    return best


def have_tokens(lists: Sequence[NbestList]) -> bool:
    return all(hyp.tokens is not None for nbest in lists for hyp in nbest.hyps)


def _may_need_folding(unknown: set[str]) -> bool:
    """Whether unknown words have punctuation, both letter cases, or letters beyond ASCII."""
    letters = set("".join(unknown)) - set("'-<>")
    has_marks = any(unicodedata.category(letter)[0] == "P" for letter in letters)
    has_both_cases = any(map(str.isupper, letters)) and any(map(str.islower, letters))
    return has_marks or has_both_cases or not all(map(str.isascii, letters))


def _folded(lists: Sequence[NbestList], scorer: Scorer, as_written: LmInput) -> LmInput:
    """The hypotheses folded as a search would fold them, if the LM then knows more words.

    Their characters stand in for the acoustic model's token table, which lists do not name.
    """
    written = set(chain.from_iterable(chain.from_iterable(as_written.sentences)))
    letters = sorted(set("".join(written)) - {WORD_START, "|"})
    table = token_table(["<blk>", WORD_START, *(c for c in letters if not c.isspace())])
    words = [word.lstrip(WORD_START) for word in scorer.lm.vocabulary]
    frequencies = scorer.lm.word_frequencies()
    if not (folding := find_folding(table, LmText(words, frequencies))):
        return as_written
    fitted = FittedTable(table, "word", folding, words_by_folded_form(folding, words, frequencies))
    forms = {word: fitted.lm_words(word) for word in written}
    folded = LmInput.of(
        lists, scorer, lambda hyp: [form for w in sentence_words(hyp.text) for form in forms[w]]
    )
    if folded.oov_rate >= as_written.oov_rate:
        return as_written
    if notice := folding.notice(table.letters):
        warn(notice.replace("the tokens", "the hypotheses"))
    return folded


def _segmented(lists: Sequence[NbestList], scorer: Scorer, so_far: LmInput) -> LmInput:
    """Hypotheses in a script that writes no spaces, cut into the LM's words."""
    letters = {letter for nbest in lists for hyp in nbest.hyps for letter in hyp.text}
    symbols = sorted(letter for letter in letters - {WORD_START, "|"} if not letter.isspace())
    # The bytes spell those of the LM's characters that no hypothesis has.
    symbols += [f"<0x{byte:02X}>" for byte in range(256)]
    try:
        table = scorer.over_tokens(["<blk>", WORD_START, *symbols], {}).vocabulary
    except LmPluginError:  # It is an LM of some other tokens.
        return so_far
    assert isinstance(table, FittedTable)
    cut = LmInput.of(lists, scorer, lambda hyp: table.lm_words(" ".join(sentence_words(hyp.text))))
    return cut if cut.oov_rate < so_far.oov_rate else so_far
