import os
import string
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import lm_plugin
from lm_plugin.jit.dispatch import Pinned
from tests.support.cluster import local_cluster
from tests.support.texts import markov_sentences

# The first example of a test may compile kernels, so none has a deadline.
settings.register_profile(
    "quick", max_examples=25, deadline=None, derandomize=True, suppress_health_check=HealthCheck
)
settings.load_profile("quick")


def layout_of(value):
    if isinstance(value, tuple):
        return tuple(map(layout_of, value))
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous, "a pinned kernel was given a strided array"
        return value.dtype, value.ndim
    return bytes if isinstance(value, bytes) else np.asarray(value).dtype


@pytest.fixture(scope="session", autouse=True)
def _pinned_kernels_keep_their_types():
    """Every test that reaches a pinned kernel checks what the product takes on trust."""
    call, layouts = Pinned.__call__, {}

    def checked(kernel, *arguments):
        layout = layout_of(arguments)
        assert layouts.setdefault(kernel, layout) == layout, kernel.compiled
        return call(kernel, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Pinned, "__call__", checked)
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of real speech, text and n-best lists."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("LM_PLUGIN_DATA", default))
    if not folder.is_dir():
        pytest.skip("the real data is absent; set LM_PLUGIN_DATA to its folder")
    return folder


@pytest.fixture
def cluster():
    """For one test only: its scheduler runs in this process, and would disturb the others."""
    with local_cluster() as running:
        yield running


@pytest.fixture(scope="session")
def example_folder(tmp_path_factory):
    """What the examples of the manual and of docstrings assume. The text is simulated."""
    folder = tmp_path_factory.mktemp("examples")
    names = {"A": "THE", "B": "FERRY", "C": "LEFT", "D": "QUAY", "E": "AT", "F": "DAWN"}
    sentences = [
        " ".join(names.get(word, word) for word in sentence.split())
        for sentence in markov_sentences(1500, words=200)
    ]
    (folder / "books.txt").write_text("\n".join(sentences))
    lm_plugin.train(folder / "books.txt").save(folder / "books.lmp")
    lm_plugin.train_topics(folder / "books.txt", num_topics=4).save(folder / "books.topics")
    tokens = ["<blk>", "<sos/eos>", "<unk>", "▁THE", "▁FER", "RY", "▁LEFT", "▁"]
    lines = [f"{token} {n}\n" for n, token in enumerate([*tokens, *string.ascii_uppercase])]
    (folder / "tokens.txt").write_text("".join(lines), encoding="utf-8")
    return folder
