"""The modes of an integrand, sought from the data's side and from the priors' side.

A mode's mass is Laplace's approximation. Two modes count as one if they lie within two sds of each other.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sdspec.inference.integrand.breaks import least_room, rooms
from sdspec.inference.integrand.integrand import Integrand, log_densities_of
from sdspec.inference.integrate.failures import improper
from sdspec.inference.integrate.rival_scales import swapped_starts
from sdspec.maths.arrays import Array
from sdspec.maths.integrate.modes import MOST_FOR_NEWTON, LogDensity, Mode, approach, climb, find_mode
from sdspec.model.build.identification import may_have_several_modes
from sdspec.model.graph.expressions import apply
from sdspec.model.laws.single_laws import REGION

COSTLY_WORK = 100_000
"""Above this many operations for each point, searches, pilots and first rounds are kept small."""
_TOLERANCE = 1e-4
MOST_DIMENSIONS = 30
_MOST_MODES = 8
_LEAST_STARTS = 4
_MOST_STARTS = 24
_SEARCH_WORK = 2e6
"""For one Newton step from all the starts."""
_HELD_STEPS = 8
_FREE_STEPS = 40
_SCALE_JUMP = 4.0
"""The sd of a trial move in the log of a scale."""
_APART = 2.0
"""In sds."""
_LEAST_LOG_MASS = -30.0
"""Beside the main mode. So light a mode adds nothing to the evidence, but a point null may lie in it."""
RAY = 4 * 1.4 ** np.arange(36)
"""Distances from the mode, in sds."""
_SHORT_RAY = 8
"""So many of them serve for the logs of a mixed model's scales."""
DEEP = 3.0
"""A chain seldom crosses a valley that lies this far, in logs, below the lower of its two peaks."""


def _surface(integrand: Integrand) -> LogDensity:
    """What is climbed. Against a wall, a density exp(-x / s) has no curvature; x exp(-x / s) has mode and sd s."""
    if not (forms := rooms(integrand.plan.model)) or integrand.plain:
        return partial(log_densities_of, integrand)
    # A hypothesis's formula can have a pole, as a ratio does, which would draw every search to itself.
    regions = [factor.value for factor in integrand.plan.model.factors if factor.law is REGION]
    room = least_room(integrand, [-apply("expm1", -form) if form in regions else form for form in forms])
    return lambda points: np.nan_to_num(
        log_densities_of(integrand, points) + np.log(room(points)), nan=-np.inf, posinf=-np.inf, neginf=-np.inf
    )


def _on_integrand(integrand: Integrand, mode: Mode) -> Mode:
    return replace(mode, height=float(integrand(mode.point[:, None])[0]))


def _climbed(
    integrand: Integrand, starts: Array, roots: Array, steps: int = 100, known: Sequence[Mode] = ()
) -> list[Mode]:
    """From each start. In a large mixed model the gradient leads the way, and what comes to a `known` mode is left."""
    is_large = integrand.plan.is_mixed and integrand.dimension > MOST_FOR_NEWTON
    if is_large:
        guesses = [Mode(start, 0.0, root, converged=False) for start, root in zip(starts.T, roots, strict=True)]
        near = [approach(_surface(integrand), guess) for guess in guesses]
        near = [mode for mode in near if all(_may_be_another(old, mode) for old in known)]
        if not near:
            return []
        starts = np.column_stack([mode.point for mode in near])
        roots = np.array([mode.root for mode in near])
    return climb(_surface(integrand), starts, roots, _TOLERANCE, steps)


def _may_be_another(known: Mode, near: Mode) -> bool:
    is_apart = np.linalg.norm(np.linalg.solve(known.root, near.point - known.point)) > _APART
    return bool(is_apart and near.height > known.height + _LEAST_LOG_MASS)


def main_mode(integrand: Integrand, rng: np.random.Generator, near: Mode | None = None) -> Mode:
    """Climbed to from a mode `near` it, or else searched for from the origin and the prior's median."""
    size = integrand.dimension
    surface = _surface(integrand)
    drawn = integrand.prior_points
    near = integrand.mode or near
    mode = _climbed(integrand, near.point[:, None], near.root[None])[0] if near and size else None
    if mode is None or not mode.converged:
        starts = np.column_stack([np.zeros(size), np.median(drawn, axis=1), *([mode.point] if mode else [])])
        if not np.isfinite(surface(starts)).any():
            starts = np.hstack([drawn, rng.standard_normal((size, 2000)) * np.geomspace(0.3, 1000, 2000)])
        mode = find_mode(surface, starts, _TOLERANCE, thrifty=integrand.plan.is_mixed)
    mode = _on_integrand(integrand, mode)
    if size and np.isfinite(mode.height) and any(not factor.law.proper for factor in integrand.plan.model.factors):
        _refuse_improper(integrand, mode)
    return mode


def _refuse_improper(integrand: Integrand, mode: Mode) -> None:
    """A proper density must fall faster than 1 / distance in every direction, and onward from the origin."""
    axes = np.hstack([mode.root, -mode.root])
    reach = 30 * 10.0 ** np.arange(6)
    far = integrand(mode.point[:, None] + (axes[:, :, None] * reach).reshape(len(axes), -1)).reshape(-1, len(reach))
    level = far + np.log(reach) > mode.height + 2
    # At a kink the scales can be far too small, so a fall farther out clears a direction. A zero may be an overflow.
    falls = ~level & ((far > -np.inf) | bool(rooms(integrand.plan.model)))
    if (level[:, :2].any(axis=1) & ~falls[:, 2:].any(axis=1)).any():
        raise improper(integrand)
    moved = not mode.converged or np.abs(np.linalg.solve(mode.root, mode.point)).max() > 0.1
    if moved and integrand(31 * mode.point[:, None])[0] > mode.height - 1e-3:
        raise improper(integrand)


def all_modes(
    integrand: Integrand, main: Mode, rng: np.random.Generator, most_starts: int = _MOST_STARTS
) -> list[Mode]:
    """The heaviest first. A prior at odds with the data, or a mean that is not linear, makes more than one."""
    if not integrand.dimension:
        return [main]
    modes = _with_modes_from(integrand, [main], _searching_starts(integrand, main, rng, most_starts))
    # Each new mode may have rival scales of its own.
    tried: list[Mode] = []
    while len(tried) < _MOST_MODES and (untried := [m for m in modes if all(_are_apart(m, old) for old in tried)]):
        tried.append(untried[0])
        modes = _with_modes_from(integrand, modes, swapped_starts(integrand, untried[0]))
    if modes[0] is main and len(modes) == 1:
        return modes
    modes = sorted((_on_integrand(integrand, mode) for mode in modes), key=lambda mode: -mode.log_mass)
    return [mode for mode in modes[:_MOST_MODES] if mode.log_mass > modes[0].log_mass + _LEAST_LOG_MASS]


def only_mode(integrand: Integrand, rng: np.random.Generator) -> Mode | None:
    """By a short search in doubles. None unless the graph, the priors and that search all point to a single mode."""
    model = integrand.plan.model
    if may_have_several_modes(model) or not all(factor.law.proper for factor in model.factors):
        return None
    quick = integrand.in_doubles()
    main = main_mode(quick, rng)
    if not main.converged or not np.isfinite(main.height) or _is_in_conflict(quick, main):
        return None
    return main if len(all_modes(quick, main, rng, _LEAST_STARTS)) == 1 else None


def _with_modes_from(integrand: Integrand, known: list[Mode], starts: Array) -> list[Mode]:
    """The known modes and those that the starts lead to, each once, and the heaviest first."""
    if not starts.size:
        return known
    roots = np.tile(np.diag(_spread(known[0])), (starts.shape[1], 1, 1))
    others = [mode for mode in _climbed(integrand, starts, roots, _FREE_STEPS, known) if mode.converged]
    modes: list[Mode] = []
    for mode in sorted([*known, *others], key=lambda mode: -mode.log_mass):
        if all(_are_apart(kept, mode) for kept in modes):
            modes.append(mode)
    return modes


def _spread(mode: Mode) -> Array:
    """To search with. The mode may be a shelf as wide as a vague prior, whose scale would step over any other."""
    return np.minimum(mode.sds, 1.0)


def _searching_starts(integrand: Integrand, main: Mode, rng: np.random.Generator, most: int) -> Array:
    """Either side can win a conflict, and the loser is then explained away by a large scale.

    So each search first holds some coordinates, at a prior's value or at another scale, while the rest adapt.
    """
    size = integrand.dimension
    suspect = may_have_several_modes(integrand.plan.model)
    count = int(min(most, _SEARCH_WORK / (integrand.work * size * (size + 1))))
    if suspect or _is_in_conflict(integrand, main):
        count = max(count, _LEAST_STARTS)
    if not count or size > MOST_DIMENSIONS:
        return np.zeros((size, 0))
    starts, held = _held_starts(integrand, main, rng, count)
    adapted = _climbed(integrand, starts, _spread(main) * ~held.T[:, :, None] * np.eye(size), _HELD_STEPS)
    starts = np.column_stack([*(mode.point for mode in adapted), *_ray_starts(integrand, main, suspect=suspect)])
    return np.column_stack([starts, _scattered_starts(integrand, main, rng, count)]) if suspect else starts


def _are_apart(first: Mode, second: Mode) -> bool:
    """In the scales of either, since a narrow peak may stand on a wide shelf; or by those scales themselves."""
    distance = max(np.linalg.norm(np.linalg.solve(mode.root, first.point - second.point)) for mode in (first, second))
    return bool(distance > _APART or abs(first.height - first.log_mass - second.height + second.log_mass) > _APART)


def _is_in_conflict(integrand: Integrand, mode: Mode) -> bool:
    """Whether the mode lies beyond all the draws of some proper prior."""
    drawn = integrand.chart.prior_points
    chart = integrand.chart
    point = mode.point[: chart.dimension]
    beyond = (point < drawn.min(axis=1)) | (point > drawn.max(axis=1))
    return bool((beyond & chart.by_coordinate(chart.model.has_proper_prior)).any())


def _held_starts(integrand: Integrand, mode: Mode, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
    """Starts (dimension, count), and which of their coordinates are held."""
    size = integrand.dimension
    drawn = integrand.prior_points
    here = mode.point[:, None]
    scales = np.pad(integrand.chart.coordinates.limited, (0, integrand.noise_rows))[:, None]
    jumped = here + _SCALE_JUMP * rng.standard_normal((size, count))
    targets = np.where(scales & (rng.random((size, count)) < 0.5), jumped, drawn[:, :count])
    held = rng.random((size, count)) < min(0.5, 2 / size)
    held[rng.integers(size, size=count), np.arange(count)] = True
    # The first holds the priors' centre in the coordinate that is farthest from it.
    centre = np.median(drawn, axis=1)
    farthest = np.argmax(np.abs(mode.point - centre) / (np.median(np.abs(drawn.T - centre), axis=0) + _TOLERANCE))
    targets[:, 0] = centre
    held[:, 0] = np.arange(size) == farthest
    # Every third lets the rest set out afresh, from where the first search began.
    fresh = np.where(np.abs(centre) > np.ptp(drawn, axis=1), centre, 0.0)[:, None]
    return np.where(held, targets, np.where(np.arange(count) % 3 == 2, fresh, here)), held


def rays_from(mode: Mode) -> Array:
    """Points (dimension, ray, distance) along each coordinate, alone and with the others following it."""
    spread = mode.sds
    axes = np.column_stack([np.diag(spread), mode.root @ mode.root.T / spread])
    return mode.point[:, None, None] + np.hstack([axes, -axes])[:, :, None] * RAY


def _ray_starts(integrand: Integrand, mode: Mode, *, suspect: bool) -> Array:
    """The highest places at which the density rises again."""
    rays = rays_from(mode)[:, :, : _SHORT_RAY if integrand.plan.is_mixed and not suspect else None]
    along = integrand(rays.reshape(len(rays), -1)).reshape(rays.shape[1:])
    rises = (along[:, 1:] > along[:, :-1] + 0.01) & ((along[:, 1:] > mode.height + 2 * _LEAST_LOG_MASS) | suspect)
    return rays[:, :, 1:][:, rises].T[np.argsort(-along[:, 1:][rises])[:3]]


def _scattered_starts(integrand: Integrand, mode: Mode, rng: np.random.Generator, count: int) -> Array:
    """Mirror images of the mode, points all around, and the best places along each prior with the rest at the mode."""
    size = integrand.dimension
    here = mode.point[:, None]
    drawn = integrand.prior_points
    mirrored = here * np.column_stack([-np.ones(size), rng.choice([-1, 1], (size, count // 6))])
    around = rng.standard_normal((size, count // 4)) * np.maximum(2, np.abs(here))
    swapped = np.where(np.eye(size, dtype=bool)[:, :, None], drawn[:, None, : 10 * count], here[:, None])
    along = log_densities_of(integrand, swapped.reshape(size, -1)).reshape(size, -1)
    best = swapped[:, np.arange(size), along.argmax(axis=1)][:, np.argsort(-along.max(axis=1))[: 1 + count // 6]]
    return np.hstack([mirrored, around, best])


def are_divided(integrand: Integrand, modes: list[Mode]) -> bool:
    """Whether a deep valley lies on the straight way from the main mode to another."""
    steps = np.linspace(0, 1, 33)
    return any(
        integrand(modes[0].point[:, None] + np.outer(other.point - modes[0].point, steps)).min()
        < min(modes[0].height, other.height) - DEEP
        for other in modes[1:]
    )
