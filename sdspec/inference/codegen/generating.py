"""From a plan of updates to the source of a Gibbs kernel and the arguments that go with it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdspec.inference.codegen.naming import bare
from sdspec.inference.codegen.quadratic import QuadraticForm
from sdspec.inference.codegen.updates import LOCALS, add_rows, write_block, write_conjugate, write_levelwise
from sdspec.inference.codegen.writer import INPUTS, Writer
from sdspec.inference.conjugacy.pairs import is_level
from sdspec.inference.conjugacy.sweeps import Sweep
from sdspec.maths.arrays import Array
from sdspec.maths.linalg.elimination import Elimination
from sdspec.model.graph.expressions import Variable

_HEADER = '''"""A Gibbs sampler. Each function first names its parts of the flat arrays that it is given."""

import math

import {helpers} as helpers
from {helpers} import compiled
'''

_SLICE = f"""

@compiled
def slice_update(rng, {INPUTS}, places, bounds, directions, start):
    # Neal (2003): step out, then shrink, along each direction fitted in warm-up.
    current = sliced_density({INPUTS})
    for which in range(len(directions)):
        for i in range(len(places)):
            start[i] = state[places[i]]
        level = current - rng.standard_exponential()
        left = -rng.random()
        right = left + 1.0
        left_steps = int(30 * rng.random())
        right_steps = 29 - left_steps
        for attempt in range(200):
            shrinking = left_steps == 0 and right_steps == 0
            distance = left if left_steps else right if right_steps else left + (right - left) * rng.random()
            if attempt == 199:
                distance = 0.0
            jacobian = helpers.move_along(state, start, places, bounds, directions, which, distance)
            current = sliced_density({INPUTS}) if jacobian > -math.inf else -math.inf
            inside = current + jacobian > level
            if shrinking and inside:
                break
            if shrinking:
                left, right = (distance, right) if distance < 0.0 else (left, distance)
            elif left_steps:
                left, left_steps = (left - 1.0, left_steps - 1) if inside else (left, 0)
            else:
                right, right_steps = (right + 1.0, right_steps - 1) if inside else (right, 0)
"""


_RUN = f"run(rng, {INPUTS}, work, block, places, bounds, directions, start, steps, draws, kept)"
_RESERVED = {
    *re.findall(r"\w+", _RUN), *LOCALS, "math", "helpers", "compiled", "abs", "min", "max", "len", "range",
    "sliced_density", "slice_update", "sweep", "total", "level", "i", "j",
}  # fmt: skip
_SLICE_WORK, _STEP_WORK, _DRAW_WORK = 30, 20, 10
"""Operations for each row of a slice update, for each row of a Metropolis step, and for one draw."""


@dataclass(frozen=True)
class Kernel:
    source: str
    """What is compiled, with `{helpers}` in place of the helper module's name."""
    listing: str
    """The same code with the model's own names, and with comments."""
    starts: dict[Variable, int]
    state_size: int
    work_size: int
    data: tuple[Array, Array, Array, Array]
    block: tuple[Array, ...]
    work: int
    """Roughly the operations in one sweep."""

    def places(self, variables: Sequence[Variable]) -> Array:
        return np.array([self.starts[v] + i for v in variables for i in range(v.size)], dtype=np.int64)


def generate(sweep: Sweep) -> Kernel:
    model = sweep.model
    out = Writer(sweep.model.variables, _RESERVED)
    normal = [factor for factor in model.touching(sweep.block) if not is_level(factor)]
    form = QuadraticForm(sweep.block, normal, for_kernel=True) if sweep.block else None
    out.work_size = form.slot_count if form else 0
    if sweep.sliced:
        with out.function(f"sliced_density({INPUTS})"):
            out.begin("The log density of every factor that holds a sliced parameter")
            out.line("total = 0.0")
            for factor in model.touching(sweep.sliced):
                add_rows(out, factor, ["total"], [factor.log_density])
            out.line("return total")
    with out.function(_RUN), out.indented("for sweep in range(draws.shape[1]):"):
        for conditional in sweep.conjugate:
            write_conjugate(out, conditional)
        for levelwise in sweep.levelwise:
            write_levelwise(out, levelwise)
        if sweep.sliced:
            out.begin(f"{', '.join(map(out.name_of, sweep.sliced))} | rest is not conjugate: slice sampling")
            out.line(f"slice_update(rng, {INPUTS}, places, bounds, directions, start)")
            out.reload(sweep.sliced)
        if form:
            write_block(out, form)
        out.begin()
        with out.indented("for i in range(len(kept)):"):
            out.line("draws[i, sweep] = state[kept[i]]")
    # Unsigned, so that numba need not test each index for counting from the end.
    sizes = np.array(out.sizes, dtype=np.uint32)
    indices = np.concatenate(out.pools["indices"]).astype(np.uint32)
    data = (np.array(out.numbers), sizes, np.concatenate(out.pools["columns"]), indices)
    text = _HEADER + out.text() + (_SLICE if sweep.sliced else "")
    listing = out.names.shown(text.replace("{helpers}", "sdspec_helpers"))
    arrays = _block_arrays(form, out)
    return Kernel(bare(text), listing, out.starts, out.state_size, out.work_size, data, arrays, _work(sweep, form))


def _work(sweep: Sweep, form: QuadraticForm | None) -> int:
    sliced = sum(v.size for v in sweep.sliced) * sum(_SLICE_WORK * f.rows for f in sweep.model.touching(sweep.sliced))
    levels = sum(_STEP_WORK * factor.rows for levelwise in sweep.levelwise for factor, _ in levelwise.factors)
    conjugate = sum(c.program.work + _DRAW_WORK * c.variable.size for c in sweep.conjugate)
    return conjugate + sliced + levels + (form.work + _pivots(form).work if form else 0)


def _pivots(form: QuadraticForm) -> Elimination:
    assert isinstance(form.elimination, Elimination)
    return form.elimination


def _block_arrays(form: QuadraticForm | None, out: Writer) -> tuple[Array, ...]:
    """The arguments of `draw_normal_block`. The last two are scratch space."""
    if form is None:
        row = np.zeros(0, dtype=np.uint32)
        table = np.zeros((0, 4), dtype=np.uint32)
        floats = np.zeros(0)
        return row, row, floats, table, table, row, floats, floats, floats
    plan = _pivots(form)
    edges, updates = plan.flattened()
    # The corner is the marginal density, which a draw does not need.
    feeds = np.flatnonzero(~np.isin(form.positions, plan.tail))
    feeds = feeds[np.argsort(form.positions[feeds], kind="stable")]
    ends = np.searchsorted(form.positions[feeds], np.arange(len(plan.keys) + 1))
    places = np.array([out.starts[v] + i for v in form.block for i in range(v.size)])
    indices = (ends, form.sources[feeds], updates[~np.isin(updates[:, 0], plan.tail)], edges, places)
    unsigned = [np.ascontiguousarray(index, dtype=np.uint32) for index in indices]
    values = np.zeros(form.order)
    values[form.size + 1] = 1.0
    return *unsigned[:2], form.weights[feeds], *unsigned[2:], form.reference, np.zeros(len(plan.keys)), values
