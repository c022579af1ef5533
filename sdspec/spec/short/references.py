"""Means and slopes as a plan writes them: `rt[high, word]`, `rt[density = high]` and `slope(hours, support = 2)`."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

from sdspec.errors import SpecError, listing, suggest
from sdspec.spec.language.parsing import parse_hypothesis
from sdspec.spec.language.printing import show_hypothesis
from sdspec.spec.language.spelling import find
from sdspec.spec.language.syntax import Node
from sdspec.spec.short.polynomials import Polynomial, expanded
from sdspec.spec.short.predictor import LinearPredictor

_STATISTICS = ("mean", "sd", "median", "min", "max", "quantile")


@dataclass(frozen=True)
class Reference:
    slope_of: str | None
    """None for a mean."""
    at: Mapping[str, str | Node]
    """Factors at their levels, and numbers at their values."""


@dataclass(frozen=True)
class References:
    """Reads them against one predictor."""

    predictor: LinearPredictor
    constants: Collection[str]

    def occur_in(self, node: Node) -> bool:
        if node.calls(_STATISTICS):
            return False
        return self._is_mean(node) or node.calls(["slope"]) or any(map(self.occur_in, node.children))

    def read(self, node: Node) -> Reference | None:
        if self._is_mean(node) and node.text != self.predictor.outcome:
            return Reference(None, self._settings([self._level(node.text, node)], node))
        if self._is_mean(node):
            return Reference(None, self._settings(map(self._in_brackets, node.children), node))
        if not node.calls(["slope"]):
            return None
        subject, *others = node.children
        if subject.kind != "name" or subject.text not in self.predictor.numbers:
            mend = suggest(subject.text, self.predictor.numbers, "numeric predictors")
            if subject.text in self.predictor.factors:
                mend = f"It is a factor, so compare its means, as in `{self.example()}`."
            raise SpecError(f"`{show_hypothesis(subject)}` has no slope in this model", subject.span, mend)
        at = self._settings(map(self._as_argument, others), node)
        if subject.text in at:
            raise SpecError(f"the slope of `{subject.text}` is the same at each of its values", node.span)
        return Reference(subject.text, at)

    def polynomial(self, node: Node) -> Polynomial:
        """With each mean and slope in terms of the parameters."""
        return expanded(node, self._leaf)

    def is_positive(self, symbol: Node) -> bool:
        return symbol == Node("name", self.predictor.unit or "") or symbol.calls(("sd", "sqrt"))

    def is_parameter(self, symbol: Node) -> bool:
        return not symbol.calls(_STATISTICS) and any(name.text not in self.constants for name in symbol.names())

    def example(self, sign: str = ">") -> str:
        predictor = self.predictor
        if levels := next(filter(None, predictor.factors.values()), None):
            first, second = (f"{predictor.outcome}[{level}]" if predictor.outcome else level for level in levels[:2])
            return f"{first} {sign} {second}"
        subject = f"slope({predictor.numbers[0]})" if predictor.numbers else predictor.outcome
        return subject if sign == "-" else f"{subject} {sign} 0"

    def _leaf(self, node: Node) -> Polynomial:
        if reference := self.read(node):
            at = {
                key: value if isinstance(value, str) else self.polynomial(value) for key, value in reference.at.items()
            }
            return self.predictor.slope(reference.slope_of, at) if reference.slope_of else self.predictor.mean(at)
        if not self.occur_in(node):
            return Polynomial.of(node)
        parts = [self.polynomial(child) for child in node.children]
        # |s x| = s |x| for a positive s, which lets the unit cancel.
        factor = parts[0].common_factor(self.is_positive) if node.calls(["abs"]) else Polynomial.of(1)
        return factor * Polynomial.of(replace(node, children=tuple((part / factor).node() for part in parts)))

    def _is_mean(self, node: Node) -> bool:
        is_level = any(node.text in levels for levels in self.predictor.factors.values())
        if node.kind == "name" and self.predictor.levels_are_columns and is_level:
            return True
        return node.kind in ("name", "index") and node.text == self.predictor.outcome

    def _settings(self, settings: Iterable[tuple[str, str | Node]], whole: Node) -> dict[str, str | Node]:
        at: dict[str, str | Node] = {}
        for column, value in settings:
            if column in at:
                mend = f"A mean is at one level of each factor. Compare two as in `{self.example()}`."
                raise SpecError(f"`{column}` is set twice here", whole.span, mend)
            at[column] = value
        return at

    def _in_brackets(self, index: Node) -> tuple[str, str | Node]:
        """The grammar takes all between two commas for a level."""
        column, equals, value = (part.strip() for part in index.text.partition("="))
        if not equals or any(find(index.text, levels) for levels in self.predictor.factors.values()):
            return self._level(index.text, index)
        if column in self.predictor.numbers:
            return self._number(column, parse_hypothesis(value, lambda *_: index.span))
        return self._level(value[1:-1] if value[:1] in "\"'" else value, index, column)

    def _as_argument(self, argument: Node) -> tuple[str, str | Node]:
        if argument.kind != "keyword":
            return self._level(show_hypothesis(argument).strip("`"), argument)
        (value,) = argument.children
        if argument.text in self.predictor.numbers:
            return self._number(argument.text, value)
        return self._level(show_hypothesis(value) if value.children else value.text, value, argument.text)

    def _number(self, column: str, value: Node) -> tuple[str, Node]:
        if value.kind == "string" or any(map(self.is_parameter, self.polynomial(value).symbols)):
            cause = f"`{column}` is a number in this plan, and `{show_hypothesis(value)}` is none"
            raise SpecError(cause, value.span, "To make it a factor, give its `levels` in `data`.")
        return column, value

    def _level(self, written: str, place: Node, column: str | None = None) -> tuple[str, str]:
        factors = self.predictor.factors
        if column is not None and column not in factors:
            mend = suggest(column, [*factors, *self.predictor.numbers], "predictors")
            raise SpecError(f"the model has no predictor `{column}`", place.span, mend)
        searched = {name: levels for name, levels in factors.items() if column in (None, name)}
        matches = [(name, levels[i]) for name, levels in searched.items() for i in find(written, levels)]
        if len(matches) > 1:
            mend = f"Say which, as in `{matches[0][0]} = {written}`."
            raise SpecError(f"`{written}` is a level of {listing(name for name, _ in matches)}", place.span, mend)
        if not matches:
            known = [f"`{name}` has {listing(levels)}." for name, levels in searched.items() if levels]
            if not known or len(known) < len(searched) or (column is None and self.predictor.numbers):
                known.append("A factor's levels are declared under `levels` in `data`.")
            raise SpecError(f"`{written}` is no level of a factor in this model", place.span, " ".join(known))
        return matches[0]
