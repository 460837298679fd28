"""Listing the symbols of whatever a user has for a token table."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping, Set
from pathlib import Path
from typing import Any

from lm_plugin.base.errors import LmPluginError, file_error, require
from lm_plugin.text.lines import read_text
from lm_plugin.text.tokens import hugging_face
from lm_plugin.text.tokens.listing import IN_MEMORY, Listing, by_position, from_pairs
from lm_plugin.text.tokens.markers import Hints, Marker
from lm_plugin.text.tokens.text_files import from_lines

# What a model's folder may call its table, most trusted first.
_FILE_NAMES = (
    "tokens.txt",
    "tokenizer.json",
    "vocab.json",
    "tokenizer.model",
    "*_tokenizer.model",  # In an unpacked .nemo archive.
    "bpe.model",
    "dict.ltr.txt",
    "units.txt",
    "label_encoder.txt",
    "vocab.txt",
)
# A sentencepiece model is a protocol buffer that starts with its first piece: that piece's tag and
# length, its text's tag, length and characters, and then the tag of its score.
_SENTENCEPIECE = re.compile(rb"\n[\x08-\x7f]\n[\x01-\x7f][^\x00-\x1f]+\x15")
_JSON = re.compile(r'\{\s*"|\[\s*"')
# A list of symbols may also start with `{` and `"`, but then each is a line of its own.
_LIST_OF_MARKS = re.compile(r'[{\[]\n"\n')


def list_tokens(tokens: Any) -> Listing:
    """The symbols of a file, a folder, a tokenizer, a map or a sequence."""
    if isinstance(tokens, (str, os.PathLike)):
        return _from_path(os.fsdecode(tokens))
    if isinstance(tokens, Mapping):
        return hugging_face.from_map(IN_MEMORY, tokens)
    if hasattr(tokens, "id_to_piece"):
        return _from_sentencepiece(IN_MEMORY, tokens)
    if hasattr(tokens, "tokenizer"):  # A Hugging Face processor, or one of NeMo's wrappers.
        return list_tokens(tokens.tokenizer)
    if hasattr(tokens, "get_vocab"):
        return hugging_face.from_tokenizer(tokens)
    if hasattr(tokens, "symbols") and hasattr(tokens, "ids"):  # k2.SymbolTable
        return from_pairs(IN_MEMORY, [(symbol, tokens[symbol]) for symbol in tokens.symbols])
    if hasattr(tokens, "symbols") and hasattr(tokens, "bos"):  # fairseq's Dictionary
        return by_position(IN_MEMORY, tokens.symbols)._replace(hints=Hints(blank="<s>"))
    # A set, or the keys of a dict, would be numbered in an order that is not the model's.
    if isinstance(tokens, (Set, bytes)) or not isinstance(tokens, Iterable):
        cure = "give a path, a tokenizer, a map from tokens to ids, or the symbols in id order"
        raise LmPluginError(f"{type(tokens).__name__} is not a token table; {cure}")
    return by_position(IN_MEMORY, tokens)


def _from_path(name: str) -> Listing:
    path, language = Path(name), None
    before, _, after = name.rpartition(":")
    if before and not path.exists() and Path(before).exists():
        path, language = Path(before), after
    if path.is_dir():
        path = _table_in(path)
    if _is_sentencepiece(path):
        return _read_sentencepiece(path)
    text = read_text(path).removesuffix("\n")
    if _JSON.match(text.lstrip()) and not _LIST_OF_MARKS.match(text):
        return hugging_face.from_json(path, text, language)
    if language is not None:
        raise file_error(path, f"has no languages to choose from; leave out :{language}")
    return from_lines(path, text.split("\n"))


def _table_in(folder: Path) -> Path:
    for name in _FILE_NAMES:
        found = [path for path in folder.glob(name) if path.is_file()]
        if len(found) > 1:
            cure = "give the model's whole vocabulary, a symbol a line"
            raise file_error(folder, f"has {len(found)} files named like {name}; {cure}")
        if found:
            return found[0]
    raise file_error(folder, f"is a folder with none of {', '.join(_FILE_NAMES)}; give the file")


def _is_sentencepiece(path: Path) -> bool:
    # A pipe can be read only once, and a file that cannot be read is reported by the text reader.
    if not (path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return bool(_SENTENCEPIECE.match(file.read(256)))


def _read_sentencepiece(path: Path) -> Listing:
    sentencepiece = require("sentencepiece", f"reading {path}", "units")
    try:
        model = sentencepiece.SentencePieceProcessor(model_proto=path.read_bytes())
        return _from_sentencepiece(str(path), model)
    except (OSError, RuntimeError, ValueError):
        raise file_error(path, "is a damaged sentencepiece model; copy it again") from None


def _from_sentencepiece(source: str, model: Any) -> Listing:
    symbols = [model.id_to_piece(index) for index in range(model.get_piece_size())]
    silent = frozenset(symbol for index, symbol in enumerate(symbols) if model.is_control(index))
    listing = by_position(source, symbols)
    hints = Hints(unknown=listing.symbols.get(model.unk_id()), silent=silent)
    if "▁" in "".join(symbols):
        hints = hints._replace(marker=Marker("space", "▁"))
    return listing._replace(hints=hints)
