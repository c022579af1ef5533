"""Model formulas as R writes them, such as `rt ~ shape * color + (1 | id)`."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate, chain, combinations

from lark import Token, Tree, UnexpectedInput

from sdspec import limits
from sdspec.errors import SpecError, listing
from sdspec.spec.language.parsing import PASTED, Locator, nowhere, parser

Term = tuple[str, ...]
"""The columns of a main effect or an interaction."""
_MOST_CROSSED = 6
_HOW_TO_WRITE = "Write it as `rt ~ shape * color + (1 | id)`, with +, * and :. A name with spaces goes in `backticks`."
_NO_FUNCTIONS = (
    "A formula holds only names. Compute a new column under `define`, as `log_rt = log(rt)`, and make a column a "
    "factor by giving its `levels` in `data`."
)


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
    blocks: tuple[RandomTerm, ...] = ()

    @property
    def random(self) -> tuple[Term, ...]:
        """Each starts with its grouping columns."""
        return tuple(dict.fromkeys((*block.group, *term) for block in self.blocks for term in block.terms))

    @property
    def predictors(self) -> list[str]:
        return list(dict.fromkeys(chain.from_iterable(self.fixed)))

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(chain([self.outcome], *self.fixed, *self.random)))


def read_formula(text: str, locate: Locator = nowhere) -> Formula:
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise SpecError(f"this text is over the limit of {limits.EXPRESSION_CHARACTERS:,} characters", locate(0, 1))
    try:
        outcome, *parts = parser("formula").parse(text.translate(PASTED)).children
    except UnexpectedInput as error:
        is_cut_short = getattr(getattr(error, "token", None), "type", "") == "$END"
        position = max(len(text.rstrip()) - 1, 0) if is_cut_short else error.pos_in_stream or 0
        is_call = text[position : position + 1] == "(" and text[:position].rstrip()[-1:].isalnum()
        mend = _NO_FUNCTIONS if is_call else _HOW_TO_WRITE
        raise SpecError(f"cannot read the formula `{text}`", locate(position, 1), mend) from None
    try:
        blocks = [block for part in _trees(parts, "block") for block in _blocks(part)]
        formula = Formula(_name(outcome), tuple(_terms(parts)), tuple(dict.fromkeys(blocks)))
        _check(formula)
    except SpecError as error:
        raise error.at(locate(0, len(text))) from None
    return formula


def crossed(columns: Iterable[str]) -> list[Term]:
    """The terms of a * b * c."""
    return _all_products([(column,) for column in columns])


def _trees(children: Iterable[Tree | Token], rule: str) -> list[Tree]:
    return [child for child in children if isinstance(child, Tree) and child.data == rule]


def _name(tree: Tree | Token) -> str:
    assert isinstance(tree, Tree)
    return unicodedata.normalize("NFC", str(tree.children[0]).strip("`"))


def _interactions(tree: Tree) -> list[Term]:
    return [tuple(map(_name, part.children)) for part in _trees(tree.children, "interaction")]


def _all_products(factors: list[Term]) -> list[Term]:
    if len(factors) > _MOST_CROSSED:
        raise SpecError(f"the formula crosses more than the limit of {_MOST_CROSSED} factors")
    chosen = (picked for size in range(len(factors)) for picked in combinations(factors, size + 1))
    return [tuple(dict.fromkeys(chain.from_iterable(picked))) for picked in chosen]


def _terms(children: Iterable[Tree | Token]) -> list[Term]:
    """Each once, with the main effects first."""
    terms: dict[frozenset[str], Term] = {}
    for crossing in _trees(children, "crossing"):
        for term in _all_products(_interactions(crossing)):
            terms.setdefault(frozenset(term), term)
    return sorted(terms.values(), key=len)


def _blocks(tree: Tree) -> list[RandomTerm]:
    """a/b stands for a, and for b within a."""
    marks = {child.type: str(child) for child in tree.children if isinstance(child, Token)}
    intercept: list[Term] = [] if marks.keys() & {"ZERO", "NO_INTERCEPT"} else [()]
    terms = (*intercept, *_terms(tree.children))
    groups = accumulate(_interactions(tree)) if terms else ()
    return [RandomTerm(tuple(dict.fromkeys(group)), terms, marks["BARS"] == "|") for group in groups]


def _check(formula: Formula) -> None:
    """R lets an interaction take up a term that is missing. Centred coding would leave that effect out."""
    if not formula.fixed:
        raise SpecError("the formula has no effect to test")
    if any(formula.outcome in term for term in (*formula.fixed, *formula.random)):
        raise SpecError(f"`{formula.outcome}` stands on both sides of the formula")
    present = set(map(frozenset, formula.fixed))
    for term in formula.fixed:
        if missing := [":".join(part) for part in crossed(term) if frozenset(part) not in present]:
            cause = f"the formula has the interaction `{':'.join(term)}`, but not {listing(missing)}"
            raise SpecError(cause, mend=f"Write `{' * '.join(term)}`, which holds every lower term.")
