"""Writing expressions as lines of a kernel. Only generated names and the laws' own literals reach the text.

The state is `x`. Numbers from the spec are in `c`, sizes and offsets in `n`, columns in `d` and indices in `k`.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.maths.functions import OPERATIONS
from sdspec.model.expressions import Apply, Constant, Expr, Linear, Variable, in_order


class Writer:
    def __init__(self, variables: Sequence[Variable]) -> None:
        self.starts: dict[Variable, int] = {}
        self.state_size = 0
        for variable in sorted(variables, key=lambda variable: variable.rows is not None):
            self.starts[variable], self.state_size = self.state_size, self.state_size + variable.size
        self.numbers: list[float] = []
        self.sizes: list[int] = []
        self.pools: dict[str, list[Array]] = {"d": [np.zeros(0)], "k": [np.zeros(0, dtype=np.int64)]}
        self.work_size = 0
        self._slots: dict[object, str] = {}
        self._lines: list[str] = []
        self._depth = self._count = 0
        self._known: dict[Expr, str] = {}

    def number(self, value: float) -> str:
        self.numbers.append(float(value))
        return f"c{len(self.numbers) - 1}"

    def size(self, value: int) -> str:
        self.sizes.append(int(value))
        return f"n{len(self.sizes) - 1}"

    def column(self, values: Array) -> str:
        """Store an array, and give the text that opens a look-up in it."""
        pool = "k" if values.dtype.kind in "iu" else "d"
        start = self.size(sum(map(len, self.pools[pool])))
        self.pools[pool].append(values.ravel())
        return f"{pool}[{start} + "

    def scratch(self, length: int) -> str:
        """The offset of some fresh room in `w`."""
        self.work_size += length
        return self.size(self.work_size - length)

    def state(self, variable: Variable, element: str = "i") -> str:
        if variable.rows is None:
            return f"x[{self.starts[variable]}]"
        if variable not in self._slots:
            self._slots[variable] = self.size(self.starts[variable])
        return f"x[{self._slots[variable]} + {element}]"

    def line(self, *texts: str) -> None:
        self._lines += ["    " * self._depth + text if text else "" for text in texts]

    @contextmanager
    def indented(self, opening: str) -> Iterator[None]:
        self.line(opening)
        self._depth += 1
        known = dict(self._known)
        yield
        self._known, self._depth = known, self._depth - 1

    @contextmanager
    def function(self, signature: str) -> Iterator[None]:
        self.line("", "", "@compiled")
        with self.indented(f"def {signature}:"):
            start = len(self._lines)
            yield
        used = sorted(
            set(re.findall(r"\b([cn])(\d+)\b", "\n".join(self._lines[start:]))), key=lambda m: (m[0], int(m[1]))
        )
        for at in reversed(range(0, len(used), 8)):
            part = used[at : at + 8]
            self._lines.insert(
                start, f"    {', '.join(a + i for a, i in part)} = {', '.join(f'{a}[{i}]' for a, i in part)}"
            )

    def state_changed(self) -> None:
        self._known = {}

    @contextmanager
    def each_row(self, rows: int, expressions: Sequence[Expr]) -> Iterator[list[str]]:
        """A loop over `i`, with everything that is the same for all rows computed before it."""
        self.values([node for node in in_order(expressions) if node.rows is None])
        with self.indented(f"for i in range({self.size(rows)}):"):
            yield self.values(expressions)

    def values(self, expressions: Sequence[Expr]) -> list[str]:
        for node in in_order(expressions):
            if node not in self._known:
                self._known[node] = self._write(node)
        return [self._known[expression] for expression in expressions]

    def _write(self, node: Expr) -> str:
        if isinstance(node, Constant):
            if node.literal_value is not None:
                text = repr(float(node.value)).replace("inf", "math.inf").replace("nan", "math.nan")
                return f"({text})" if text[0] == "-" else text
            if node not in self._slots:
                self._slots[node] = (
                    self.number(float(node.value)) if node.rows is None else self.column(node.value) + "i]"
                )
            return self._slots[node]
        if isinstance(node, Variable):
            return self.state(node)
        self._count += 1
        name = f"t{self._count}"
        if isinstance(node, Apply):
            self.line(
                f"{name} = {OPERATIONS[node.operation].template.format(*(self._known[o] for o in node.operands))}"
            )
            return name
        assert isinstance(node, Linear)
        width, pick = self.size(node.index.shape[1]), self.column(node.pick)
        self.line(f"level = {pick}i]" if node.rows is not None else f"level = {pick.removesuffix(' + ')}]")
        self.line(f"{name} = {self.column(node.offset)}level]")
        with self.indented(f"for j in range({width}):"):
            weight, index = (f"{self.column(part)}level * {width} + j]" for part in (node.weight, node.index))
            self.line(f"{name} += {weight} * {self.state(node.variable, index)}")
        return name

    def text(self) -> str:
        return "\n".join(self._lines) + "\n"
