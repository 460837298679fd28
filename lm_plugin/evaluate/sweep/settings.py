"""YAML values that know their line, so that every complaint about a config can name it.

Scalars are read as the type that their key asks for. YAML's own guesses would make a series
called ``no`` false, and leave ``1e-3`` a string.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from lm_plugin.base.errors import LmPluginError, file_error, unknown_name
from lm_plugin.base.sizes import parse_size
from lm_plugin.text.lines import read_text

_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Setting:
    """One value of a config, which its methods read as the type that the caller expects."""

    file: Path
    #: The key that it stands under, for messages.
    key: str
    #: PyYAML's node: a scalar, a sequence or a mapping.
    node: Any

    @staticmethod
    def read(file: Path) -> Setting:
        # PyYAML refuses a tab at the end of a line, which YAML allows.
        text = "\n".join(line.rstrip() for line in read_text(file).split("\n"))
        try:
            node = yaml.compose(text, yaml.SafeLoader)
        except (yaml.YAMLError, RecursionError) as error:
            mark = getattr(error, "problem_mark", None)
            cause = getattr(error, "problem", None) or str(error).splitlines()[0]
            message = f"is not valid YAML ({cause}); indent with spaces and quote odd values"
            raise file_error(file, message, mark and mark.line + 1) from None
        if node is None:
            raise file_error(file, "is empty; `lm-plugin sweep --help` shows a config")
        return Setting(file, "the config", node)

    def error(self, message: str) -> LmPluginError:
        return file_error(self.file, message, self.node.start_mark.line + 1)

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.node, yaml.MappingNode)

    @property
    def is_null(self) -> bool:
        return bool(self.node.tag == "tag:yaml.org,2002:null")

    def mapping(
        self, known: Iterable[str] | None = None, required: Iterable[str] = ()
    ) -> dict[str, Setting]:
        """The values by key. ``<<: *anchor`` brings in the keys of other mappings."""
        if not self.is_mapping and not self.is_null:
            raise self.error(f"{self.key} must be lines of `key: value`")
        allowed = None if known is None else set(known)
        merged: dict[str, Setting] = {}
        own: dict[str, Setting] = {}
        for key_node, value in () if self.is_null else self.node.value:
            name = Setting(self.file, "a key", key_node)
            key = name.text()
            others = Setting(self.file, self.key, value).items() if key == "<<" else []
            # Only a mapping that ends above this line may be merged, which rules out a cycle.
            if others and all(o.node.end_mark.index <= key_node.start_mark.index for o in others):
                for other in reversed(others):
                    merged.update(other.mapping(allowed))
            elif allowed is not None and key not in allowed:
                raise name.error(unknown_name("key", key, allowed))
            elif key in own:
                raise name.error(f"key {key!r} occurs twice; keep one")
            else:
                own[key] = Setting(self.file, key, value)
        for key in required:
            if key not in own and key not in merged:
                raise self.error(f"{self.key} needs the key {key!r}")
        return {**merged, **own}

    def items(self) -> list[Setting]:
        """A list's entries; a single value is a list of one."""
        nodes = self.node.value if isinstance(self.node, yaml.SequenceNode) else [self.node]
        return [Setting(self.file, self.key, node) for node in nodes]

    def text(self) -> str:
        if not isinstance(self.node, yaml.ScalarNode) or not self.node.value.strip():
            raise self.error(f"{self.key} must be one value")
        return " ".join(self.node.value.strip().splitlines())

    def number(self) -> float:
        with contextlib.suppress(ValueError):
            if math.isfinite(number := float(self.text())):
                return number
        raise self.error(f"{self.key} must be a number like 0.5, not {self.text()!r}")

    def integer(self, least: int = 0) -> int:
        with contextlib.suppress(ValueError):
            if (number := self.number()).is_integer() and number >= least:
                return int(number)
        raise self.error(f"{self.key} must be a whole number from {least} up, not {self.text()!r}")

    def integers(self) -> list[int]:
        """A list, or numbers with spaces between them as on a command line."""
        words = [word for item in self.items() for word in item.text().replace(",", " ").split()]
        if not all(word.isdecimal() for word in words):
            raise self.error(f"{self.key} must be whole numbers, like [0, 1, 1]")
        return [int(word) for word in words]

    def flag(self) -> bool:
        if self.text().lower() not in _FLAGS:
            raise self.error(f"{self.key} must be true or false, not {self.text()!r}")
        return _FLAGS[self.text().lower()]

    def size(self) -> int:
        text = self.text()
        try:
            return parse_size(text)
        except LmPluginError as error:
            raise self.error(str(error)) from None

    def choice(self, known: Collection[str]) -> str:
        if self.text() not in known:
            raise self.error(unknown_name(self.key, self.text(), known))
        return self.text()

    def file_or_name(self, root: Path) -> Path | str:
        """The file of that name if there is one, and otherwise the name."""
        return self.path(root) if self.place(root).is_file() else self.text()

    def path(self, root: Path) -> Path:
        """An input, which must exist."""
        path = self.place(root)
        if not path.exists():
            raise self.error(
                f"{path} does not exist; check the path, or name its folder with --data"
            )
        return path

    def place(self, root: Path) -> Path:
        """A path from ``root``, which need not exist yet."""
        # YAML's null, written `~`, would otherwise be the home folder.
        if self.is_null:
            raise self.error(f"{self.key} must be a path; give one, or leave the key out")
        path = Path(self.text())
        with contextlib.suppress(RuntimeError):
            path = path.expanduser()
        return (root / path).absolute()
