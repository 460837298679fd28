"""These tests need real k2, and some an icefall checkout too; `make test-k2` runs them."""

import importlib
import importlib.util
import os
import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="session", autouse=True)
def k2():
    return pytest.importorskip("k2", reason="k2 is not installed; run `make test-k2`")


@pytest.fixture(scope="session")
def icefall_root(k2):
    if not os.environ.get("ICEFALL_ROOT"):
        pytest.skip("set ICEFALL_ROOT to an icefall checkout")
    root = Path(os.environ["ICEFALL_ROOT"])
    sys.path.append(str(root))
    return root


@pytest.fixture(scope="session")
def icefall(icefall_root):
    """The checkout's package, unmodified, with ``icefall.decode`` and ``icefall.utils``."""
    importlib.import_module("icefall.decode")
    return importlib.import_module("icefall")


@pytest.fixture(scope="session")
def beam_search(icefall, icefall_root):
    """The module of icefall's transducer searches, unmodified."""
    path = icefall_root / "egs/librispeech/ASR/pruned_transducer_stateless2/beam_search.py"
    spec = importlib.util.spec_from_file_location("beam_search", path)
    module = sys.modules["beam_search"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
