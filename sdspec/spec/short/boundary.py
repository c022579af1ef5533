"""Where all the constraints of a plan hold with equality. bain's prior is centred there (Gu et al., 2018)."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise, product

from sdspec.errors import SpecError, suggest
from sdspec.spec.language.printing import show
from sdspec.spec.language.syntax import Node
from sdspec.spec.short.polynomials import Polynomial, expanded

_OWN_PRIORS = "Give priors of your own under `focal`, which allow any hypothesis."


@dataclass
class Boundary:
    """Gauss and Jordan's elimination, in exact fractions. Constants stay symbols, so that `--set` moves the point."""

    parameters: Collection[str]
    constants: Collection[str]
    definitions: dict[str, Node]
    solved: dict[str, Polynomial] = field(default_factory=dict)
    """Each parameter that the equalities fix, in terms of the free ones. Their number is the rank."""

    def add(self, hypothesis: Node) -> None:
        for comparison in (node for node in hypothesis.walk() if node.kind == "comparison"):
            for left, right in _compared(comparison):
                self._impose(self._linear(left) - self._linear(right), comparison)

    def _linear(self, node: Node, within: tuple[str, ...] = ()) -> Polynomial:
        def leaf(part: Node) -> Polynomial:
            if part.kind == "name" and part.text in self.definitions and part.text not in within:
                return self._linear(self.definitions[part.text], (*within, part.text))
            for name in (name for name in part.names() if name.text not in self.constants):
                if part.kind != "name":
                    raise _not_linear(part)
                if name.text not in self.parameters:
                    mend = suggest(name.text, self.parameters, "estimates")
                    raise SpecError(f"`{name.text}` is not among the `estimates`", name.span, mend)
            return Polynomial.of(part)

        try:
            return expanded(node, leaf)
        except ZeroDivisionError:
            raise _not_linear(node) from None

    def _slopes(self, form: Polynomial, written: Node) -> dict[str, Fraction]:
        slopes = {}
        for factors, slope in form.by_parameter(self._holds_a_parameter).items():
            if factors:
                (symbol, power), *others = factors
                if others or power != 1 or symbol.kind != "name" or slope.number is None:
                    raise _not_linear(written)
                slopes[symbol.text] = slope.number
        return slopes

    def _holds_a_parameter(self, symbol: Node) -> bool:
        return any(name.text in self.parameters for name in symbol.names())

    def _substituted(self, form: Polynomial, name: str, value: Polynomial, written: Node) -> Polynomial:
        slope = Polynomial.of(self._slopes(form, written).get(name, 0))
        return form + slope * (value - Polynomial.of(Node("name", name)))

    def _impose(self, form: Polynomial, written: Node) -> None:
        """form = 0."""
        for name, value in self.solved.items():
            form = self._substituted(form, name, value, written)
        slopes = self._slopes(form, written)
        if not slopes and form.terms:
            cause = "no one point meets this and the other constraints with equality, so bain's prior has no centre"
            raise SpecError(cause, written.span, _OWN_PRIORS)
        if pivot := next((name for name in self.parameters if name in slopes), None):
            value = Polynomial.of(Node("name", pivot)) - form / Polynomial.of(slopes[pivot])
            self.solved = {name: self._substituted(old, pivot, value, written) for name, old in self.solved.items()}
            self.solved[pivot] = value


def _not_linear(node: Node) -> SpecError:
    cause = f"`{show(node)}` is not linear in the estimates, so bain's prior has no centre"
    return SpecError(cause, node.span, _OWN_PRIORS)


def _compared(comparison: Node) -> Iterator[tuple[Node, Node]]:
    """Two groups are equal member by member. Otherwise each member is set against each."""
    for sign, sides in zip(comparison.text.split(), pairwise(comparison.children), strict=True):
        left, right = (side.children if side.kind == "group" else (side,) for side in sides)
        is_by_member = sign in ("==", "!=") and len(left) == len(right)
        yield from zip(left, right, strict=True) if is_by_member else product(left, right)
