"""Text as recipes keep it. Lhotse wrote the files in manifests/, of made-up recordings."""

import gzip
import json
import shutil
from pathlib import Path

import pytest

import lm_plugin
from lm_plugin import LmPluginError, LmPluginWarning, Sentences
from lm_plugin.text import inputs, lines
from lm_plugin.text.corpus import read_corpus
from lm_plugin.text.documents import read_documents
from tests.support.commands import run

pytestmark = pytest.mark.filterwarnings("error::lm_plugin.LmPluginWarning")

LHOTSE = Path(__file__).with_name("manifests")
SPOKEN = {"talk-1": "THE FERRY LEFT", "talk-2": "THE CAFÉ ON THE QUAY", "walk-1": "AT DAWN"}
SENTENCES = list(SPOKEN.values())
KALDI = "".join(f"{name} {text}\n" for name, text in SPOKEN.items())
NEMO = [{"audio_filepath": f"/a/{n}.wav", "duration": 2, "text": t} for n, t in SPOKEN.items()]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def sentences_of(text, **options):
    corpus = read_corpus(text, **options)
    words = " ".join(corpus.vocabulary[word] for word in corpus.ids)
    return words[len("<s> ") : -len(" </s>")].split(" </s> <s> ")


@pytest.mark.parametrize(
    "content",
    [
        KALDI,
        KALDI + "silence-1\n\n",
        "".join(f"  {name}\t{text}\r\n" for name, text in SPOKEN.items()),
        "".join(f"{text} ({name})\n" for name, text in SPOKEN.items()),
        "id,text\n" + "".join(f"{name},{text}\n" for name, text in SPOKEN.items()),
    ],
)
def test_ids_are_dropped(content):
    assert sentences_of(write("text", content), ids=True) == SENTENCES


def test_ids_are_dropped_from_every_block(monkeypatch):
    monkeypatch.setattr(lines, "_BLOCK_BYTES", 50)
    assert sentences_of(write("text", KALDI * 5), ids=True) == SENTENCES * 5


@pytest.mark.parametrize("line", ["spk1-{0:04} THE FERRY", "{0} THE FERRY", "THE FERRY (u_{0})"])
def test_forgotten_ids_get_a_warning(line):
    with pytest.warns(LmPluginWarning, match="text: the lines seem to have utterance ids.*--ids"):
        read_corpus(write("text", "\n".join(map(line.format, range(5)))))


@pytest.mark.parametrize(
    "text", ["THE FERRY\nA QUAY\nAT DAWN", "\n".join(f"WORD{n}" for n in range(99)), "{NOISE} YES"]
)
def test_plain_sentences_get_no_warning(text):
    assert sentences_of(write("text", text)) == text.split("\n")


@pytest.mark.slow
def test_no_book_is_taken_to_have_ids(data):
    for book in sorted((data / "books").iterdir())[::60]:
        read_documents(book)


def test_plain_sentences_do_not_lose_their_first_words():
    with pytest.raises(LmPluginError, match="'THE' starts 2 of its lines"):
        read_corpus(write("text", "\n".join(SENTENCES)), ids=True)


@pytest.mark.parametrize(
    "name", ["supervisions.jsonl", "supervisions.json", "cuts.jsonl", "mixed-cuts.jsonl"]
)
def test_lhotse_manifests(name):
    zipped = write("manifest.gz", gzip.compress((LHOTSE / name).read_bytes()))
    assert sentences_of(zipped) == sentences_of(zipped, ids=True) == SENTENCES
    assert read_documents(zipped, "ids") == [SENTENCES[:2], SENTENCES[2:]]


def test_copies_at_other_speeds_count_once():
    with pytest.warns(LmPluginWarning, match="left out 6 copies"):
        assert sentences_of(LHOTSE / "perturbed-cuts.jsonl") == SENTENCES


def test_recordings_are_passed_over_in_a_folder_and_refused_by_name():
    for name in ("recordings.jsonl", "supervisions.jsonl"):
        shutil.copy(LHOTSE / name, name)
    assert sentences_of(".") == SENTENCES
    with pytest.raises(LmPluginError, match="lists recordings, and has no text"):
        read_corpus("recordings.jsonl")


def test_nemo_manifests():
    manifest = write("train.json", "\n".join(map(json.dumps, NEMO)))
    assert sentences_of(manifest) == SENTENCES
    assert read_documents(manifest, "ids") == [SENTENCES[:2], SENTENCES[2:]]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('{"audio_filepath": "a.wav", "te', "train.json:2: is not valid JSON"),
        ('{"label": "A"}', r'train.json:2: the entry has no "text" \(only label\)'),
        (r'{"text": "A\u0000"}', "train.json:2: its text has a NUL"),
        ('{"text": 12}', "train.json:2: its text is 12"),
    ],
)
def test_a_bad_entry_is_named_by_its_line(line, message):
    with pytest.raises(LmPluginError, match=message):
        read_corpus(write("train.json", f"{json.dumps(NEMO[0])}\n{line}\n"))


def test_a_comment_does_not_make_a_manifest_into_sentences():
    with pytest.raises(LmPluginError, match="manifest:1: is not valid JSON"):
        read_corpus(write("manifest", f"// exported today\n{json.dumps(NEMO[0])}\n"))


def test_linked_folders_are_read_once_even_in_a_loop():
    write("corpus/a.txt", "A"), write("elsewhere/b.txt", "B")
    for link, target in {"corpus/more": "elsewhere", "corpus/same": "elsewhere"}.items():
        Path(link).symlink_to(Path(target).absolute())
    Path("elsewhere/back").symlink_to(Path("corpus").absolute())
    assert sentences_of("corpus") == ["A", "B"]
    Path("corpus/gone").symlink_to("nowhere")
    with pytest.warns(LmPluginWarning, match="gone: is a link that leads nowhere"):
        read_corpus("corpus")


def test_a_kaldi_data_folder_gives_only_its_text():
    for folder in ("data/train", "data/train/split1/1"):
        write(f"{folder}/text", KALDI), write(f"{folder}/utt2spk", "talk-1 talk\n")
    assert sentences_of("data", ids=True) == SENTENCES


def test_librispeech_gives_only_its_transcripts():
    write("set/1/2/1-2.trans.txt", KALDI), write("set/1/2/1-2-0.flac", b"fLaC\0")
    assert sentences_of("set", ids=True) == SENTENCES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"Trie Language Model\x03\0\0", "CMU Sphinx binary model.*sphinx_lm_convert"),
        (b"mmap lm http://kheafield.com/code format version 5\n\0", "KenLM binary"),
        (b"SRILM_BINARY_NGRAM_002\n", "SRILM binary model"),
        (b"\xd6\xfd\xb2\x7e\x06\0\0\0vector", "OpenFst binary"),
        (b"\n\\data\\\nngram 1=3\n", "is an ARPA model, not text"),
        (b"RIFF\x24\0\0\0WAVEfmt ", "is audio"),
        (gzip.compress(b"PK\x03\x04", mtime=0), "zip archive"),
    ],
)
def test_other_kinds_of_file_are_recognised(content, message):
    with pytest.raises(LmPluginError, match=message):
        read_corpus(write("text", content))


def test_every_bad_file_is_named_at_once():
    names = [write("good", "A"), "missing", write("latin", b"\xc9\n"), write("pdf", "%PDF-1")]
    with pytest.raises(LmPluginError, match=r"3 inputs are bad.*--skip-bad") as refused:
        lm_plugin.count(names)
    assert [line.split(":")[0] for line in str(refused.value).split("\n  ")[1:]] == names[1:]


@pytest.mark.parametrize("is_small", [True, False])
def test_a_bad_file_is_skipped_whole(is_small, monkeypatch):
    monkeypatch.setattr(lines, "_BLOCK_BYTES", 20)
    monkeypatch.setattr(inputs, "_SMALL_FILE_BYTES", 1000 if is_small else 10)
    names = [write("bad", b"B\n" * 50 + b"\xc9\n"), write("good", "A")]
    with pytest.warns(LmPluginWarning, match="skipped bad:51"):
        assert sentences_of(names, skip_bad=True) == ["A"]


def test_the_commands_take_ids_and_threads():
    write("text", KALDI)
    flags = ("--ids", "--threads", 1, "--smoothing", "witten-bell")
    run("train", "text", "-o", "command.lmp", *flags)
    run("count", "text", "-o", "text.counts", *flags[:3])
    lm_plugin.train(Sentences(SENTENCES), smoothing="witten-bell").save("python.lmp")
    assert Path("command.lmp").read_bytes() == Path("python.lmp").read_bytes()
    assert lm_plugin.load_counts("text.counts").count("<s> THE") == 2


@pytest.mark.parametrize("ids", [False, True])
@pytest.mark.parametrize(
    ("name", "header", "row"),
    [
        ("a.csv", "id,text\n", '{0},"{1}"'),
        ("a.csv", "text,label\n", "{1},1"),
        ("a.csv", "Sentence\n", '"{1}"'),
        ("a.csv", "name,text\n", "ANN,{1}"),
        ("validated.tsv", "client_id\tpath\tsentence\tage\n", "\t{0}.mp3\t{1}\t"),
        ("data.list", "", '{{"key": "{0}", "wav": "{0}.wav", "txt": "{1}"}}'),
        ("metadata.jsonl", "", '{{"file_name": "{0}.wav", "transcription": "{1}"}}'),
    ],
)
def test_a_data_set_s_table_gives_only_its_text(name, header, row, ids):
    write(name, header + "".join(row.format(*item) + "\n" for item in SPOKEN.items()))
    assert sentences_of(name, ids=ids) == SENTENCES


def test_a_table_with_no_column_of_text_gets_a_warning():
    with pytest.warns(LmPluginWarning, match="no column is named `text`"):
        read_corpus(write("a.csv", "prompt,answer\nWHO LEFT,THE FERRY\n"))


def test_audio_beside_its_transcripts_is_passed_over():
    write("clips/a.WAV", b"RIFF\0\0\0\0WAVE")
    write("clips/a.txt", "THE FERRY LEFT\n")
    assert sentences_of("clips") == ["THE FERRY LEFT"]


def test_perplexity_takes_the_path_of_a_document_map():
    scorer = lm_plugin.Scorer(lm_plugin.train(Sentences(SENTENCES), smoothing="witten-bell"))
    write("map", "".join(f"{name} all\n" for name in SPOKEN))
    for path in ("map", Path("map")):
        assert lm_plugin.perplexity(write("text", KALDI), scorer, documents=path).documents == 1
