"""When two spellings of a name or a level mean the same."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from sdspec.spec.language.parsing import PASTED

_INVISIBLE = re.compile("[\u200b-\u200f\u2060\ufeff\u00ad]")


def tidy(text: str) -> str:
    return " ".join((text if text.isascii() else _INVISIBLE.sub("", unicodedata.normalize("NFC", text))).split())


@lru_cache(maxsize=2**14)
def fold(text: str) -> str:
    """What is left of a name or level without its spacing, letter case and typography."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", tidy(text).translate(PASTED).casefold())


def find(name: str, names: Sequence[str]) -> list[int]:
    """The positions of the names that `name` means: those spelled the same, or else those that fold the same."""
    key = fold(name)
    return [i for i, n in enumerate(names) if n == name] or [i for i, n in enumerate(names) if fold(n) == key]
