"""Text as runs, for media that can set code and subscripts."""

from __future__ import annotations

import re
from collections.abc import Iterator

_RUNS = re.compile(r"`(?P<code>[^`]+)`|(?<=BF)(?P<sub>[₀-₉₊₋]+)|(?<=× 10)(?P<sup>[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+)")
_MINUS = re.compile(r"(?<![^\s\[(])-(?=\d)")
_PLAIN = str.maketrans("₀₁₂₃₄₅₆₇₈₉₊₋⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789+−0123456789−")


def runs(text: str) -> Iterator[tuple[str, str]]:
    """Each stretch with its style: none, `code`, `sub` or `sup`."""
    position = 0
    for found in _RUNS.finditer(text):
        style = str(found.lastgroup)
        yield _MINUS.sub("−", text[position : found.start()]), ""
        yield found[style] if style == "code" else found[style].translate(_PLAIN), style
        position = found.end()
    yield _MINUS.sub("−", text[position:]), ""
