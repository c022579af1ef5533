"""Names to expressions: parameters, definitions, constants and columns in one namespace."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from sdspec.data.dataset import Dataset
from sdspec.data.formulas import Formulas, check_lengths, operation_of, reachable
from sdspec.errors import SpecError
from sdspec.language.printing import show
from sdspec.language.syntax import Definition, Draw, Node
from sdspec.maths.functions import OPERATIONS
from sdspec.model.expressions import Constant, Expr, Linear, apply, literal, take, total
from sdspec.model.graph import Quantity
from sdspec.model.indexing import Cells

_LARGEST = 1e100
"""Sums of squares of larger numbers could overflow."""


class Scope:
    def __init__(
        self, dataset: Dataset, constants: Mapping[str, float], definitions: Mapping[str, Definition],
        priors: Mapping[str, Draw], declare: Callable[[Draw], None],
    ) -> None:  # fmt: skip
        """`declare` is called on a parameter's first use, and must fill in `quantities` and `cells`."""
        self.definitions, self.priors, self.declare = definitions, priors, declare
        self.formulas = Formulas(dataset, definitions, constants, priors)
        self.quantities: dict[str, Quantity] = {}
        self.cells: dict[str, Cells] = {}
        self._defined: dict[str, Expr] = {}
        self._random = set(priors) | {
            name
            for name, definition in definitions.items()
            if any(used.text in priors for used in reachable([definition.value], definitions.values()))
        }

    def is_random(self, node: Node) -> bool:
        return any(name.text in self._random for name in node.names())

    def parameter(self, name: Node) -> Quantity:
        if name.text not in self.quantities:
            with self.formulas.resolving(name):
                self.declare(self.priors[name.text])
        return self.quantities[name.text]

    def constant(self, node: Node) -> Constant:
        numbers = self.formulas.numbers(node)
        if numbers.size and max(numbers.max(), -numbers.min()) > _LARGEST:
            place = self.formulas.place(node, int(np.abs(numbers).argmax())) if numbers.ndim else ""
            raise SpecError(f"`{show(node)}` is past {_LARGEST:g}{place}, too large to compute with", node.span)
        return Constant(numbers, show(node))

    def lower(self, node: Node, whole_vectors: bool = False) -> Expr:
        if not self.is_random(node):
            return self.constant(node)
        if node.kind in ("name", "index"):
            return self._named(node, whole_vectors)
        operation, nodes = ("list", node.children) if node.kind == "group" else operation_of(node)
        operands = [self.lower(operand, whole_vectors) for operand in nodes]
        rows = check_lengths((operand.rows for operand in operands), node)
        if node.kind == "group":
            if rows is not None:
                raise SpecError("this list should hold single numbers", node.span)
            return total(Constant(unit) * item for unit, item in zip(np.eye(len(operands)), operands, strict=True))
        if OPERATIONS[operation].aggregate:
            raise SpecError(f"`{operation}` works on data, not on parameters", node.span)
        if operation == "^" and isinstance(operands[1], Constant) and operands[1].rows is None:
            operands[1] = literal(float(operands[1].value))
        return apply(operation, *operands)

    def _named(self, node: Node, whole_vectors: bool) -> Expr:
        name = node.text
        if name not in self.priors:
            if node.kind == "index":
                self.formulas.value(node if name not in self._random else node.children[0])
                raise SpecError(f"`{name}` is not a parameter with levels, so it takes no index", node.span)
            if name not in self._defined:
                with self.formulas.resolving(node):
                    self._defined[name] = self.lower(self.definitions[name].value)
            return self._defined[name]
        expression, cells = self.parameter(node).expression, self.cells.get(name)
        if node.kind == "name" and (cells is None or whole_vectors):
            return expression
        if cells is None:
            raise SpecError(f"`{name}` is a single number, so it takes no index", node.span)
        if node.kind == "name":
            declared = next(target for target in self.priors[name].targets if target.text == name)
            raise SpecError(f"`{name}` needs an index here", node.span, f"Write `{show(declared)}`.")
        key = show(node)
        if key not in self._defined:
            self._defined[key] = take([expression], cells.locate(node, self.formulas))[0]
        assert isinstance(self._defined[key], Linear)
        return self._defined[key]
