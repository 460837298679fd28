import copy
import pickle

import numpy as np
import pytest

import lm_plugin
from lm_plugin import LmPluginError
from lm_plugin.store.container import Contents, is_container, read_container, write_container
from lm_plugin.text.corpus import Corpus


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file.lmp"


def test_it_gives_back_what_was_written(path):
    arrays = {"odd": np.arange(5, dtype=np.uint8), "grid": np.eye(3), "none": np.zeros(0, "i4")}
    contents = Contents("example", 3, {"name": "é"}, dict(arrays))
    contents.add_part("inner", Contents("part", 1, {"size": 2}, {"odd": np.ones(2)}))
    write_container(path, contents)
    read = read_container(path)
    assert path.stat().st_size == contents.nbytes == read.nbytes
    assert (read.kind, read.version, read.meta["name"]) == ("example", 3, "é")
    assert all(np.array_equal(read.arrays[name], array) for name, array in arrays.items())
    assert read.part("inner").arrays["odd"].tolist() == [1, 1]


@pytest.mark.filterwarnings("ignore::lm_plugin.LmPluginWarning")
def test_any_flipped_or_cut_byte_of_a_model_is_refused(path):
    lm_plugin.train(Corpus.of(["A B", "B C"]), order=2, bits=4).save(path)
    whole = path.read_bytes()
    for index in range(len(whole)):
        flipped = whole[:index] + bytes([whole[index] ^ 1 << index % 8]) + whole[index + 1 :]
        for damaged in (flipped, whole[:index]):
            path.write_bytes(damaged)
            with pytest.raises(LmPluginError, match=r"file\.lmp.*(damaged|cut short|empty)"):
                lm_plugin.load(path)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (Contents("backoff", 99), "version 99 of the backoff format; upgrade"),
        (Contents("backoff", 1), "not a whole backoff file"),
        (Contents("topics", 1), "is a topics file, not a language model"),
        (Contents("history", 1), "give it as a history"),
    ],
)
def test_the_wrong_kind_or_version_is_named(path, contents, message):
    write_container(path, contents)
    with pytest.raises(LmPluginError, match=message):
        lm_plugin.load(path)


def test_text_that_ends_as_the_magic_does_is_still_text(path):
    path.write_text("EARPLUG\n")
    assert not is_container(path)


@pytest.mark.filterwarnings("ignore::lm_plugin.LmPluginWarning")
def test_a_copy_is_never_of_a_later_file_of_the_same_name(path):
    lm_plugin.train(Corpus.of(["A B"])).save(path)
    model = lm_plugin.load(path)
    expected, by_path = lm_plugin.Scorer(model).score("A B"), pickle.dumps(model)
    assert len(by_path) < model.nbytes / 2
    assert lm_plugin.Scorer(pickle.loads(by_path)).score("A B") == expected

    lm_plugin.train(Corpus.of(["B A C"])).save(path)
    with pytest.raises(LmPluginError, match="has changed since it was loaded"):
        pickle.loads(by_path)
    copies = [copy.deepcopy(model)]
    path.unlink()
    copies.append(pickle.loads(pickle.dumps(model)))
    del model
    assert [lm_plugin.Scorer(other).score("A B") for other in copies] == [expected] * 2
