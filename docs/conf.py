"""Sphinx's settings. `make docs` builds the manual, with a reference made from the code."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import lm_plugin

project, release = "lm-plugin", lm_plugin.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_click",
    "sphinxcontrib.mermaid",
]
html_theme = "furo"
# It would turn the two hyphens of a flag into a dash.
smartquotes = False

# The sources are the whole checkout, so that the links that work on GitHub work here too.
root_doc = "docs/index"
include_patterns = ["*.md", "docs/**", "recipes/*/README.md"]
exclude_patterns = [".*"]
myst_heading_anchors = 3
myst_fence_as_directive = ["mermaid"]

autodoc_member_order = "bysource"
autodoc_typehints = "none"
# A docstring's link to a name that the reference lacks is then a warning.
nitpicky = True
nitpick_ignore_regex = [("py:.*", r"(collections|pathlib)\..*")]

_MANUAL = " ".join(page.read_text("utf-8") for page in Path(__file__).parent.glob("*.md"))
_CODE_IN_MANUAL = " ".join(re.findall(r"```python.*?```|`[^`\n]+`", _MANUAL, re.DOTALL))
_NAMES_IN_MANUAL = {"__call__", *re.findall(r"\w+", _CODE_IN_MANUAL)}
# The manual has these names only in other senses.
_INTERNAL = re.compile(r"StaticModel\.(trace|normalisers|advance)|Decoder\.(search|table)")


def _is_internal(_app: Any, _what: str, name: str, member: Any, skip: bool, _options: Any) -> bool:
    """A member is public only if the manual names it. A tuple's fields are in its signature."""
    is_bare_field = str(getattr(member, "__doc__", "")).startswith("Alias for field")
    owned_name = getattr(getattr(member, "fget", member), "__qualname__", "")
    return (
        skip or is_bare_field or bool(_INTERNAL.match(owned_name)) or name not in _NAMES_IN_MANUAL
    )


def _escape_markup(_app: Any, _context: Any, lines: list[str]) -> None:
    """Help is plain text, in which ``*`` and ``|`` mean themselves."""
    # A bar at the start of a line is the extension's own, and keeps that line whole.
    lines[:] = [re.sub(r"(?<!^)[*|]", r"\\\g<0>", line) for line in lines]


def setup(app: Any) -> None:
    app.connect("autodoc-skip-member", _is_internal)
    app.connect("sphinx-click-process-description", _escape_markup)
