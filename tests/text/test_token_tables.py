import base64
import gzip
import json
import random
import warnings
from types import SimpleNamespace

import numpy as np
import pytest

from lm_plugin import LmPluginError, LmPluginWarning, token_table
from lm_plugin.text.spellings import DEFAULT_SPELLINGS, spelling_map
from lm_plugin.text.tokens.notices import check_blank, report_default_spellings
from lm_plugin.text.tokens.table import TokenTable, token_symbols
from tests.support.mutation import mutated

SYMBOLS = ["<blk>", "<unk>", "▁THE", "7", "#", "\u3000"]
ICEFALL = "".join(f"{symbol} {index}\n" for index, symbol in enumerate(SYMBOLS))


def written(tmp_path, content):
    path = tmp_path / "tokens.txt"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize(
    "content",
    [
        ICEFALL,
        ICEFALL + "#0 6\n#1 7\n\n",
        "\n".join(reversed(ICEFALL.split("\n"))),
        ICEFALL.replace(" ", "\t").replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(ICEFALL.encode(), mtime=0),
        "\n".join(SYMBOLS),
        "".join(f"{symbol}\t{-index}\n" for index, symbol in enumerate(SYMBOLS)),
        json.dumps({symbol: index for index, symbol in enumerate(SYMBOLS)}, indent=1),
    ],
    ids=["plain", "disambiguated", "unsorted", "windows", "gzip", "list", "vocab", "json"],
)
def test_every_form_of_a_table_gives_the_same_symbols(tmp_path, content):
    assert token_symbols(written(tmp_path, content)) == SYMBOLS


def test_a_line_with_only_an_id_is_the_space(tmp_path):
    assert token_symbols(written(tmp_path, "<blk> 0\n  1\nA 2\n")) == ["<blk>", " ", "A"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "fewer than two"),
        ("<blk> 0\nA 2\n", "no token has id 1"),
        ("<blk> 0\nA 1\nB 1\n", ":3: id 1 is already 'A'"),
        ("<blk> 0\nA 1\nB", ":3: expected"),
        ("THE FERRY LEFT\n", ":1: expected"),
        ("<blk>,0\nA,1\n", ":1: expected"),
        ("<blk>\n\nA\n", ":2: an empty line"),
        ("'A' => 0\nB => 1\n================\n", ":2: expected a line like"),
        ('{"A": 0,\n\n"B"', ":3: is JSON that is cut short"),
        ('{"model": {"vocab": []}}', "fewer than two"),
        ('{"vocab_size": 32, "layers": [1]}', "not a map from tokens.*'layers'"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(LmPluginError, match=cause):
        token_symbols(written(tmp_path, content))


def test_a_damaged_table_is_read_or_refused(tmp_path):
    rng, refused = random.Random(0), 0
    for _ in range(200):
        content = mutated(
            ICEFALL.encode() + b"\n" * 150, rng, [b"\n", b" ", b'{"', b"9" * 30, b"<0xZZ>", b"#0"]
        )
        try:
            table = TokenTable(token_symbols(written(tmp_path, content)))
            table.words(range(table.end))
        except LmPluginError:
            refused += 1
    assert 0 < refused < 200


@pytest.mark.parametrize(
    ("tokens", "words"),
    [
        (["▁THE", "▁", "FER", "RY", "<sos/eos>"], ["THE", "FERRY"]),
        (["A", "|", "B", "E"], ["A", "BE"]),
        (["A", " ", "B", "E"], ["A", "BE"]),
        (["A", "<space>", "B", "|"], ["A", "B|"]),
        (["A", "|", "B", " ", "E", "▁", "F"], ["A", "B", "E", "F"]),
        (["▁A", "B", "<space>", "E", "|"], ["AB", "E|"]),
        (["A", "_", "B", "E"], ["A", "BE"]),
        (["A", "|", "_noise", *"BCDEFGHIJK"], ["A", "_noiseBCDEFGHIJK"]),
        (["the", "fer+", "ry", "le+", "ft"], ["the", "ferry", "left"]),
        (["the", "fer", "+ry", "le", "+ft"], ["the", "ferry", "left"]),
        (["the", "f+", "+er+", "+ry", "left"], ["the", "ferry", "left"]),
        (["fer", "ry|", "left|"], ["ferry", "left"]),
        (["▁ča", "š", "a", "▁kaž", "e"], ["čaša", "kaže"]),
        (["▁A", "<unk>", "B"], ["A", "<unk>", "B"]),
        (["你", "好"], ["你", "好"]),
        (["▁OK", "你", "の", "▁GO", "ING"], ["OK", "你", "の", "GOING"]),
        (["▁今日", "は", "▁晴れ"], ["今日は", "晴れ"]),
        (["▁CAF", "<0xC3>", "<0x89>", "▁A", "<0xE4>"], ["CAFÉ", "A\ufffd"]),
        (["▁MR", "▁MRS"], ["MISTER", "MRS"]),
    ],
)
def test_tokens_spell_words(tokens, words):
    table = TokenTable(["<blk>", *tokens], {"MR": "MISTER"})
    assert table.words(range(table.end)) == words


def test_the_blank_is_found_by_name():
    tables = (["A", "<blk>"], ["<s>", "<pad>", "A"], ["-", "|", "A"], ["A", ""], ["A", "B"])
    assert [TokenTable(symbols).blank for symbols in tables] == [1, 1, 0, 1, None]


def test_spellings_are_pairs_of_words(tmp_path):
    assert spelling_map(written(tmp_path, "MR\tMISTER\r\n\nOK OKAY")) == {
        "MR": "MISTER",
        "OK": "OKAY",
    }
    for content, cause in (("MR\n", ":1: expected"), ("A B\nA C\n", ":2: 'A' is mapped twice")):
        with pytest.raises(LmPluginError, match=cause):
            spelling_map(written(tmp_path, content))
    with pytest.raises(LmPluginError, match="one word to one word"):
        spelling_map({"GONNA": "GOING TO"})


LETTERS = {"a": 0, "b": 1, "|": 2, "[UNK]": 3, "[PAD]": 4}


def json_files(tmp_path, **files):
    for name, content in files.items():
        (tmp_path / f"{name}.json").write_text(json.dumps(content, sort_keys=True))
    return tmp_path / "vocab.json"


def test_a_dicts_values_are_the_ids():
    by_id = {index: symbol for symbol, index in LETTERS.items()}
    written_otherwise = [
        {s: kind(i) for s, i in LETTERS.items()} for kind in (str, float, np.int64)
    ]
    for tokens in (dict(sorted(LETTERS.items())), by_id, {"eng": LETTERS}, *written_otherwise):
        table = token_table(tokens)
        assert (table.symbols, table.blank, table.unknown) == (list(LETTERS), 4, 3)
    with pytest.raises(LmPluginError, match="dict_keys is not a token table"):
        token_table(LETTERS.keys())


def test_added_tokens_are_kept_or_dropped_as_the_model_scores_them(tmp_path):
    path = json_files(tmp_path, vocab=LETTERS, added_tokens={"<s>": 5, "</s>": 6, "ab": 7})
    assert (
        token_table(path).symbols
        == token_table(tmp_path).symbols
        == [*LETTERS, "<s>", "</s>", "ab"]
    )
    assert token_table(token_table(path), width=5).symbols == list(LETTERS)
    assert token_table(LETTERS, width=7).symbols == [*LETTERS, "<s>", "</s>"]
    for width in (2, 6):
        with pytest.raises(LmPluginError, match=f"has 5 tokens, but the model scores {width}"):
            token_table(LETTERS, width=width)


def test_a_tokenizers_config_names_the_special_tokens(tmp_path):
    config = {"pad_token": "*", "unk_token": {"content": "?"}, "word_delimiter_token": "/"}
    vocab = {"a": 0, "/": 1, "*": 2, "?": 3, "|": 4}
    table = token_table(json_files(tmp_path, vocab=vocab, tokenizer_config=config))
    assert table.words([0, 2, 4, 1, 0, 3]) == ["a|", "a", "?"]


def test_one_of_several_languages_is_chosen(tmp_path):
    path = json_files(tmp_path, vocab={"eng": LETTERS, "fin": {"<pad>": 0, "ä": 1}})
    with pytest.raises(LmPluginError, match=r"2 languages \(eng, fin\).*vocab.json:eng"):
        token_table(path)
    assert token_table(f"{path}:fin").symbols == ["<pad>", "ä"]
    with pytest.raises(LmPluginError, match="did you mean 'fin'"):
        token_table(f"{path}:fi")


SPEECHBRAIN = """'a' => 2
' ' => 1
"'" => 3
'sil' => 0
================
'starting_index' => 0
'blank_label' => 'sil'
"""


@pytest.mark.parametrize(
    ("name", "content", "symbols", "blank"),
    [
        ("vocab.txt", "##e\nthe\n▁\n##ry\n", "<unk>,e,▁the,▁,ry,<blk>", 5),
        ("dict.ltr.txt", "| 1\nE 2\n", "<s>,<pad>,</s>,<unk>,|,E", 0),
        ("units.txt", "<unk> 1\n<space> 2\nA 3\n", "<blk>,<unk>,<space>,A,<sos/eos>", 0),
        ("label_encoder.txt", SPEECHBRAIN, "sil, ,a,'", 0),
        ("alphabet.txt", "# Labels\n \na\n\\#\n# The end\n", " ,a,#,<blk>", 3),
        ("labels.txt", " \r\na\r\nb\r\n", " ,a,b,<blk>", 3),
        ("labels.txt", "_\n|\na\n \n", "_,|,a", 0),
        ("labels.txt", '[\n"\n|\n', '[,",|,<blk>', 3),
    ],
    ids=["nemo", "fairseq", "espnet1", "speechbrain", "coqui", "space", "stray", "not-json"],
)
def test_each_toolkits_file_gives_its_models_outputs(tmp_path, name, content, symbols, blank):
    (tmp_path / name).write_bytes(content.encode())
    table = token_table(tmp_path / name, width=symbols.count(",") + 1)
    assert (table.symbols, table.blank) == (symbols.split(","), blank)


def test_nemos_tokenizer_for_several_languages_lists_symbols_twice():
    symbols = ["<unk>", "▁a", "b", "<unk>", "▁a", "c"]
    tokenizer = SimpleNamespace(tokenizer=SimpleNamespace(get_vocab=lambda: symbols))
    assert token_table(tokenizer, width=7).words([1, 2, 6, 4, 5]) == ["ab", "ac"]


def test_an_unpacked_nemo_archive_must_have_one_tokenizer(tmp_path):
    (tmp_path / "0a1b_tokenizer.model").write_text(ICEFALL, encoding="utf-8")
    assert token_symbols(tmp_path) == SYMBOLS
    (tmp_path / "2c3d_tokenizer.model").touch()
    with pytest.raises(LmPluginError, match="has 2 files named like"):
        token_table(tmp_path)


@pytest.mark.parametrize("counts", [(900, 80, 7), (1, 1, 1)])
def test_fairseqs_dictionary_has_counts_and_four_unlisted_tokens(tmp_path, counts):
    table = token_table(written(tmp_path, "| {}\nE {}\nT {}\n".format(*counts)))
    assert (table.symbols, table.blank) == (["<s>", "<pad>", "</s>", "<unk>", *"|ET"], 0)


@pytest.mark.parametrize(
    ("symbols", "blank", "width", "expected"),
    [
        ("<unk> ▁a b", None, 4, "<unk> ▁a b *"),
        ("<unk> <pad> ▁ab b", None, 5, "<unk> <pad> ▁ab b *"),
        ("<unk> ▁a b", 3, None, "<unk> ▁a b *"),
        ("<unk> ▁a b", 0, 3, "* ▁a b"),
        ("<unk> ▁a b", 0, 4, "* <unk> ▁a b"),
        ("a | ø", 2, None, "a | *"),
        ("| a b", 0, None, "* | a b"),
        ("<eps> <blank> a <sos/eos> #0", None, 3, "* a <sos/eos>"),
        ("<eps> <blank> a <sos/eos> #0", None, None, "<eps> * a <sos/eos>"),
    ],
)
def test_a_blank_may_be_unlisted_or_oddly_named(symbols, blank, width, expected):
    table = token_table(symbols.split(), blank, width)
    shown = ["*" if index == table.blank else each for index, each in enumerate(table.symbols)]
    assert shown == expected.split()
    assert table.words([table.blank]) == []
    assert table.unknown != table.blank


@pytest.mark.parametrize("blank", [-1, 7, "0", True])
def test_a_blank_that_is_no_id_is_refused(blank):
    with pytest.raises(LmPluginError, match="blank"):
        token_table(["<blk>", "a"], blank)


def test_a_blank_that_never_wins_is_doubted():
    table = token_table(["<s>", "<pad>", "a"])
    with pytest.warns(LmPluginWarning, match="never wins a frame.*--blank 0"):
        check_blank(table, np.array([70, 0, 30]))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_blank(table, np.array([70, 1, 30]))


def test_default_spellings_that_changed_a_word_are_reported():
    table = TokenTable(["<blk>", "▁DR", "▁NO"], DEFAULT_SPELLINGS)
    with pytest.warns(LmPluginWarning, match="wrote DR as DOCTOR;"):
        report_default_spellings(table, [[2], [1, 2]])


def test_whispers_table_for_sherpa_onnx_is_in_base64(tmp_path):
    pieces = [bytes([byte]) for byte in range(256)] + [b" caf", b" the"]
    lines = (f"{base64.b64encode(piece).decode()} {index}\n" for index, piece in enumerate(pieces))
    table = token_table(written(tmp_path, "".join(lines)))
    assert table.words([257, 256, 0xC3, 0xA9, 32, 65]) == ["the", "café", "A"]


def test_each_word_has_the_positions_of_its_tokens():
    table = token_table(["<blk>", "<unk>", "fer@@", "ry", "the"])
    assert table.word_spans([4, 2, 0, 3, 1]) == [("the", 0, 0), ("ferry", 1, 3), ("<unk>", 4, 4)]
