import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lm_plugin.store.packed_vocabulary import PackedVocabulary
from lm_plugin.text.lines import split_words
from lm_plugin.text.vocabulary import UNKNOWN, Vocabulary
from tests.support.texts import spell

words = st.text("AB'é字!", min_size=1, max_size=6)


@given(st.sets(words, max_size=300), st.lists(words), st.booleans())
def test_it_answers_as_the_plain_one_does(listed, asked, banded):
    shuffled = np.random.default_rng(0).permutation(sorted(listed)).tolist()
    ranks = np.arange(len(shuffled))
    plain = Vocabulary.by_frequency(shuffled, ranks) if banded else Vocabulary(shuffled)
    packed = PackedVocabulary.pack(plain)
    assert list(packed) == list(plain) == [packed[index] for index in range(len(packed))]
    assert [packed.id(word) for word in [*asked, *plain]] == plain.ids([*asked, *plain]).tolist()
    assert PackedVocabulary.pack(plain).ids(asked).tolist() == plain.ids(asked).tolist()
    assert [word in packed for word in asked] == [word in listed for word in asked]


def test_a_batch_of_every_word_and_more():
    plain = Vocabulary(map(spell, range(3000)))
    asked = [spell(number) for number in range(3500)]
    assert np.array_equal(PackedVocabulary.pack(plain).ids(asked), plain.ids(asked))


def test_odd_words_are_simply_unknown():
    packed = PackedVocabulary.pack(Vocabulary(map(spell, range(50))))
    assert packed.ids(["", "A" * 5000, "\ud800", "A\nB"]).tolist() == [UNKNOWN] * 4


def test_the_limit_keeps_the_commonest_words_and_the_special_ones():
    vocabulary = Vocabulary(["RARE", "COMMON", "USUAL"])
    limited = vocabulary.limited(np.array([0, 0, 0, 1, 9, 5]), size=2)
    assert list(limited) == ["<unk>", "<s>", "</s>", "COMMON", "USUAL"]


@given(st.sets(words, max_size=300), st.lists(st.text("AB'é字! \t\r\x1c\xa0\x00", max_size=30)))
def test_a_text_s_ids_are_those_of_its_words(listed, lines):
    plain = Vocabulary(sorted(listed))
    split = map(split_words, lines)
    expected = plain.ids(word for words in split for word in [*words, "</s>"])
    index = PackedVocabulary.pack(plain).index
    assert np.array_equal(index.ids_of_lines("".join(f"{line}\n" for line in lines)), expected)


def test_no_unknown_word_of_many_is_taken_for_a_known_one():
    index = PackedVocabulary.pack(Vocabulary(f"{n}" for n in range(0, 400_000, 2))).index
    ids = index.ids_of_lines(" ".join(map(str, range(400_000))) + "\n")[:-1]
    assert np.array_equal(ids[::2], np.arange(3, 200_003))
    assert not ids[1::2].any()
