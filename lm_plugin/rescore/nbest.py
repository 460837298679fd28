"""N-best lists, and our JSON Lines format for them."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from lm_plugin.base.files import PathLike, writing

#: Lines with no ``version`` are of this one.
FORMAT_VERSION = 1


class Hypothesis(NamedTuple):
    """``score`` is the total that the recogniser ranked by, a natural log.

    ``lm`` is the part of it, weights included, that an external LM contributed; rescoring can
    take that out again. ``tokens`` are the acoustic model's, joined by spaces.
    """

    text: str
    score: float
    tokens: str | None = None
    lm: float = 0.0


class NbestList(NamedTuple):
    """An utterance's hypotheses, best first, and its reference where that is known."""

    id: str
    hyps: Sequence[Hypothesis]
    ref: str | None = None

    @property
    def best(self) -> str:
        return self.hyps[0].text if self.hyps else ""


def write_nbest(path: PathLike, lists: Iterable[NbestList]) -> None:
    """A line ``{"id", "ref", "hyps": [{"text", "score", "tokens", "lm"}]}`` for each list."""
    with writing(path) as stream:
        for nbest in lists:
            record: dict[str, object] = {"version": FORMAT_VERSION, "id": nbest.id}
            if nbest.ref is not None:
                record["ref"] = nbest.ref
            record["hyps"] = [_record(hypothesis) for hypothesis in nbest.hyps]
            stream.write(json.dumps(record, ensure_ascii=False).encode() + b"\n")


def _record(hypothesis: Hypothesis) -> dict[str, object]:
    record: dict[str, object] = {"text": hypothesis.text, "score": float(hypothesis.score)}
    if hypothesis.tokens is not None:
        record["tokens"] = hypothesis.tokens
    if hypothesis.lm:
        record["lm"] = float(hypothesis.lm)
    return record
