"""What a child process is asked to do. A spawned one must be able to import it."""

from pathlib import Path

from lm_plugin import Scorer
from tests.support.acoustic import TOKENS, tokens_of

MAPS = Path("/proc/self/maps")
SENTENCE = "A SEAN B SEAO UNSEEN"


def results_of(travellers):
    tokens, graph = tokens_of(SENTENCE), travellers["graph"]
    return [
        Scorer(travellers["model"]).score_batch([SENTENCE] * 9000, threads=2).sum(),
        travellers["scorer"].score(SENTENCE),
        travellers["adapted"].score(SENTENCE),
        travellers["over tokens"].score([TOKENS[token] for token in tokens]),
        graph.finalize(graph.forward_one_step(graph.root, tokens[0])[1]),
        travellers["ngram_lm"].get_next_state_and_cost(0, tokens[0]),
    ]


def work_in_child(travellers):
    """The scores, and the mappings in which the n-grams' and the topics' arrays lie."""
    adapted = travellers["adapted"]
    arrays = max(adapted.lm.contents.arrays.values(), key=len), adapted._adapted.ratios.codes
    return results_of(travellers), [_mapping_of(array) for array in arrays if MAPS.exists()]


def _mapping_of(array):
    """Its permissions, where `s` is shared, and its file's inode."""
    for line in MAPS.read_text().splitlines():
        span, permissions, _, _, inode = line.split()[:5]
        first, end = (int(address, 16) for address in span.split("-"))
        if first <= array.ctypes.data < end:
            return permissions, int(inode)
    return None
