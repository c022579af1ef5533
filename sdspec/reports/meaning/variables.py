"""The variables of a study, as its researcher counts them.

A column is one. So is a definition of data, under its own name, unless it only codes others: as a contrast of a
factor, a centred or scaled number, or a product of such codes.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sdspec.data.formulas.evaluation import Value
from sdspec.data.formulas.operations import is_aggregate
from sdspec.data.table.columns import Column
from sdspec.maths.arrays import Array
from sdspec.model.problem import Problem
from sdspec.spec.language.printing import show
from sdspec.spec.language.syntax import Node

_MOST_CODES = 3
"""The different values of a contrast."""


@dataclass(frozen=True)
class Code:
    """A formula that stands for one variable."""

    variable: str
    formula: Node


def straight_slope(numbers: Array, values: Array) -> float | None:
    """The b for which numbers = a + b * values, if there is one."""
    centred = values - values.mean()
    if numbers.shape != values.shape or not centred.any():
        return None
    slope = float(numbers @ centred / (centred @ centred))
    return slope if np.allclose(numbers - numbers.mean(), slope * centred, 0, 1e-9 * np.ptp(numbers)) else None


class Variables:
    def __init__(self, problem: Problem) -> None:
        self._dataset = problem.dataset
        self._scope = problem.main.scope
        self._labels = problem.spec.settings.labels
        self._bodies = {
            name: definition.value
            for name, definition in self._scope.definitions.items()
            if name not in self._dataset.computed
        }
        self.unnamed: dict[str, Node] = {}
        """The variables that are only a formula, such as `log(dose)`, by its text."""
        self._sources: dict[Node, frozenset[str]] = {}
        self._codes: dict[Node, list[Code]] = {}
        self._values: dict[Node, Value] = {}

    def sources(self, node: Node) -> frozenset[str]:
        """The columns with which a formula varies from row to row."""
        if node not in self._sources:
            self._sources[node] = self._find_sources(node)
        return self._sources[node]

    def _find_sources(self, node: Node) -> frozenset[str]:
        if node.kind == "name" and node.text in self._bodies:
            return self.sources(self._bodies[node.text])
        if node.kind == "name":
            is_column = node.text in self._dataset.columns and node.text not in self._scope.priors
            return frozenset([node.text] if is_column else [])
        by_group = any(child.kind == "keyword" and child.text == "by" for child in node.children)
        if node.calls(["kendall"]) or (is_aggregate(node) and not by_group):
            return frozenset()
        return frozenset().union(*map(self.sources, node.children))

    def sources_of(self, variables: Iterable[str]) -> frozenset[str]:
        return frozenset().union(*(self.sources(self._node(name)) for name in variables))

    def _node(self, variable: str) -> Node:
        return self.unnamed.get(variable) or Node("name", variable)

    def value(self, node: Node) -> Value:
        """Of a formula of data, in every row. It may have gaps in the rows that do not use it."""
        if node not in self._values:
            with self._scope.formulas.counting(np.array(False)):
                self._values[node] = self._scope.formulas.value(node)
        return self._values[node]

    def column(self, variable: str) -> Column:
        node = self._node(variable)
        if not isinstance(value := self.value(node), Column):
            numbers = np.atleast_1d(np.asarray(value, dtype=float))
            value = self._values[node] = Column(variable, "the data", numbers, np.arange(1, len(numbers) + 1))
        return value

    def is_factor(self, variable: str) -> bool:
        column = self.column(variable)
        return not column.is_numeric() or bool(column.labels or column.declared) or variable in self._dataset.factors

    def named_in(self, nodes: Iterable[Node]) -> tuple[str, ...]:
        """The variables that formulas of data and parameters name, in reading order."""
        names: list[str] = []
        for node in (node for node in nodes if self.sources(node)):
            if node.kind != "name":
                names += self.named_in(node.children)
            elif self._scope.is_random(node):
                names += self.named_in([self._bodies[node.text]])
            else:
                names += [code.variable for code in self.codes(node)]
        return tuple(dict.fromkeys(names))

    def codes(self, node: Node) -> list[Code]:
        """A formula of data as a product, with one factor for each variable."""
        if node not in self._codes:
            self._codes[node] = self._find_codes(node) if self.sources(node) else []
        return self._codes[node]

    def _find_codes(self, node: Node) -> list[Code]:
        if node.kind == "name":
            body = self._bodies.get(node.text)
            is_own = body is None or node.text in self._labels or isinstance(self.value(node), Column)
            codes = [] if body is None or is_own else self.codes(body)
            looks_through = codes and not any(code.variable in self.unnamed for code in codes)
            return codes if looks_through else [Code(node.text, node)]
        named = self.named_in([node])
        if len(named) == 1 and self._is_coding(node, named[0]):
            return [Code(named[0], node)]
        is_product = (node.kind, node.text) in (("binary", "*"), ("unary", "-")) or (
            (node.kind, node.text) == ("binary", "/") and not self.sources(node.children[1])
        )
        codes = [code for child in node.children for code in self.codes(child)] if is_product else []
        if codes and len({code.variable for code in codes}) == len(codes):
            return codes
        self.unnamed[show(node)] = node
        return [Code(show(node), node)]

    def _is_coding(self, node: Node, variable: str) -> bool:
        column = self.column(variable)
        value = self.value(node)
        if not column.is_numeric():
            return True
        if not isinstance(value, np.ndarray):
            return False
        is_split = any(part.kind == "comparison" and set(part.text) & set("<>") for part in node.walk())
        is_contrast = any(part.compared() for part in node.walk()) and len(np.unique(value)) <= _MOST_CODES
        return (is_contrast and not is_split) or straight_slope(value, column.numbers) is not None

    def is_per_sd(self, variable: str, numbers: Value) -> bool:
        """Whether these numbers are the variable in units of its sd."""
        if self.is_factor(variable) or not isinstance(numbers, np.ndarray):
            return False
        values = self.column(variable).numbers
        slope = straight_slope(numbers, values)
        return slope is not None and slope != 1 and bool(np.isclose(slope * values.std(ddof=1), 1, rtol=1e-9, atol=0))
