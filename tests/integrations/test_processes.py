"""Models, scorers and adapters travel to other processes as paths, and share their files' pages."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest

import lm_plugin
from lm_plugin import Scorer
from lm_plugin.integrations import icefall
from tests.support.acoustic import TOKENS, tokens_of
from tests.support.adaptation import subject_corpus, subject_topics
from tests.support.fusion import token_model
from tests.support.processes import MAPS, results_of, work_in_child

# Less than any of the files, and than the prefix tree of a scorer over tokens.
MOST_PICKLED_BYTES = 3000


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    lm_plugin.train(subject_corpus(), smoothing="witten-bell").save(folder / "words.lmp")
    subject_topics().save(folder / "words.topics")
    token_model().save(folder / "tokens.lmp")
    return folder


@pytest.fixture(scope="module")
def travellers(folder):
    with pytest.MonkeyPatch.context() as patch:
        # The paths are relative, and the folder is not the current one when they are pickled.
        patch.chdir(folder)
        lm, topics = lm_plugin.load("words.lmp"), lm_plugin.load_topics("words.topics")
        of_tokens = Scorer(lm_plugin.load("tokens.lmp"))
    adapted = Scorer(lm, topics, cache=True)
    return {
        "model": lm,
        "scorer": Scorer(lm),
        "adapted": adapted,
        "over tokens": adapted.over_tokens(TOKENS, {"B": "A"}),
        "graph": icefall.context_graph(Scorer(lm), TOKENS, lodr=of_tokens),
        "ngram_lm": icefall.ngram_lm(of_tokens, TOKENS),
    }


def test_pickles_hold_paths_and_not_what_was_built_or_remembered(travellers):
    results_of(travellers)
    sizes = {name: len(pickle.dumps(each)) for name, each in travellers.items()}
    assert max(sizes.values()) < MOST_PICKLED_BYTES, sizes


def test_a_graph_takes_its_history_along(travellers):
    graph = icefall.context_graph(travellers["adapted"], TOKENS)
    graph.read(tokens_of("SEAN SEAO"))
    copy = pickle.loads(pickle.dumps(graph))
    assert copy.history == graph.history is not None
    assert copy.forward_one_step(copy.root, 30) == graph.forward_one_step(graph.root, 30)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_child_scores_alike_from_the_same_pages(folder, travellers, method):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this system has no {method}")
    # Scoring first starts whatever threads and caches a fork could trip over.
    expected = results_of(travellers)
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        found, mappings = pool.submit(work_in_child, travellers).result(timeout=600)
    assert found == expected
    if MAPS.exists():
        files = (folder / name for name in ("words.lmp", "words.topics"))
        assert mappings == [("r--s", Path(file).stat().st_ino) for file in files]
