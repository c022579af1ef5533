"""A hypothesis's text as a tree of constraints, and that tree as disjoint convex pieces."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from itertools import product
from typing import Literal

import numpy as np

from sdspec import limits
from sdspec.data.formulas.operations import grouping_keys, is_aggregate, reachable
from sdspec.errors import SpecError, listing, suggest
from sdspec.maths.arrays import rows_in_use
from sdspec.model.build.scope import Scope
from sdspec.model.graph.algebra import NotSeparable, expand
from sdspec.model.graph.expressions import ONE, Constant, Expr, apply, inner, take, total
from sdspec.model.hypotheses.systems import EVERYWHERE, System, cancelled
from sdspec.spec.language.printing import quote_name, show, show_hypothesis
from sdspec.spec.language.spelling import find
from sdspec.spec.language.syntax import Node
from sdspec.spec.loading import Claim

_MOST_CONSTRAINTS = 20_000
_MANY = 8
"""More inequalities that all hold are read at once."""


@dataclass(frozen=True)
class Constraint:
    """`form` compared with zero."""

    form: Expr
    relation: Literal[">", ">=", "==", "!="]
    curved: bool = False
    """Whether the form is not linear."""

    def negated(self) -> Constraint:
        if self.relation in ("==", "!="):
            return Constraint(self.form, "!=" if self.relation == "==" else "==")
        return Constraint(-self.form, ">=" if self.relation == ">" else ">", self.curved)


@dataclass(frozen=True)
class Junction:
    parts: tuple[Condition, ...]
    all_hold: bool

    def negated(self) -> Junction:
        return Junction(tuple(part.negated() for part in self.parts), not self.all_hold)


Condition = Constraint | Junction
ALWAYS = Junction((), all_hold=True)


def constraints_in(condition: Condition) -> Iterator[Constraint]:
    if isinstance(condition, Constraint):
        yield condition
    else:
        for part in condition.parts:
            yield from constraints_in(part)


class Reader:
    """Reads hypotheses against one model's names."""

    def __init__(self, scope: Scope, claims: Mapping[str, Claim]) -> None:
        self.scope = scope
        self.claims = claims
        self.count = 0

    def read(self, node: Node, within: tuple[str, ...]) -> Condition:
        self._count(node)
        if node.kind == "binary" and node.text in ("and", "or"):
            return Junction(tuple(self.read(child, within) for child in node.children), node.text == "and")
        if node.kind == "unary" and node.text == "not":
            return self.read(node.children[0], within).negated()
        if node.kind == "comparison":
            if not self.scope.is_random(node):
                raise self._about_data(node)
            links = zip(node.text.split(), node.children, node.children[1:], strict=False)
            return Junction(
                tuple(self._compare(*link) for link in links if not self._is_open_end(*link)), all_hold=True
            )
        if node.kind == "name" and node.text == "unconstrained":
            return ALWAYS
        if node.kind == "name" and node.text in self.claims:
            if node.text in within:
                raise SpecError(f"the hypotheses {listing(within)} are defined by each other in a circle", node.span)
            return self.read(self.claims[node.text].where, (*within, node.text))
        mend = "Compare it with something, as in `delta > 0`."
        if node.kind == "name" and not self.scope.is_random(node):
            mend = suggest(node.text, ["unconstrained", *self.claims])
        raise SpecError(
            f"`{show_hypothesis(node)}` is neither a constraint nor the name of a hypothesis", node.span, mend
        )

    def _about_data(self, node: Node) -> SpecError:
        """The refusal of a comparison that holds no parameter, such as `drug > placebo`."""
        scope = self.scope
        written = [child.text for child in node.children if child.kind == "name"]
        focal = [name for name, quantity in scope.quantities.items() if quantity.focal]
        cause = "this constraint involves no parameter"
        first = quote_name(focal[0])
        mend = f"A hypothesis is about the focal parameters: {listing(focal)}. Such as `{first} > 0`."
        for name, column in scope.formulas.dataset.columns.items():
            levels = [part for part in written if not column.is_numeric() and find(part, column.vocabulary())]
            if levels and levels[0] not in scope.formulas.dataset.columns:
                indexed = [
                    parameter
                    for parameter in focal
                    if [*map(show, scope.priors[parameter].targets[0].children)] == [name]
                ]
                if indexed and len(levels) == len(node.children):
                    mend = f"Write `{f' {node.text} '.join(f'{indexed[0]}[{level}]' for level in levels)}`.".replace(
                        "==", "="
                    )
                return SpecError(f"`{levels[0]}` is a level of `{name}`, not a parameter", node.span, mend)
        scope.lower(node.children[0])
        return SpecError(cause, node.span, f"{mend} `sdspec check` shows what each one says about the data.")

    def _is_open_end(self, relation: str, left: Node, right: Node) -> bool:
        """`delta < inf` and `-inf < delta` limit nothing."""
        low, high = (left, right) if "<" in relation else (right, left)
        ends = [high, *(low.children if (low.kind, low.text) == ("unary", "-") else ())]
        taken = {*self.scope.priors, *self.scope.definitions, *self.scope.formulas.constants}
        infinite = (end.kind == "name" and end.text.lower() == "inf" and end.text not in taken for end in ends)
        return relation[0] in "<>" and any(infinite)

    def _count(self, node: Node) -> None:
        self.count += 1
        if self.count > _MOST_CONSTRAINTS:
            raise SpecError(f"this hypothesis is over the limit of {_MOST_CONSTRAINTS:,} constraints", node.span)

    def _members(self, node: Node) -> list[Expr]:
        if node.kind == "group":
            return [member for child in node.children for member in self._members(child)]
        for name in reachable([node], self.scope.definitions.values()):
            if name.text in self.scope.priors and not self.scope.parameter(name).focal:
                raise SpecError(
                    f"`{name.text}` is a nuisance parameter", node.span, "To test it, move its prior to `focal`."
                )
        for part in _outside_statistics(node):
            if part.kind in ("group", "comparison") or (
                part.kind in ("binary", "unary") and part.text in ("and", "or", "not")
            ):
                raise SpecError("a group or a condition cannot be part of a sum", part.span)
            known = {
                *self.scope.priors,
                *self.scope.definitions,
                *self.scope.formulas.constants,
                *self.scope.formulas.dataset.scalars,
                "pi",
            }
            if part.kind in ("name", "index") and part.text not in known:
                focal = [name for name, quantity in self.scope.quantities.items() if quantity.focal]
                raise SpecError(
                    f"`{part.text}` is not a focal parameter or a constant",
                    part.span,
                    suggest(part.text, focal, "focal parameters"),
                )
        value = self.scope.lower(node, whole_vectors=True)
        if (value.rows or 0) > limits.CONSTRAINED_SIZE:
            raise SpecError(f"this has more elements than the limit of {limits.CONSTRAINED_SIZE:,}", node.span)
        return [value] if value.rows is None else [take([value], row)[0] for row in range(value.rows)]

    def _compare(self, relation: str, left: Node, right: Node) -> Condition:
        firsts = self._members(left)
        seconds = self._members(right)
        pairs = list(product(firsts, seconds))
        if len(firsts) > 1 < len(seconds):
            if len(firsts) == len(seconds) and not all(map(self.scope.is_random, (left, right))):
                pairs = list(zip(firsts, seconds, strict=True))
            elif not left.kind == right.kind == "group":
                raise SpecError(
                    "comparing two whole vectors is ambiguous", left.span, "Name the levels, as in `a[x] > b[x]`."
                )
        # A vector differs from a value when any of its elements does.
        base = "==" if relation == "!=" else relation
        forms = [second - first if "<" in base else first - second for first, second in pairs]
        whole = Junction(tuple(self._linear(form, base.replace("<", ">"), left) for form in forms), all_hold=True)
        return whole.negated() if relation == "!=" else whole

    def _linear(self, form: Expr, relation: str, node: Node) -> Condition:
        """rest + c * abs(x) is the larger of rest + c * x and rest - c * x if c > 0, and the smaller if not."""
        self._count(node)
        terms = expand(form)
        for term in terms:
            inside = inner(next(iter(term.atoms)), "abs") if list(term.atoms.values()) == [1] else None
            if inside is not None and isinstance(term.number, Constant):
                rest = total(other.expression() for other in terms if other is not term)
                either = relation == "==" or term.number.value > 0
                if relation == "==" and not (isinstance(rest, Constant) and rest.value == 0):
                    raise SpecError("an equality on `abs` is two separate points", node.span, "Test each on its own.")
                return Junction(
                    tuple(self._linear(rest + term.number * x, relation, node) for x in (inside, -inside)), not either
                )
        try:
            System.of([form])
        except NotSeparable:
            if relation == "==":
                mend = (
                    "Its prior would depend on how it is written. Make that quantity a parameter: for `a * b = 0`, put "
                    "`ab` under `focal` and define `b = ab / a`. Or test an interval, such as `abs(a * b) < 0.05`."
                )
                raise SpecError("this equality is not linear in the focal parameters", node.span, mend) from None
            return Constraint(form, relation, curved=True)  # type: ignore[arg-type]
        return Constraint(form, relation)  # type: ignore[arg-type]


def _outside_statistics(node: Node) -> Iterator[Node]:
    """A statistic of a whole column, such as mean(age), is one number like any constant."""
    if not is_aggregate(node) or grouping_keys(node):
        yield node
        for child in node.children:
            yield from _outside_statistics(child)


def equalities_of(condition: Condition) -> list[Expr]:
    """The forms that the hypothesis sets to zero throughout."""
    if isinstance(condition, Constraint):
        return [condition.form] if condition.relation == "==" else []
    by_part = [equalities_of(part) for part in condition.parts]
    forms = [form for part in by_part for form in part]
    if not condition.all_hold and forms:
        joint = System.of(forms)
        if joint.contradicts() or any(System.of(part).rank != joint.rank for part in by_part):
            mend = "Make each part a hypothesis of its own."
            raise SpecError("joins different equalities by `or`, which leaves their prior weights unsaid", mend=mend)
    return forms


def split_curved(condition: Condition) -> tuple[Condition, Expr | None]:
    """The linear conditions that must hold, and a formula that is positive where the others do."""
    parts = [condition]
    for part in parts:
        parts += part.parts if isinstance(part, Junction) and part.all_hold else ()
    parts = [part for part in parts if isinstance(part, Constraint) or not part.all_hold]
    if not (curved := [part for part in parts if any(constraint.curved for constraint in constraints_in(part))]):
        return condition, None
    return Junction(tuple(part for part in parts if part not in curved), all_hold=True), _room(
        Junction(tuple(curved), all_hold=True)
    )


def _room(condition: Condition) -> Expr:
    if isinstance(condition, Constraint):
        # An equality holds throughout by now, and its opposite almost everywhere.
        return condition.form if ">" in condition.relation else ONE
    rooms = [_room(part) for part in condition.parts] or [ONE if condition.all_hold else -ONE]
    return reduce(partial(apply, "least" if condition.all_hold else "greatest"), rooms)


def pieces_of(condition: Condition, on_subspace: Callable[[Expr], Expr]) -> list[System]:
    """Disjoint convex pieces. A complement is built from its own pieces, so that no area is one minus the rest."""
    if isinstance(condition, Constraint):
        row = System.of([on_subspace(condition.form)])
        if not row.matrix.any():
            # What the equalities leave of one of themselves is rounding, and counts as zero.
            terms = (on_subspace(term.expression()) for term in expand(condition.form))
            size = sum(np.abs(term.value).sum() for term in terms if isinstance(term, Constant))
            value = cancelled(row.constant[0], np.asarray(size))
            return (
                [EVERYWHERE]
                if {">": value > 0, ">=": value >= 0, "==": value == 0, "!=": value != 0}[condition.relation]
                else []
            )
        return {"==": [], "!=": [EVERYWHERE]}.get(condition.relation, [row.rows(slice(None))])
    if condition.all_hold and len(condition.parts) > _MANY and all(_is_inequality(part) for part in condition.parts):
        rows = System.of([on_subspace(constraint.form) for constraint in constraints_in(condition)])
        if rows_in_use(rows.matrix).all():
            return [rows]
    if (
        not condition.all_hold
        and len(condition.parts) > limits.REGION_PIECES
        and all(map(_is_inequality, condition.parts))
    ):
        raise _too_many_pieces()
    pieces = []
    remaining = [EVERYWHERE]
    for position, part in enumerate(condition.parts, 1):
        inside = _intersect(remaining, pieces_of(part, on_subspace))
        if condition.all_hold:
            remaining = inside
        else:
            pieces += inside
            if position < len(condition.parts):
                remaining = _intersect(remaining, pieces_of(part.negated(), on_subspace))
    return remaining if condition.all_hold else pieces


def _is_inequality(condition: Condition) -> bool:
    return isinstance(condition, Constraint) and ">" in condition.relation


def _intersect(firsts: list[System], seconds: list[System]) -> list[System]:
    pieces = [first.joined(second) for first in firsts for second in seconds]
    if 1 < len(pieces) <= 4 * limits.REGION_PIECES:
        pieces = [piece for piece in pieces if not piece.is_empty()]
    if len(pieces) > limits.REGION_PIECES:
        raise _too_many_pieces()
    return pieces


def _too_many_pieces() -> SpecError:
    mend = "Simplify it. To ask whether everyone shows an effect, compare that with `unconstrained`."
    return SpecError(f"splits into more than the limit of {limits.REGION_PIECES} separate regions", mend=mend)
