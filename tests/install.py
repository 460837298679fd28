"""Install the project as users do, outside the checkout, and run it.

    python -m tests.install [OTHER_PYTHON...]

The demo runs from a built wheel and from a git URL. Each other interpreter gets the core alone,
from wheels only, which shows that it needs no compiler.
"""

import os
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

CHECKOUT = Path(__file__).parents[1]


def run(*command, cwd):
    print("+", *command, flush=True)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return subprocess.check_output(list(map(str, command)), cwd=cwd, env=environment, text=True)


def install(python, folder, *requirement):
    folder.mkdir()
    run(python, "-m", "venv", "venv", cwd=folder)
    run(folder / "venv/bin/pip", "install", "-q", *requirement, cwd=folder)
    return folder / "venv/bin/lm-plugin"


def main():
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        # Older versions of pip refuse a named requirement whose URL has no host.
        url = f"git+{CHECKOUT.as_uri()}".replace("file://", "file://localhost")
        run(sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", url, cwd=root)
        (wheel,) = root.glob("*.whl")
        files = zipfile.ZipFile(wheel).namelist()
        assert "lm_plugin/py.typed" in files
        assert any(file.endswith("/LICENSE") for file in files)

        for source, requirement in (
            ("wheel", f"{wheel}[demo]"),
            ("git", f"lm-plugin[demo] @ {url}"),
        ):
            command = install(sys.executable, root / source, requirement)
            assert "simulated" in run(command, "demo", "-o", "demo", cwd=root / source)
            assert (root / source / "demo/wer.png").is_file()

        for number, python in enumerate(sys.argv[1:]):
            folder = root / f"core-{number}"
            command = install(python, folder, "--only-binary", ":all:", wheel)
            run(command, "train", CHECKOUT / "LICENSE", "-o", "lm", "--size", "9kB", cwd=folder)
            run(
                command,
                "topics",
                CHECKOUT / "LICENSE",
                "-o",
                "topics",
                "--num-topics",
                2,
                cwd=folder,
            )
            adapted = ("--lm", "lm", "--topics", "topics", "--cache")
            assert "erplexity" in run(command, "ppl", CHECKOUT / "LICENSE", *adapted, cwd=folder)


if __name__ == "__main__":
    main()
