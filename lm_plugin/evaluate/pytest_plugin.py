"""The ``wer_regression`` fixture. pytest loads this in every run, so it imports little."""

from __future__ import annotations

import os
import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from lm_plugin.evaluate.references import Transcripts

_UPDATE_FLAG = "--update-wer-baselines"


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("lm-plugin").addoption(
        _UPDATE_FLAG,
        action="store_true",
        help="store what wer_regression is given as the new baseline, instead of comparing",
    )


@dataclass
class WerRegression:
    """Compares a system's output with the baseline stored for one test."""

    folder: Path
    test_name: str
    update: bool
    _claimed: set[Path] = field(default_factory=set)

    def check(
        self,
        references: Transcripts,
        hypotheses: Transcripts,
        *,
        name: str | None = None,
        tolerance: float | None = None,
        cer: bool = False,
        counts_only: bool = False,
        documents: str | os.PathLike[str] | Mapping[str, str] | None = None,
        normalise: bool = False,
    ) -> float:
        """Fail the test if the error rate is worse than the baseline's, and else return it.

        Args:
            references: What was said, in any form that :func:`lm_plugin.wer` takes.
            hypotheses: What was recognised, likewise.
            name: Tells apart the baselines of several checks in one test.
            tolerance: The percentage points by which the rate may rise, 0.1 by default. A rise
                that is significant fails however small it is.
            cer: Count characters, not words.
            counts_only: Store each utterance's error counts in the baseline, and no words.
            documents: Each utterance's document, as a mapping or a file.
            normalise: Disregard letter case, punctuation and Unicode form.
        """
        from lm_plugin.base.errors import LmPluginError
        from lm_plugin.evaluate.baseline import read_baseline, write_baseline
        from lm_plugin.evaluate.comparison import Comparison
        from lm_plugin.evaluate.wer import wer

        __tracebackhide__ = True
        path = self._claim(name)
        try:
            system = wer(
                references,
                hypotheses,
                cer=cer,
                normalise=normalise,
                missing="refuse",
                documents=documents,
            )
            if self.update:
                write_baseline(path, system, counts_only)
                return system.rate
            comparison = Comparison.of(read_baseline(path, system, _UPDATE_FLAG), system)
            cause = comparison.regression(tolerance)
        except LmPluginError as error:
            raise pytest.fail.Exception(str(error), pytrace=False) from None
        if cause:
            cure = f"If that is intended, run pytest {_UPDATE_FLAG} and commit {path}"
            pytest.fail(f"{cause}\n{comparison.describe()}\n{cure}", pytrace=False)
        return system.rate

    def _claim(self, name: str | None) -> Path:
        """The baseline's path. No two checks may share one, or an update would lose the first."""
        full_name = self.test_name if name is None else f"{self.test_name}-{name}"
        readable = re.sub(r"\[(.*)\]", r".\1", full_name)
        stem = re.sub(r"[^\w.-]", "_", readable)[:150]
        if stem != readable:
            stem += f"-{zlib.crc32(full_name.encode()):08x}"
        path = self.folder / f"{stem}.txt"
        if path in self._claimed:
            pytest.fail("give each check in a test its own name=", pytrace=False)
        self._claimed.add(path)
        return path


@pytest.fixture
def wer_regression(request: pytest.FixtureRequest) -> WerRegression:
    """``wer_regression.check(references, hypotheses)`` fails when WER is worse than it was.

    Baselines are kept in ``baselines/<test file>/`` beside the test.
    """
    owner = f"{request.cls.__qualname__}." if request.cls else ""
    folder = request.path.parent / "baselines" / request.path.stem
    return WerRegression(folder, owner + request.node.name, request.config.getoption(_UPDATE_FLAG))
