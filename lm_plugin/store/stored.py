"""The base of everything that lives in a container file."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from lm_plugin.base.errors import file_error
from lm_plugin.base.files import PathLike
from lm_plugin.store.container import Contents, read_container, stored_checksum, write_container

Self = TypeVar("Self", bound="Stored")


class Stored:
    """An object that is a view of its :class:`Contents`, whether built just now or mapped.

    A subclass names its format and unpacks the contents in ``__init__``. An object that was read
    from a file pickles as the file's path, so that processes map the same pages. If the file has
    since changed, the object pickles whole.
    """

    KIND: ClassVar[str]
    VERSION: ClassVar[int]
    #: For a part of another object's file, a function and its arguments that get the part again.
    #: It then pickles through that object, and so as a path too.
    origin: tuple[Callable[..., Any], tuple[Any, ...]] | None = None

    def __init__(self, contents: Contents) -> None:
        contents.expect(self.KIND, self.VERSION)
        self.contents = contents
        self._absolute_path = contents.path.absolute() if contents.path else None

    @classmethod
    def read(cls: type[Self], path: PathLike) -> Self:
        return cls.from_contents(read_container(path))

    @classmethod
    def from_contents(cls: type[Self], contents: Contents) -> Self:
        try:
            return cls(contents)
        except (KeyError, IndexError, TypeError) as error:
            message = f"is not a whole {cls.KIND} file ({error!r}); build it again"
            raise file_error(contents.path, message) from error

    def save(self, path: PathLike) -> None:
        """Write the file, whole or not at all. Readers of an older one keep their copy.

        Args:
            path: The file to write.
        """
        write_container(path, self.contents)

    @property
    def nbytes(self) -> int:
        """The size of its file."""
        return self.contents.nbytes

    def describe(self) -> dict[str, Any]:
        """What ``lm-plugin info`` prints: the kind of file, its size, and its own facts."""
        parts: Counter[str] = Counter()
        for name, array in self.contents.arrays.items():
            parts[name.split("/")[0]] += array.nbytes
        size = self.nbytes
        parts["header"] = size - sum(parts.values())
        version = self.contents.version
        return {"kind": self.KIND, "version": version, "bytes": size, "bytes_by_part": dict(parts)}

    def __reduce__(self) -> tuple[Any, ...]:
        if self.origin:
            return self.origin
        path, checksum = self._absolute_path, self.contents.checksum
        if path and checksum and stored_checksum(path) == checksum:
            return _read_again, (type(self), path, checksum)
        return type(self), (replace(self.contents, path=None, checksum=None),)


def _read_again(kind: type[Stored], path: Path, checksum: bytes) -> Stored:
    contents = read_container(path)
    if contents.checksum != checksum:
        raise file_error(path, "has changed since it was loaded; load it again")
    return kind.from_contents(contents)
