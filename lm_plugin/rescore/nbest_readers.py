"""Reading n-best lists: our JSON Lines, ESPnet's folders, and Kaldi's text with costs."""

from __future__ import annotations

import json
import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Union

from lm_plugin.base.errors import LmPluginError, file_error
from lm_plugin.base.files import PathLike
from lm_plugin.rescore.nbest import FORMAT_VERSION, Hypothesis, NbestList
from lm_plugin.text.folders import files_under
from lm_plugin.text.lines import read_lines, split_words
from lm_plugin.text.transcripts import name_some, natural_key, single_spaced

#: Kaldi writes acoustic costs unscaled; this is its decoders' usual ``--acoustic-scale``.
KALDI_ACOUSTIC_SCALE = 0.1
#: N-best lists, or the path of some.
Lists = Union[PathLike, Iterable[NbestList]]

_LINE_SHAPE = '{"id": ..., "hyps": [{"text": ..., "score": ...}]}'
_KALDI_TEXTS = ("words_text", "text")
_KALDI_ACOUSTIC_COSTS = ("ac_cost", "acwt")
_KALDI_GRAPH_COSTS = ("lm_cost", "lmwt", "lmwt.withlm")
_NOT_TEXT = re.compile("[\0\ud800-\udfff]")
_Table = dict[str, tuple[int, str]]


def read_nbest(path: PathLike, acoustic_scale: float = KALDI_ACOUSTIC_SCALE) -> list[NbestList]:
    """Read n-best lists, and sort each best first. A list may be empty.

    Args:
        path: A JSON Lines file, an ESPnet decoding folder, or a folder of Kaldi's text and costs.
        acoustic_scale: The weight of the acoustic costs in Kaldi's lists, which come unscaled.

    >>> with open("lists.jsonl", "w") as file:
    ...     print('{"id": "talk-1", "hyps": [{"text": "THE FERRY", "score": -1.5}]}', file=file)
    >>> lm_plugin.read_nbest("lists.jsonl")[0].best
    'THE FERRY'
    """
    if not math.isfinite(acoustic_scale):
        raise LmPluginError(f"the acoustic scale must be a finite number, not {acoustic_scale}")
    if Path(path).is_dir():
        return _best_first(_read_folder(Path(path), acoustic_scale))
    return lists_in(path, read_lines(path))


def lists_in(path: PathLike, lines: Iterable[tuple[int, str]]) -> list[NbestList]:
    """:func:`read_nbest` of the numbered lines of a JSON Lines file."""
    if not (lists := _best_first(_read_json_lines(path, lines))):
        raise file_error(path, f"holds no n-best lists; expected lines like {_LINE_SHAPE}")
    return lists


def as_lists(lists: Lists) -> list[NbestList]:
    """The lists that a public function was given: read from their path, or else checked."""
    if isinstance(lists, (str, os.PathLike)):
        return read_nbest(lists)
    listed = [lists] if isinstance(lists, NbestList) else list(lists)
    for nbest in listed:
        if not isinstance(nbest, NbestList) or not all(map(_is_hypothesis, nbest.hyps)):
            wanted = "lm_plugin.NbestList(id, [lm_plugin.Hypothesis(text, score), ...])"
            raise LmPluginError(f"expected {wanted} with finite scores, not {nbest!r:.80}")
    if repeated := [name for name, n in Counter(nbest.id for nbest in listed).items() if n > 1]:
        raise LmPluginError(f"several lists are of {name_some(repeated)}; give each its own id")
    return listed


def _is_hypothesis(hyp: object) -> bool:
    if not isinstance(hyp, Hypothesis):
        return False
    return isinstance(hyp.text, str) and math.isfinite(hyp.score + hyp.lm)


def _best_first(lists: Iterable[NbestList]) -> list[NbestList]:
    return [nbest._replace(hyps=sorted(nbest.hyps, key=lambda hyp: -hyp.score)) for nbest in lists]


def _read_json_lines(path: PathLike, lines: Iterable[tuple[int, str]]) -> Iterator[NbestList]:
    seen = set()
    for number, line in lines:
        try:
            nbest = _from_record(json.loads(line))
        except (json.JSONDecodeError, RecursionError):
            cure = f"write {_LINE_SHAPE} on each line, or give an ESPnet or Kaldi folder"
            raise file_error(path, f"is not a whole JSON object; {cure}", number) from None
        except (ValueError, OverflowError) as error:
            raise file_error(path, str(error), number) from None
        if nbest.id in seen:
            cure = "put all its hypotheses on one line"
            raise file_error(path, f"utterance id {nbest.id!r} occurs twice; {cure}", number)
        seen.add(nbest.id)
        yield nbest


def _from_record(record: Any) -> NbestList:
    utterance = str(_field(record, "id", (str, int))).strip()
    if str(record.get("version", FORMAT_VERSION)) != str(FORMAT_VERSION):
        raise ValueError(f"is in version {record['version']!r} of the format; upgrade lm-plugin")
    if utterance.split() != [utterance]:
        raise ValueError(f"utterance id {utterance!r} must be one word; rename it")
    hypotheses = [
        Hypothesis(
            single_spaced(_field(entry, "text", (str,))),
            _number(_field(entry, "score", (int, float, str))),
            _tokens(entry.get("tokens")),
            _number(_field(entry, "lm", (int, float, str))) if entry.get("lm") else 0.0,
        )
        for entry in _field(record, "hyps", (list,))
    ]
    reference = None if record.get("ref") is None else single_spaced(_field(record, "ref", (str,)))
    return NbestList(utterance, hypotheses, reference)


def _field(record: Any, key: str, kinds: tuple[type, ...]) -> Any:
    if not isinstance(record, dict) or key not in record:
        raise ValueError(f'"{key}" is missing; write each line as {_LINE_SHAPE}')
    value = record[key]
    if type(value) not in kinds:
        raise ValueError(f'"{key}" cannot be {value!r:.40}; write each line as {_LINE_SHAPE}')
    if isinstance(value, str) and _NOT_TEXT.search(value):
        raise ValueError(f'"{key}" holds a NUL or half of a surrogate pair; take it out')
    return value


def _tokens(value: Any) -> str | None:
    if isinstance(value, list):
        return " ".join(map(str, value))
    return None if value is None else str(value)


def _number(value: float | str) -> float:
    """A finite number, which ESPnet may print as ``tensor(-1.5, device='cuda:0')``."""
    tensor = re.fullmatch(r"tensor\(([^,)]+).*\)", value) if isinstance(value, str) else None
    try:
        number = float(tensor[1] if tensor else value)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"score {value!r:.40} is not a finite number; write it like -12.5")
    return number


def _read_folder(folder: Path, acoustic_scale: float) -> list[NbestList]:
    """Either tool may have split its work into jobs, each with a folder of its own."""
    hypotheses: dict[str, dict[int, Hypothesis]] = {}
    for path, utterance, rank, hypothesis in _folder_entries(folder, acoustic_scale):
        if hypotheses.setdefault(utterance, {}).setdefault(rank, hypothesis) != hypothesis:
            cure = "give the folder of one decoding run"
            raise file_error(path, f"hypothesis {rank} of {utterance} occurs twice; {cure}")
    if not hypotheses:
        wanted = "ESPnet's 1best_recog/text nor Kaldi's words_text, ac_cost and lm_cost"
        raise file_error(folder, f"holds neither {wanted}; give their folder or a JSON Lines file")
    return [
        NbestList(
            utterance, [hypothesis for _, hypothesis in sorted(hypotheses[utterance].items())]
        )
        for utterance in sorted(hypotheses, key=natural_key)
    ]


def _folder_entries(
    folder: Path, acoustic_scale: float
) -> Iterator[tuple[Path, str, int, Hypothesis]]:
    for part in sorted({file.parent for file in files_under(folder)}):
        if espnet := re.fullmatch(r"([0-9]+)best_recog", part.name):
            for utterance, hypothesis in _espnet_entries(part):
                yield part, utterance, int(espnet[1]), hypothesis
        elif any((part / name).exists() for name in _KALDI_ACOUSTIC_COSTS):
            for utterance, rank, hypothesis in _kaldi_entries(part, acoustic_scale):
                yield part, utterance, rank, hypothesis


def _espnet_entries(folder: Path) -> Iterator[tuple[str, Hypothesis]]:
    texts = _table(folder / "text")
    scores = _numbers(folder / "score", texts)
    tokens = _table(folder / "token") if (folder / "token").exists() else {}
    for utterance, (_, text) in texts.items():
        pieces = tokens[utterance][1] if utterance in tokens else None
        yield utterance, Hypothesis(text, scores[utterance], pieces)


def _kaldi_entries(folder: Path, acoustic_scale: float) -> Iterator[tuple[str, int, Hypothesis]]:
    """What ``nbest-to-linear`` writes, with the words as text: keys are ``UTTERANCE-RANK``."""

    def find(names: tuple[str, ...]) -> Path:
        return next(
            (folder / name for name in names if (folder / name).exists()), folder / names[0]
        )

    text_path = find(_KALDI_TEXTS)
    texts = _table(text_path)
    if "".join(text for _, text in texts.values()).replace(" ", "").isdecimal():
        raise file_error(
            text_path, "holds word ids; map them with utils/int2sym.pl -f 2- words.txt"
        )
    acoustic = _numbers(find(_KALDI_ACOUSTIC_COSTS), texts)
    graph = _numbers(find(_KALDI_GRAPH_COSTS), texts)
    for key, (number, text) in texts.items():
        match = re.fullmatch(r"(.+)-([0-9]{1,9})", key)
        if not match:
            raise file_error(text_path, f"key {key!r} should be UTTERANCE-RANK", number)
        score = -(acoustic_scale * acoustic[key] + graph[key])
        yield match[1], int(match[2]), Hypothesis(text, score, lm=-graph[key])


def _table(path: Path) -> _Table:
    """Each key's line number and the rest of its line."""
    table: _Table = {}
    for number, line in read_lines(path):
        key, *rest = split_words(line) or [line]
        if key in table:
            raise file_error(path, f"key {key!r} occurs twice; keep one", number)
        table[key] = number, " ".join(rest)
    return table


def _numbers(path: Path, texts: _Table) -> dict[str, float]:
    table = _table(path)
    if unmatched := table.keys() ^ texts.keys():
        cure = "the files must come from one finished run"
        raise file_error(path, f"and the text beside it differ in {name_some(unmatched)}; {cure}")
    numbers = {}
    for key, (number, value) in table.items():
        try:
            numbers[key] = _number(value)
        except ValueError as error:
            raise file_error(path, str(error), number) from None
    return numbers
