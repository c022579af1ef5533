"""An unbiased estimate of the integral over a latent field.

With each row's density f replaced by its site t, the field is normal: it has a closed-form integral m and a law q. Then

    the true integral = m E_q[product of f / t].

That mean is taken by two nested randomised rules: one over each group's shared effects and, given those, one over each
level's own effects. So the sites decide only how much the estimate varies, never its mean.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sdspec.inference.codegen.quadratic import QuadraticForm
from sdspec.inference.codegen.row_sums import Nodes
from sdspec.inference.conjugacy.fields import Field
from sdspec.inference.integrand.fields.limits import LevelLimits
from sdspec.inference.integrand.fields.rows import SitedRows
from sdspec.inference.integrand.fields.rules import MirroredRule, Rule
from sdspec.inference.integrand.normal_integral import normalisers
from sdspec.maths.arrays import EPSILON, Array, log_sum, places_within
from sdspec.maths.linalg.assembly import Drawing
from sdspec.maths.linalg.blocks import ABSENT, summing
from sdspec.maths.special import vectorised
from sdspec.model.graph.evaluation import Values

_NODE_WORK, _LIMIT_WORK, _SUM_WORK = 12, 40, 2
"""At each node: for each effect of a level, for each that has a limit, and for the level's sum."""
_NOISE = 16 * EPSILON
"""What rounding may leave of an entry that cancels, relative to its first size."""
_HARMLESS = 0.01
_TAIL = np.array([0.0, 1.0])[:, None, None]
"""The form's t and 1."""


@dataclass(frozen=True)
class FieldRules:
    local: Rule
    """Over each level's own effects. Its points are called nodes."""
    shared: Rule
    """Over each group's other effects. Its points are called draws."""


@dataclass(frozen=True)
class Noise:
    """The random numbers of a batch."""

    scores: Array
    """The nodes in standard units, as (axis, level, node, point)."""
    node_log_weights: Array
    normals: Array
    """The draws in standard units, as (element, draw, point). Those of the local effects are zero."""
    draw_log_weights: Array
    """As (group, draw, point)."""


@dataclass(frozen=True)
class Drawn:
    """What the sites' normal model gives."""

    log_normal: Array
    """log m."""
    elements: Array
    """As (element, draw, point)."""
    roots: Array
    """Of the levels' precisions."""


@dataclass(frozen=True)
class Weighed:
    """Draws of the field, with each local effect at its conditional mean, and what the levels make of them."""

    values: Values
    noise: Noise
    drawn: Drawn
    by_level: Array
    """The log mean of each level's f / t, as (level, draw, point)."""


class FieldIntegral:
    def __init__(self, field: Field) -> None:
        self.field = field
        self.limits = LevelLimits(field)
        self.rows = [SitedRows(field, number) for number in range(len(field.others))]
        self.stages = np.cumsum(
            [sum(v.size for v in part) for part in (field.local, field.shared, field.fixed)]
        ).tolist()
        factors = [*field.normal, *(site for rows in self.rows for site in rows.sites)]
        self.form = QuadraticForm(field.variables, factors, blocks=field.blocks, stages=self.stages)
        self.normalisers = normalisers(field.normal)
        self.levels, width = field.blocks.shape
        self.axes = width if self.rows else width - 1 - self.limits.first_slot
        """Of a level's rule. Without other rows only the limited slots count, and the last has a closed form."""
        self.group_count = int(max(field.element_groups.max(), field.groups.max())) + 1
        self._shared_groups = field.element_groups[self.stages[0] : self.stages[1]]
        self._shared_axes = places_within(self._shared_groups, np.argsort(self._shared_groups, kind="stable"))
        self.shared_axes = int(self._shared_axes.max(initial=-1)) + 1
        """Of a group's rule."""
        self._groups, self._sum_levels = summing(field.groups)

    def work(self, rules: FieldRules) -> int:
        limited = self.field.blocks.shape[1] - self.limits.first_slot
        at_each = sum(rows.sums.work for rows in self.rows) + self.levels * (_SUM_WORK + _LIMIT_WORK * limited)
        draw = sum(rows.draw_work for rows in self.rows) + self.form.elimination.entry_count // 4
        draw += _NODE_WORK * (self.stages[1] - self.stages[0]) + rules.local.size * at_each
        point = self.form.work // 4 + self.form.elimination.batch_work + sum(r.sums.outer.work for r in self.rows)
        return point + rules.local.size * self.levels * _NODE_WORK * self.axes + rules.shared.size * draw

    def noise(self, rng: np.random.Generator | None, rules: FieldRules, points: int) -> Noise:
        """Without `rng`, nothing is random. The estimate is then a smooth function, with a small bias."""
        local, shared, size = self.stages
        # The nodes come first, so that two models with the same levels get the same numbers for what they share.
        scores, node_log_weights = rules.local.nodes(rng, self.levels, points)
        shared_rule = rules.shared if rng or not self.shared_axes else MirroredRule(self.shared_axes, 1)
        of_groups, draw_log_weights = shared_rule.nodes(rng, self.group_count, points)
        normals = np.zeros((size, *draw_log_weights.shape[1:]))
        normals[local:shared] = of_groups[self._shared_axes, self._shared_groups]
        if rng:
            normals[shared:] = rng.standard_normal((size - shared, 1, points))
        return Noise(scores, node_log_weights, normals, draw_log_weights)

    def no_noise(self, points: int) -> Noise:
        """One node and one draw, both at the mean of q."""
        scores = np.zeros((self.axes, self.levels, 1, points))
        normals = np.zeros((self.form.size, 1, points))
        return Noise(scores, np.zeros(scores.shape[1:]), normals, np.zeros((self.group_count, 1, points)))

    def solve(self, values: Values, normals: Array) -> Drawn:
        size = self.form.size
        left = self.form.eliminated(values, normals.shape[2], Drawing(normals, _TAIL))
        squares = left.corner[1, 1]
        # m = (2 pi)^(size / 2) / sqrt(product of the pivots) * exp(-residual sum of squares / 2), times normalisers.
        log_m = size * vectorised.LOG_ROOT_2PI - 0.5 * (np.log(left.pivots).sum(axis=0) + squares)
        # Where cancellation has left a pivot or that sum as nothing but rounding, m is unknown.
        floors = _NOISE * left.diagonal
        lost = (left.pivots < floors[:size]).any(axis=0) | (floors[size + 1] > _HARMLESS * (1 + squares))
        log_m = np.where(lost, np.nan, log_m + self.normalisers(values))
        return Drawn(log_m, left.draws + self.form.reference[:, None, None], left.roots)

    def named(self, elements: Array) -> dict[str, Array]:
        return {variable.name: elements[span] for variable, span in self.form.columns.items()}

    def weigh(self, values: Values, noise: Noise) -> Weighed:
        drawn = self.solve(values, noise.normals)
        nodes = self._nodes(values, drawn, noise)
        if not self.rows:
            return Weighed(values, noise, drawn, log_sum(nodes.log_weights, axis=1))
        *others, last = self.rows
        nodes = self._with_rows(nodes, others, values, drawn)
        by_level = last.sums.integrals(nodes, last.predictors(values, drawn.elements), values)
        return Weighed(values, noise, drawn, by_level)

    @staticmethod
    def _with_rows(nodes: Nodes, factors: list[SitedRows], values: Values, drawn: Drawn) -> Nodes:
        """With log(f / t) of these factors' rows added to the weights."""
        for rows in factors:
            nodes = replace(nodes, log_weights=rows.sums.masses(nodes, rows.predictors(values, drawn.elements), values))
        return nodes

    def _nodes(self, values: Values, drawn: Drawn, noise: Noise) -> Nodes:
        """For a precision L L', the effects solve L'x = z from the last slot back. A limit cuts that slot's z."""
        z = noise.scores[:, :, :, None]
        log_weights = noise.node_log_weights[:, :, None]
        roots = drawn.roots[:, :, :, None, None]
        width = len(roots)
        first = self.limits.first_slot
        if first < width:
            ends = (
                self.limits.ends(values, drawn.elements.shape[2])[:, :, :, None] - drawn.elements[self.field.blocks.T]
            )
            log_weights = log_weights + np.zeros(drawn.elements.shape[1:])
        effects = np.zeros((width, *log_weights.shape))
        for slot in reversed(range(0 if self.rows else first, width)):
            axis = slot - width + len(z)
            shift = sum(roots[later, slot] * effects[later] for later in range(slot + 1, width))
            score = z[axis] if axis >= 0 else 0.0
            if slot >= first:
                low, high = ends[:, slot, :, None] * roots[slot, slot] + shift
                if axis >= 0:
                    score, mass = vectorised.truncated_normal(low, high, z[axis])
                else:
                    mass = vectorised.log_symmetric_mass(low, high)
                log_weights += mass
            effects[slot] = (score - shift) / roots[slot, slot]
        return Nodes(effects, log_weights)

    def by_group(self, weighed: Weighed) -> Array:
        """The log of each draw's part of its group's mean of f / t, as (group, draw, point)."""
        log_masses = weighed.noise.draw_log_weights.copy()
        log_masses[self._groups] += self._sum_levels(weighed.by_level)
        return log_masses

    def log_integral(self, weighed: Weighed) -> Array:
        """log m + the sum over the groups of log(mean of f / t)."""
        return np.asarray(weighed.drawn.log_normal + log_sum(self.by_group(weighed), axis=1).sum(axis=0))

    def pick(self, weighed: Weighed, rng: np.random.Generator) -> dict[str, Array]:
        """One draw for each group, and then one node for each level, by their masses.

        Weighted by the estimate of the integral, these follow the posterior exactly.
        """

        def by_mass(log_masses: Array) -> Array:
            """The largest of log mass + Gumbel noise is a draw in proportion to the masses."""
            return np.asarray((log_masses + rng.gumbel(size=log_masses.shape)).argmax(axis=1, keepdims=True))

        chosen = by_mass(self.by_group(weighed))[self.field.element_groups]
        drawn = replace(weighed.drawn, elements=np.take_along_axis(weighed.drawn.elements, chosen, 1))
        nodes = self._with_rows(self._nodes(weighed.values, drawn, weighed.noise), self.rows, weighed.values, drawn)
        effects = np.take_along_axis(nodes.effects, by_mass(nodes.log_weights)[None], 2)[:, :, 0, 0]
        blocks = self.field.blocks.T
        elements = drawn.elements[:, 0]
        elements[blocks[blocks != ABSENT]] += effects[blocks != ABSENT]
        return self.named(elements)

    def rounding(self, values: Values) -> float:
        """How far cancellation in the sum of squares may have moved log m."""
        return float(4 * EPSILON * self.form.eliminated(values, 1).diagonal[self.form.size + 1, 0])
