"""A sweep's config: which models to build, how to adapt them, and what to test them on."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import lm_plugin
from lm_plugin.base.errors import unknown_name
from lm_plugin.base.files import PathLike
from lm_plugin.base.sizes import format_size
from lm_plugin.evaluate.sweep.settings import Setting

VERSION = 1
STATIC = "static"
_REQUIRED_KEYS = ("series", "tasks")
_PATH_KEYS = ("data", "output", "text", "kenlm_tools")
_KEYS = (*_REQUIRED_KEYS, *_PATH_KEYS, "version", "title", "note", "adaptations", "match", "memory")
_METHODS = ("train", "compress", "kenlm", "files")
_KENLM_OPTIONS: dict[str, Callable[[Setting], Any]] = {
    "order": lambda setting: setting.integer(2),
    "vocab_size": lambda setting: setting.integer(1),
    "prune": Setting.integers,
    "bits": lambda setting: setting.integer(1),
}


class Adaptation(NamedTuple):
    """``topics`` is a ready file, or the options to train them with."""

    name: str
    topics: Path | dict[str, Any] | None = None
    cache: bool = False


class Point(NamedTuple):
    """One model of a series. ``method`` makes it, from the text or from the file ``source``."""

    series: str
    name: str
    method: str
    options: dict[str, Any]
    source: Path | None
    adaptations: list[Adaptation]


@dataclass(frozen=True)
class Config:
    file: Path
    title: str
    #: Shown wherever results appear.
    note: str
    data: Path
    output: Path
    text: list[Path]
    points: list[Point]
    #: Each task reads its own settings.
    tasks: dict[str, Setting]
    #: The series whose models the others try to match, and by how many points they may miss.
    match: tuple[str, float] | None
    memory: bool
    kenlm_tools: Path | None


def read_config(
    file: PathLike, data: PathLike | None = None, output: PathLike | None = None
) -> Config:
    """Inputs are found from ``data``, which by default is the config's own folder."""
    file = Path(file)
    whole = Setting.read(file)
    keys = whole.mapping(_KEYS, _REQUIRED_KEYS)

    def get(key: str, default: str) -> str:
        return keys[key].text() if key in keys else default

    if get("version", str(VERSION)) != str(VERSION):
        raise keys["version"].error(f"only version {VERSION} is known; upgrade lm-plugin")
    root = Path(data) if data is not None else file.parent
    if data is None and "data" in keys:
        root = keys["data"].path(root)
    if output is None:
        output = keys["output"].place(file.parent) if "output" in keys else f"exp/{file.stem}"

    listed = keys["adaptations"].mapping() if "adaptations" in keys else {}
    adaptations = {name: _adaptation(name, setting, root) for name, setting in listed.items()}
    series, tasks = keys["series"].mapping(), keys["tasks"].mapping()
    points = [point for name in series for point in _points(name, series[name], adaptations, root)]
    if not points or not tasks:
        raise keys["tasks" if points else "series"].error("list at least one model and one task")
    text = [item.path(root) for item in keys["text"].items()] if "text" in keys else []
    if not text and any(map(_needs_text, points)):
        raise whole.error("training needs the key 'text': a file or folder, or a list of them")
    if inside := [path for path in text if Path(output).resolve().is_relative_to(path.resolve())]:
        cause = f"the output would lie in {inside[0]}, and be read as training text"
        raise keys["text"].error(f"{cause}; choose another place with -o")
    return Config(
        file,
        get("title", file.stem),
        get("note", ""),
        root,
        Path(output).absolute(),
        text,
        points,
        tasks,
        _match(keys["match"], series) if "match" in keys else None,
        keys["memory"].flag() if "memory" in keys else True,
        keys["kenlm_tools"].path(root) if "kenlm_tools" in keys else None,
    )


def _adaptation(name: str, setting: Setting, root: Path) -> Adaptation:
    keys = setting.mapping(("topics", "cache"))
    cache = "cache" in keys and keys["cache"].flag()
    if name == STATIC or not (cache or "topics" in keys):
        raise setting.error("static models are always tested; an adaptation needs topics or cache")
    if "topics" not in keys:
        return Adaptation(name, None, cache)
    if keys["topics"].is_null:
        raise keys["topics"].error("give a topics file, or {} to train them with the defaults")
    if keys["topics"].is_mapping:
        readers = _option_readers(lm_plugin.train_topics, root)
        return Adaptation(name, _options(keys["topics"].mapping(readers), readers), cache)
    return Adaptation(name, keys["topics"].path(root), cache)


def _points(
    series: str, setting: Setting, adaptations: dict[str, Adaptation], root: Path
) -> Iterator[Point]:
    keys = setting.mapping((*_METHODS, "sizes", "adaptations"))
    method, *others = [name for name in _METHODS if name in keys] or ["train"]
    if others or (method == "files" and "sizes" in keys):
        clash = f"{method} and {others[0] if others else 'sizes'}"
        raise setting.error(f"a series cannot have both {clash}; make two series")
    for key in ("sizes", "files"):
        if key in keys and not keys[key].items():
            raise keys[key].error(f"{series} has no models; list some, or take the series out")

    def adapted(own: dict[str, Setting]) -> list[Adaptation]:
        chosen = own.get("adaptations", keys.get("adaptations"))
        names = {item.text(): item for item in chosen.items()} if chosen else {}
        for name, item in names.items():
            if name not in adaptations and name != STATIC:
                raise item.error(unknown_name("adaptation", name, [STATIC, *adaptations]))
        return [adaptations[name] for name in names if name != STATIC]

    if method == "files":
        for name, item in {item.text(): item for item in keys["files"].items()}.items():
            yield Point(series, name, method, {}, item.path(root), adapted({}))
        return

    readers = _KENLM_OPTIONS
    if method != "kenlm":
        readers = _option_readers(getattr(lm_plugin, method), root)
    source = keys["compress"].path(root) if method == "compress" else None
    shared = keys[method].mapping(readers) if method in keys and source is None else {}
    seen = set()
    for entry in keys["sizes"].items() if "sizes" in keys else [None]:
        own = _size_entry(entry, readers)
        name = own["name"].text() if "name" in own else _name(_options(own, readers))
        if name in seen:
            raise (entry or setting).error(f"{series} has two models called {name!r}; add a name")
        seen.add(name)
        yield Point(
            series, name, method, _options({**shared, **own}, readers), source, adapted(own)
        )


def _size_entry(entry: Setting | None, readers: dict[str, Any]) -> dict[str, Setting]:
    if entry is not None and entry.is_mapping:
        return entry.mapping((*readers, "name", "adaptations"))
    if entry is None or entry.text() == "unpruned":
        return {}
    if "size" not in readers:
        raise entry.error("KenLM takes no size; write {vocab_size: 20000, prune: [0, 1, 1]}")
    return {"size": entry}


def _name(options: dict[str, Any]) -> str:
    def describe(key: str, value: Any) -> str:
        shown = (
            " ".join(map(str, value)) if isinstance(value, list) else getattr(value, "name", value)
        )
        return format_size(value) if key == "size" else f"{key}={shown}"

    return ", ".join(describe(*option) for option in options.items()) or "unpruned"


def _options(keys: dict[str, Setting], readers: dict[str, Any]) -> dict[str, Any]:
    return {key: readers[key](value) for key, value in keys.items() if key in readers}


def _option_readers(
    function: Callable[..., Any], root: Path
) -> dict[str, Callable[[Setting], Any]]:
    """A config takes the options of our Python functions, so it learns new ones by itself."""
    by_type: dict[str, Callable[[Setting], Any]] = {
        "Any": lambda setting: {k: item.guess(root) for k, item in setting.mapping().items()},
        "Text": lambda setting: setting.path(root),
        "Iterable[str]": lambda setting: setting.path(root),
        "PathLike": lambda setting: setting.file_or_name(root),
        "Sequence[int]": Setting.integers,
        "int | str": Setting.size,
        "bool": Setting.flag,
        "float": Setting.number,
        "int": Setting.integer,
        "": Setting.text,
    }
    _, *options = inspect.signature(function).parameters.values()
    return {
        option.name: next(by_type[kind] for kind in by_type if kind in str(option.annotation))
        for option in options
    }


def _needs_text(point: Point) -> bool:
    trains_topics = any(isinstance(adaptation.topics, dict) for adaptation in point.adaptations)
    return point.source is None or trains_topics


def _match(setting: Setting, series: dict[str, Setting]) -> tuple[str, float]:
    keys = setting.mapping(("series", "within"), required=["series"])
    if (name := keys["series"].text()) not in series:
        raise keys["series"].error(unknown_name("series", name, series))
    return name, keys["within"].number() if "within" in keys else 0.0
