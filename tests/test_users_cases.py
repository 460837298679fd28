"""Inputs of the kinds that users bring. In each folder, `cmd` exits 0 if the result is right."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

CASES = sorted(path.parent for path in Path(__file__).parent.glob("cases/users/*/cmd"))


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_case(case):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "PATH": path}
    ran = subprocess.run(["bash", "cmd"], cwd=case, env=environment, capture_output=True, text=True)
    assert ran.returncode == 0, f"{(case / 'expected').read_text()}\n{ran.stdout}\n{ran.stderr}"
