"""Numbers as different countries write them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from typing import Literal

from sdspec.errors import SpecError
from sdspec.spec.language.parsing import PASTED

Decimal = Literal["point", "comma", "likely point", "likely comma", "unknown"]
"""A mark that is only likely settles a column that could be read both ways."""

_MARKS = {"point": ".", "comma": ","}
_PATTERNS = {
    name: re.compile(
        rf"[+-]?(([1-9][0-9]{{0,2}}([{group} '][0-9]{{3}})+|[0-9]+)([{mark}][0-9]*)?|[{mark}][0-9]+)(e[+-]?[0-9]+)?"
    )
    for name, mark, group in (("point", ".", ","), ("comma", ",", "."))
}
_TRUTH = {"true": 1.0, "false": 0.0}


def read_numeral(word: str, decimal: str) -> float:
    """NaN for a word that is no number."""
    word = word.translate(PASTED).lower()
    if not _PATTERNS[decimal].fullmatch(word):
        return _TRUTH.get(word, math.nan)
    mark = _MARKS[decimal]
    return float(re.sub(rf"[^0-9e+\-{mark}]", "", word).replace(mark, "."))


def evident_decimal(words: Iterable[str]) -> Decimal:
    """The mark that more of the words need."""
    balance = 0
    for word in words:
        if "." in word or "," in word:
            balance += math.isnan(read_numeral(word, "comma")) - math.isnan(read_numeral(word, "point"))
    return "likely point" if balance > 0 else "likely comma" if balance < 0 else "unknown"


def read_numerals(words: Sequence[str], decimal: Decimal) -> list[float]:
    if decimal not in _MARKS and (evident := evident_decimal(words)) != "unknown":
        decimal = evident
    values = [read_numeral(word, "comma" if "comma" in decimal else "point") for word in words]
    if decimal == "unknown":
        for word, value in zip(words, values, strict=True):
            if abs((other := read_numeral(word, "comma")) - value) > 0:
                cause = f"`{word}` is ambiguous: it could mean {value:g} or {other:g}"
                raise SpecError(cause, mend="Say which, with `decimal: point` or `decimal: comma` in `data`.")
    return values
