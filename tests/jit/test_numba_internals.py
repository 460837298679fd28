import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import lm_plugin

MODEL = Path(__file__).parents[1] / "formats" / "backoff-1-quantised.lmp"
# Numba itself runs without these, so a release could drop or rename any of them.
WITHOUT_PRIVATE_PARTS = """
import json, sys
from numba.core import callconv, compiler, cpu

del compiler.CompileResult._reduce, compiler.CompileResult._rebuild
for options in cpu.CPUTargetOptions.__mro__:
    for name in {"_nrt", "no_cfunc_wrapper"} & set(vars(options)):
        delattr(options, name)
return_exc = callconv.BaseCallConv.return_exc
del callconv.BaseCallConv.return_exc
from lm_plugin.jit import numba_internals
callconv.BaseCallConv.return_exc = return_exc
assert not numba_internals.CAN_MAKE_BYTES and "_nrt" not in numba_internals.lean_options(True)

import lm_plugin
scorer = lm_plugin.Scorer(lm_plugin.load(sys.argv[1]))
print(json.dumps([scorer.step(scorer.start(), 4)[0], scorer.score(list(scorer.vocabulary)[3:9])]))
"""


def test_scores_are_the_same_without_numba_s_private_parts(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", WITHOUT_PRIVATE_PARTS, MODEL]
    found = json.loads(subprocess.check_output(command, env=environment))
    scorer = lm_plugin.Scorer(lm_plugin.load(MODEL))
    expected = [scorer.step(scorer.start(), 4)[0], scorer.score(list(scorer.vocabulary)[3:9])]
    assert found == pytest.approx(expected, abs=1e-6)
    assert not list(tmp_path.iterdir())


def test_no_other_module_reaches_into_numba():
    # numba.core.event is the one documented module there.
    private = re.compile(r"numba\.core(?! import event\b)|\b_nrt\b|magic_tuple|call_conv|\._defn")
    sources = Path(lm_plugin.__file__).parent.rglob("*.py")
    users = [path.name for path in sources if private.search(path.read_text("utf-8"))]
    assert users == ["numba_internals.py"]
