"""Writing a kernel's lines. Only placeholders and the laws' own literals reach the text that is compiled.

Everything that a kernel reads comes in a few flat arrays. Each function starts by naming the parts that it uses.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from sdspec.inference.codegen.formulas import filled, literal_text, mentions
from sdspec.inference.codegen.naming import KernelNames
from sdspec.maths.arrays import Array
from sdspec.maths.functions import OPERATIONS
from sdspec.model.graph.expressions import Apply, Constant, Expr, Linear, Variable, in_order

INPUTS = "state, numbers, sizes, columns, indices"
_LONGEST_LINE = 16
"""In operations and operands."""
_ARITHMETIC = ("+", "-", "*", "/", "negative", "square")


class Writer:
    def __init__(self, variables: Sequence[Variable], reserved: set[str]) -> None:
        self.names = KernelNames(reserved)
        self.numbers: list[float] = []
        self.sizes: list[int] = []
        self.pools: dict[str, list[Array]] = {"columns": [np.zeros(0)], "indices": [np.zeros(0, dtype=np.int64)]}
        self.starts: dict[Variable, int] = {}
        self.state_size = self.work_size = 0
        self._bindings: dict[str, str] = {}
        self._inputs: dict[object, str] = {}
        self._lines: list[str] = []
        self._depth = 0
        self._known: dict[Expr, str] = {}
        for variable in sorted(variables, key=lambda variable: variable.rows is not None):
            self.starts[variable] = self.state_size
            self.state_size = self.state_size + variable.size
            place = (
                str(self.starts[variable])
                if variable.rows is None
                else self._span(self.starts[variable], variable.size)
            )
            self._inputs[variable] = self._bind(variable.name, "parameter", f"state[{place}]")

    def _bind(self, wish: str, fallback: str, source: str) -> str:
        name = self.names.new(wish, fallback)
        note = f"  # {self.names.text(wish)}" if wish and not wish.isidentifier() else ""
        self._bindings[name] = f"{name} = {source}{note}"
        return name

    def _stored_size(self, value: int) -> str:
        self.sizes.append(int(value))
        return f"sizes[{len(self.sizes) - 1}]"

    def _span(self, start: int, length: int) -> str:
        return f"{self._stored_size(start)} : {self._stored_size(start + length)}"

    def number(self, value: float, wish: str) -> str:
        self.numbers.append(float(value))
        return self._bind(wish or f"number {value:.4g}", "constant", f"numbers[{len(self.numbers) - 1}]")

    def size(self, value: int, wish: str) -> str:
        return self._bind(wish, "size", self._stored_size(value))

    def rows(self, count: int, owner: object, label: str) -> str:
        """How many rows a factor has, or elements a vector: one name for each owner."""
        if (key := ("rows", owner)) not in self._inputs:
            self._inputs[key] = self.size(count, "_".join(["n", *re.findall(r"\w+", label)]))
        return self._inputs[key]

    def column(self, values: Array, wish: str) -> str:
        pool = "indices" if values.dtype.kind in "iu" else "columns"
        span = self._span(sum(map(len, self.pools[pool])), values.size)
        self.pools[pool].append(values.ravel())
        return self._bind(wish, "column", f"{pool}[{span}]")

    def scratch(self, length: int, wish: str) -> str:
        self.work_size += length
        return self._bind(wish, "scratch", f"work[{self._span(self.work_size - length, length)}]")

    def name_of(self, variable: Variable) -> str:
        return self._inputs[variable]

    def element(self, variable: Variable, index: str = "i") -> str:
        return self._inputs[variable] + ("" if variable.rows is None else f"[{index}]")

    def store(self, variable: Variable, value: str) -> None:
        """A single number lives in a local name, and in the state for the helpers to see."""
        also = f"state[{self.starts[variable]}] = " if variable.rows is None else ""
        self.line(f"{self.element(variable)} = {also}{value}")

    def reload(self, variables: Sequence[Variable]) -> None:
        """After a helper has changed the state."""
        self.line(*(self._bindings[self._inputs[v]].partition("  #")[0] for v in variables if v.rows is None))

    def line(self, *texts: str) -> None:
        self._lines += ["    " * self._depth + text if text else "" for text in texts]

    @contextmanager
    def indented(self, opening: str) -> Iterator[None]:
        self.line(opening)
        self._depth += 1
        known = dict(self._known)
        yield
        self._known = known
        self._depth = self._depth - 1

    @contextmanager
    def function(self, signature: str) -> Iterator[None]:
        self.line("", "", "@compiled")
        with self.indented(f"def {signature}:"):
            start = len(self._lines)
            yield
        used = set(re.findall(r"\bv\d+\b", "\n".join(line.partition("#")[0] for line in self._lines[start:])))
        sources = re.findall(r"\w+", f"{INPUTS}, work")
        bindings = [text for name, text in self._bindings.items() if name in used]
        bindings.sort(key=lambda text: sources.index(text.split(" = ")[1].partition("[")[0]))
        self._lines[start:start] = [f"    {text}" for text in bindings]

    def begin(self, *comments: str) -> None:
        """An update. The state may have changed since any earlier value was computed."""
        self._known = {}
        self.line("", *(f"# {comment}" for comment in comments))

    @contextmanager
    def each_row(self, rows: str, expressions: Sequence[Expr]) -> Iterator[list[str]]:
        """A loop over `i`. Calls that are the same for all rows are made before it."""
        for node in in_order(expressions):
            is_call = isinstance(node, Linear) or (isinstance(node, Apply) and node.operation not in _ARITHMETIC)
            if is_call and node.rows is None and node not in self._known:
                self._keep(node, self.values([node])[0])
        with self.indented(f"for i in range({rows}):"):
            yield self.values(expressions)

    def values(self, expressions: Sequence[Expr]) -> list[str]:
        """Each as one formula. A part gets a line of its own only if it is used again, or the formula grows long."""
        nodes = in_order(expressions, skipping=self._known)
        uses = Counter([*expressions, *(operand for node in nodes for operand in mentions(node))])
        texts = dict(self._known)
        lengths = dict.fromkeys(self._known, 1)
        for node in nodes:
            if not isinstance(node, Apply):
                texts[node] = self._leaf(node)
                lengths[node] = 1
                continue
            texts[node] = filled(OPERATIONS[node.operation].template, [texts[operand] for operand in node.operands])
            lengths[node] = 1 + sum(lengths[operand] for operand in mentions(node))
            if uses[node] > 1 or (lengths[node] > _LONGEST_LINE and node not in expressions):
                texts[node] = self._keep(node, texts[node])
                lengths[node] = 1
        return [texts[expression] for expression in expressions]

    def _keep(self, node: Expr, text: str) -> str:
        if not text.isidentifier():
            wish = self.names.shown(text).replace("[i]", "")
            self.line(f"{(name := self.names.new(wish, 'term'))} = {text}")
            text = name
        self._known[node] = text
        return text

    def _leaf(self, node: Expr) -> str:
        if isinstance(node, Variable):
            return self.element(node)
        if isinstance(node, Linear):
            return self._mapped(node)
        assert isinstance(node, Constant)
        if node.literal_value is not None:
            return literal_text(node.literal_value)
        if node.origin and node.origin[0] in _ARITHMETIC:
            return filled(OPERATIONS[node.origin[0]].template, list(map(self._leaf, node.origin[1])))
        if node not in self._inputs:
            single = node.rows is None
            self._inputs[node] = (
                self.number(float(node.value), node.label) if single else self.column(node.value, node.label)
            )
        return self._inputs[node] + ("" if node.rows is None else "[i]")

    def _mapped(self, node: Linear) -> str:
        """offset + the weighted sum of some elements, in the table's row that this row of the data picks."""
        stem = self.names.shown(self._inputs[node.variable])
        row = "0" if node.rows is None else "i"
        if node.index.shape[1] == 1 and (node.weight == 1).all() and not node.offset.any():
            return self.element(node.variable, f"{self.column(node.index[node.pick], f'{stem}_level')}[{row}]")
        parts = {"level": node.pick, "offset": node.offset, "weight": node.weight, "element": node.index}
        level, offset, weight, index = (self.column(values, f"{stem}_{part}") for part, values in parts.items())
        width = self.size(node.index.shape[1], f"{stem}_width")
        total = self.names.new(f"{stem}_here")
        self.line(f"level = {level}[{row}]", f"{total} = {offset}[level]")
        with self.indented(f"for j in range(level * {width}, level * {width} + {width}):"):
            self.line(f"{total} += {weight}[j] * {self.element(node.variable, f'{index}[j]')}")
        self._known[node] = total
        return total

    def text(self) -> str:
        return "\n".join(self._lines).replace(":\n\n", ":\n") + "\n"
