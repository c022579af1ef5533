"""A formula of each row, summed within levels, at many values of each level's own effects.

    total[level, node, point] += the sum over the level's rows of formula(row, effects[:, level, node, point])

Parts that do not depend on those effects are left to numpy. The rest is one loop, whose innermost index runs over a
batch of points: it reads and writes neighbouring numbers only, so it vectorises.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Sequence

import numpy as np

from sdspec.inference.codegen.formulas import filled, literal_text, mentions
from sdspec.inference.codegen.numba_cache import can_compile, compiled_kernel, vector_source
from sdspec.maths.arrays import Array
from sdspec.maths.functions import OPERATIONS
from sdspec.model.graph.evaluation import Program, Values
from sdspec.model.graph.expressions import Apply, Expr, Variable, in_order, rebuild
from sdspec.progress import quiet

_LEAST_COMPILED_ROWS = 300
"""With fewer, numpy is done before numba has loaded."""
_VECTOR_TEMPLATES = {
    "exp": "exp({})",
    "log": "log({})",
    "log1p": "log1p({})",
    "softplus": "softplus({})",
    "square": "square({})",
    "logistic": "1.0 / (1.0 + exp(-{}))",
}
_CALL_WORK, _NUMPY_WORK, _VECTOR_WORK = 15, 2, 0.15
"""Of a call of the C library, an operation in numpy, and a vectorised one."""
_LOOP = """

@compiled
def run(total, level, effects{inputs}):
    for row in range(len(level)):
        own_level = np.uint64(level[row])
{by_row}        for node in range(total.shape[1]):
            for point in range(total.shape[2]):
{body}                total[own_level, node, point] += {value}
"""


class RowSums:
    def __init__(self, formula: Expr, rows: int, effects: Sequence[Variable], fixed: Collection[Variable]) -> None:
        """The `fixed` variables are the same for all points of a batch."""
        self.rows = rows
        self.effects = tuple(effects)
        inner = {node for node in in_order([formula]) if any(variable in effects for variable in node.variables)}
        outer = [operand for node in in_order([formula]) if node in inner for operand in node.operands]
        outer = [node for node in dict.fromkeys([*outer, formula]) if node not in inner and node.literal_value is None]
        self.outer = Program(outer)
        self.inputs = [Variable(f"input{i}", node.rows, "latent") for i, node in enumerate(outer)]
        self.varying = [any(variable not in fixed for variable in node.variables) for node in outer]
        (self.formula,) = rebuild([formula], lambda leaf: leaf, dict(zip(outer, self.inputs, strict=True)))
        self.compiled = rows >= _LEAST_COMPILED_ROWS and can_compile()
        self._run: Callable[..., None] | None = None
        templates = [self._template(node) for node in inner if isinstance(node, Apply)]
        plain_work = _VECTOR_WORK if self.compiled else _NUMPY_WORK
        works = [_CALL_WORK if "math." in template or "helpers." in template else plain_work for template in templates]
        self.work = int(rows * sum(works))
        """For one node of one point."""

    @staticmethod
    def _template(node: Apply) -> str:
        return _VECTOR_TEMPLATES.get(node.operation, OPERATIONS[node.operation].template)

    def source(self) -> str:
        texts: dict[Expr, str] = {
            effect: f"effects[{slot}, own_level, node, point]" for slot, effect in enumerate(self.effects)
        }
        by_row = list[str]()
        body = list[str]()
        for given, varies in zip(self.inputs, self.varying, strict=True):
            row = "0" if given.rows is None else "row"
            texts[given] = f"{given.name}[{row}, point]" if varies else f"{given.name}_here"
            if not varies:
                by_row.append(f"        {given.name}_here = {given.name}[{row}, 0]\n")
        nodes = in_order([self.formula])
        uses = Counter(operand for node in nodes for operand in mentions(node))
        for node in nodes:
            if isinstance(node, Apply):
                texts[node] = filled(self._template(node), [texts[operand] for operand in node.operands])
                if uses[node] > 1:
                    body.append(f"                value{len(body)} = {texts[node]}\n")
                    texts[node] = f"value{len(body) - 1}"
            elif node.literal_value is not None:
                texts[node] = literal_text(node.literal_value)
        inputs = "".join(f", {given.name}" for given in self.inputs)
        return _LOOP.format(inputs=inputs, by_row="".join(by_row), body="".join(body), value=texts[self.formula])

    def add(self, total: Array, level: Array, effects: Array, values: Values) -> None:
        """To total (level, node, point), for effects (slot, level, node, point) and each row's `level`."""
        inputs = self.outer(values)
        if not self.compiled:
            named = {given.name: np.asarray(value)[:, None] for given, value in zip(self.inputs, inputs, strict=True)}
            named |= {effect.name: effects[slot, level] for slot, effect in enumerate(self.effects)}
            order = np.argsort(level, kind="stable")
            present, starts = np.unique(level[order], return_index=True)
            rows = np.broadcast_to(Program([self.formula])(named)[0], (self.rows, *total.shape[1:]))
            total[present] += np.add.reduceat(rows[order], starts)
            return
        shapes = [
            (given.size, total.shape[2] if varies else 1)
            for given, varies in zip(self.inputs, self.varying, strict=True)
        ]
        arguments = (total, level, *map(_laid_out, [effects, *inputs], [effects.shape, *shapes]))
        self._run = self._run or compiled_kernel(vector_source() + self.source(), arguments, quiet)
        self._run(*arguments)


def _laid_out(values: Array, shape: tuple[int, ...]) -> Array:
    """Contiguous and writable: numba takes any other array for another type."""
    return np.require(values if values.shape == shape else np.broadcast_to(values, shape), float, ["C", "W"])
