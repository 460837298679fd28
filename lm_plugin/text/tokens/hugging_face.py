"""Hugging Face's token tables: vocab.json with the files beside it, tokenizer.json, tokenizers."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from lm_plugin.base.errors import file_error, unknown_name
from lm_plugin.text.lines import read_text
from lm_plugin.text.tokens.listing import IN_MEMORY, Listing, by_position, from_pairs
from lm_plugin.text.tokens.markers import Hints, Marker

_SPECIAL_TOKEN_KEYS = ("bos_token", "eos_token", "pad_token", "cls_token", "sep_token")


def from_json(path: Path, text: str, language: str | None) -> Listing:
    """A JSON file of tokens. ``language`` chooses among the tables of a nested vocab.json."""
    parsed = _parse(path, text)
    if isinstance(parsed, list):
        return by_position(str(path), parsed)
    try:
        config = _beside(path, "special_tokens_map.json") | _beside(path, "tokenizer_config.json")
        if isinstance(parsed.get("model"), dict) and "vocab" in parsed["model"]:
            return _configured(_from_tokenizer_json(str(path), parsed), config)
        listing = from_map(str(path), parsed, language or config.get("target_lang"))
        decoder = config.get("added_tokens_decoder", {})
        added = {entry["content"]: int(index) for index, entry in decoder.items()}
        # With several languages, the added tokens' ids are those of only one of them.
        if not (_is_nested(parsed) and len(parsed) > 1):
            listing = _with_added(listing, added | _beside(path, "added_tokens.json"))
        return _configured(listing, config)
    except (AttributeError, LookupError, TypeError):
        found = "is not a map from tokens to ids, or a tokenizer file beside it is damaged"
        raise file_error(path, f"{found}; copy the model's files again") from None


def from_map(source: str, vocabulary: Mapping[Any, Any], language: str | None = None) -> Listing:
    """A map from tokens to ids, or from languages to such maps, as MMS models have it."""
    if not _is_nested(vocabulary):
        return from_pairs(source, vocabulary.items())
    languages = list(vocabulary)
    if language is None and len(languages) > 1:
        shown = ", ".join(languages[:8]) + (", …" if len(languages) > 8 else "")
        example = f"tokens[{languages[0]!r}]" if source == IN_MEMORY else f"{source}:{languages[0]}"
        found = f"has a table for each of {len(languages)} languages ({shown})"
        raise file_error(source, f"{found}; choose one, like {example}")
    if language is not None and language not in vocabulary:
        raise file_error(source, unknown_name("language", language, languages))
    return from_pairs(source, vocabulary[language or languages[0]].items())


def from_tokenizer(tokenizer: Any) -> Listing:
    """A tokenizer of ``transformers`` or of ``tokenizers``."""
    backend = getattr(tokenizer, "backend_tokenizer", tokenizer)
    if hasattr(backend, "to_str"):
        listing = _from_tokenizer_json(IN_MEMORY, json.loads(backend.to_str()))
    elif isinstance(vocabulary := tokenizer.get_vocab(), Mapping):
        listing = from_map(IN_MEMORY, vocabulary)
    else:  # NeMo's tokenizer for several languages gives a list, in which symbols repeat.
        listing = by_position(IN_MEMORY, vocabulary)
    keys = (*_SPECIAL_TOKEN_KEYS, "unk_token", "word_delimiter_token", "do_lower_case")
    config = {key: getattr(tokenizer, key, None) for key in keys}
    added = tokenizer.get_added_vocab() if hasattr(tokenizer, "get_added_vocab") else {}
    return _configured(_with_added(listing, added), config)


def _is_nested(vocabulary: Mapping[Any, Any]) -> bool:
    return bool(vocabulary) and all(isinstance(table, Mapping) for table in vocabulary.values())


def _parse(path: Path, text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        message = "is JSON that is cut short or damaged; copy it again"
        raise file_error(path, message, getattr(error, "lineno", None)) from None


def _beside(path: Path, name: str) -> dict[str, Any]:
    other = path.with_name(name)
    return _parse(other, read_text(other)) if other.is_file() else {}


def _with_added(listing: Listing, added: Mapping[str, int]) -> Listing:
    """Added tokens take the ids that are free. They never replace the table's own."""
    known = set(listing.symbols.values())
    new = from_pairs(listing.source, [pair for pair in added.items() if pair[0] not in known])
    hints = listing.hints._replace(added=listing.hints.added | frozenset(added))
    return Listing(listing.source, new.symbols | listing.symbols, hints)


def _configured(listing: Listing, config: Mapping[str, Any]) -> Listing:
    """The listing with what a tokenizer_config.json says of it."""

    def symbol(key: str) -> str | None:
        value = config.get(key)
        value = value.get("content") if isinstance(value, dict) else value
        return None if value is None else str(value)

    hints = listing.hints
    hints = hints._replace(
        blank=symbol("pad_token") or hints.blank,
        unknown=symbol("unk_token") or hints.unknown,
        silent=hints.silent | set(filter(None, map(symbol, _SPECIAL_TOKEN_KEYS))),
    )
    if (delimiter := symbol("word_delimiter_token")) in listing.symbols.values():
        # Only CTC tokenizers have a delimiter, and only they lower the case as they decode.
        marker = Marker("space", str(delimiter))
        hints = hints._replace(marker=marker, lower_case=bool(config.get("do_lower_case")))
    return listing._replace(hints=hints)


def _from_tokenizer_json(source: str, parsed: Mapping[str, Any]) -> Listing:
    model, added = parsed["model"], parsed.get("added_tokens") or []
    vocabulary = model["vocab"]
    if isinstance(vocabulary, list):  # A unigram model lists each piece with its score.
        listing = by_position(source, [piece for piece, _ in vocabulary])
    else:
        listing = from_pairs(source, vocabulary.items())
    hints = Hints(
        unknown=model.get("unk_token") or listing.symbols.get(model.get("unk_id", -1)),
        silent=frozenset(entry["content"] for entry in added if entry.get("special")),
    )
    if prefix := model.get("continuing_subword_prefix"):
        hints = hints._replace(marker=Marker("prefix", prefix))
    elif suffix := model.get("end_of_word_suffix"):
        hints = hints._replace(marker=Marker("space", suffix))
    for step in _decoding_steps(parsed.get("decoder")):
        if step["type"] == "ByteLevel":
            hints = hints._replace(alphabet="gpt2", marker=hints.marker or Marker("space", "Ġ"))
        elif step["type"] == "Metaspace":
            hints = hints._replace(alphabet="text", marker=Marker("space", step["replacement"]))
        elif step["type"] == "CTC":
            delimiter = Marker("space", step["word_delimiter_token"])
            hints = hints._replace(blank=step["pad_token"], marker=delimiter)
    return _with_added(listing._replace(hints=hints), {e["content"]: e["id"] for e in added})


def _decoding_steps(decoder: Mapping[str, Any] | None) -> Iterator[Mapping[str, Any]]:
    if decoder:
        yield decoder
        for step in decoder.get("decoders", []):
            yield from _decoding_steps(step)
