import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lm_plugin.base.arrays import offsets_of
from lm_plugin.base.compiled import kernel
from lm_plugin.base.errors import LmPluginError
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
