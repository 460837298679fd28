import csv
import gzip
import random
import warnings

import numpy as np
import pytest

from lm_plugin import LmPluginError, LmPluginWarning
from lm_plugin.ngram import assembly
from lm_plugin.ngram.arpa import read_arpa, write_arpa
from lm_plugin.ngram.arpa import writing as arpa_writing
from lm_plugin.text import lines
from tests.support.arpa import CASES, arpa_text, plain_log10, plain_read, table_log10
from tests.support.mutation import mutated
from tests.support.texts import markov_sentences

pytestmark = pytest.mark.filterwarnings("ignore::lm_plugin.LmPluginWarning")

CLEAN = (CASES / "arpa" / "clean.arpa").read_text(encoding="utf-8")
EXPECTED = (CASES / "arpa" / "expected.tsv").read_text(encoding="utf-8").splitlines()
TOOLKITS = sorted((CASES / "toolkits").glob("*.arpa"))
SENTENCES = markov_sentences(25, 16, seed=3)
FERRY = "THE FERRY LEFT THE QUAY AT DAWN"
SPECIALS = ["-1 <unk>", "-99 <s> -0.5", "-1 </s>"]


@pytest.fixture
def read(tmp_path):
    def read(text):
        path = tmp_path / "model.arpa"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return read_arpa(path)

    return read


@pytest.mark.parametrize(("name", "sentence", "log10"), list(csv.reader(EXPECTED[1:], "excel-tab")))
def test_files_that_users_bring(name, sentence, log10):
    table = read_arpa(CASES / "arpa" / name)
    assert table_log10(table, sentence) == pytest.approx(float(log10), abs=1e-5)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("empty", "is empty"),
        ("lfs-pointer", "git lfs pull"),
        ("not-a-number", ":47: `nan` is not a number"),
        ("truncated", "truncated in the 3-grams"),
    ],
)
def test_files_that_are_refused(name, cause):
    with pytest.raises(LmPluginError, match=cause):
        read_arpa(CASES / "arpa" / "refused" / f"{name}.arpa")


@pytest.mark.parametrize("path", TOOLKITS, ids=lambda path: path.stem)
def test_real_output_of_other_toolkits(path):
    table, entries = read_arpa(path), plain_read(path.read_text())
    for sentence in SENTENCES:
        assert table_log10(table, sentence) == pytest.approx(plain_log10(entries, sentence), 1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_any_set_of_ngrams_scores_as_the_plain_reader_says(read, seed, monkeypatch):
    """Unsorted and repeated, with any prefix, suffix or whole order missing, in many blocks."""
    monkeypatch.setattr(lines, "_BLOCK_BYTES", 200)
    monkeypatch.setattr(assembly, "_SLAB_NGRAMS", 8)
    rng = random.Random(seed)
    words = ["A", "B", "C\\", "1.5", "<s>", "</s>", "<unk>"]

    def line(ngram):
        return f"{-3 * rng.random():.4f} {' '.join(ngram)} {rng.uniform(-1, 0.2):.4f}"

    orders = [[line([word]) for word in words * 2]]
    for order, count in enumerate([*rng.choices([0, 3, 40], k=seed % 5), 30], 2):
        orders.append([line(rng.choices(words, k=order)) for _ in range(count)])
    table, entries = read(arpa_text(orders)), plain_read(arpa_text(orders))
    stored = [[word for word in ngram if word not in ("<s>", "</s>")] for ngram in entries]
    for sentence in map(" ".join, rng.sample(stored, 20)):
        assert table_log10(table, sentence) == pytest.approx(plain_log10(entries, sentence), 1e-5)
    for order, level in enumerate(table.ngram_set.levels[1:], 2):
        suffixes = table.ngram_set.ngrams(order - 1, level.suffixes)
        assert np.array_equal(suffixes, table.ngram_set.ngrams(order)[:, 1:])


@pytest.mark.parametrize(
    "number",
    ["-1", "-.5", "-2.", "+0", "-0", "-1.5e-3", "-1E+1", "-25e-1", "-0." + "1234567890" * 4],
)
def test_spellings_of_numbers(read, number):
    table = read(arpa_text([[*SPECIALS, f"{number} A"]]))
    assert table_log10(table, "A") == pytest.approx(float(number) - 1, 1e-6)


@pytest.mark.parametrize("number", ["-inf", "-Infinity", "-INF", "-1e999", "-3.4e38"])
def test_minus_infinity_stays_finite(read, number):
    table = read(arpa_text([[*SPECIALS, f"{number} A {number}"], ["-1 <s> A"]]))
    assert table_log10(table, "A A") == pytest.approx(-1 - 200 - 101)


def test_words_may_hold_spaces_that_are_not_ascii(read):
    words = ["10\u00a0000", "\u3000", "A\u2028B", "A\u0085B"]
    table = read(arpa_text([SPECIALS + [f"-1 {word}" for word in words], [f"-2 <s> {words[0]}"]]))
    assert set(words) < set(table.vocabulary)
    assert table_log10(table, words[0]) == pytest.approx(-3)


def test_upper_case_unk_is_a_word_beside_the_lower_case_one(read):
    assert table_log10(read(arpa_text([[*SPECIALS, "-3 <UNK>"]])), "<UNK> Z") == pytest.approx(-5)


def test_words_in_the_most_bigrams_get_the_smallest_ids(read):
    words = [f"W{number:03}" for number in range(100)]
    unigrams = SPECIALS + [f"-2 {word}" for word in words]
    assert read(arpa_text([unigrams, ["-1 W099 W098"]])).vocabulary.id("W099") < 70


def test_all_repairs_come_in_one_warning(read):
    text = arpa_text([["-1 A -0.25", "-2 B", "-3 B"], ["-1 A B", "1e-6 A B"], ["-1 B A B"]])
    with pytest.warns(LmPluginWarning) as caught:
        table = read(text.replace("ngram 2=2", "ngram 2=999999999"))
    (message,) = (str(warning.message) for warning in caught)
    for repair in ("2 2-grams, not 999,999,999", "positive", "no <unk>", "no <s>", "no </s>"):
        assert repair in message
    assert "(2 dropped)" in message
    assert "longer n-grams (1)" in message
    assert table_log10(table, "A B") == pytest.approx(-1 + 0 - 3)
    assert table_log10(table, "Z") == pytest.approx(-100 - 3)


def test_a_sound_file_gives_no_warning(read):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert read(CLEAN).order == 3


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("-0.289749", "-0,289749", ":26: `-0,289749` is not a number"),
        ("-0.289749", "-1e", "not a number"),
        ("-0.289749", "-", "not a number"),
        ("-0.289749", "-" + "9" * 400, "not a number"),
        ("-0.289749", "0.29", "above one"),
        ("12 GULLS\t-0.301030", "12", ":26: too few words"),
        ("12 GULLS\t-0.301030", "12 GULLS inf", "back-off"),
        ("12 GULLS\t-0.301030", "12 GULLS AT", "`AT` is not a number"),
        ("12 GULLS\t-0.301030", "12 GULLS -1 -1", "too many"),
        ("12 GULLS\t-0.301030", "12 TERNS", "`TERNS` is not among the 1-grams"),
        ("ngram 3=25", "ngram 3=" + "9" * 20, ":4: declares more than"),
        ("ngram 3=25", "ngram 65=1", "limit of 64"),
        ("ngram 3=25", "ngram three", "expected `ngram N=COUNT`"),
        ("\\3-grams:", "\\65-grams:", "limit of 64"),
        ("\\3-grams:", "\\2-grams:", r"expected \\3-grams:"),
        ("\\1-grams:", "\\end\\", "no 1-grams"),
        ("\\data\\", "iARPA\n\n\\data\\", "compile-lm"),
        ("\\data\\", "data", "not ARPA"),
        ("\\data\\", "\n" * 10_001 + "\\data\\", "near its top"),
        ("\\end\\", "\\end\\\n" + CLEAN, "two models"),
    ],
    ids=lambda text: text[:16],
)
def test_damage_is_refused_with_its_cause(read, old, new, cause):
    with pytest.raises(LmPluginError, match=cause):
        read(CLEAN.replace(old, new, 1))


def test_a_file_cut_anywhere_is_called_truncated(read):
    for length in range(10, len(CLEAN) - 2, 13):
        with pytest.raises(LmPluginError, match="truncated"):
            read(CLEAN[:length])
    with pytest.raises(LmPluginError, match="cut short"):
        read(gzip.compress(CLEAN.encode())[:-4])


def test_fuzzed_files_are_read_or_refused_in_one_line(read):
    fragments = [b"\n", b" ", b"\\", b"e99", b"inf", b"\n\\9-grams:\n", b"\n\\end\\\n", b"\x1c"]
    rng, outcomes = random.Random(0), set()
    for _ in range(400):
        try:
            table = read(mutated(CLEAN.encode(), rng, fragments))
            assert np.isfinite(table_log10(table, FERRY))
            outcomes.add("read")
        except LmPluginError as error:
            assert len(str(error).splitlines()) == 1
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize(
    ("suffix", "magic"),
    [("", b"\\data"), (".gz", b"\x1f\x8b"), (".bz2", b"BZh"), (".xz", b"\xfd7z"), (".zst", b"(")],
)
def test_writing_and_reading_back(tmp_path, monkeypatch, suffix, magic):
    monkeypatch.setattr(arpa_writing, "_LINES_PER_TASK", 7)
    table, path = read_arpa(CASES / "arpa" / "order-7.arpa"), tmp_path / f"out.arpa{suffix}"
    write_arpa(table, path)
    again = read_arpa(path)
    assert path.read_bytes().startswith(magic)
    assert list(again.vocabulary) == list(table.vocabulary)
    for ours, theirs in zip(
        table.log_probs + table.log_backoffs, again.log_probs + again.log_backoffs
    ):
        assert np.array_equal(ours, theirs)


@pytest.mark.parametrize(
    "source", [*TOOLKITS, CASES / "arpa" / "order-1.arpa"], ids=lambda path: path.stem
)
def test_kenlm_gives_our_scores_from_what_we_write(tmp_path, source):
    kenlm = pytest.importorskip("kenlm")
    table = read_arpa(source)
    write_arpa(table, tmp_path / "out.arpa")
    model = kenlm.Model(str(tmp_path / "out.arpa"))
    assert read_arpa(tmp_path / "out.arpa").order == table.order
    for sentence in SENTENCES:
        assert model.score(sentence) == pytest.approx(table_log10(table, sentence), abs=1e-4)
