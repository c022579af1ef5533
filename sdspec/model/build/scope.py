"""Names to expressions: parameters, definitions, constants and columns in one namespace."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from sdspec.data.formulas.evaluation import Formulas, taken_rows
from sdspec.data.formulas.operations import check_lengths, operation_of, parts_behind, reachable
from sdspec.data.table.dataset import Dataset
from sdspec.errors import SpecError
from sdspec.maths.functions import OPERATIONS, REAL_LINE
from sdspec.model.graph.expressions import ZERO, Constant, Expr, Linear, apply, literal, take, total
from sdspec.model.graph.factors import Quantity
from sdspec.model.graph.indexing import Cells, Pairs
from sdspec.spec.language.printing import show
from sdspec.spec.language.syntax import Definition, Draw, Node

_LARGEST = 1e100
"""Sums of squares of larger numbers could overflow."""


class Scope:
    def __init__(
        self, dataset: Dataset, constants: Mapping[str, float], definitions: Mapping[str, Definition],
        priors: Mapping[str, Draw], declare: Callable[[Draw], None],
    ) -> None:  # fmt: skip
        """`declare` is called on a parameter's first use, and must fill in `quantities` and `cells`."""
        self.definitions = definitions
        self.priors = priors
        self.declare = declare
        self.formulas = Formulas(dataset, definitions, constants, priors)
        self.quantities: dict[str, Quantity] = {}
        self.cells: dict[str, Cells] = {}
        self.matrices: dict[str, Pairs] = {}
        self.warnings: list[str] = []
        self._defined: dict[str, Expr] = {}
        self._random = set(priors) | {
            name
            for name, definition in definitions.items()
            if any(used.text in priors for used in reachable([definition.value], definitions.values()))
        }

    def is_random(self, node: Node) -> bool:
        return any(name.text in self._random for name in node.names())

    def resolved(self, node: Node) -> Node:
        """What a defined name stands for."""
        for _ in self.definitions:
            if node.kind != "name" or node.text not in self.definitions:
                break
            node = self.definitions[node.text].value
        return node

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

    def lower(self, node: Node, *, whole_vectors: bool = False) -> Expr:
        if not self.is_random(node):
            return self.constant(node)
        if node.kind in ("name", "index"):
            return self._named(node, whole_vectors=whole_vectors)
        operation, nodes = ("list", node.children) if node.kind == "group" else operation_of(node)
        if operation == "if":
            return self._either(node, whole_vectors=whole_vectors)
        if operation != "list" and not OPERATIONS[operation].on_parameters:
            raise SpecError(f"`{operation}` works on data, not on parameters", node.span)
        operands = [self.lower(operand, whole_vectors=whole_vectors) for operand in nodes]
        rows = check_lengths((operand.rows for operand in operands), node)
        if node.kind == "group":
            if rows is not None:
                raise SpecError("this list should hold single numbers", node.span)
            return total(Constant(unit) * item for unit, item in zip(np.eye(len(operands)), operands, strict=True))

        if operation == "^" and isinstance(operands[1], Constant) and operands[1].rows is None:
            operands[1] = literal(float(operands[1].value))
        return apply(operation, *operands)

    def _either(self, call: Node, *, whole_vectors: bool) -> Expr:
        """if(c, a, b) = c a + (1 - c) b, which is linear wherever both branches are."""
        condition, *branches = call.children
        for part in parts_behind(branches, self.definitions.values()):
            whole_power = part.text == "^" and part.children[1:] and part.children[1].text.isdecimal()
            limited = (
                part.kind in ("call", "binary")
                and part.text in OPERATIONS
                and OPERATIONS[part.text].domain != REAL_LINE
            )
            if limited and not whole_power and self.is_random(part.children[0]):
                cause = f"`{show(part)}` is not defined everywhere, so it cannot stand in a branch of `if`"
                raise SpecError(cause, part.span, "Put the `if` inside it, as in `sqrt(if(c, a, b))`.")
        test = self.lower(condition, whole_vectors=whole_vectors)
        taken = taken_rows(test.value) if isinstance(test, Constant) else (np.array(True),) * 2
        values = []
        known = self._defined
        for branch, rows in zip(branches, taken, strict=True):
            # What is lowered here may have stand-ins for the gaps in other rows, so it is not kept.
            self._defined = dict(known)
            with self.formulas.counting(rows):
                values.append(self.lower(branch, whole_vectors=whole_vectors))
        self._defined = known
        check_lengths((part.rows for part in (test, *values)), call)
        return apply("!=", test, ZERO) * values[0] + apply("==", test, ZERO) * values[1]

    def _named(self, node: Node, *, whole_vectors: bool) -> Expr:
        name = node.text
        if name not in self.priors:
            if node.kind == "index":
                self.formulas.value(node if name not in self._random else node.children[0])
                raise SpecError(f"`{name}` is not a parameter with levels, so it takes no index", node.span)
            if name not in self._defined:
                with self.formulas.resolving(node):
                    self._defined[name] = self.lower(self.definitions[name].value)
            return self._defined[name]
        expression = self.parameter(node).expression
        cells = self.cells.get(name)
        if node.kind == "index" and name in self.matrices:
            return take([expression], self.matrices[name].locate(node))[0]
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
