"""Model formulas as R writes them, such as `rt ~ shape * color + (1 | id)`."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import accumulate, combinations

from sdspec.errors import SpecError, listing

Term = tuple[str, ...]
_NAME = r"`[^`]+`|[^\W\d][\w.]*"
_MOST_CROSSED = 6


@dataclass(frozen=True)
class RandomTerm:
    """One pair of brackets, for one grouping."""

    group: Term
    terms: tuple[Term, ...]
    """The intercept is the empty one."""
    correlated: bool


@dataclass(frozen=True)
class Formula:
    outcome: str
    fixed: tuple[Term, ...]
    random: tuple[Term, ...]
    """Each starts with its grouping columns."""
    blocks: tuple[RandomTerm, ...] = ()

    def checked(self) -> Formula:
        """R lets an interaction take up a term that is missing. Centred coding would leave that effect out."""
        present = set(map(frozenset, self.fixed))
        for term in self.fixed:
            lower = (part for size in range(1, len(term)) for part in combinations(term, size))
            if missing := [":".join(part) for part in lower if frozenset(part) not in present]:
                cause = f"the formula has the interaction `{':'.join(term)}`, but not {listing(missing)}"
                raise SpecError(cause, mend=f"Write `{' * '.join(term)}`, which holds every lower term.")
        return self


def read_formula(text: str) -> Formula:
    names: list[str] = []

    def number(match: re.Match[str]) -> str:
        names.append(match[0].strip("`"))
        return f"v{len(names) - 1}"

    def columns(part: str) -> list[str]:
        return [names[int(item[1:])] for item in part.split(":")]

    def terms(part: str) -> list[Term]:
        parsed = []
        for summand in part.split("+"):
            crossed = list(map(columns, summand.split("*"))) if summand not in ("0", "1", "-1") else []
            if len(crossed) > _MOST_CROSSED:
                raise SpecError(f"the formula crosses more than the limit of {_MOST_CROSSED} factors")
            chosen = (picked for size in range(len(crossed)) for picked in combinations(crossed, size + 1))
            parsed += [tuple(dict.fromkeys(name for factor in picked for name in factor)) for picked in chosen]
        return sorted((term for i, term in enumerate(parsed) if set(term) not in map(set, parsed[:i])), key=len)

    shape = re.sub(r"(?<![\d\s])\s+|\s+(?![v\d\s])", "", re.sub(_NAME, number, text))
    shape = re.sub(r"(?<=\d)-1", "+-1", shape)
    plain = r"(?:1|v\d+(?:[*:]v\d+)*)"
    inner = rf"(?:0|-1|{plain})"
    group = rf"\(({inner}(?:\+{inner})*)(\|\|?)(v\d+(?:[:/]v\d+)*)\)"
    if not re.fullmatch(rf"v0~(?:{plain}|{group})(?:\+(?:{plain}|{group}))*", shape):
        mend = "Write it as `rt ~ shape * color + (1 | id)`, with +, * and :. A name with spaces goes in `backticks`."
        if text.strip().startswith("log"):
            mend += " For the log of an outcome, give `new mixed` --family lognormal."
        raise SpecError(f"cannot read the formula `{text}`", mend=mend)
    blocks = []
    for inside, bars, by in re.findall(group, shape):
        slope_terms = (*([()] if not {"0", "-1"} & set(inside.split("+")) else []), *terms(inside))
        # a/b stands for a, and for b within a.
        nested = accumulate(map(columns, by.split("/")))
        blocks += [RandomTerm(tuple(dict.fromkeys(outer)), slope_terms, bars == "|") for outer in nested if slope_terms]
    fixed = terms(re.sub(group, "1", shape[3:]))
    blocks = list(dict.fromkeys(blocks))
    if not fixed:
        raise SpecError(f"the formula `{text}` has no effect to test")
    random = [(*block.group, *term) for block in blocks for term in block.terms]
    return Formula(names[0], tuple(fixed), tuple(dict.fromkeys(random)), tuple(blocks))
