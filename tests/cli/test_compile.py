"""After `lm-plugin compile`, no command needs a kernel that it has not saved."""

import ast
import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import lm_plugin
from lm_plugin.cli.main import main
from lm_plugin.evaluate import rehearsal
from lm_plugin.jit import kernel_cache

# Runs commands in one new process, and lists the files of the kernels that they asked for.
RECORDER = """
import json, sys
from lm_plugin.cli.main import main
from lm_plugin.jit.kernel_cache import KernelFiles
names, load = set(), KernelFiles.load
def recording(self, *key):
    names.add(self._file_name(*key))
    return load(self, *key)
KernelFiles.load = recording
for command in json.loads(sys.argv[1]):
    main(command, standalone_mode=False)
open("kernels.json", "w").write(json.dumps(sorted(names)))
"""
COMMANDS = """
train books.txt -o a.lmp --size 20kB --adapt
train books.txt -o tree.lmp --family tree --size 20kB
train books.txt -o maxent.lmp --family maxent --order 4
count books.txt -o a.counts
train a.counts -o b.lmp --size 10kB
export b.lmp -o b.arpa.gz
export books.lmp -o talk.arpa --topics books.topics --adapt-to books.txt
compress b.arpa.gz -o c.lmp --size 8kB
mix tree.lmp books.lmp --dev books.txt -o mixed.lmp
topics books.txt -o a.topics --size 5kB
ppl books.txt --lm mixed.lmp --topics a.topics --cache
decode frames --tokens tokens.txt -o hyp.txt
decode frames --tokens tokens.txt --lm a.lmp -o hyp.txt --nbest-output lists.jsonl --word-bonus 1
rescore lists.jsonl --lm a.lmp -o hyp.txt
info a.lmp
"""


def kernels_of(folder, *commands):
    arguments = json.dumps(list(map(shlex.split, commands)))
    subprocess.run([sys.executable, "-c", RECORDER, arguments], cwd=folder, check=True)
    return set(json.loads((folder / "kernels.json").read_text()))


def kernels_that_python_calls():
    """One that other kernels call is saved inside those."""
    package, kernels, callees = Path(lm_plugin.__file__).parent, set(), set()
    for path in package.rglob("*.py"):
        module = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        for node in ast.parse(path.read_text("utf-8")).body:
            marks = " ".join(map(ast.unparse, getattr(node, "decorator_list", ())))
            if "kernel" in marks:
                kernels.add((module, node.name))
            if "kernel" in marks or "inlined" in marks:
                callees |= {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
    return {f"{module}.{name}" for module, name in kernels if name not in callees}


@pytest.mark.slow
def test_it_compiles_every_kernel_for_the_types_that_commands_use(example_folder, tmp_path):
    folder = shutil.copytree(example_folder, tmp_path / "work")
    (folder / "frames").mkdir()
    for name in ("talk-1", "talk-2", "news-1"):
        np.save(folder / "frames" / name, np.log(np.eye(34)[[3, 0, 4, 5, 0, 6]] + 1e-3))
    compiled = kernels_of(folder, "compile")
    unused = kernels_that_python_calls() - {name.split("-")[0] for name in compiled}
    missed = kernels_of(folder, *COMMANDS.strip().splitlines()) - compiled
    assert not unused | missed, "\n".join(sorted(unused | missed))


def test_it_fails_if_the_kernels_cannot_be_saved(monkeypatch):
    def fail_to_save(folder):
        for tell in kernel_cache.on_unsaved:
            tell(OSError(30, "Read-only file system"))

    monkeypatch.setattr(rehearsal, "rehearsals", lambda: [fail_to_save])
    result = CliRunner().invoke(main, ["compile"])
    assert result.exit_code == 1
    assert "Read-only file system); set NUMBA_CACHE_DIR" in result.output
