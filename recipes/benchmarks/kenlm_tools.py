"""KenLM's command-line tools, built from the source archive of its Python package.

python -m recipes.benchmarks.kenlm_tools FOLDER    prints where they are
"""

from __future__ import annotations

import shutil
import sys
import tempfile
from pathlib import Path

from lm_plugin.base.cores import core_count
from recipes.benchmarks.harness import run

VERSION = "0.3.0"
TOOLS = ("lmplz", "build_binary", "kenlm_benchmark")
NEEDS = "CMake, a C++ compiler and libboost-{program-options,system,thread,test}-dev"


def kenlm_tools(work: Path) -> Path:
    """The folder that has them: one on ``PATH``, or else one that is built under ``work``."""
    found = [shutil.which(tool) for tool in TOOLS]
    if all(found):
        return Path(str(found[0])).parent
    folder = work / "kenlm-tools"
    if not all((folder / tool).exists() for tool in TOOLS):
        print(f"Building KenLM {VERSION}, which needs {NEEDS}", file=sys.stderr)
        with tempfile.TemporaryDirectory() as name:
            source, build = Path(name, f"kenlm-{VERSION}"), Path(name, "build")
            download = ("download", "--no-deps", "--no-binary", "kenlm", f"kenlm=={VERSION}")
            run(sys.executable, "-m", "pip", *download, "-d", name)
            run("tar", "-xf", f"{source}.tar.gz", "-C", name)
            run("cmake", "-S", source, "-B", build, "-DCMAKE_BUILD_TYPE=Release")
            run("cmake", "--build", build, "-j", core_count(), "--target", *TOOLS)
            shutil.copytree(build / "bin", folder, dirs_exist_ok=True)
    return folder


if __name__ == "__main__":
    print(kenlm_tools(Path(sys.argv[1]).absolute()))
