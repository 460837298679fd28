"""The manual's links lead somewhere, and its examples and commands run."""

import re
import shlex
import shutil

import pytest

from lm_plugin.cli.main import main
from tests.support.commands import run
from tests.support.manual import PAGES, ROOT, write_inputs

EXAMPLE = re.compile(r"(<!-- needs data -->\n)?```python\n(.*?)```", re.DOTALL)
SHELL_BLOCK = re.compile(r"```sh\n(.*?)```", re.DOTALL)
# Other tests run the tutorial, the demo and `compile`, which take minutes.
RUN_ELSEWHERE = re.compile(r"lm-plugin (demo|compile)")


def name_of(page):
    return str(page.relative_to(ROOT))


def pages_with(pattern):
    return [page for page in PAGES if pattern.search(page.read_text("utf-8"))]


def blocks_of(page):
    """The commands of each shell block."""
    for block in SHELL_BLOCK.findall(page.read_text("utf-8")):
        yield block.replace("\\\n", " ").splitlines()


def needs_nothing_else(command):
    return command.startswith("lm-plugin ") and not re.search(r"DATA|tcp://|\| ", command)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    write_inputs(folder)
    return folder


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.filterwarnings("ignore::lm_plugin.LmPluginWarning")
@pytest.mark.parametrize("page", pages_with(EXAMPLE), ids=name_of)
def test_the_examples_run(page, example_folder, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(example_folder, tmp_path / "examples"))
    names = {}
    for needs_data, code in EXAMPLE.findall(page.read_text("utf-8")):
        compiled = compile(code, str(page), "exec")
        if not needs_data:
            exec(compiled, names)


@pytest.mark.parametrize("page", pages_with(SHELL_BLOCK), ids=name_of)
def test_every_flag_and_recipe_exists(page):
    for command in (command for block in blocks_of(page) for command in block):
        for name, rest in re.findall(r"lm-plugin ([a-z]+)([^|#]*)", command):
            known = {
                flag
                for parameter in main.get_command(None, name).params
                for flag in [*parameter.opts, *parameter.secondary_opts]
            }
            assert set(re.findall(r"(?<= )--?[a-z][\w-]*", rest)) <= {*known, "--help"}, command
        for module in re.findall(r"-m (recipes[\w.]+)", command):
            path = ROOT / module.replace(".", "/")
            assert path.with_suffix(".py").exists() or (path / "__main__.py").exists(), command


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in pages_with(SHELL_BLOCK) if page.name != "tutorial.md"], ids=name_of
)
def test_the_commands_run(page, inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(inputs, tmp_path / "inputs"))
    monkeypatch.setenv("LM_PLUGIN_ENCODER_CACHE", str(tmp_path / "encoder"))
    for block in blocks_of(page):
        # A later command of a block may read what an earlier one writes.
        for command in block:
            if not needs_nothing_else(command) or RUN_ELSEWHERE.match(command):
                break
            run(*shlex.split(command, comments=True)[1:])
