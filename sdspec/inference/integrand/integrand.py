"""What is left to integrate numerically, as a density over the whole space. At a point u, with x = chart(u):

    f(u) = (the integral of the joint density over the collapsed variables, given x) * |dx / du|.

A region of rank r on the normal block adds r - 1 standard normal coordinates, the noise rows. An integrand never
changes once it is built, so that a session can share it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from copy import copy
from functools import cached_property, partial

import numpy as np

from sdspec.inference.conjugacy.collapsing import Collapse
from sdspec.inference.integrand.fields.integral import FieldIntegral
from sdspec.inference.integrand.fields.tuning import Tuned, refined, settled
from sdspec.inference.integrand.normal_integral import NormalIntegral
from sdspec.inference.integrand.reparameterising import Chart, inner_range
from sdspec.maths.arrays import Array, log_sum, nothing_if_unknown
from sdspec.maths.integrate.modes import Mode
from sdspec.maths.integrate.transport import Transport
from sdspec.maths.special.curves import CURVE_ERROR
from sdspec.maths.special.vectorised import LOG_ROOT_2PI
from sdspec.model.graph.evaluation import Values
from sdspec.model.graph.factors import Density
from sdspec.model.laws.single_laws import EDGES
from sdspec.parallel import on_threads

_CELLS_AT_ONCE = 2**17
_NUMBERS_AT_ONCE = 2**21
_MARGINS = ((1e-100, 1e-15), (1e-80, 1e-13))
"""From a bound: in absolute terms, and relative to it."""
_DEFERRED = np.inf
"""No density has this log."""
_SETTLED = 1e-7
_LARGEST_LOG = 1e9
"""Past this, wide numbers lose their digits too: log 2 added to such a log is rounded."""


Seed = tuple[int, ...]


def in_chunks(function: Callable[[slice], Array], count: int, width: int, least: int = 32) -> Array:
    """Apply a function to a batch in parts that stay in the processor's cache. Under `least` points, one is best."""
    size = _CELLS_AT_ONCE // max(width, 1)
    size = size if size >= least else 1
    with np.errstate(all="ignore"):
        parts = [function(slice(start, min(start + size, count))) for start in range(0, count, size)]
    return np.concatenate(parts, axis=-1) if parts else np.zeros(0)


class Integrand:
    def __init__(self, plan: Collapse, *, plain: bool = False) -> None:
        self.plan = plan
        self.plain = plain
        self.normal = NormalIntegral(plan) if plan.block else None
        inside = set(plan.model.touching([*plan.block, *(plan.field.variables if plan.field else ())]))
        left = [f for f in plan.model.factors if f not in inside]
        touched = set(plan.model.touching(plan.collapsed))
        self.beside = Density(factor for factor in left if factor in touched)
        """The factors of the collapsed variables outside the normal block and the field."""
        self.rest = Density(factor for factor in left if factor not in touched and factor.law not in EDGES)
        self.walls = Density(factor for factor in left if factor.law in EDGES)
        self.boxes = [
            plan.rows_on([single.variable]).over([single.variable]).box()
            if single.truncated or plan.piece.involves(single.variable).any()
            else None
            for single in plan.singles
        ]
        # A field's estimate is random, so it needs a dimension to be averaged over.
        idle = int(plan.field is not None and not plan.dimension and not plain)
        self.dimension = plan.dimension + idle
        self.noise_rows = max(plan.rows_on(plan.block).rank - 1, 0) + idle
        block_work = self.normal.form.work + self.normal.form.elimination.batch_work if self.normal else 0
        programs = [density.program for density in (self.beside, self.rest, self.walls)]
        self._closed_work = (
            sum(p.work for p in programs) + block_work + 20 + (100 + 2 * self.noise_rows**2) * self.noise_rows
        )
        # Elimination is indexing, not arithmetic, and needs a long batch to pay for it.
        self.width = max(*(program.widest for program in programs), min(block_work // 16, 4096), 8)
        self._least = 32
        self.numbers_held = self.normal.form.elimination.numbers_held if self.normal else 0
        self.field: Tuned | None = None
        integral = None
        if plan.field:
            integral = FieldIntegral(plan.field)
            self.numbers_held += integral.form.elimination.numbers_held + 4 * sum(rows.count for rows in integral.rows)
            self.numbers_held += 16 * integral.field.blocks.size
        if self.numbers_held:
            # A power of two, so that two models of nearly one size split their points alike.
            batch = 2 ** int(np.clip(np.log2(_NUMBERS_AT_ONCE / self.numbers_held), 3 if integral else 0, 7))
            self.width = _CELLS_AT_ONCE // batch
            self._least = 1
        self.mode: Mode | None = None
        """Where its field was tuned; under a transport, the standard normal that it should resemble."""
        self.keeps_to_doubles = False
        """Whether a point that needs wide numbers counts as unknown."""
        self.transport: Transport | None = None
        """Fitted to the density itself, and applied before the chart."""
        if integral:
            self.field, self.mode = self._tuned(integral)

    @property
    def work(self) -> int:
        """Roughly the operations for one point."""
        return self.branches * (self._closed_work + (self.field.work if self.field else 0))

    @property
    def branches(self) -> int:
        return len(self.transport.modes) if self.transport else 1

    def _tuned(self, integral: FieldIntegral) -> tuple[Tuned, Mode | None]:
        """The field's rule, tuned at the mode that a search with that rule settles on; and that mode, if any."""

        def with_field(field: Tuned) -> Integrand:
            trial = copy(self)
            trial.field = field
            return trial

        starts = np.column_stack([np.zeros(self.dimension), np.median(self.prior_points, axis=1)])
        field, mode = settled(Tuned.first(integral), self.values_at, with_field, starts)
        if not np.isfinite(mode.height):
            return field, None
        return refined(field, mode, self._values_on_chart, fine=self.plain), mode

    def through(self, transport: Transport | None) -> Integrand:
        """The same integral, in the coordinates of this transport in place of its own."""
        other = copy(self)
        other.transport = transport
        if transport:
            other.mode = Mode(np.zeros(self.dimension), 0.0, np.eye(self.dimension), converged=True)
        elif self.transport:
            other.mode = self.transport.modes[0]
        return other

    def in_doubles(self) -> Integrand:
        """For a quick search: a pass with wide numbers costs as much as ten without."""
        quick = copy(self)
        quick.chart = self.chart
        quick.keeps_to_doubles = True
        return quick

    def with_rules_of(self, other: Integrand) -> Integrand:
        """The same integral. If their fields have the same levels, it uses its random numbers as the other does."""
        if not self.field or not other.field:
            return self
        alike = copy(self)
        alike.field = self.field.with_rules_of(other.field)
        return alike

    @cached_property
    def chart(self) -> Chart:
        return Chart(self.plan, plain=self.plain)

    def values_at(self, points: Array) -> dict[str, Array]:
        """On the first branch of its transport."""
        return self._values_on_chart(self._branches(points)[0][0])

    def _values_on_chart(self, points: Array) -> dict[str, Array]:
        return self._rounded(self.chart.values(points[: self.chart.dimension])[0], *_MARGINS[0])

    def _branches(self, points: Array) -> list[tuple[Array, Array]]:
        """The chart's coordinates that the points stand for, each with the log of its factor."""
        return self.transport(points) if self.transport else [(points, np.zeros(points.shape[1]))]

    def _rounded(self, values: Values, absolute: float, relative: float) -> dict[str, Array]:
        """The values as doubles that keep a margin from each bound."""
        rounded = {name: np.asarray(value) for name, value in values.items()}
        for i, variable in enumerate(self.plan.outer):
            if variable.bounded:
                low, high = inner_range(variable, absolute, relative, 1 / absolute)
                # Unequal margins show a dependence on the ratio of two tiny values.
                unequal = np.exp((i + np.arange(variable.size)[:, None] / variable.size) % 7) if low == absolute else 1
                rounded[variable.name] = np.clip(rounded[variable.name], low * unequal, high)
        return rounded

    @property
    def prior_points(self) -> Array:
        points = np.pad(self.chart.prior_points, [(0, self.noise_rows), (0, 0)])
        return self.transport.roughly_from(points) if self.transport else points

    def given(self, values: Values, noise: Array) -> Array:
        """The log integral over the collapsed variables. With noise rows, an unbiased estimate of the integral."""
        return self._within_walls(values, self._collapsed(values, noise) + self.rest(values))

    def _within_walls(self, values: Values, log_densities: Array) -> Array:
        """Beyond a wall the other factors may be undefined, but the density is known: it is zero."""
        return np.where(self.walls(values) == 0, log_densities, -np.inf) if self.walls.factors else log_densities

    def _collapsed(self, values: Values, noise: Array) -> Array:
        """The log integral over the normal block, its scale and the single conjugate variables."""
        filled = self._with_unit_scale(values)
        batch = noise.shape[1]
        total = self.normal(filled, noise) if self.normal else np.zeros(batch)
        for single, box in zip(self.plan.singles, self.boxes, strict=True):
            # The joint over the conditional is the marginal, at any value.
            family = single.family
            statistics = single.statistics(values, batch)
            typical = np.clip(family.typical(statistics), single.variable.lower, single.variable.upper)
            filled[single.variable.name] = typical
            parts = family.log_normaliser(statistics) - family.log_kernel(typical, statistics)
            if box:
                parts = parts + family.log_mass(box[0][:, None], box[1][:, None], statistics)
            total = total + parts.sum(axis=0)
        return total + self.beside(filled)

    def _given_widely(self, values: Values, noise: Array, over_field: Callable[[Values], Array | float]) -> Array:
        """`given`, for wide numbers. The closed forms take doubles, so they are read at two margins from the bounds.

        Where both readings agree, the closed forms have reached their limit. Where not, the density is unknown.
        """
        nearer, farther = (self._rounded(values, *margin) for margin in _MARGINS)
        collapsed = self._collapsed(nearer, noise) + over_field(nearer)
        if self.plan.collapsed:
            again = self._collapsed(farther, noise) + over_field(farther)
            agree = (np.abs(again - collapsed) < _SETTLED) | (collapsed == -np.inf)
            collapsed = np.where(agree, collapsed, np.nan)
        return self._within_walls(values, collapsed + self.rest(values))

    def given_each(self, values: Values, rng: np.random.Generator | None = None) -> Array:
        """`given`, for a long batch, with fresh noise."""
        shape = (self.noise_rows, next(iter(values.values())).shape[1])
        noise = rng.standard_normal(shape) if rng else np.zeros(shape)
        return self._in_chunks(
            lambda part: self.given({n: v[:, part] for n, v in values.items()}, noise[:, part]), shape[1]
        )

    def _in_chunks(self, function: Callable[[slice], Array], count: int) -> Array:
        return in_chunks(function, count, self.width, self._least)

    def _with_unit_scale(self, values: Values) -> dict[str, Array]:
        return {**values, self.plan.scale.variable.name: np.ones((1, 1))} if self.plan.scale else dict(values)

    def _over_field(self, points: Array, seed: Seed | None, values: Values) -> Array | float:
        if not self.field:
            return 0.0
        rng = None if seed is None else np.random.default_rng(seed)
        return self.field.integral.log_integral(self.field.weigh(values, points, rng))

    def _on_chart(self, points: Array, seed: Seed | None, *, defer: bool = False) -> Array:
        """`raw`, for one batch of points in the chart's coordinates."""
        outer, noise = np.split(points, [self.chart.dimension])
        values, jacobian = self.chart.values(outer)
        inside = self._collapsed(values, noise) + self.rest(values) + self._over_field(points, seed, values)
        log_densities = self._within_walls(values, inside) + jacobian
        lost = self.chart.is_lost(values, len(log_densities))
        extreme = self.chart.is_extreme(values, len(log_densities))
        if self.keeps_to_doubles:
            lost, extreme = lost | extreme, np.zeros_like(extreme)
        if extreme.any() and not defer:
            values, jacobian = self.chart.values(outer[:, extreme], wide=True)
            widely = self._given_widely(values, noise[:, extreme], partial(self._over_field, points[:, extreme], seed))
            log_densities[extreme] = np.where(np.abs(jacobian) < _LARGEST_LOG, widely + jacobian, np.nan)
        log_densities[lost] = np.nan
        log_density_of_noise = -(0.5 * noise**2 + LOG_ROOT_2PI).sum(axis=0)
        log_densities = np.where(log_densities == np.inf, np.nan, log_densities) + log_density_of_noise
        return np.where(extreme, _DEFERRED, log_densities) if defer else log_densities

    def raw(self, points: Array, seed: Seed | None = None, first: int = 0, *, defer: bool = False) -> Array:
        """The log density, NaN where it cannot be computed.

        With a field, it is the log of an unbiased estimate, whose random numbers follow from the `seed` and from the
        points' places, counted from `first`. Without a seed it is smooth and a little off, which suits a search.
        With `defer`, a point that needs wide numbers is only marked.
        """

        def chunk(part: slice) -> Array:
            key = None if seed is None else (*seed, first + part.start)
            logs = [
                self._on_chart(x, key, defer=defer) + log_factor for x, log_factor in self._branches(points[:, part])
            ]
            return logs[0] if len(logs) == 1 else log_sum(np.where(np.isnan(logs), -np.inf, logs), axis=0)

        return self._in_chunks(chunk, points.shape[1])

    def __call__(self, points: Array) -> Array:
        return log_densities_of(self, points)

    def numerical_error(self, point: Array) -> float:
        """Of the log density at a typical point: rounding in the normal block and in the field."""
        on_chart = self._branches(point[:, None])[0][0]
        values = self._with_unit_scale(self._values_on_chart(on_chart))
        in_block = float(self.normal.rounding(values, 1)[0]) if self.normal else 0.0
        in_block += CURVE_ERROR * sum(not factor.law.compiles for factor in self.plan.model.factors)
        return in_block + (self.field.rounding(values, on_chart) if self.field else 0.0)

    def _on_one_branch(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """For each point a branch, drawn by their densities; and the log of its factor over its chance."""
        branches = self._branches(points)
        if len(branches) == 1:
            return branches[0]
        on_chart, log_factors = map(np.array, zip(*branches, strict=True))
        logs = nothing_if_unknown(np.array([self._on_chart(x, None) for x in on_chart]) + log_factors)
        chosen = (logs + rng.gumbel(size=logs.shape)).argmax(axis=0)
        each = np.arange(len(chosen))
        return on_chart[chosen, :, each].T, (log_factors - logs + log_sum(logs, axis=0))[chosen, each]

    def complete(self, points: Array, rng: np.random.Generator, repeats: int = 1) -> tuple[dict[str, Array], Array]:
        """Values of all variables, `repeats` for each point: the collapsed ones are drawn given the points.

        A field takes no repeats. Its draws count only with their weights, so the log densities come with them.
        """
        variables = self.plan.model.variables
        seed = int(rng.integers(2**63)) if self.field else 0

        def chunk(part: slice) -> Array:
            some, log_factor = self._on_one_branch(points[:, part], rng)
            batch = part.stop - part.start
            values = self._values_on_chart(some)
            logs = log_factor[None, None]
            drawn = {name: value[:, None] for name, value in values.items()}
            drawn |= self.normal.draw(self._with_unit_scale(values), rng, batch, repeats) if self.normal else {}
            if self.field:
                weighed = self.field.weigh(values, some, np.random.default_rng((seed, part.start)))
                drawn |= {name: value[:, None] for name, value in self.field.integral.pick(weighed, rng).items()}
                outer, noise = np.split(some, [self.chart.dimension])
                logs += self.field.integral.log_integral(weighed) + self.given(values, noise)
                logs += self.chart.values(outer)[1] - 0.5 * np.square(noise).sum(axis=0)
            for single in self.plan.singles:
                statistics = np.tile(single.statistics(values, batch), repeats)
                drawn[single.variable.name] = single.family.draw(rng, statistics).reshape(-1, repeats, batch)
            parts = (logs, *(drawn[variable.name] for variable in variables))
            return np.concatenate(
                [np.broadcast_to(drawn_part, (len(drawn_part), repeats, batch)) for drawn_part in parts]
            )

        stacked = self._in_chunks(chunk, points.shape[1])
        logs, *parts = np.split(stacked.reshape(len(stacked), -1), np.cumsum([1, *(v.size for v in variables)]))
        return dict(zip((v.name for v in variables), parts, strict=False)), nothing_if_unknown(logs[0])


_WORK_FOR_TWO_THREADS, _WORK_FOR_A_PART = 8_000_000, 30_000_000
_MOST_PARTS = 256
_NUMBERS_IN_ALL_THREADS = 10**8


def log_densities_of(integrand: Integrand, points: Array, *, raw: bool = False, seed: Seed | None = None) -> Array:
    """The integrand, on every core where that pays."""
    count = points.shape[1]
    # A pass with wide numbers costs much the same for one point as for a batch, so those that need one go together.
    logs = _in_parts(integrand, points, seed, 0, defer=count > _CELLS_AT_ONCE // integrand.width)
    if (deferred := logs == _DEFERRED).any():
        logs[deferred] = _in_parts(integrand, points[:, deferred], seed, count, defer=False)
    return logs if raw else nothing_if_unknown(logs)


def _in_parts(integrand: Integrand, points: Array, seed: Seed | None, first: int, *, defer: bool) -> Array:
    """`Integrand.raw`, on threads. The parts do not depend on the number of cores."""
    count = points.shape[1]
    batch = _CELLS_AT_ONCE // integrand.width
    most = np.clip(_NUMBERS_IN_ALL_THREADS // max(batch * integrand.numbers_held, 1), 2, _MOST_PARTS)
    work = integrand.work * count
    parts = min(2 * math.ceil(work / (2 * _WORK_FOR_A_PART)), most) if work > _WORK_FOR_TWO_THREADS else 1
    # A field's random numbers go by whole batches.
    unit = batch if integrand.field and seed else 1
    size = unit * max(math.ceil(count / parts / unit), 1)

    def part(start: int) -> Array:
        return integrand.raw(points[:, start : start + size], seed, first + start, defer=defer)

    return np.concatenate([np.zeros(0), *on_threads(part, range(0, count, size))])


def seed_from(integrand: Integrand, rng: np.random.Generator) -> Seed | None:
    return (int(rng.integers(2**63)),) if integrand.field else None
