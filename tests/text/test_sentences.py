import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm_plugin
from lm_plugin import LmPluginError, Sentences
from lm_plugin.text import sentences as module
from lm_plugin.text.corpus import read_corpus
from lm_plugin.text.documents import read_documents
from tests.support.texts import markov_sentences

pytestmark = pytest.mark.filterwarnings("ignore::lm_plugin.LmPluginWarning")

TEXT = markov_sentences(60)
FORMS = {
    "list": lambda: TEXT,
    "generator": lambda: (sentence for sentence in TEXT),
    "words": lambda: [sentence.split() for sentence in TEXT],
    "array": lambda: np.array(TEXT),
    "bytes": lambda: [sentence.encode() for sentence in TEXT],
    "lines of a file": lambda: [f"{sentence}\r\n" for sentence in TEXT],
    "one string of lines": lambda: ["\n".join(TEXT)],
}


def saved(stored, folder):
    stored.save(folder / "saved")
    return (folder / "saved").read_bytes()


@pytest.mark.parametrize("form", FORMS)
def test_sentences_give_the_counts_of_a_file(form, tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_BLOCK_BYTES", 100)
    (tmp_path / "text").write_text("\n".join(TEXT))
    from_file = saved(lm_plugin.count(tmp_path / "text"), tmp_path)
    assert saved(lm_plugin.count(Sentences(FORMS[form]())), tmp_path) == from_file


def test_sentences_go_with_files_and_counts(tmp_path):
    (tmp_path / "text").write_text("\n".join(TEXT[:20]))
    lm_plugin.count(Sentences(TEXT[20:40])).save(tmp_path / "counts")
    together = lm_plugin.train([tmp_path / "text", tmp_path / "counts", Sentences(TEXT[40:])])
    assert saved(together, tmp_path) == saved(lm_plugin.train(Sentences(TEXT)), tmp_path)


def test_documents_give_the_topics_of_files(tmp_path):
    documents = [TEXT[first : first + 10] for first in range(0, 60, 10)]
    (tmp_path / "files").mkdir()
    for number, document in enumerate(documents):
        (tmp_path / "files" / f"{number}.txt").write_text("\n".join(document))
    texts = tmp_path / "files", Sentences.by_document(map(iter, documents))
    from_files, from_memory = (saved(lm_plugin.train_topics(text, 3), tmp_path) for text in texts)
    assert from_memory == from_files


@given(st.lists(st.lists(st.sampled_from(["A", "B C", "D E F"]), max_size=4), min_size=1))
def test_documents_stay_apart_whatever_the_blocks(documents):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "_BLOCK_BYTES", 5)
        text = Sentences.by_document([*documents, ["G"]])
        assert read_documents(text) == [*filter(None, documents), ["G"]]
        assert len(read_corpus(text).file_starts) == sum(map(bool, documents)) + 2


def test_a_generator_that_is_used_up_is_not_taken_for_no_text():
    text = Sentences(iter(TEXT))
    lm_plugin.count(text)
    with pytest.raises(LmPluginError, match="used up"):
        lm_plugin.count([text, Sentences(TEXT)], skip_bad=True)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ["THE FERRY LEFT", "AT DAWN"], r"lm_plugin\.Sentences"),
        (lambda: "THE FERRY LEFT " * 100, r"lm_plugin\.Sentences"),
        (lambda: [["THE", "FERRY"]], r"lm_plugin\.Sentences"),
        (lambda: Sentences("books.txt"), "give a path without Sentences"),
        (lambda: Sentences({"utterance-1": "THE FERRY"}), "give its values"),
        (lambda: Sentences([{"text": "THE FERRY"}]), "give the text column"),
        (lambda: Sentences(["THE FERRY", None]), "index 1 is None"),
        (lambda: Sentences(["THE FERRY", float("nan")]), "drop missing values"),
        (lambda: Sentences([[4, 17]]), "words must be strings"),
        (lambda: Sentences([["THE FERRY", "AT DAWN"]]), "by_document"),
        (lambda: Sentences(["A", "B \ud800"]), "<sentences>:2"),
        (lambda: Sentences([]), "holds no words"),
    ],
)
def test_what_is_neither_paths_nor_sentences_is_refused_with_the_cure(make, message):
    with pytest.raises(LmPluginError, match=message):
        lm_plugin.train(make())
