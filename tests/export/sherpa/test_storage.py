"""Each compact array gives back what was put in, at sizes that the small models never reach."""

import numpy as np
import pytest

from lm_plugin.acoustic.network import Network
from lm_plugin.export.sherpa.builder import INT, Graph
from lm_plugin.export.sherpa.operators import take
from lm_plugin.export.sherpa.storage import SortedLists, packed

pytest.importorskip("onnx")


def compiled(tmp_path, function):
    graph = Graph()
    results = function(graph.input("x", INT, ["N"]))
    outputs = {f"output{number}": (result, ["M"]) for number, result in enumerate(results)}
    (tmp_path / "graph.onnx").write_bytes(graph.serialised(outputs, {}))
    return Network(tmp_path / "graph.onnx")


@pytest.mark.parametrize("as_differences", [False, True])
@pytest.mark.parametrize("greatest", [1, 200, 60_000, 2**30])
def test_packed_integers(greatest, as_differences, tmp_path):
    integers = np.random.default_rng(0).integers(greatest, size=2000)
    table = packed(integers, as_differences)
    network = compiled(tmp_path, lambda indices: [take(table, indices)])
    np.testing.assert_array_equal(network(np.arange(2000, dtype=INT))[0], integers)


@pytest.mark.parametrize("distinct_values", [16, 1000, 10**7])
def test_sorted_lists_with_keys_beyond_16_bits(distinct_values, tmp_path):
    random = np.random.default_rng(0)
    keys = random.permutation(300_000)[:80_000]
    lists = random.choice([0, 2, 3], len(keys))
    values = -random.integers(distinct_values, size=len(keys)).astype(np.float32)
    stored = SortedLists.of(4, lists, keys, values)

    def read(number):
        found = stored.find(number, number.graph.tensor(int(keys[lists == 3].max())))
        return stored.keys(*stored.span(number)), stored.values(*stored.span(number)), found

    network = compiled(tmp_path, read)
    for number in range(4):
        own_keys, own_values, found = network(np.array([number], dtype=INT))
        order = np.argsort(keys[lists == number])
        np.testing.assert_array_equal(own_keys, keys[lists == number][order])
        np.testing.assert_array_equal(own_values, values[lists == number][order])
        assert found == (len(keys) - 1 if number == 3 else 0)
