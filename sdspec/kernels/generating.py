"""From a plan of updates to the source of a Gibbs kernel and the arguments that go with it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdspec.conjugacy.families import PowerFamily
from sdspec.conjugacy.pairs import Conditional, is_level
from sdspec.conjugacy.sweeps import Levelwise, Sweep
from sdspec.integration.quadratic import QuadraticForm
from sdspec.kernels.writer import Writer
from sdspec.maths.arrays import Array
from sdspec.model.expressions import ONE, ZERO, Expr, Variable
from sdspec.model.graph import Factor

_HEADER = '''"""A Gibbs kernel. The state is x; numbers, sizes, columns and indices come in c, n, d and k."""

import math

import {helpers} as helpers
from {helpers} import compiled
'''

_SLICE = """

@compiled
def slice_update(rng, x, c, n, d, k, places, bounds, directions, start):
    # Neal (2003): step out, then shrink, along each direction fitted in warm-up.
    current = sliced_density(x, c, n, d, k)
    for which in range(len(directions)):
        for i in range(len(places)):
            start[i] = x[places[i]]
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
            jacobian = helpers.move_along(x, start, places, bounds, directions, which, distance)
            current = sliced_density(x, c, n, d, k) if jacobian > -math.inf else -math.inf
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


@dataclass(frozen=True)
class Kernel:
    source: str
    """With `{helpers}` in place of the helper module's name."""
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
    model, out = sweep.model, Writer(sweep.model.variables)
    form = (
        QuadraticForm(sweep.block, [f for f in model.touching(sweep.block) if not is_level(f)]) if sweep.block else None
    )
    out.work_size = form.slot_count if form else 0
    if sweep.sliced:
        with out.function("sliced_density(x, c, n, d, k)"):
            out.line("total = 0.0")
            for factor in model.touching(sweep.sliced):
                _accumulate(out, factor.rows, ["total"], [factor.log_density])
            out.line("return total")
    signature = "run(rng, x, draws, kept, c, n, d, k, w, block, places, bounds, directions, start, steps)"
    with out.function(signature), out.indented("for sweep in range(draws.shape[1]):"):
        for conditional in sweep.conjugate:
            _conjugate(out, conditional)
        for levelwise in sweep.levelwise:
            _levelwise(out, levelwise)
        if sweep.sliced:
            out.line("slice_update(rng, x, c, n, d, k, places, bounds, directions, start)")
        if form:
            _block(out, form)
        with out.indented("for i in range(len(kept)):"):
            out.line("draws[i, sweep] = x[kept[i]]")
    # Unsigned, so that numba need not test each index for counting from the end.
    indices = np.concatenate(out.pools["k"]).astype(np.uint32)
    data = (np.array(out.numbers), np.array(out.sizes, dtype=np.uint32), np.concatenate(out.pools["d"]), indices)
    sliced = sum(v.size for v in sweep.sliced) * sum(30 * f.rows for f in model.touching(sweep.sliced))
    levels = sum(20 * factor.rows for levelwise in sweep.levelwise for factor, _ in levelwise.factors)
    work = (
        sum(c.program.work + 10 * c.variable.size for c in sweep.conjugate)
        + sliced
        + levels
        + (form.work + form.elimination.work if form else 0)
    )
    source = _HEADER + _SLICE * bool(sweep.sliced) + out.text()
    return Kernel(source, out.starts, out.state_size, out.work_size, data, _block_arrays(form, out), work)


def _accumulate(out: Writer, rows: int, targets: Sequence[str], expressions: Sequence[Expr]) -> None:
    """Add each expression, over the rows, to its target. A target may depend on the row `i`."""
    pairs = [
        (target, expression) for target, expression in zip(targets, expressions, strict=True) if expression is not ZERO
    ]
    looped = [(target, expression) for target, expression in pairs if expression.rows is not None or "i]" in target]
    for target, expression in pairs:
        if (target, expression) not in looped:
            out.line(f"{target} += {out.size(rows)} * {out.values([expression])[0]}")
    if looped:
        with out.each_row(rows, [expression for _, expression in looped]) as names:
            out.line(*(f"{target} += {name}" for (target, _), name in zip(looped, names, strict=True)))


def _conjugate(out: Writer, conditional: Conditional) -> None:
    variable, sums = conditional.variable, [f"s{i}" for i in range(conditional.count)]
    out.state_changed()
    out.line(f"# {out.state(variable)}: conjugate {conditional.family.name}")
    if variable.rows is None:
        out.line(f"{' = '.join(sums)} = 0.0")
        for part in conditional.contributions:
            _accumulate(out, part.rows, sums, part.statistics)
        out.line(*_draw(out, conditional))
        return
    if variable.role == "latent" and conditional.family.name == "normal":
        # A probit's latent values: each has one row, precision 1 and the lower bound 0.
        means, waiting, size = out.scratch(variable.size), out.scratch(variable.size), out.size(variable.size)
        with out.each_row(variable.size, conditional.contributions[0].statistics[1:]) as (mean,):
            out.line(f"w[{means} + i] = {mean}")
        start = out.size(out.starts[variable])
        out.line(f"helpers.draw_positive_normals(rng, x[{start} : {start} + {size}], w[{means}:], w[{waiting}:])")
        return
    offsets, size = [out.scratch(variable.size) for _ in sums], out.size(variable.size)
    with out.indented(f"for i in range({size}):"):
        out.line(" = ".join([*(f"w[{offset} + i]" for offset in offsets), "0.0"]))
    for part in conditional.contributions:
        element = out.column(part.elements) + "i]"
        _accumulate(out, part.rows, [f"w[{offset} + {element}]" for offset in offsets], part.statistics)
    out.line(*(["whole = 0.0"] if variable.simplex else []))
    with out.indented(f"for i in range({size}):"):
        out.line(f"{', '.join(sums)} = {', '.join(f'w[{offset} + i]' for offset in offsets)}", *_draw(out, conditional))
    if variable.simplex:
        with out.indented(f"for i in range({size}):"):
            out.line(f"{out.state(variable)} /= whole")


def _draw(out: Writer, conditional: Conditional) -> list[str]:
    """The lines that draw one element from the statistics s0, s1, ..."""
    variable, family = conditional.variable, conditional.family
    target = out.state(variable)
    if isinstance(family, PowerFamily):
        shape = f"(s0 + 1.0) / {family.power}"
        if not family.tilted:
            return [f"{target} = {_power(f'(helpers.draw_gamma(rng, {shape}) / s1)', 1 / family.power)}"]
        draw = f"(helpers.draw_power_normal(rng, 2.0 * {shape}, s2 / root) / root)"
        return ["root = math.sqrt(2.0 * s1)", f"{target} = {_power(draw, 2 / family.power)}"]
    if family.name == "beta":
        return [f"{target} = helpers.draw_beta(rng, s0 + 1.0, s1 + 1.0)"]
    if family.name == "Dirichlet":
        return [f"{target} = helpers.draw_gamma(rng, s0 + 1.0)", f"whole += {target}"]
    noise = "rng.standard_normal()"
    if variable.bounded:
        low, high = (f"({out.number(bound)} - mean) * root" for bound in (variable.lower, variable.upper))
        noise = f"helpers.draw_truncated_normal(rng, {low}, {high})"
    return ["mean, root = s1 / s0, math.sqrt(s0)", f"{target} = mean + {noise} / root"]


def _power(base: str, power: float) -> str:
    return {1.0: base, -1.0: f"1.0 / {base}", -0.5: f"1.0 / math.sqrt{base}"}.get(power, f"{base} ** {power}")


def _levelwise(out: Writer, update: Levelwise) -> None:
    variable = update.variable
    target, size = out.state(variable), out.size(variable.size)
    old, ratio = out.scratch(variable.size), out.scratch(variable.size)
    factors: list[tuple[Factor, str]] = [(factor, out.column(elements) + "i]") for factor, elements in update.factors]

    def add_density(sign: Expr) -> None:
        out.state_changed()
        for factor, element in factors:
            _accumulate(out, factor.rows, [f"w[{ratio} + {element}]"], [sign * factor.log_density])

    out.line(f"# {target}: a Metropolis step for each level")
    with out.indented(f"for i in range({size}):"):
        out.line(f"w[{old} + i], w[{ratio} + i] = {target}, 0.0")
    add_density(-ONE)
    with out.indented(f"for i in range({size}):"):
        step, bounds = (
            f"steps{target[1:]} * rng.standard_normal()",
            f"{out.number(variable.lower)}, {out.number(variable.upper)}",
        )
        out.line(f"{target}, jacobian = helpers.moved({target}, {step}, {bounds})", f"w[{ratio} + i] += jacobian")
    add_density(ONE)
    with (
        out.indented(f"for i in range({size}):"),
        out.indented(f"if not w[{ratio} + i] > -rng.standard_exponential():"),
    ):
        out.line(f"{target} = w[{old} + i]")


def _block(out: Writer, form: QuadraticForm) -> None:
    out.state_changed()
    out.line("# the normal block")
    for coefficient, slot in form.slots.items():
        if coefficient.rows is None:
            out.line(f"w[{out.size(slot)}] = {out.values([coefficient])[0]}")
        else:
            with out.each_row(coefficient.rows, [coefficient]) as (name,):
                out.line(f"w[{out.size(slot)} + i] = {name}")
    out.line("helpers.draw_normal_block(rng, x, w, block)")


def _block_arrays(form: QuadraticForm | None, out: Writer) -> tuple[Array, ...]:
    """The arguments of `draw_normal_block`. The last two are scratch space."""
    if form is None:
        row, table, floats = np.zeros(0, dtype=np.uint32), np.zeros((0, 4), dtype=np.uint32), np.zeros(0)
        return row, row, floats, table, table, row, floats, floats, floats
    plan = form.elimination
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
