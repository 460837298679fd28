import bz2
import gzip
import lzma

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lm_plugin import LmPluginError, LmPluginWarning
from lm_plugin.text import lines
from lm_plugin.text.corpus import Corpus, read_corpus, read_word_list
from lm_plugin.text.lines import read_lines, split_words

TEXT = "THE CAFÉ\n\nSAW 12 GULLS\n"
LINES = [(1, "THE CAFÉ"), (3, "SAW 12 GULLS")]


def zstd(data):
    return pytest.importorskip("zstandard").compress(data)


COMPRESSORS = [gzip.compress, bz2.compress, lzma.compress, zstd]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "text.txt"


def words_of(corpus):
    return " ".join(corpus.vocabulary[index] for index in corpus.ids)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("block", [13, 1 << 20])
def test_a_file_reads_the_same_however_it_was_saved(path, monkeypatch, encoding, newline, block):
    monkeypatch.setattr(lines, "_BLOCK_BYTES", block)
    path.write_bytes(TEXT.rstrip().replace("\n", newline).encode(encoding))
    assert list(read_lines(path)) == LINES


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_compression_is_known_by_content_and_a_cut_is_noticed(path, compress):
    path.write_bytes(compress(TEXT.encode()))
    assert list(read_lines(path)) == LINES
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.raises(LmPluginError, match="cut short or damaged"):
        list(read_lines(path))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("A\nCAFÉ\n".encode("cp1252"), r"text\.txt:2: byte 0xc9 is not UTF-8; convert"),
        (b"ABCDEF\nGH\nI\0J", r"text\.txt:3: holds a NUL"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"\n \n", "holds no words"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(path, data, message):
    path.write_bytes(data)
    with pytest.raises(LmPluginError, match=message):
        read_corpus(path)


def test_an_endless_line_is_refused(path, monkeypatch):
    monkeypatch.setattr(lines, "MAX_LINE_BYTES", 100)
    path.write_text("A\n" + "B " * 100)
    with pytest.raises(LmPluginError, match=":2: line is longer"):
        list(read_lines(path))


@given(st.lists(st.text("AB é\t\u00a0\x1f", max_size=12)))
def test_the_compiled_tokeniser_splits_as_python_does(sentences):
    split = filter(None, map(split_words, sentences))
    expected = " ".join(f"<s> {' '.join(words)} </s>" for words in split)
    assert words_of(Corpus.of(sentences)) == expected


def test_words_joined_by_another_kind_of_space_are_announced(path):
    path.write_text("CAFÉ THE\u00a0FERRY \u3000\n", encoding="utf-8")
    with pytest.warns(LmPluginWarning, match=r"'THE\\xa0FERRY' is one word \(1 like it\)"):
        assert len(read_corpus(path).ids) == 5


def test_markers_in_the_text_change_nothing():
    marked = Corpus.of(["<s> A <UNK> </s> <s> B </s>", "<s> C"])
    assert words_of(marked) == words_of(Corpus.of(["A <unk>", "B", "C"]))


def test_more_words_than_the_first_table_holds():
    assert len(Corpus.of([" ".join(map(str, range(70_000)))]).vocabulary) == 70_003


def test_a_folder_gives_its_files_in_order_with_their_paragraphs(tmp_path):
    (tmp_path / "b.txt").write_text("C\n")
    (tmp_path / "a.txt").write_text("A\n\nB B\n")
    (tmp_path / ".DS_Store").write_bytes(b"\0")
    corpus = read_corpus(tmp_path)
    assert words_of(corpus) == "<s> A </s> <s> B B </s> <s> C </s>"
    assert corpus.file_starts.tolist() == [0, 7, 10]
    assert corpus.paragraph_starts.tolist() == [0, 3, 7, 10]


def test_a_kaldi_word_table_is_a_word_list(path):
    path.write_text("<eps> 0\nTHE 1\nQUAY 2\n#0 3\n")
    assert read_word_list(path) == ["THE", "QUAY"]


def test_every_reader_has_the_same_white_space(path):
    for letter in map(chr, range(1, 128)):
        line = f"{letter}A{letter}B"
        tokenised = words_of(Corpus.of([line])).replace("<s> ", "").replace(" </s>", "").split(" ")
        assert tokenised == split_words(line) == split_words(f"{line} É")[:-1]
    path.write_text("\x1c\n\x1fA\x1e\n")
    assert list(read_lines(path)) == [(2, "A")]
