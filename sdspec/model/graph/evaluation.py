"""Expressions evaluated by numpy for a batch of parameter values at once."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.maths.functions import OPERATIONS
from sdspec.model.graph.expressions import Apply, Constant, Expr, Linear, Variable, in_order

Values = Mapping[str, Array]
"""Each variable's values as an array (size, batch)."""


class Program:
    def __init__(self, expressions: Iterable[Expr]) -> None:
        self.outputs = list(expressions)
        self.nodes = in_order(self.outputs)
        self.work = sum(node.rows or 1 for node in self.nodes if node.variables)
        self.widest = max((node.rows or 1 for node in self.nodes), default=1)
        last_use = {operand: node for node in self.nodes for operand in node.operands}
        self._spent: dict[Expr, list[Expr]] = {}
        for operand in last_use.keys() - set(self.outputs):
            self._spent.setdefault(last_use[operand], []).append(operand)

    def __call__(self, values: Values) -> list[Array]:
        """Results broadcast to (rows, batch)."""
        known: dict[Expr, Any] = {}
        for node in self.nodes:
            if isinstance(node, Apply):
                known[node] = OPERATIONS[node.operation].compute(*[known[operand] for operand in node.operands])
                for operand in self._spent.get(node, ()):
                    del known[operand]
            elif isinstance(node, Constant):
                known[node] = node.value.reshape(-1, 1)
            elif isinstance(node, Variable):
                known[node] = values[node.name]
            else:
                assert isinstance(node, Linear)
                known[node] = _linear(node, values[node.variable.name])
        return [known[output] for output in self.outputs]


def _linear(node: Linear, value: Array) -> Array:
    table = node.weight * value[node.index[:, 0]] if node.index.shape[1] == 1 else node.table @ value
    return (table + node.offset[:, None])[node.pick.reshape(-1)]


def evaluate(expression: Expr, values: Values) -> Array:
    return Program([expression])(values)[0]


def sum_rows(value: Array, rows: int) -> Array:
    """The sum over `rows` rows of a value that may be the same in all of them."""
    return value.sum(axis=0) if len(value) == rows > 1 else value[0] * rows if rows else np.zeros(1)
