"""The shape of the project itself: its imports, its public names and its manual."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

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
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("recipes/*/*.md")])
EXAMPLE = re.compile(r"(<!-- needs data -->\n)?```python\n(.*?)```", re.DOTALL)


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.filterwarnings("ignore::lm_plugin.LmPluginWarning")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, example_folder, monkeypatch):
    monkeypatch.chdir(example_folder)
    names = {}
    for needs_data, code in EXAMPLE.findall(page.read_text("utf-8")):
        compiled = compile(code, str(page), "exec")
        if not needs_data:
            exec(compiled, names)
