"""An unbiased estimate of the integral over a latent field.

With each row's density f replaced by its site t, the field is normal: it has a closed-form integral m and a law q. Then

    the true integral = m E_q[product of f / t].

The shared effects are drawn from q, in mirrored pairs. Given those, each level's own effects are integrated by a
randomised rule. So the sites decide only how much the estimate varies, never its mean.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sdspec.inference.codegen.quadratic import QuadraticForm
from sdspec.inference.conjugacy.fields import Field
from sdspec.inference.integrand.fields.limits import LevelLimits
from sdspec.inference.integrand.fields.rows import SitedRows
from sdspec.inference.integrand.fields.rules import LatticeRule
from sdspec.inference.integrand.normal_integral import normalisers
from sdspec.maths.arrays import EPSILON, Array, log_mean, log_sum
from sdspec.maths.linalg.blocks import ABSENT, block_roots
from sdspec.maths.special import vectorised
from sdspec.model.graph.evaluation import Values

_NODE_WORK, _LIMIT_WORK = 12, 40
"""For each effect of a level, at each node."""
_NOISE = 16 * EPSILON
"""What rounding may leave of an entry that cancels, relative to its first size."""
_HARMLESS = 0.01


@dataclass(frozen=True)
class Noise:
    """The random numbers of a batch."""

    normals: Array
    """As (element, draw, point). Those of the local effects are zero."""
    shifts: Array
    """As (axis, level, draw * point)."""


@dataclass(frozen=True)
class Weighed:
    """Draws of the field, and what each level makes of them."""

    log_normal: Array
    """log m."""
    centres: Array
    """The draws (element, draw * point), with each local effect at its conditional mean."""
    effects: Array
    """The nodes' distances from those, as (slot, level, node, draw * point)."""
    log_masses: Array
    """As (level, node, draw * point)."""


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
        width = field.blocks.shape[1]
        self.axes = width if self.rows else width - 1 - self.limits.first_slot
        """Of a level's rule. Without other rows only the limited slots count, and the last has a closed form."""
        self._order = np.argsort(field.groups, kind="stable")
        self._groups, self._starts = np.unique(field.groups[self._order], return_index=True)

    def work(self, rule: LatticeRule, draws: int) -> int:
        limited = self.field.blocks.shape[1] - self.limits.first_slot
        node = sum(rows.sums.work for rows in self.rows) + len(self.field.blocks) * (
            _NODE_WORK * self.axes + _LIMIT_WORK * limited
        )
        draw = sum(rows.program.work + rows.sums.outer.work for rows in self.rows) + len(self.form.elimination.keys)
        return self.form.work + self.form.elimination.batch_work + draws * (draw + rule.size * node)

    def noise(self, rng: np.random.Generator | None, draws: int, points: int) -> Noise:
        """Without `rng`: the centre of everything, which makes the estimate a smooth function, with a small bias."""
        local, shared, size = self.stages
        normals = np.zeros((size, draws, points))
        shape = (self.axes, len(self.field.blocks), draws * points)
        if rng is None:
            return Noise(normals, np.full(shape, 0.5))
        # The shifts come first, so that two models with the same levels get the same numbers for what they share.
        shifts = rng.random(shape)
        half = rng.standard_normal((size - local, (draws + 1) // 2, points))
        normals[local:] = np.concatenate([half, -half], axis=1)[:, :draws]
        normals[shared:] = normals[shared:, :1]
        return Noise(normals, shifts)

    def solve(self, values: Values, normals: Array) -> tuple[Array, Array, Array]:
        """log m; draws from q, as (element, draw * point); and the roots of the levels' precisions."""
        size = self.form.size
        elimination = self.form.elimination
        entries = self.form.entries(values, normals.shape[2])
        roots = block_roots(entries, elimination.block_positions)
        floors = _NOISE * entries[: size + 2]
        drawn = elimination.eliminate(entries)(normals, np.array([0.0, 1.0])[:, None, None])
        # m = (2 pi)^(size / 2) / sqrt(product of the pivots) * exp(-residual sum of squares / 2), times normalisers.
        log_m = size * vectorised.LOG_ROOT_2PI - 0.5 * (np.log(entries[:size]).sum(axis=0) + entries[size + 1])
        # Where cancellation has left a pivot or that sum as nothing but rounding, m is unknown.
        lost = (entries[:size] < floors[:size]).any(axis=0) | (floors[size + 1] > _HARMLESS * (1 + entries[size + 1]))
        log_m = np.where(lost, np.nan, log_m + self.normalisers(values))
        return log_m, drawn.reshape(size, -1) + self.form.reference[:, None], roots

    def named(self, elements: Array) -> dict[str, Array]:
        return {variable.name: elements[span] for variable, span in self.form.columns.items()}

    def weigh(self, values: Values, rule: LatticeRule, noise: Noise) -> Weighed:
        draws = noise.normals.shape[1]
        log_m, centres, roots = self.solve(values, noise.normals)
        values = {name: _repeated(value, draws) for name, value in values.items()} | self.named(centres)
        effects, log_masses = self._nodes(values, centres, np.tile(roots, draws), rule, noise.shifts)
        for rows in self.rows:
            rows.add(log_masses, effects, values)
        return Weighed(log_m, centres, effects, log_masses)

    def _nodes(
        self, values: Values, centres: Array, roots: Array, rule: LatticeRule, shifts: Array
    ) -> tuple[Array, Array]:
        """For a precision L L', the effects solve L'x = z from the last slot back. A limit cuts that slot's z."""
        z, log_masses = rule.nodes(shifts)
        width = len(roots)
        first = self.limits.first_slot
        effects = np.zeros((width, *log_masses.shape))
        if first < width:
            ends = self.limits.ends(values, centres.shape[1]) - centres[self.field.blocks.T]
        for slot in reversed(range(0 if self.rows else first, width)):
            pivot = roots[slot, slot][:, None]
            axis = slot - width + len(z)
            shift = sum(roots[later, slot][:, None] * effects[later] for later in range(slot + 1, width))
            score = z[axis] if axis >= 0 else 0.0
            if slot >= first:
                low, high = ends[:, slot, :, None] * pivot + shift
                if axis >= 0:
                    score, mass = vectorised.truncated_normal(low, high, z[axis])
                else:
                    mass = vectorised.log_symmetric_mass(low, high)
                log_masses += mass
            effects[slot] = (score - shift) / pivot
        return effects, log_masses

    def by_group(self, weighed: Weighed) -> Array:
        """Each group's log mean of f / t, as (group, draw, point): the sum over its levels of their rules' sums."""
        masses = weighed.log_masses
        by_level = log_sum(masses, axis=1) if masses.shape[1] > 1 else masses[:, 0]
        sums = np.add.reduceat(by_level[self._order], self._starts)
        return sums.reshape(len(sums), -1, len(weighed.log_normal))

    def log_integral(self, weighed: Weighed) -> Array:
        """log m + the sum over the groups of log(mean over the draws of f / t)."""
        return weighed.log_normal + log_mean(self.by_group(weighed), axis=1).sum(axis=0)

    def pick(self, weighed: Weighed, rng: np.random.Generator) -> dict[str, Array]:
        """One draw for each group and one node for each level, by their masses.

        Weighted by the estimate of the integral, these follow the posterior exactly.
        """
        blocks = self.field.blocks.T
        points = len(weighed.log_normal)
        # The largest of log mass + Gumbel noise is a draw in proportion to the masses.
        nodes = (weighed.log_masses + rng.gumbel(size=weighed.log_masses.shape)).argmax(axis=1)
        elements = weighed.centres.copy()
        at_nodes = np.take_along_axis(weighed.effects, nodes[None, :, None], 2)
        elements[blocks[blocks != ABSENT]] += at_nodes[blocks != ABSENT, 0]
        masses = self.by_group(weighed)
        chosen = np.zeros((self.field.element_groups.max() + 1, 1, points), dtype=int)
        chosen[self._groups, 0] = (masses + rng.gumbel(size=masses.shape)).argmax(axis=1)
        elements = elements.reshape(len(elements), -1, points)
        return self.named(np.take_along_axis(elements, chosen[self.field.element_groups], 1)[:, 0])

    def rounding(self, values: Values) -> float:
        """How far cancellation in the sum of squares may have moved log m."""
        return float(4 * EPSILON * self.form.entries(values, 1)[self.form.size + 1, 0])


def _repeated(value: Array, draws: int) -> Array:
    return value if draws == 1 or value.shape[1] == 1 else np.tile(value, draws)
