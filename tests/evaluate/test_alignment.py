import random
import subprocess
import sys

import kaldialign
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lm_plugin.evaluate import alignment
from lm_plugin.evaluate.alignment import ErrorCounts, align
from lm_plugin.rescore.nbest_readers import read_nbest

SHORT = st.lists(st.sampled_from("AB*"), max_size=12)


def levenshtein(ref, hyp):
    row = list(range(len(hyp) + 1))
    for i, word in enumerate(ref, 1):
        above, row = row, [i]
        for j, other in enumerate(hyp):
            row.append(min(above[j] + (word != other), above[j + 1] + 1, row[j] + 1))
    return row[-1]


def garbled(words, rate, rng):
    """Each word is deleted, replaced or followed by another with probability ``rate``."""
    changes = (rng.randrange(3) if rng.random() < rate else None for _ in words)
    return [
        each
        for word, change in zip(words, changes)
        for each in ([word] if change is None else [word] * (change == 2) + ["X"] * (change > 0))
    ]


@pytest.mark.parametrize("in_pieces", [False, True])
@given(SHORT, SHORT)
def test_errors_are_the_edit_distance(in_pieces, ref, hyp):
    with pytest.MonkeyPatch.context() as patch:
        if in_pieces:
            patch.setattr(alignment, "_LARGEST_TABLE", -1)
            patch.setattr(alignment, "_STRETCH", 3)
        pairs = align(" ".join(ref), " ".join(hyp))
    assert ([r for r, _ in pairs if r], [h for _, h in pairs if h]) == (ref, hyp)
    assert ErrorCounts.of(pairs).errors == levenshtein(ref, hyp)


@pytest.mark.parametrize("rate", [0.1, 0.5])
def test_pieces_break_ties_as_kaldi_does(monkeypatch, rate):
    monkeypatch.setattr(alignment, "_LARGEST_TABLE", 0)
    rng = random.Random(0)
    ref = rng.choices(["THE", "FERRY", "LEFT", "QUAY", "AT", "DAWN", "AND", "CAME", "BACK"], k=3000)
    hyp = garbled(ref, rate, rng)
    assert align(" ".join(ref), " ".join(hyp)) == kaldialign.align(ref, hyp, "")


@pytest.mark.parametrize(("cer", "utterances"), [(False, 300), (True, 80)])
def test_real_output_joined_into_one_utterance_counts_as_in_kaldi(data, cer, utterances):
    lists = read_nbest(data / "nbest" / "dev-other.jsonl.gz")[:utterances]
    texts = " ".join(item.ref for item in lists), " ".join(item.best for item in lists)
    ref, hyp = (list(text.replace(" ", "")) if cer else text.split() for text in texts)
    assert len(ref) * len(hyp) > alignment._LARGEST_TABLE
    assert align(*texts, cer) == kaldialign.align(ref, hyp, "")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="peak memory is read from /proc")
def test_a_hundred_thousand_words_fit_in_a_gigabyte(tmp_path):
    rng = random.Random(0)
    ref = rng.choices([f"W{number}" for number in range(5000)], k=100_000)
    (tmp_path / "ref").write_text("a-1 " + " ".join(ref))
    (tmp_path / "hyp").write_text("a-1 " + " ".join(garbled(ref, 0.15, rng)))
    script = """
import re
from lm_plugin.evaluate.wer import wer
import sys
for cer in (False, True):
    assert 5 < wer(*sys.argv[1:], cer=cer).rate < 15
# ru_maxrss would start from the peak of the process that ran this one.
assert int(re.search(r"VmHWM:\\s*(\\d+) kB", open("/proc/self/status").read())[1]) < 1e6
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "ref", tmp_path / "hyp"], check=True)
