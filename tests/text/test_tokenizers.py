"""Each way to mark words and bytes, against its own tokenizer's ``decode`` of random tokens."""

import io
import os
import random
import re
import runpy
from pathlib import Path

import pytest

from lm_plugin import token_table
from lm_plugin.text.lines import split_words

_rng = random.Random(0)
_WORDS = [
    "the",
    "ferry",
    "left",
    "quay",
    "It's",
    "dawn,",
    "café",
    "straße",
    "паром",
    "我们",
    "坐船",
    "回家",
]
TEXT = [" ".join(_rng.choices(_WORDS, k=8)) for _ in range(200)]


def assert_decodes_alike(tokens, decode, sequences=200):
    table, rng = token_table(tokens), random.Random(0)
    ordinary = list(table.ordinary)
    assert len(ordinary) > 0.9 * table.end - 120
    # In a large table, the bytes and single letters are among the first ids.
    for ids in (ordinary, ordinary[:400]):
        for _ in range(sequences):
            sequence = rng.choices(ids, k=rng.randint(1, 10))
            expected = split_words(re.sub("[\x1c-\x1f]", " ", decode(sequence)))
            assert table.words(sequence) == expected, [table.symbols[each] for each in sequence]


def sentencepiece_model(text, **options):
    sentencepiece, model = pytest.importorskip("sentencepiece"), io.BytesIO()
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(text),
        model_writer=model,
        hard_vocab_limit=False,
        character_coverage=1.0,
        minloglevel=2,
        num_threads=1,
        **options,
    )
    return sentencepiece.SentencePieceProcessor(model_proto=model.getvalue())


def symbols_of(model):
    return [model.id_to_piece(index) for index in range(model.get_piece_size())]


@pytest.mark.parametrize(
    "options",
    [
        {"model_type": "unigram", "vocab_size": 60},
        {"model_type": "bpe", "vocab_size": 330, "byte_fallback": True},
        {"model_type": "bpe", "vocab_size": 80, "treat_whitespace_as_suffix": True},
        {"model_type": "bpe", "vocab_size": 120, "split_by_whitespace": False},
        {"model_type": "char", "vocab_size": 50},
    ],
    ids=["unigram", "byte fallback", "suffix", "across words", "characters"],
)
def test_sentencepiece(tmp_path, options):
    model = sentencepiece_model(TEXT, **options)
    (tmp_path / "bpe.model").write_bytes(model.serialized_model_proto())
    for tokens in (model, tmp_path / "bpe.model", symbols_of(model)):
        assert_decodes_alike(tokens, model.decode)


def trained_tokenizer(kind):
    library = pytest.importorskip("tokenizers")
    models, trainers, decoders = library.models, library.trainers, library.decoders
    split = library.pre_tokenizers
    common = {"special_tokens": ["[PAD]", "[UNK]"], "show_progress": False}
    model, splitter, decoder, trainer = {
        "byte-level": (
            models.BPE(),
            split.ByteLevel(),
            decoders.ByteLevel(),
            trainers.BpeTrainer(
                vocab_size=300, initial_alphabet=split.ByteLevel.alphabet(), **common
            ),
        ),
        "wordpiece": (
            models.WordPiece(unk_token="[UNK]"),
            split.WhitespaceSplit(),
            decoders.WordPiece(cleanup=False),
            trainers.WordPieceTrainer(vocab_size=90, **common),
        ),
        "suffix": (
            models.BPE(end_of_word_suffix="</w>"),
            split.WhitespaceSplit(),
            decoders.BPEDecoder(),
            trainers.BpeTrainer(vocab_size=80, end_of_word_suffix="</w>", **common),
        ),
        "underscore": (
            models.BPE(),
            split.Metaspace("_"),
            decoders.Metaspace("_"),
            trainers.BpeTrainer(vocab_size=70, **common),
        ),
    }[kind]
    tokenizer = library.Tokenizer(model)
    tokenizer.pre_tokenizer, tokenizer.decoder = splitter, decoder
    tokenizer.train_from_iterator(TEXT, trainer)
    return tokenizer


def without_leading_joiner(decode):
    """WordPiece leaves the `##` of a first token in the text, and we do not."""
    return lambda ids: decode(ids).removeprefix("##")


@pytest.mark.parametrize("kind", ["byte-level", "wordpiece", "suffix", "underscore"])
def test_hugging_faces_tokenizers(tmp_path, kind):
    tokenizer = trained_tokenizer(kind)
    tokenizer.save(str(tmp_path / "tokenizer.json"))
    decode = without_leading_joiner(tokenizer.decode) if kind == "wordpiece" else tokenizer.decode
    for tokens in (tokenizer, tmp_path, tokenizer.get_vocab()):
        assert_decodes_alike(tokens, decode)


def test_subword_nmt():
    apply_bpe = pytest.importorskip("subword_nmt.apply_bpe")
    codes = io.StringIO()
    pytest.importorskip("subword_nmt.learn_bpe").learn_bpe(TEXT, codes, 15)
    cut = [line.split() for line in map(apply_bpe.BPE(codes).process_line, TEXT)]
    table = token_table(["<blk>", *sorted({token for line in cut for token in line})])
    assert [" ".join(table.words(table.ids(line))) for line in cut] == TEXT

    def decode(ids):
        """subword-nmt has no decoder but this substitution, which its manual gives."""
        return re.sub("@@( |$)", "", " ".join(table.symbols[each] for each in ids))

    assert_decodes_alike(table, decode)


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        ["我 们 坐 船 OK", "他 们 回 家"],
        ["паром ушёл", "мы плыли домой"],
        ["배를 타고 집에 갑니다"],
    ],
    ids=["mixed", "chinese", "russian", "korean"],
)
def test_icefalls_byte_level_bpe(text):
    path = Path(os.environ.get("ICEFALL_ROOT", "")) / "icefall" / "byte_utils.py"
    if not path.is_file():
        pytest.skip("ICEFALL_ROOT does not name a checkout of icefall")
    icefall = runpy.run_path(str(path))
    model = sentencepiece_model(
        map(icefall["byte_encode"], text * 20),
        model_type="unigram",
        vocab_size=300,
        user_defined_symbols=["<blk>", "<sos/eos>"],
        unk_id=2,
        bos_id=-1,
        eos_id=-1,
    )
    for tokens in (model, symbols_of(model)):
        assert_decodes_alike(tokens, lambda ids: icefall["smart_byte_decode"](model.decode(ids)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "facebook/wav2vec2-base-960h",
        "openai-community/gpt2",
        "openai/whisper-tiny",
        "google-bert/bert-base-multilingual-cased",
        "FacebookAI/xlm-roberta-base",
    ],
)
def test_published_tokenizers(tmp_path, name):
    transformers = pytest.importorskip("transformers")
    try:
        tokenizer = transformers.AutoTokenizer.from_pretrained(name)
    except OSError:
        pytest.skip(f"{name} could not be downloaded")
    tokenizer.save_pretrained(tmp_path)

    def decode(ids):
        if "wav2vec2" in name:
            return tokenizer.decode(ids, group_tokens=False, clean_up_tokenization_spaces=False)
        return tokenizer.backend_tokenizer.decode(ids)

    if "bert-base" in name:
        tokenizer.backend_tokenizer.decoder.cleanup = False
        decode = without_leading_joiner(decode)
    for tokens in (tokenizer, tmp_path, tokenizer.get_vocab()):
        assert_decodes_alike(tokens, decode, 300)
