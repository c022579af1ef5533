"""A formula of each row, summed within levels, at many values of each level's own effects.

    mass[level, node, draw, point] = log weight + the sum over the level's rows of formula(row, centres, effects)

Parts that depend on neither the centres nor the effects are left to numpy. The rest is one loop, whose innermost index
runs over a batch of points: it reads and writes neighbouring numbers only, so it vectorises.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdspec.inference.codegen.formulas import filled, literal_text, mentions
from sdspec.inference.codegen.naming import KernelNames, bare
from sdspec.inference.codegen.numba_cache import can_compile, run_compiled, vector_source
from sdspec.maths.arrays import Array, log_sum
from sdspec.maths.functions import OPERATIONS
from sdspec.maths.linalg.blocks import summing
from sdspec.model.graph.evaluation import Program, Values
from sdspec.model.graph.expressions import Apply, Constant, Expr, Variable, in_order, rebuild

MANY_ROWS = 300
"""With fewer, numpy is done before numba has loaded."""
_VECTOR_FUNCTIONS = {"exp": 5, "log": 6, "log1p": 8, "softplus": 12, "log_normal_cdf": 20, "log_normal_mass": 35}
"""Those of `vector_maths`, each with its cost in plain operations."""
_VECTOR_TEMPLATES = {
    "exp": "exp({})",
    "log": "log({})",
    "log1p": "log1p({})",
    "softplus": "softplus({})",
    "square": "square({})",
    "logistic": "1.0 / (1.0 + exp(-{}))",
    "log_normal_cdf": "log_normal_cdf({})",
    "log_normal_mass": "log_normal_mass({}, {})",
}
_CALL_WORK, _NUMPY_WORK, _VECTOR_WORK = 15, 2, 0.2
"""Of a call of the C library, an operation in numpy, and a vectorised one."""
_LOOP = """

@compiled
def run(masses, by_level, log_weights, effects, centres, rows, starts{inputs}):
    nodes, draws, points = masses.shape[1:]
    top = np.empty(draws * points)
    for level in range(len(by_level)):
        mass = masses[min(level, len(masses) - 1)]
        for node in range(nodes):
            for draw in range(draws):
                weight_draw = min(draw, log_weights.shape[2] - 1)
                for point in range(points):
                    mass[node, draw, point] = log_weights[level, node, weight_draw, point]
        for row in rows[starts[level] : starts[level + 1]]:
{by_row}            for node in range(nodes):
                for draw in range(draws):
                    effect_draw = min(draw, effects.shape[3] - 1)
                    for point in range(points):
{body}                        # log(the row's density / its normal site)
                        mass[node, draw, point] += {value}
        # The level's integral over its own effects: the sum over its nodes
        log_sum_rows(mass.reshape(nodes, draws * points), by_level[level], top)
"""
_RESERVED = {
    *[
        "run",
        "masses",
        "mass",
        "by_level",
        "log_weights",
        "effects",
        "centres",
        "rows",
        "starts",
        "nodes",
        "draws",
        "points",
        "top",
        "level",
        "node",
    ],
    *[
        "draw",
        "weight_draw",
        "effect_draw",
        "point",
        "row",
        "np",
        "math",
        "helpers",
        "compiled",
        "min",
        "max",
        "abs",
        "len",
        "range",
        "log_sum_rows",
    ],
    *_VECTOR_TEMPLATES,
}


@dataclass(frozen=True)
class Nodes:
    """Where each level's effects are tried. Where the draws share them, that axis has the length 1."""

    effects: Array
    """As (slot, level, node, draw, point)."""
    log_weights: Array
    """As (level, node, draw, point)."""


class RowSums:
    def __init__(
        self,
        formula: Expr,
        level: Array,
        effects: Sequence[Variable],
        centres: Sequence[Variable],
        fixed: Collection[Variable],
    ) -> None:
        """`level` holds each row's. The `fixed` variables are the same for all points of a batch."""
        self.level = level
        self.effects = tuple(effects)
        self.centres = tuple(centres)
        nodes = in_order([formula])
        inner = {node for node in nodes if any(variable in (*effects, *centres) for variable in node.variables)}
        outer = [operand for node in nodes if node in inner for operand in node.operands]
        outer = [node for node in dict.fromkeys([*outer, formula]) if node not in inner and node.literal_value is None]
        self.outer = Program(outer)
        self.inputs = [Variable(f"`input {i}", node.rows, "latent") for i, node in enumerate(outer)]
        self.varying = [any(variable not in fixed for variable in node.variables) for node in outer]
        (self.formula,) = rebuild([formula], lambda leaf: leaf, dict(zip(outer, self.inputs, strict=True)))
        self.compiled = len(level) >= MANY_ROWS and can_compile()
        self.work = int(len(level) * sum(self._work_of(node) for node in inner if isinstance(node, Apply)))
        """For one node of one draw of one point."""
        self._by_level = np.argsort(level, kind="stable")

    def _work_of(self, node: Apply) -> float:
        template = _template(node)
        if "math." in template or "helpers." in template:
            return _CALL_WORK
        return _VECTOR_FUNCTIONS.get(node.operation, 1) * (_VECTOR_WORK if self.compiled else _NUMPY_WORK)

    @cached_property
    def _text(self) -> tuple[str, KernelNames]:
        names = KernelNames(_RESERVED)
        texts: dict[Expr, str] = {}
        by_row = list[str]()
        body = list[str]()

        def assign(lines: list[str], node: Expr, wish: str, value: str) -> None:
            texts[node] = names.new(wish)
            lines.append(f"{texts[node]} = {value}")

        for slot, effect in enumerate(self.effects):
            assign(body, effect, _own_name(effect), f"effects[{slot}, level, node, effect_draw, point]")
        for place, centre in enumerate(self.centres):
            assign(body, centre, "centre", f"centres[{place}, row, draw, point]")
        arguments = [names.new(_own_name(node), "given") for node in self.outer.outputs]
        for given, argument, varies in zip(self.inputs, arguments, self.varying, strict=True):
            row = "0" if given.rows is None else "row"
            if varies:
                texts[given] = f"{argument}[{row}, point]"
            else:
                assign(by_row, given, f"{names.shown(argument)}_here", f"{argument}[{row}, 0]")
        nodes = in_order([self.formula])
        uses = Counter(operand for node in nodes for operand in mentions(node))
        for node in nodes:
            if isinstance(node, Apply):
                texts[node] = filled(_template(node), [texts[operand] for operand in node.operands])
                if uses[node] > 1:
                    assign(body, node, "value", texts[node])
            elif node.literal_value is not None:
                texts[node] = literal_text(node.literal_value)
        text = _LOOP.format(
            inputs="".join(f", {argument}" for argument in arguments),
            by_row="".join(f"{' ' * 12}{line}\n" for line in by_row),
            body="".join(f"{' ' * 24}{line}\n" for line in body),
            value=texts[self.formula],
        )
        return text, names

    @cached_property
    def _source(self) -> str:
        return vector_source() + bare(self._text[0])

    @property
    def listing(self) -> str:
        """The loop, with the model's own names."""
        text, names = self._text
        return names.shown(text)

    def masses(self, nodes: Nodes, centres: Array, values: Values) -> Array:
        """As (level, node, draw, point), for centres (predictor, row, draw, point)."""
        if not self.compiled:
            return self._in_numpy(nodes, centres, values)
        masses = np.empty((*nodes.log_weights.shape[:2], *centres.shape[2:]))
        self._in_kernel(masses, nodes, centres, values)
        return masses

    def integrals(self, nodes: Nodes, centres: Array, values: Values) -> Array:
        """The log sum of each level's masses, as (level, draw, point). A kernel holds only one level's at a time."""
        if not self.compiled:
            return np.asarray(log_sum(self._in_numpy(nodes, centres, values), axis=1))
        return self._in_kernel(np.empty((1, nodes.log_weights.shape[1], *centres.shape[2:])), nodes, centres, values)

    def each_row(self, centres: Array, values: Values) -> Array:
        """The formula itself with the effects at 0, as (row, draw, point)."""
        rows = len(self.level)
        log_weights = np.zeros((rows, 1, 1, centres.shape[3]))
        nodes = Nodes(np.zeros((len(self.effects), *log_weights.shape)), log_weights)
        if not self.compiled:
            return self._rows_in_numpy(nodes.effects, centres, values)[:, 0].copy()
        masses = np.empty((rows, 1, *centres.shape[2:]))
        self._in_kernel(masses, nodes, centres, values, rows_alone=True)
        return masses[:, 0]

    def _rows_in_numpy(self, effects: Array, centres: Array, values: Values) -> Array:
        """As (row, node, draw, point), for each row's own effects."""
        inputs = zip(self.inputs, self.outer(values), strict=True)
        named = {given.name: np.asarray(value)[:, None, None] for given, value in inputs}
        named |= {effect.name: value for effect, value in zip(self.effects, effects, strict=True)}
        named |= {centre.name: value[:, None] for centre, value in zip(self.centres, centres, strict=True)}
        shape = (len(self.level), effects.shape[2], *centres.shape[2:])
        return np.broadcast_to(Program([self.formula])(named)[0], shape)

    def _in_numpy(self, nodes: Nodes, centres: Array, values: Values) -> Array:
        rows = self._rows_in_numpy(nodes.effects[:, self.level], centres, values)
        masses = nodes.log_weights + np.zeros(rows.shape[1:])
        present, sums = summing(self.level)
        masses[present] += sums(rows)
        return masses

    def _in_kernel(
        self, masses: Array, nodes: Nodes, centres: Array, values: Values, *, rows_alone: bool = False
    ) -> Array:
        levels = len(nodes.log_weights)
        draws, points = centres.shape[2:]
        if rows_alone:
            rows = np.arange(levels)
            starts = np.arange(levels + 1)
        else:
            rows = self._by_level
            starts = np.searchsorted(self.level[rows], np.arange(levels + 1))
        inputs = [
            _laid_out(np.broadcast_to(value, shape) if np.shape(value) != shape else value)
            for given, varies, value in zip(self.inputs, self.varying, self.outer(values), strict=True)
            for shape in [(given.size, points if varies else 1)]
        ]
        by_level = np.empty((levels, draws * points))
        arrays = map(_laid_out, (nodes.log_weights, nodes.effects, centres))
        run_compiled(self._source, masses, by_level, *arrays, rows.astype(np.uint32), starts, *inputs)
        return by_level.reshape(levels, draws, points)


def _template(node: Apply) -> str:
    return _VECTOR_TEMPLATES.get(node.operation, OPERATIONS[node.operation].template)


def _own_name(node: Expr) -> str:
    """A name for a reader. That of a variable of our own starts with a backtick, and ends with its numbers."""
    if isinstance(node, Constant):
        return node.label
    return "_".join(variable.name.lstrip("`").split(" ")[0] for variable in node.variables)


def _laid_out(values: Array) -> Array:
    """Contiguous and writable: numba takes any other array for another type."""
    return np.require(values, float, ["C", "W"])
