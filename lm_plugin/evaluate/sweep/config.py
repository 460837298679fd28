"""A sweep's config: which models to build, how to adapt them, and what to test them on."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from lm_plugin.base.errors import unknown_name
from lm_plugin.base.files import PathLike
from lm_plugin.base.sizes import format_size
from lm_plugin.evaluate.sweep.schema import COMPRESS, KENLM, TOPICS, TRAIN, Schema, read_options
from lm_plugin.evaluate.sweep.settings import Setting

VERSION = 1
STATIC = "static"
#: The adaptation of a model whose own file says how it adapts.
BUILT_IN = "built-in adaptation"
_REQUIRED_KEYS = ("series", "tasks")
_PATH_KEYS = ("data", "output", "text", "kenlm_tools")
_KEYS = (*_REQUIRED_KEYS, *_PATH_KEYS, "version", "title", "note", "adaptations", "match", "memory")
# The ways to make a series' models, and the options that each takes.
_METHODS: dict[str, Schema] = {"train": TRAIN, "compress": COMPRESS, "kenlm": KENLM, "files": {}}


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
    #: Each task's settings, by name. They are read when the task is opened.
    tasks: dict[str, Setting]
    #: The series whose error rates the others are to match, and the margin in percentage points.
    match: tuple[str, float] | None
    #: Whether to measure each system's resident memory.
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
    if name in (STATIC, BUILT_IN) or not (cache or "topics" in keys):
        raise setting.error("static models are always tested; an adaptation needs topics or cache")
    if "topics" not in keys:
        return Adaptation(name, None, cache)
    if keys["topics"].is_null:
        raise keys["topics"].error("give a topics file, or {} to train them with the defaults")
    if keys["topics"].is_mapping:
        return Adaptation(name, read_options(keys["topics"].mapping(TOPICS), TOPICS, root), cache)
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

    schema = _METHODS[method]
    # A model family's own options may also be nested under the key `options`.
    known = [*schema, "options"] if method == "train" else list(schema)
    source = keys["compress"].path(root) if method == "compress" else None
    common = keys[method].mapping(known) if method in keys and source is None else {}

    def options(given: dict[str, Setting]) -> dict[str, Any]:
        nested = given["options"].mapping(schema) if "options" in given else {}
        return read_options({**nested, **given}, schema, root)

    seen = set()
    for entry in keys["sizes"].items() if "sizes" in keys else [None]:
        own = _size_entry(entry, known)
        name = own["name"].text() if "name" in own else _name(options(own))
        if name in seen:
            raise (entry or setting).error(f"{series} has two models called {name!r}; add a name")
        seen.add(name)
        yield Point(series, name, method, options({**common, **own}), source, adapted(own))


def _size_entry(entry: Setting | None, known: list[str]) -> dict[str, Setting]:
    """An entry of ``sizes``, as the keys that it overrides."""
    if entry is not None and entry.is_mapping:
        return entry.mapping((*known, "name", "adaptations"))
    if entry is None or entry.text() == "unpruned":
        return {}
    if "size" not in known:
        raise entry.error("KenLM takes no size; write {vocab_size: 20000, prune: [0, 1, 1]}")
    return {"size": entry}


def _name(options: dict[str, Any]) -> str:
    def describe(key: str, value: Any) -> str:
        shown = (
            " ".join(map(str, value)) if isinstance(value, list) else getattr(value, "name", value)
        )
        return format_size(value) if key == "size" else f"{key}={shown}"

    return ", ".join(describe(*option) for option in options.items()) or "unpruned"


def _needs_text(point: Point) -> bool:
    trains_topics = any(isinstance(adaptation.topics, dict) for adaptation in point.adaptations)
    return point.source is None or trains_topics


def _match(setting: Setting, series: dict[str, Setting]) -> tuple[str, float]:
    keys = setting.mapping(("series", "within"), required=["series"])
    if (name := keys["series"].text()) not in series:
        raise keys["series"].error(unknown_name("series", name, series))
    return name, keys["within"].number() if "within" in keys else 0.0
