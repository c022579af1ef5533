"""BF₁₀, H₊ and their kin, as JASP writes them."""

from __future__ import annotations

import re

from sdspec.model.problem import Problem
from sdspec.reports.meaning.claims import clause
from sdspec.reports.meaning.english import quoted
from sdspec.reports.meaning.glossary import Glossary
from sdspec.spec.short.draft import null_name

_DIGITS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_SIGNS = {">": "₊", "<": "₋"}


def symbol(glossary: Glossary, numerator: str, denominator: str) -> str:
    """Plain BF where no subscripts apply."""
    marks = [_mark(glossary, side, other) for side, other in ((numerator, denominator), (denominator, numerator))]
    return "BF" + "".join(marks) * (all(marks) and marks[0] != marks[1])


def _number(name: str) -> str:
    return name[1].translate(_DIGITS) if re.fullmatch(r"H[0-9]", name) else ""


def _mark(glossary: Glossary, name: str, rival: str) -> str:
    sides = glossary.problem.hypotheses
    if name not in sides:
        return ""
    kind = sides[name].kind
    if kind in ("directional", "order", "nonlinear") and (stated := clause(glossary, name)).sign in _SIGNS:
        # Against delta = 0, delta > 0.2 is not what a reader takes + to mean.
        other = clause(glossary, rival) if rival in sides else stated
        if other.sign not in ("==", *_SIGNS) or other.value == stated.value:
            return _SIGNS[stated.sign]
    if _number(name) or kind == "point":
        return _number(name) or "₀"
    return "₁" if kind == "unconstrained" and rival in sides and sides[rival].kind == "point" else ""


def for_a_paper(problem: Problem) -> Glossary:
    """Hypotheses go by symbols if each has one of its own, and otherwise by their names in quotes."""
    plain = Glossary(problem)
    names = list(problem.spec.settings.hypotheses)
    point = next((name for name, side in problem.hypotheses.items() if side.kind == "point"), "")
    marks = {name: _number(name) or _mark(plain, name, point) for name in names}
    if not all(marks.values()) or len(set(marks.values())) < len(marks):
        marks = {name: _number(name) for name in names}
    aliases = {name: f"H{mark}" if mark else quoted(_spelled(plain, name)) for name, mark in marks.items()}
    return Glossary(problem, aliases if len(set(aliases.values())) == len(names) else {})


def _spelled(glossary: Glossary, hypothesis: str) -> str:
    short = glossary.problem.spec.short
    for term in short.predictor.effects if short and short.predictor else ():
        if hypothesis == null_name(term):
            return f"without {' × '.join(map(glossary.named, term))}"
    return hypothesis.replace("_", " ")
