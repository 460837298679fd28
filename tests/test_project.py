"""The shape of the project itself: which modules may import which."""

import ast
import graphlib
from pathlib import Path

ROOT = Path(__file__).parents[1]
LAYERS = [
    "jit",
    "base",
    "text",
    "store",
    "ngram",
    "models",
    "adapt",
    "training",
    "scoring",
    "acoustic",
    "rescore",
    "search",
    "export",
    "integrations",
    "evaluate",
    "cli",
]


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_up_the_list_of_layers():
    package = ROOT / "lm_plugin"
    assert {path.parent.name for path in package.glob("*/__init__.py")} == set(LAYERS)
    wrong = [
        (str(path.relative_to(ROOT)), module)
        for rank, layer in enumerate(LAYERS)
        for path in (package / layer).rglob("*.py")
        for module in imported_modules(path)
        if module.startswith(("recipes", "tests"))
        or (module.startswith("lm_plugin.") and module.split(".")[1] not in LAYERS[: rank + 1])
    ]
    assert not wrong


def test_no_module_imports_itself_through_others():
    paths = (ROOT / "lm_plugin").rglob("*.py")
    names = {path: ".".join(path.relative_to(ROOT).with_suffix("").parts) for path in paths}
    modules = {name.removesuffix(".__init__"): path for path, name in names.items()}
    graph = {
        module: {name if name in modules else name.rpartition(".")[0] for name in imported}
        for module, imported in zip(modules, map(imported_modules, modules.values()))
    }
    graphlib.TopologicalSorter(graph).prepare()
