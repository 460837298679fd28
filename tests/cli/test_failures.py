"""A failure is never hidden, and its message names a cure that fits the command."""

import errno
import os
import re
import subprocess
import sys

import pytest
from click.testing import CliRunner

import lm_plugin
from lm_plugin.cli import main as entry
from lm_plugin.cli.notices import announcing_compilation
from lm_plugin.jit import kernel_cache
from tests.support.texts import markov_sentences


def run_into_closed_pipe(*arguments):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "lm_plugin", *map(str, arguments)]
    environment = {**os.environ, "LM_PLUGIN_QUIET": "0"}
    with os.fdopen(writer, "wb") as pipe:
        return subprocess.run(command, stdout=pipe, stderr=pipe, env=environment).returncode


@pytest.fixture
def text(tmp_path):
    (tmp_path / "text.txt").write_text("\n".join(markov_sentences(200)))
    return tmp_path / "text.txt"


@pytest.mark.parametrize(("word", "status"), [("FERRY", 0), ("FAIRY", 3)])
def test_a_closed_pipe_leaves_the_verdict_on_a_regression(tmp_path, word, status):
    for name, second in (("ref", "FERRY"), ("hyp", word)):
        (tmp_path / name).write_text("".join(f"u{n} THE {second} LEFT\n" for n in range(200)))
    ref, hyp = tmp_path / "ref", tmp_path / "hyp"
    assert run_into_closed_pipe("wer", ref, hyp, "--baseline", ref, "--alignments") == status


def test_training_finishes_with_nobody_reading(text, tmp_path):
    assert run_into_closed_pipe("train", text, "-o", tmp_path / "lm") == 0
    assert len(lm_plugin.load(tmp_path / "lm").vocabulary) > 3


def test_a_model_written_into_a_closed_pipe_is_a_failure(text):
    assert run_into_closed_pipe("train", text, "-o", "/dev/stdout") == 141


def failing(monkeypatch, name, error):
    def fail(*_, **__):
        raise error

    command = entry.main.get_command(None, name)
    monkeypatch.setattr(command, "make_context", fail)
    result = CliRunner().invoke(entry.main, [name])
    assert result.exit_code == 1
    return command, result.output


@pytest.mark.parametrize("name", entry.COMMANDS)
def test_out_of_memory_names_only_flags_that_the_command_has(monkeypatch, name):
    command, message = failing(monkeypatch, name, MemoryError())
    assert "out of memory; " in message
    flags = {flag for parameter in command.params for flag in parameter.opts}
    advice = message.replace("train from the text with --size and --memory", "")
    assert set(re.findall(r"--[a-z-]+", advice)) <= flags


def test_a_full_disk_names_its_cure(monkeypatch, text, tmp_path):
    full = OSError(errno.ENOSPC, "No space left on device")
    assert "free some space" in failing(monkeypatch, "info", full)[1]

    def fail(_):
        raise full

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(lm_plugin.LmPluginError, match=r"lm: cannot write: No space.*free some"):
        lm_plugin.History().save(tmp_path / "lm")


def test_kernels_that_cannot_be_saved_name_the_variable():
    with pytest.warns(lm_plugin.LmPluginWarning, match="NUMBA_CACHE_DIR"), announcing_compilation():
        for tell in kernel_cache.on_unsaved:
            tell(OSError(errno.EROFS, "Read-only file system"))
