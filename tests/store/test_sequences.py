import ctypes
import mmap
import os
import platform
import subprocess
import sys

import llvmlite.binding
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lm_plugin.base.arrays import offsets_of
from lm_plugin.base.errors import LmPluginError
from lm_plugin.jit.compiled import kernel
from lm_plugin.store.bits import address_of, read_bits
from lm_plugin.store.class_code import fit_class_code
from lm_plugin.store.floats import pack_codes, pack_floats, unpack_floats
from lm_plugin.store.lists import (
    NOT_FOUND,
    find_key,
    pack_keys,
    pack_spans,
    ranks_to_keys,
    span_of,
    unpack_keys,
    unpack_spans,
)
from lm_plugin.store.quantiser import quantise
from lm_plugin.store.sequence import pack_sequence, sequence_at, unpack_sequence, value_at

shifts = st.integers(0, 6)


@kernel
def read_one(address, index):
    return value_at(sequence_at(address), index)


@kernel
def look_in_list(spans, keys, owner, wanted):
    begin, end = span_of(sequence_at(spans), owner)
    return find_key(sequence_at(keys), begin, end, wanted)


@kernel
def read_keys(keys, begin, ranks):
    ranks_to_keys(sequence_at(keys), begin, ranks)


@kernel
def read_span(spans, owner):
    return span_of(sequence_at(spans), owner)


@kernel
def read_field(address, position, width):
    return read_bits(address, position, width)


@given(st.lists(st.integers(0, 5) | st.integers(0, 2**56 - 1), max_size=150), shifts)
def test_a_sequence_gives_back_its_values(values, shift):
    packed = pack_sequence(np.array(values, dtype=np.int64), shift)
    assert unpack_sequence(packed).tolist() == values
    assert [read_one(address_of(packed), index) for index in range(len(values))] == values


@given(st.lists(st.sets(st.integers(0, 120), max_size=80), min_size=1, max_size=12), shifts)
def test_lists_hold_their_keys_and_no_others(lists, shift):
    offsets = offsets_of([len(keys) for keys in lists])
    flat = [key for keys in lists for key in sorted(keys)]
    spans, keys = pack_spans(offsets, shift), pack_keys(np.array(flat, np.int32), offsets, shift)
    assert unpack_spans(spans).tolist() == offsets.tolist()
    assert unpack_keys(keys, offsets).tolist() == flat
    for owner, present in enumerate(lists):
        for wanted in range(122):
            found = look_in_list(address_of(spans), address_of(keys), owner, wanted)
            if wanted in present:
                assert found == offsets[owner] + sorted(present).index(wanted)
            else:
                assert found == NOT_FOUND
        ranks = np.arange(0, len(present), 3)
        read_keys(address_of(keys), offsets[owner], ranks)
        assert ranks.tolist() == sorted(present)[::3]


@pytest.mark.parametrize("width", [0, 1, 7, 17, 26, 30])
def test_keys_of_any_width_are_found(width):
    rng = np.random.default_rng(width)
    lists = [np.unique(rng.integers(0, 2 ** rng.integers(1, width + 2), 70)) for _ in range(9)]
    offsets = offsets_of([len(keys) for keys in lists])
    spans, keys = pack_spans(offsets), pack_keys(np.concatenate(lists).astype(np.int32), offsets)
    for owner, present in enumerate(lists):
        places = {key: offsets[owner] + place for place, key in enumerate(present.tolist())}
        for wanted in {*places, *(key - 1 for key in places), 2**31 - 1}:
            found = look_in_list(address_of(spans), address_of(keys), owner, wanted)
            assert found == places.get(wanted, NOT_FOUND)


def fenced(packed, at_end):
    """A copy that touches a page which cannot be read."""
    page = mmap.PAGESIZE
    pages = np.frombuffer(mmap.mmap(-1, 3 * page), np.int64).reshape(3, -1)
    for fence in (pages[0], pages[2]):
        assert ctypes.CDLL(None).mprotect(ctypes.c_void_p(address_of(fence)), page, 0) == 0
    copy = pages[1, -len(packed) :] if at_end else pages[1, : len(packed)]
    copy[:] = packed
    return copy


@pytest.mark.skipif(os.name != "posix", reason="needs mprotect")
@given(st.lists(st.sets(st.integers(0, 2**30), max_size=40), min_size=1, max_size=9), st.booleans())
def test_vector_loads_stay_inside_their_array(lists, at_end):
    offsets = offsets_of([len(keys) for keys in lists])
    flat = np.array([key for keys in lists for key in sorted(keys)], np.int32)
    spans, keys = fenced(pack_spans(offsets), at_end), fenced(pack_keys(flat, offsets), at_end)
    for owner, present in enumerate(lists):
        found = [look_in_list(address_of(spans), address_of(keys), owner, k) for k in present]
        assert sorted(found) == list(range(offsets[owner], offsets[owner + 1]))
        assert look_in_list(address_of(spans), address_of(keys), owner, 2**31 - 1) == NOT_FOUND


@pytest.mark.parametrize("features", ["", "+avx2"])
def test_processors_with_fewer_instructions_read_the_same(tmp_path, features):
    has_avx2 = platform.machine() == "x86_64" and llvmlite.binding.get_host_cpu_features()["avx2"]
    if features and not has_avx2:
        pytest.skip("needs AVX2")
    target = {"CPU_NAME": "generic", "CPU_FEATURES": features, "CACHE_DIR": str(tmp_path)}
    environment = {**os.environ, **{f"NUMBA_{name}": value for name, value in target.items()}}
    command = [sys.executable, "-m", "pytest", __file__, "-k", "any_width or spans_reach"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert "7 passed" in result.stdout, result.stdout


def test_spans_reach_past_2_to_the_32_ngrams():
    offsets = offsets_of(np.random.default_rng(0).integers(0, 2**31, 300))
    spans = pack_spans(offsets)
    assert offsets[-1] > 2**37
    assert [read_span(address_of(spans), i) for i in range(300)] == list(zip(offsets, offsets[1:]))


def test_bit_positions_reach_past_2_to_the_32():
    untouched = np.zeros(2**27 + 2, dtype=np.int64)
    untouched[2**27] = 0b1011 << 7
    assert read_field(address_of(untouched), 2**33 + 7, 4) == 0b1011


def test_the_class_code_is_near_the_entropy():
    values = np.random.default_rng(0).zipf(1.3, 200_000) % 50_000
    shares = np.unique(values, return_counts=True)[1] / len(values)
    entropy = -(shares * np.log2(shares)).sum()
    assert entropy < fit_class_code(values).total_bits / len(values) < entropy + 0.6


@pytest.mark.parametrize("skew", [0.02, 0.9], ids=["fixed width", "variable width"])
def test_a_column_gives_back_its_codebook_entries(skew):
    rng = np.random.default_rng(0)
    codebook = rng.normal(size=64).astype(np.float32)
    codes = np.minimum(rng.geometric(skew, 999) - 1, 63).astype(np.uint16)
    assert np.array_equal(unpack_floats(pack_codes(codebook, codes)), codebook[codes])
    assert np.array_equal(unpack_floats(pack_floats(codebook[codes])), codebook[codes])


@pytest.mark.parametrize("bits", [2, 5, 16])
def test_quantising_keeps_the_mass_and_the_exact_values(bits):
    rng = np.random.default_rng(0)
    values = np.append(-rng.gamma(3, 2, 20_000), [0, -228]).astype(np.float32)
    codebook, codes = quantise(values, np.ones(len(values)), bits, exact=[0, -228, 5])
    rounded = codebook[codes]
    assert len(codebook) <= 2**bits
    assert rounded[-2:].tolist() == [0, -228]
    assert np.exp(rounded - values).mean() == pytest.approx(1, abs=1e-3)
    assert (rounded - values).std() < 16 / 2**bits


def test_bits_out_of_range_are_refused():
    with pytest.raises(LmPluginError, match="from 2 to 16"):
        quantise(np.zeros(1, np.float32), np.ones(1), 17)
