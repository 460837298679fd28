"""Byte sizes as people write them."""

from __future__ import annotations

import re
from fractions import Fraction

from lm_plugin.base.errors import LmPluginError

_SIZE = re.compile(r"(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i)?)?b?", re.IGNORECASE)


def parse_size(size: int | str) -> int:
    """``"2MB"`` is 2,000,000 bytes and ``"2MiB"`` is 2,097,152; a bare number is bytes."""
    match = _SIZE.fullmatch(str(size).strip())
    if not match or not Fraction(match[1]):
        raise LmPluginError(f"{size!r} is not a size; write it like 500kB, 2MB or 1.5GB")
    number, prefix, binary = match.groups()
    power = " kmgt".index((prefix or " ").lower())
    return int(Fraction(number) * (1024 if binary else 1000) ** power)


def format_size(size: float) -> str:
    """Three significant digits in decimal units, like ``1.53 MB``."""
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"
