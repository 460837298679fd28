"""Every public name is in the manual, describes its arguments, and has an example that runs."""

import doctest
import importlib
import inspect
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lm_plugin
from tests.released.surface import INTEGRATIONS

ROOT = Path(__file__).parents[1]
PUBLIC = {name: getattr(lm_plugin, name) for name in lm_plugin.__all__}
for integration in INTEGRATIONS:
    module = importlib.import_module(f"lm_plugin.integrations.{integration}")
    PUBLIC.update({f"{integration}.{name}": getattr(module, name) for name in module.__all__})

# Users get these from other calls and never make one, so only the methods named here are public.
RETURNED = {
    "CountStore": ("count", "save"),
    "Comparison": ("of", "with_baseline", "changes", "regression", "describe"),
    "ErrorCounts": (),
    "ErrorRate": ("interval", "by_document", "commonest_errors"),
    "Perplexity": (),
    "StaticModel": ("save",),
    "Stream": ("accept", "accept_audio", "finish", "drain"),
    "TokenTable": ("words",),
    "Topics": ("shrunk", "with_defaults", "save"),
    "NormalisingReport": (),
    "TunedWeights": ("save",),
    "Vocabulary": ("id", "ids"),
    "icefall.Search": ("__call__", "advance"),
}
# These have the kenlm package's own interface, and that is their description.
MIMICS = {name for name in PUBLIC if name.startswith("kenlm.") and name != "kenlm.Model"}


def is_made_by_users(name):
    value = PUBLIC[name]
    is_result = isinstance(value, type) and issubclass(value, (tuple, Exception))
    return not (is_result or name in RETURNED or name in MIMICS)


def callables_of(name):
    value = PUBLIC[name]
    if is_made_by_users(name):
        yield name, value
    if isinstance(value, type) and not name.startswith("kenlm."):
        own = [member for member in vars(value) if not member.startswith("_")]
        for member in RETURNED.get(name, own):
            if inspect.isroutine(method := getattr(value, member)) and hasattr(method, "__code__"):
                yield f"{name}.{member}", method


CALLABLES = dict(pair for name in PUBLIC for pair in callables_of(name))


def test_every_name_is_in_the_manual():
    manual = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [getattr(lm_plugin, name).__name__ for name in lm_plugin.__all__] == lm_plugin.__all__
    assert not [name for name in lm_plugin.__all__ if not re.search(rf"`{name}\b", manual)]


def test_type_checkers_see_the_same_names():
    source = Path(lm_plugin.__file__).read_text(encoding="utf-8")
    imported = re.findall(r"from lm_plugin\.([\w.]+) import (\w+) as", source)
    assert {name: module for module, name in imported} == lm_plugin._HOMES


def test_the_version_is_the_project_s():
    assert f'version = "{lm_plugin.__version__}"' in (ROOT / "pyproject.toml").read_text("utf-8")


def test_rescore_is_the_function_whatever_was_imported_first():
    program = "import lm_plugin.rescore.nbest; from lm_plugin import rescore; rescore.__code__"
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize("name", CALLABLES)
def test_every_argument_is_named_and_described(name):
    parameters = inspect.signature(CALLABLES[name]).parameters.values()
    assert not [each for each in parameters if each.kind is each.VAR_KEYWORD]
    docstring = inspect.getdoc(CALLABLES[name]) or ""
    described = " ".join(re.findall(r"^\s+([\w, *]+):", docstring, re.MULTILINE))
    assert {each.name for each in parameters} - {"self"} <= set(re.findall(r"\w+", described))


@pytest.mark.filterwarnings("ignore::lm_plugin.LmPluginWarning")
@pytest.mark.parametrize("name", sorted(set(PUBLIC) - MIMICS))
def test_the_examples_run(name, example_folder, tmp_path, monkeypatch):
    if name.startswith("k2."):
        pytest.importorskip("k2")
    monkeypatch.chdir(shutil.copytree(example_folder, tmp_path / "examples"))
    found = doctest.DocTestFinder().find(PUBLIC[name], globs={"lm_plugin": lm_plugin, "np": np})
    assert any(test.examples for test in found) or not is_made_by_users(name)
    runner, report = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS), []
    for test in found:
        runner.run(test, out=report.append)
    assert not runner.failures, "".join(report)
