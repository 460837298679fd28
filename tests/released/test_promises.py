"""A program written against a release keeps working: no name, argument, flag or key may go.

The other promise, that a release's files still open, is kept by the tests of tests/formats.
"""

import json
from pathlib import Path

import pytest
import yaml

import lm_plugin
from tests.released.surface import FORMATS, command_surface, python_surface
from tests.support.commands import refusal

RELEASES = {
    path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")
}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)


def still_callable(released, current):
    """Whether every call that suited one list of arguments suits the other."""

    def parse(arguments):
        names = [each.rstrip("=") for each in arguments.split()]
        required = {each for each in arguments.split() if each[-1] not in "=*"}
        return names[: [*names, "*"].index("*")], set(names) - {"*"}, required

    (old_positional, old_names, old_required), (positional, names, required) = map(
        parse, (released, current)
    )
    in_place = positional[: len(old_positional)] == old_positional
    return in_place and old_names <= names and required <= old_required


@pytest.mark.parametrize(
    ("current", "suits"),
    [
        ("a= b= new= * c= other=", True),
        ("a b= c=", True),
        ("a new= b= * c=", False),
        ("a * b= c=", False),
        ("a b * c=", False),
        ("a b= * renamed=", False),
        ("a b= * c= new", False),
    ],
)
def test_the_check_of_arguments(current, suits):
    assert still_callable("a b= * c=", current) == suits


@each_release
def test_python_names_and_arguments(release):
    current, broken = python_surface(), []
    for name, released in release["python"].items():
        if name not in current:
            broken.append(f"{name} is gone")
        elif isinstance(released, list) and current[name] != released:
            broken.append(f"{name} was {released}")
        elif isinstance(released, str) and not still_callable(released, current[name] or ""):
            broken.append(f"{name}({released}) is now ({current[name]})")
    assert not broken


@each_release
def test_commands_and_flags(release):
    current, broken = command_surface(), []
    for command, flags in release["commands"].items():
        for flag, (values, required, choices) in flags.items():
            now = current[command].get(flag)
            if not now or now[0] not in (values, "many") or now[1] > required:
                broken.append(f"{command} {flag}")
            elif now[2] and not (choices and set(choices) <= set(now[2])):
                broken.append(f"a value of {command} {flag}")
        added = (flag for flag in current[command] if flag not in flags)
        broken += [f"{command} now needs {flag}" for flag in added if current[command][flag][1]]
    assert not broken


def test_the_families_options_are_still_arguments_of_train():
    """3fb1a5b took these through ``**options``, so its signature does not list them."""
    arguments = python_surface()["train"].split()
    assert {"questions=", "triggers=", "regularisation="} <= set(arguments)


def keyword_arguments(function):
    return RELEASES["3fb1a5b"]["python"][function].replace("=", "").replace("* ", "").split()[1:]


RECOGNITION = "ref tune tune_ref weights document_map two_pass cer"
DECODE = {"decode": ".", "tokens": "tokens.txt"}
RESCORE = {"rescore": str(FORMATS / "nbest-1.jsonl")}
# Where in a config, what that place must hold besides, and the keys that 3fb1a5b took there.
CONFIG_KEYS = [
    (
        "",
        {},
        "series adaptations tasks text data output title note match memory kenlm_tools version",
    ),
    ("match", {}, "series within"),
    ("series.s", {}, "train compress kenlm files sizes adaptations"),
    ("series.s.train", {}, " ".join([*keyword_arguments("train"), "options"])),
    ("series.s.train.options", {}, "questions triggers regularisation"),
    ("series.s.kenlm", {}, "order vocab_size prune bits"),
    ("series.s.sizes", {}, " ".join([*keyword_arguments("train"), "name adaptations"])),
    ("series.s.sizes", {"compress": "lm.lmp"}, "size ngrams bits name adaptations"),
    ("adaptations.a", {}, "topics cache"),
    ("adaptations.a.topics", {}, " ".join(keyword_arguments("train_topics"))),
    ("tasks.t", DECODE, f"decode am tokens spellings beam tune_decodes {RECOGNITION}"),
    ("tasks.t.beam", DECODE, "size candidates threshold recombine length_norm"),
    ("tasks.t.weights", DECODE, "lm_scale token_bonus ilm_scale blank_penalty"),
    ("tasks.t", RESCORE, f"rescore acoustic_scale {RECOGNITION}"),
    ("tasks.t.weights", RESCORE, "lm_scale word_bonus oov_penalty replace"),
    ("tasks.t", {"perplexity": "text.txt"}, "perplexity ids document_map"),
]


@pytest.mark.parametrize(("place", "beside", "keys"), CONFIG_KEYS, ids=[c[0] for c in CONFIG_KEYS])
def test_config_keys(place, beside, keys, tmp_path):
    """A config is refused at its first unknown key, which must be the made-up one at the end."""
    (tmp_path / "text.txt").write_text("u1 A B\n")
    (tmp_path / "tokens.txt").write_text("<blk> 0\nA 1\n")
    lm_plugin.load(FORMATS / "backoff-1.lmp").save(tmp_path / "lm.lmp")
    config = {"text": "text.txt", "series": {"s": {}}, "tasks": {"t": {"perplexity": "text.txt"}}}
    if beside:
        section = place.split(".")[:2]
        config[section[0]][section[1]] = (
            {**beside, "ref": "text.txt"} if "decode" in beside else {**beside}
        )
    mapping = config
    for key in filter(None, place.split(".")):
        mapping = (
            mapping.setdefault(key, [{}])[0] if key == "sizes" else mapping.setdefault(key, {})
        )
    mapping.update({key: mapping.get(key, 1) for key in [*keys.split(), "made_up"]})
    (tmp_path / "sweep.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    assert "'made_up'" in refusal("sweep", tmp_path / "sweep.yaml", "-o", tmp_path / "out")
