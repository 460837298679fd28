"""The public surface of whichever lm_plugin is imported, as plain data.

To record a release, run this from a checkout of it, and add the output to this folder:

    python PATH/TO/surface.py > COMMIT.json
"""

import enum
import importlib
import inspect
import json
import re
import sys
from pathlib import Path

INTEGRATIONS = ("espnet", "flashlight", "icefall", "k2", "kenlm", "pyctcdecode")
FORMATS = Path(__file__).parents[1] / "formats"
# What calls return has other members too, which the manual does not promise.
PROMISED_MEMBERS = {
    "a model": ("vocabulary", "save", "nbytes", "describe"),
    "a vocabulary": ("id", "ids"),
    "topics": ("shrunk", "with_defaults", "save", "nbytes", "describe"),
    "counts": ("count", "save"),
    "a decoder": ("default_weights",),
    "wer_regression": ("check",),
}


def arguments(function):
    """Like ``text order= * size=``: ``=`` marks a default, and only keywords follow ``*``."""
    if isinstance(function, type) and issubclass(function, (Exception, enum.Enum)):
        return None
    listed = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in listed:
            listed.append("*")
        if each.name != "self" and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            listed.append(each.name + "=" * (each.default is not each.empty))
    return " ".join(listed)


def public_objects():
    """What the package exports, and the things that its calls return, by name."""
    import numpy as np

    import lm_plugin
    from lm_plugin.evaluate.pytest_plugin import WerRegression

    found = {name: getattr(lm_plugin, name) for name in lm_plugin.__all__}
    for name in INTEGRATIONS:
        module = importlib.import_module(f"lm_plugin.integrations.{name}")
        found.update({f"{name}.{each}": getattr(module, each) for each in module.__all__})
    model = lm_plugin.load(FORMATS / "backoff-1.lmp")
    frames = {"talk-1": np.log(np.array([[0.9, 0.1], [0.1, 0.9]], dtype=np.float32))}
    decoder = lm_plugin.Decoder(["<blk>", "▁A"])
    (nbest,) = decoder.decode(frames)
    return {
        **found,
        "wer_regression": object.__new__(WerRegression),
        "a decoder": decoder,
        "a model": model,
        "a vocabulary": model.vocabulary,
        "topics": lm_plugin.load_topics(FORMATS / "topics-1.topics"),
        "counts": lm_plugin.load_counts(FORMATS / "counts-1.counts"),
        "an n-best list": nbest,
        "a hypothesis": nbest.hyps[0],
    }


def python_surface(is_named=lambda member: True):
    surface = {}
    for name, value in public_objects().items():
        surface[name] = arguments(value) if callable(value) else None
        if isinstance(value, tuple):
            surface[f"{name}, as a tuple"] = list(value._fields)
        if not inspect.isfunction(value):
            inherited = dir(()) if isinstance(value, tuple) else dir(Exception)
            for member in set(PROMISED_MEMBERS.get(name, dir(value))) & set(dir(value)):
                if not member.startswith("_") and is_named(member) and member not in inherited:
                    found = inspect.getattr_static(value, member, None)
                    is_method = inspect.isfunction(found) or isinstance(found, staticmethod)
                    method = getattr(value, member) if is_method else None
                    surface[f"{name}.{member}"] = method and arguments(method)
    return dict(sorted(surface.items()))


def command_surface():
    """For each command's flags: the number of values, whether it is required, and its choices."""
    from lm_plugin.cli.main import main

    def describe(parameter):
        values = 0 if getattr(parameter, "is_flag", False) else parameter.nargs
        choices = list(getattr(parameter.type, "choices", []))
        return ["many" if values < 0 or parameter.multiple else values, parameter.required, choices]

    surface = {}
    for name in main.list_commands(None):
        flags = surface[name] = {}
        for parameter in main.get_command(None, name).params:
            if parameter.param_type_name == "argument":
                flags[f"argument {sum(' ' in flag for flag in flags) + 1}"] = describe(parameter)
            else:
                spellings = (*parameter.opts, *parameter.secondary_opts)
                flags.update(dict.fromkeys(spellings, describe(parameter)))
    return surface


if __name__ == "__main__":
    sys.path.insert(0, ".")
    manual = "\n".join(page.read_text("utf-8") for page in Path("docs").glob("*.md"))
    code = set(re.findall(r"\w+", " ".join(re.findall(r"`+([^`]+)`+", manual))))
    sections = {"python": python_surface(code.__contains__), "commands": command_surface()}
    lines = {
        section: ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        for section, entries in sections.items()
    }
    print("{" + ",\n".join(f'"{section}": {{\n{text}\n}}' for section, text in lines.items()) + "}")
