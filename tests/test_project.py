"""The shape of the project itself: its imports, its public names and its manual."""

import ast
import re
from pathlib import Path

import pytest

import lm_plugin
from lm_plugin.text.corpus import Corpus
from tests.support.texts import markov_sentences

ROOT = Path(__file__).parents[1]
LAYERS = [
    "jit",
    "base",
    "text",
    "store",
    "ngram",
    "models",
    "adapt",
    "scoring",
    "acoustic",
    "rescore",
    "search",
    "export",
    "integrations",
    "evaluate",
    "cli",
]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("recipes/*/*.md"))]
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


def test_every_public_name_exists_and_is_documented():
    manual = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for name in lm_plugin.__all__:
        assert getattr(lm_plugin, name).__name__ == name
        assert f"`{name}" in manual


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.fixture(scope="module")
def example_folder(tmp_path_factory):
    """What the manual's examples assume: books.txt, of simulated text, and its two models."""
    folder = tmp_path_factory.mktemp("examples")
    names = {"A": "THE", "B": "FERRY", "C": "LEFT", "D": "QUAY", "E": "AT", "F": "DAWN"}
    sentences = [
        " ".join(names.get(word, word) for word in sentence.split())
        for sentence in markov_sentences(1500, words=200)
    ]
    (folder / "books.txt").write_text("\n".join(sentences))
    lm_plugin.train(Corpus.of(sentences)).save(folder / "books.lmp")
    lm_plugin.train_topics(Corpus.of(sentences), num_topics=4).save(folder / "books.topics")
    return folder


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
