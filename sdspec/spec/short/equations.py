"""Linear equations in exact fractions, added one at a time. Nothing is rounded, so a true null stays exactly null."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from sdspec.spec.language.syntax import Node

Row = Mapping[Node | None, Fraction]
"""The sum of coefficient * unknown is 0. The unknown None stands for the number 1."""


@dataclass(frozen=True)
class Equations:
    solved: Mapping[Node, Row] = field(default_factory=dict)
    """In reduced echelon form: each row has the coefficient 1 for its key, and none for the other keys."""

    def adding(self, rows: Iterable[Row]) -> Equations | None:
        """None if they contradict these, or each other."""
        solved = dict(self.solved)
        for row in rows:
            for unknown, known_row in solved.items():
                row = _eliminated(row, unknown, known_row)
            pivot = next((unknown for unknown, coefficient in row.items() if unknown and coefficient), None)
            if pivot is None and row.get(None):
                return None
            if pivot is not None:
                scaled = {unknown: coefficient / row[pivot] for unknown, coefficient in row.items()}
                solved = {unknown: _eliminated(other, pivot, scaled) for unknown, other in solved.items()}
                solved[pivot] = scaled
        return Equations(solved)

    def value(self, unknown: Node) -> Fraction | None:
        """None unless the equations settle it."""
        row = self.solved.get(unknown)
        if row is None or any(coefficient for other, coefficient in row.items() if other not in (unknown, None)):
            return None
        return -row.get(None, Fraction(0))


def _eliminated(row: Row, unknown: Node, by: Row) -> Row:
    if not (factor := row.get(unknown)):
        return row
    return {key: value for key in {**row, **by} if (value := row.get(key, 0) - factor * by.get(key, 0))}
