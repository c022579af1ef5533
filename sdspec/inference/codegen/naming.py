"""The names in a kernel. What is compiled has v0, v1, ..., so that models of one structure share it."""

from __future__ import annotations

import keyword
import re
import unicodedata

from sdspec.errors import printable

_PLACEHOLDER = re.compile(r"\bv(\d+)\b")
_COMMENT = re.compile(r"^ *#.*\n|  #.*", re.M)
_WORDS = {"**": "pow", "*": "times", "/": "over", "+": "plus", "-": "minus", "==": "is", "math.": "", "1.0": "one"}
_SIGNS = re.compile("|".join(map(re.escape, _WORDS)))
_LONGEST = 32


class KernelNames:
    def __init__(self, reserved: set[str]) -> None:
        self._taken = set(reserved)
        self._shown: list[str] = []

    def new(self, wish: str, fallback: str = "value") -> str:
        """A placeholder that is shown as the wish, or as the nearest safe identifier to it."""
        worded = _SIGNS.sub(lambda sign: f" {_WORDS[sign[0]]} ", unicodedata.normalize("NFKC", wish))
        stem = "_".join(re.findall(r"[^\W_]+", worded)) if not wish.isidentifier() else worded
        stem = stem if stem.isidentifier() and len(stem) <= _LONGEST else fallback
        name = stem
        count = 1
        while name in self._taken or keyword.iskeyword(name):
            name = f"{stem}_{(count := count + 1)}"
        self._taken.add(name)
        return self._placeholder(name)

    def text(self, words: str) -> str:
        """A placeholder for a user's words, which can stand only in a comment."""
        return self._placeholder(" ".join(printable(words).split()))

    def _placeholder(self, shown: str) -> str:
        self._shown.append(shown)
        return f"v{len(self._shown) - 1}"

    def shown(self, source: str) -> str:
        return _PLACEHOLDER.sub(lambda match: self._shown[int(match[1])], source)


def bare(source: str) -> str:
    """Without comments, and with the placeholders numbered as they appear."""
    numbers: dict[str, str] = {}
    return _PLACEHOLDER.sub(lambda match: numbers.setdefault(match[0], f"v{len(numbers)}"), _COMMENT.sub("", source))
