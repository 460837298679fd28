import gzip
import json
import random

import pytest

from lm_plugin import LmPluginError
from lm_plugin.text.spellings import spelling_map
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
        ('{"A": 0, "B"', "cut short"),
        ('{"model": {"vocab": []}}', "not a map from tokens"),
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
