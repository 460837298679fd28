"""Reading lattices: HTK's Standard Lattice Format, and Kaldi's text archives."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from lm_plugin.base.errors import file_error
from lm_plugin.base.files import PathLike
from lm_plugin.rescore.lattice import EPSILON, FINAL, Arcs, Lattice, is_word
from lm_plugin.text.folders import text_files
from lm_plugin.text.lines import read_lines, split_words

# The usual weight of the LM against the likelihoods of an HMM.
_HMM_LM_SCALE = 10.0

_SLF_LINE = re.compile(r"#|\w+=")
_SLF_FIELD = re.compile(r'(\w+)=("(?:\\.|[^"\\])*"(?!\S)|(?:\\.|\S)*)', re.ASCII)
_SLF_ESCAPE = re.compile(rb"\\([0-3][0-7]{2}|.)")
_SLF_SUFFIXES = re.compile(r"(\.(slf|lat|htk|txt))*(\.(gz|bz2|xz|zst))?$", re.IGNORECASE)
# Sphinx numbers the further pronunciations of a word, as in READ(2).
_PRONUNCIATION = re.compile(r"(?<=.)\([0-9]+\)$")
_SLF_LONG_NAMES = {
    "NODES": "N",
    "LINKS": "L",
    "START": "S",
    "END": "E",
    "WORD": "W",
    "acoustic": "a",
    "language": "l",
    "ngram": "n",
}

_Lines = Iterable[tuple[int, str]]


def read_lattices(
    sources: PathLike | Sequence[PathLike], symbols: Mapping[int, str] | None = None
) -> Iterator[Lattice]:
    """The lattices in files or folders. Kaldi's integer labels need ``symbols``."""
    for path in text_files(sources):
        lines = itertools.dropwhile(lambda line: not line[1], read_lines(path, keep_blank=True))
        first = next(lines, None)
        if first is None:
            raise file_error(path, "is empty; give HTK SLF or Kaldi text lattices")
        whole = itertools.chain([first], lines)
        if _SLF_LINE.match(first[1]):
            yield _read_slf(path, whole)
        else:
            for has_text, record in itertools.groupby(whole, key=lambda line: bool(line[1])):
                if has_text:
                    yield _read_kaldi(path, record, symbols)


class _Builder:
    """Numbers nodes and words in the order that they come, so the start must come first."""

    def __init__(self) -> None:
        self._nodes: dict[int, int] = {}
        self._labels = {"": EPSILON}
        self._rows: list[tuple[int, int, int, float, float]] = []

    def arc(self, source: int, target: int, word: str, acoustic: float, graph: float) -> None:
        label = self._labels.setdefault(word if is_word(word) else "", len(self._labels))
        self._rows.append((self._node(source), self._node(target), label, acoustic, graph))

    def final(self, node: int, acoustic: float = 0.0, graph: float = 0.0) -> None:
        self._rows.append((self._node(node), self._node(node), FINAL, acoustic, graph))

    def lattice(self, name: str, lm_scale: float, bonus: float = 0.0) -> Lattice:
        return Lattice(name, Arcs.of(self._rows), list(self._labels), lm_scale, bonus)

    def _node(self, name: int) -> int:
        return self._nodes.setdefault(name, len(self._nodes))


def _read_kaldi(path: Path, lines: _Lines, symbols: Mapping[int, str] | None) -> Lattice:
    """An id, then lines ``FROM TO [TRANSITION] WORD [GRAPH,ACOUSTIC]`` and ``FINAL [COSTS]``."""
    (title_line, name), *rows = lines
    if len(split_words(name)) != 1:
        cure = "give HTK SLF, or the output of `lattice-copy ark:IN ark,t:OUT`"
        raise file_error(path, f"expected an utterance id alone on its line; {cure}", title_line)
    builder, has_end = _Builder(), False
    for number, line in rows:
        fields = split_words(line)
        try:
            has_costs = len(fields) in (2, 4, 5) and fields[-1].count(",") in (1, 2)
            costs = fields.pop().split(",")[:2] if has_costs else ("0", "0")
            graph, acoustic = (-float(cost) for cost in costs)
            if len(fields) not in (1, 3, 4):
                raise ValueError
            nodes = [int(field) for field in fields[:2]]
        except ValueError:
            expected = "`FROM TO WORD GRAPH_COST,ACOUSTIC_COST,` or a final state"
            raise file_error(path, f"expected {expected}, or a blank line", number) from None
        if len(nodes) == 1:
            builder.final(nodes[0], acoustic, graph)
            has_end = True
        else:
            word = _kaldi_word(path, number, fields[-1], symbols)
            builder.arc(nodes[0], nodes[1], word, acoustic, graph)
    if rows and not has_end:
        raise file_error(path, f"{name} has no final state; is the file cut short?", rows[-1][0])
    lattice = builder.lattice(name, _HMM_LM_SCALE)
    words = lattice.symbols[1:]
    if symbols is None and words and all(map(str.isdecimal, words)):
        raise file_error(path, f"{name} has numbers for words; give --words words.txt", title_line)
    return lattice


def _kaldi_word(path: Path, line: int, label: str, symbols: Mapping[int, str] | None) -> str:
    if symbols is None or not (label.isdecimal() and len(label) < 19):
        return label
    if int(label) not in symbols and int(label) != EPSILON:
        cure = "give the table of the graph that made the lattice"
        raise file_error(path, f"label {label} is not in the symbol table; {cure}", line)
    return symbols[int(label)] if int(label) != EPSILON else ""


class _SlfFields(dict[str, str]):
    """The ``name=value`` fields of a node, a link or the header."""

    def __init__(self, path: Path, line: int | None = None, text: str = "") -> None:
        fields = _SLF_FIELD.findall(text)
        super().__init__((_SLF_LONG_NAMES.get(name, name), value) for name, value in fields)
        self._path, self._line = path, line

    def error(self, message: str) -> Exception:
        return file_error(self._path, message, self._line)

    def real(self, name: str, default: float) -> float:
        try:
            return float(self.get(name, default))
        except ValueError:
            raise self.error(f"{name}= is not a number; correct the line") from None

    def whole(self, name: str) -> int:
        if not re.fullmatch("[0-9]{1,18}", self.get(name, "")):
            raise self.error(f"expected {name}= and a whole number; is it a whole SLF file?")
        return int(self[name])

    def word(self) -> str:
        """HTK quotes some words, and writes bytes outside ASCII in octal."""
        text = self.get("W", "")
        text = text[1:-1] if len(text) > 2 and text[0] == text[-1] == '"' else text
        spelt = _SLF_ESCAPE.sub(
            lambda found: bytes([int(found[1], 8)]) if len(found[1]) == 3 else found[1],
            text.encode(),
        )
        try:
            return _PRONUNCIATION.sub("", spelt.decode())
        except UnicodeDecodeError:
            raise self.error("the word's escapes are not UTF-8; convert the lexicon") from None

    def log(self, name: str, base: float) -> float:
        """A score as a natural log. A base of 0 means that scores are not logs."""
        if base:
            return self.real(name, 0.0) * math.log(base)
        return math.log(self.real(name, 1.0)) if self.real(name, 1.0) > 0 else -math.inf


def _read_slf(path: Path, lines: _Lines) -> Lattice:
    header, links = _SlfFields(path), []
    node_words: dict[int, str] = {}
    for number, line in lines:
        fields = _SlfFields(path, number, "" if line.startswith("#") else line)
        if "SUBLAT" in fields or ("I" in fields and "L" in fields):
            raise fields.error("sub-lattices are not read; expand them with HTK's HBuild")
        if "J" in fields:
            links.append((fields.whole("S"), fields.whole("E"), fields))
        elif "I" in fields:
            node_words[fields.whole("I")] = fields.word()
        elif fields and links:
            raise fields.error("expected a link; put each lattice in a file of its own")
        else:
            header.update(fields)
    if header.whole("L") != len(links):
        raise header.error(f"has {len(links)} links, not the {header['L']} declared; copy it again")
    base = header.real("base", math.e)
    if not base >= 0 or base == 1:
        raise header.error("base= is not the base of a logarithm; correct the header")

    sources, targets = {link[0] for link in links}, {link[1] for link in links}
    starts = [header.whole("start")] if "start" in header else sources - targets
    ends = [header.whole("end")] if "end" in header else targets - sources
    if links and not (starts and ends):
        raise header.error("has a cycle or no end; give a lattice, not a word network")
    lm_scale = header.real("lmscale", header.real("ngscale", _HMM_LM_SCALE))
    builder = _Builder()
    for start in starts:
        builder.arc(-1, start, node_words.get(start, ""), 0.0, 0.0)
    for source, target, fields in links:
        word = fields.word() if "W" in fields else node_words.get(target, "")
        acoustic = header.real("acscale", 1.0) * fields.log("a", base)
        acoustic += header.real("prscale", 1.0) * fields.log("r", base)
        builder.arc(source, target, word, acoustic, _lm_score(fields, header, base, lm_scale))
    for end in ends:
        builder.final(end)
    name = _SLF_SUFFIXES.sub("", path.name, count=1)
    if name.split() != [name]:
        raise header.error("its name is its utterance id, so it must be one word; rename it")
    bonus = header.log("wdpenalty", base or math.e)
    return builder.lattice(name, lm_scale, bonus)


def _lm_score(link: _SlfFields, header: _SlfFields, base: float, lm_scale: float) -> float:
    """A link's LM score, before ``lm_scale``.

    ``l=`` is the whole LM's and ``n=`` an n-gram's. Where a link has both, ``l=`` is taken to
    include ``n=``, unless the header gives that a weight of its own, as SRILM's ``ngscale``.
    """
    score = link.log("l", base)
    ngram_scale = header.real("ngscale", 0.0 if "l" in link else lm_scale)
    if "n" in link and ngram_scale:
        score += link.log("n", base) * ngram_scale / (lm_scale or 1)
    return score
