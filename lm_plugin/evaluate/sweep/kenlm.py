"""Building a KenLM model with its own tools, as a quantised trie."""

from __future__ import annotations

import shutil
import subprocess
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from lm_plugin.base.errors import LmPluginError
from lm_plugin.base.files import replacing
from lm_plugin.text.inputs import Inputs
from lm_plugin.text.sources import sentence_blocks

# By default lmplz takes 80% of the machine's memory, and the sweep holds counts meanwhile.
_LEAST_SORT_MEMORY, _MOST_SORT_MEMORY = 1 << 26, 1 << 32
_SORT_BYTES_PER_TEXT_BYTE = 16


class KenlmTools(NamedTuple):
    lmplz: str
    build_binary: str

    @staticmethod
    def find(folder: Path | None) -> KenlmTools:
        found = [shutil.which(name, path=folder) or "" for name in KenlmTools._fields]
        if not all(found):
            cure = "add their folder to PATH, or name it in the config as kenlm_tools"
            raise LmPluginError(f"lmplz and build_binary are not in {folder or 'PATH'}; {cure}")
        return KenlmTools(*found)

    def build(
        self,
        target: Path,
        text: Path,
        words: Iterable[str] | None,
        order: int = 3,
        prune: Sequence[int] = (),
        bits: int = 8,
    ) -> float:
        """Returns the seconds that the two tools took. Scratch files go beside ``text``."""
        arpa, word_list = text.with_name("model.arpa"), text.with_name("words.txt")
        wanted = _LEAST_SORT_MEMORY + _SORT_BYTES_PER_TEXT_BYTE * text.stat().st_size
        memory = f"{min(wanted, _MOST_SORT_MEMORY)}b"
        estimate = [self.lmplz, "-o", order, "-S", memory, "-T", f"{text.parent}/"]
        estimate += ["--text", text, "--arpa", arpa, "--skip_symbols", "--discount_fallback"]
        if prune:
            estimate += ["--prune", *prune]
        if words is not None:
            word_list.write_bytes("\n".join([*words, ""]).encode())
            estimate += ["--limit_vocab_file", word_list]
        start = time.perf_counter()
        _run(estimate)
        with replacing(target) as binary:
            _run([self.build_binary, "-q", bits, "-b", bits, "-a", 64, "trie", arpa, binary])
        seconds = time.perf_counter() - start
        arpa.unlink()
        return seconds


def write_plain_text(sources: Sequence[Path], target: Path) -> None:
    """The sentences that we train on. lmplz would count a blank line as one more."""
    with target.open("w", encoding="utf-8") as stream:
        for _, block in sentence_blocks(Inputs(sources)):
            stream.writelines(f"{line}\n" for _, line in block.lines(False))


def _run(command: Sequence[object]) -> None:
    words = [str(word) for word in command]
    done = subprocess.run(words, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        last_words = " ".join(done.stderr.strip().splitlines()[-3:])[-300:]
        cause = f"status {done.returncode}: {last_words}"
        raise LmPluginError(f"{Path(words[0]).name} failed ({cause}); check its series' options")
