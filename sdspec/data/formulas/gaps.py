"""Which rows are incomplete for a set of formulas: those with a gap that no function absorbs."""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce

import numpy as np

from sdspec.data.formulas.evaluation import Formulas, taken_rows
from sdspec.data.formulas.operations import operation_of, parts_behind, reachable
from sdspec.errors import GapError
from sdspec.maths.arrays import Array
from sdspec.maths.functions import ABSORBING, IN_ROW_ORDER, WORDS
from sdspec.spec.language.syntax import Node


class Gaps:
    def __init__(self, formulas: Formulas, roots: Iterable[Node]) -> None:
        """Names that are no columns yet, such as those that `spread` will make, have no gaps."""
        self.formulas = formulas
        dataset = formulas.dataset
        self.definitions = {
            n: definition for n, definition in formulas.definitions.items() if n not in dataset.computed
        }
        self.found: dict[Node, Array] = {}
        """For each column or formula, the rows in which it has a gap that counts."""
        self._absorbing: list[tuple[Node, Array]] = []
        self._collect(roots, np.array(True))
        for node, rows in self._absorbing:
            # A row that is incomplete anyway need not have a value, such as a log, in any other formula.
            with formulas.counting(rows & ~self.rows, alone=True):
                self._absorb(node, rows)

    @property
    def rows(self) -> Array:
        return np.asarray(reduce(np.logical_or, self.found.values(), np.array(False)))

    def refuse(self) -> None:
        for node, gaps in self.found.items():
            count = int(gaps.sum())
            position = int(gaps.argmax())
            mend = "To leave out such rows, write `missing: drop` in `data`."
            if node.calls(IN_ROW_ORDER):
                mend = self.formulas.gap_error(node, position).mend
            column = self.formulas.dataset.columns.get(node.text)
            if count == 1 and column and not column.inline and (gaps[0] or gaps[-1]):
                mend += " If the row is no part of the data, give `first_row` or `last_row`."
            more = f", and in {count - 1} more" if count > 1 else ""
            raise GapError(self.formulas.why_gap(node, position) + more, mend=mend)

    def _note(self, node: Node, gaps: Array) -> None:
        if gaps.any():
            self.found[node] = gaps | self.found.get(node, False)

    def _collect(self, roots: Iterable[Node], rows: Array) -> None:
        stack = list(roots)[::-1]
        seen = set()
        while stack:
            if (node := stack.pop()).kind == "name" and node.text not in seen:
                seen.add(node.text)
                if node.text in self.definitions:
                    stack.append(self.definitions[node.text].value)
                elif node.text in self.formulas.dataset.columns and node.text not in self.formulas.parameters:
                    self._note(node, self.formulas.dataset.columns[node.text].missing & rows)
            elif self._absorbs(node):
                self._absorbing.append((node, rows))
            else:
                stack += node.children[::-1]

    def _absorbs(self, node: Node) -> bool:
        """`and` and `or` do so only around one of the functions, since stored plans drop such rows."""
        if node.calls(["if"]) and not self._is_data(node):
            return self._is_data(operation_of(node)[1][0])
        if node.kind == "binary" and node.text in ("and", "or"):
            parts = parts_behind([node], self.definitions.values())
            return any(part.calls(ABSORBING) for part in parts) and self._is_data(node)
        return node.calls(ABSORBING) and self._is_data(node)

    def _is_data(self, node: Node) -> bool:
        dataset = self.formulas.dataset
        known = {*dataset.columns, *dataset.scalars, *self.definitions, *self.formulas.constants}
        return all(
            name.text not in self.formulas.parameters and (name.text in known or name.text.lower() in WORDS)
            for name in reachable([node], self.definitions.values())
        )

    def _absorb(self, node: Node, rows: Array) -> None:
        if self._is_data(node):
            self._note(node, self.formulas.gaps_of(node) & rows)
            return
        condition, *branches = node.children
        test = self.formulas.with_gaps(condition)
        self._note(condition, np.isnan(test) & rows)
        for branch, taken in zip(branches, taken_rows(test), strict=True):
            self._collect([branch], taken & rows)
