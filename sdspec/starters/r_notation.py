"""Model formulas as R writes them, such as `rt ~ shape * color + (1 | id)`."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import combinations

from sdspec.errors import SpecError

Term = tuple[str, ...]
_NAME = r"`[^`]+`|[^\W\d][\w.]*"
_MOST_CROSSED = 6


@dataclass(frozen=True)
class Formula:
    outcome: str
    fixed: tuple[Term, ...]
    random: tuple[Term, ...]
    """Each starts with its grouping column."""


def read_formula(text: str) -> Formula:
    names: list[str] = []

    def number(found: re.Match[str]) -> str:
        names.append(found[0].strip("`"))
        return f"v{len(names) - 1}"

    def terms(part: str) -> list[Term]:
        found = []
        for summand in part.split("+"):
            crossed = (
                [[names[int(item[1:])] for item in factor.split(":")] for factor in summand.split("*")]
                if summand != "1"
                else []
            )
            if len(crossed) > _MOST_CROSSED:
                raise SpecError(f"the formula crosses more than the limit of {_MOST_CROSSED} factors")
            chosen = (picked for size in range(len(crossed)) for picked in combinations(crossed, size + 1))
            found += [tuple(dict.fromkeys(name for factor in picked for name in factor)) for picked in chosen]
        return sorted((term for i, term in enumerate(found) if set(term) not in map(set, found[:i])), key=len)

    shape = re.sub(r"(?<![\d\s])\s+|\s+(?![v\d\s])", "", re.sub(_NAME, number, text))
    plain = r"(?:1|v\d+(?:[*:]v\d+)*)"
    group = rf"\(({plain}(?:\+{plain})*)\|v(\d+)\)"
    if not re.fullmatch(rf"v0~(?:{plain}|{group})(?:\+(?:{plain}|{group}))*", shape):
        mend = "Write it as `rt ~ shape * color + (1 | id)`, with +, * and :. A name with spaces goes in `backticks`."
        raise SpecError(f"cannot read the formula `{text}`", mend=mend)
    random = [(names[int(by)], *term) for inside, by in re.findall(group, shape) for term in [(), *terms(inside)]]
    fixed = terms(re.sub(group, "1", shape[3:]))
    if not fixed:
        raise SpecError(f"the formula `{text}` has no effect to test")
    return Formula(names[0], tuple(fixed), tuple(dict.fromkeys(random)))
