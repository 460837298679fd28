"""The docstring examples that need k2."""

import doctest

import lm_plugin
from lm_plugin.integrations import k2


def test_the_examples_run(example_folder, monkeypatch):
    monkeypatch.chdir(example_folder)
    failed, attempted = doctest.testmod(k2, globs={"lm_plugin": lm_plugin})
    assert attempted and not failed
