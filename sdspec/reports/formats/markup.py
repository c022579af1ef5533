"""Text as runs, for media that can set code, italics and subscripts."""

from __future__ import annotations

import re
from collections.abc import Iterator

from sdspec.reports.text.wording import times_ten, unscripted

_NUMBER = r"[-−]?\d(?:[\d,.]*\d)?(?:e[-+]?\d+)?"
_RUNS = re.compile(
    r"`(?P<code>[^`]+)`|(?:(?<=BF)|(?<=\bH))(?P<sub>[₀-₉₊₋]+)|(?<=× 10)(?P<sup>[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+)|\b(?P<i>SD|[nN])(?= = )"
    rf"|(?P<unbroken>{_NUMBER} × 10|{_NUMBER} ± {_NUMBER}|[<>] {_NUMBER}%?|\[{_NUMBER}, {_NUMBER}])"
)
_IN_A_REFERENCE = re.compile(r"\*(?P<i>[^*]+)\*")
_MINUS = re.compile(r"(?<![^\s\[(])-(?=\d)")
_POWER = re.compile(r"(?<![\w.])(\d\.\d\d)e([+-]\d+)\b")
"""As `wording.factor` writes it."""


def runs(text: str, *, is_reference: bool = False) -> Iterator[tuple[str, str]]:
    """Each stretch with its style: none, `code`, `i`, `sub`, `sup`, or `unbroken` for a number with spaces in it."""
    if "`" not in text:
        text = _POWER.sub(lambda match: times_ten(match[1], int(match[2])), text)
    position = 0
    for match in (_IN_A_REFERENCE if is_reference else _RUNS).finditer(text):
        style = str(match.lastgroup)
        yield _MINUS.sub("−", text[position : match.start()]), ""
        yield match[style] if style == "code" else _MINUS.sub("−", unscripted(match[style])), style
        position = match.end()
    yield _MINUS.sub("−", text[position:]), ""
