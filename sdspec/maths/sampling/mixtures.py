"""Mixture proposals: fitted cores, with heavy-tailed components that keep the importance weights bounded.

q(x) = sum over k of (count_k / SHARES) q_k(x),    q_k(x) = standard density(root_k^-1 (x - mean_k)) / |root_k|.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from sdspec.maths.arrays import Array, log_sum
from sdspec.maths.integrate.lattices import lattice_points
from sdspec.maths.sampling.weights import effective_size
from sdspec.maths.special.scipy_special import ndtri

_LOGISTIC_SCALE = 3**0.5 / math.pi
_KNEE, _BEND = 2.0, 0.6
_HEAVY_SHARES = {"t2": 6, "cauchy": 2}
_CAUCHY_WIDENING = 3
_MOST_LOGISTIC_DIMENSIONS = 16
_EM_STEPS = 12
_KEPT_WEIGHT = 1e-3
_MOST_CLUSTERS = 24
_MOST_CLUSTERED = 3000
_PATIENCE = 4
_WORTH_A_CLUSTER = 0.02
SHARES = 64
"""A mixture's weights are even numbers out of this, so that a block of this many points is stratified exactly."""


@dataclass(frozen=True)
class Component:
    mean: Array
    root: Array
    shape: Literal["normal", "tailed", "logistic", "t2", "cauchy"] = "normal"
    """The last two are multivariate t's, and the others independent along each axis. The logistic has the variance 1.

    A tailed one is a normal z up to the knee, and z + bend (|z| - knee)^2 beyond. In many dimensions it is what covers
    a long tail in one of them, since a t's draws lie far out in all at once.
    """

    @cached_property
    def inverse(self) -> Array:
        return np.linalg.inv(self.root)

    @cached_property
    def log_volume(self) -> float:
        return float(np.linalg.slogdet(self.root)[1])

    def log_density(self, points: Array) -> Array:
        """With z = root^-1 (x - mean) in d dimensions, and less log |root|:

        normal:    -|z|^2 / 2 - (d / 2) log(2 pi)
        tailed:    that of the normal numbers behind z, less the log of their slopes
        logistic:  the sum over the axes of -u - 2 log(1 + exp(-u)) - log s,  for u = |z| / s
        t:         lgamma((df + d) / 2) - lgamma(df / 2) - (d / 2) log(df pi) - ((df + d) / 2) log(1 + |z|^2 / df)
        """
        size = len(self.mean)
        scores = self.inverse @ (points - self.mean[:, None])
        if self.shape == "logistic":
            scores = np.abs(scores) / _LOGISTIC_SCALE
            return (
                -scores.sum(axis=0)
                - 2 * np.log((1 + np.exp(-scores)).prod(axis=0))
                - (size * math.log(_LOGISTIC_SCALE) + self.log_volume)
            )
        if self.shape == "tailed":
            slopes = np.sqrt(1 + 4 * _BEND * np.maximum(np.abs(scores) - _KNEE, 0))
            normals = np.minimum(np.abs(scores), _KNEE) + (slopes - 1) / (2 * _BEND)
            by_axis = -0.5 * normals**2 - np.log(slopes)
            return by_axis.sum(axis=0) - (size / 2 * math.log(2 * math.pi) + self.log_volume)
        squares = np.square(scores).sum(axis=0)
        if self.shape == "normal":
            return -0.5 * squares - (size / 2 * math.log(2 * math.pi) + self.log_volume)
        df = 2 if self.shape == "t2" else 1
        front = math.lgamma((df + size) / 2) - math.lgamma(df / 2) - size / 2 * math.log(df * math.pi)
        return front - self.log_volume - (df + size) / 2 * np.log1p(squares / df)

    def from_uniforms(self, uniforms: Array) -> Array:
        """Draws, from d + 1 rows of uniforms. A t is a normal over sqrt(chi^2 / df), which the first row gives."""
        for_radius = uniforms[0]
        for_axes = uniforms[1:]
        if self.shape == "logistic":
            steps = self.root @ (_LOGISTIC_SCALE * np.log(for_axes / (1 - for_axes)))
        else:
            z = ndtri(for_axes)
            if self.shape == "tailed":
                z += _BEND * np.sign(z) * np.maximum(np.abs(z) - _KNEE, 0) ** 2
            steps = self.root @ z
        if self.shape == "t2":
            steps /= np.sqrt(-np.log(for_radius))
        elif self.shape == "cauchy":
            steps /= ndtri((1 + for_radius) / 2)
        return self.mean[:, None] + steps


@dataclass(frozen=True)
class Mixture:
    components: tuple[Component, ...]
    counts: Array

    @staticmethod
    def defended(normals: Sequence[Component], weights: Array, *, near_normal: bool = False) -> Mixture:
        """These cores, and two t's with the mean and the covariance of all of them together."""
        weights = weights / weights.sum()
        main = normals[int(weights.argmax())]
        mean = weights @ np.array([normal.mean for normal in normals])
        shifts = [main.inverse @ np.column_stack([normal.root, normal.mean - mean]) for normal in normals]
        root = main.root @ np.linalg.cholesky(
            sum(weight * shift @ shift.T for weight, shift in zip(weights, shifts, strict=True))
        )
        # The log of a scale has an exponential tail, which a logistic covers; in many dimensions it wastes too much.
        cores = (
            [replace(normal, shape="logistic") for normal in normals]
            if len(mean) <= _MOST_LOGISTIC_DIMENSIONS and not near_normal
            else normals
        )
        room = SHARES - sum(_HEAVY_SHARES.values())
        counts = 2 * np.maximum(np.round(weights * room / 2).astype(int), 1)
        while excess := counts.sum() - room:
            counts[counts.argmax()] -= 2 * np.sign(excess)
        return Mixture(
            (*cores, Component(mean, root, "t2"), Component(mean, _CAUCHY_WIDENING * root, "cauchy")),
            np.append(counts, [*_HEAVY_SHARES.values()]),
        )

    @property
    def overall(self) -> Component:
        """The t with the mean and the covariance of the cores."""
        return self.components[-2]

    @property
    def cores(self) -> tuple[Component, ...]:
        return self.components[: -len(_HEAVY_SHARES)]

    def one_replicate(self, rng: np.random.Generator, blocks: int) -> Array:
        """Quasi-random points (dimension, point), under one new shift."""
        return self.points(self.shifts(rng, 1), 0, blocks)[:, 0]

    def log_density(self, points: Array) -> Array:
        return self.log_parts(points)[0]

    def log_parts(self, points: Array) -> tuple[Array, Array]:
        """The mixture's log density, and each component's."""
        parts = np.array([component.log_density(points) for component in self.components])
        return log_sum(parts + np.log(self.counts / SHARES)[:, None], axis=0), parts

    def shifts(self, rng: np.random.Generator, replicates: int) -> Array:
        return rng.random((len(self.components), len(self.overall.mean) + 1, replicates, 1))

    def points(self, shifts: Array, first: int, blocks: int) -> Array:
        """Quasi-random points (dimension, replicate, point): a shifted lattice sequence, folded.

        The sequence goes in pairs half a turn apart, which folding makes mirror images.
        """
        size, replicates = shifts.shape[1:3]
        parts = []
        for component, count, shift in zip(self.components, self.counts, shifts, strict=True):
            steps = lattice_points(size, first * count, (first + blocks) * count)[:, None] + shift
            uniforms = np.clip(np.abs(2 * (steps - np.floor(steps)) - 1), 1e-15, 1 - 1e-15)
            # A t's radius is the same within a pair, so that its points are mirror images too.
            uniforms[-1, :, 1::2] = uniforms[-1, :, ::2]
            drawn = component.from_uniforms(np.roll(uniforms, 1, axis=0).reshape(size, -1))
            parts.append(drawn.reshape(size - 1, replicates, -1))
        return np.concatenate(parts, axis=2)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Independent draws."""
        chosen = rng.choice(len(self.counts), count, p=self.counts / SHARES)
        points = np.empty((len(self.overall.mean), count))
        for i, component in enumerate(self.components):
            points[:, chosen == i] = component.from_uniforms(
                rng.uniform(1e-15, 1 - 1e-15, (len(points) + 1, int((chosen == i).sum())))
            )
        return points


def fit_mixture(points: Array, weights: Array, frame: Component, most: int, kept: Sequence[Component] = ()) -> Mixture:
    """Weighted EM in the coordinates of `frame`, which also steadies each covariance when the weights are few.

    The `kept` components join the fitted ones, with the least weight.
    """
    size = len(points)
    weights = weights / weights.sum()
    scores = frame.inverse @ (points - frame.mean[:, None])
    effective = effective_size(weights)
    heavy = weights > 1e-8 / len(weights)
    scores = scores[:, heavy]
    weights = weights[heavy]
    points_per_component = 20 * size + size**2
    count = int(np.clip(effective // points_per_component, 1, most))
    # Start from slices across the direction in which the points are least normal.
    centred = scores - (scores @ weights)[:, None]
    axis = np.linalg.eigh((centred * weights * np.square(centred).sum(axis=0)) @ centred.T)[1][:, -1]
    order = np.argsort(axis @ centred)
    slices = np.minimum((np.cumsum(weights[order]) * count).astype(int), count - 1)[np.argsort(order)]
    shares = (slices == np.arange(count)[:, None]) * weights
    for _ in range(_EM_STEPS if count > 1 else 1):
        shares = shares[shares.sum(axis=1) > min(0.5 / count, 3 * size / effective)]
        normals = []
        for share in shares:
            mean = scores @ share / share.sum()
            support = share.sum() * effective
            covariance = ((scores - mean[:, None]) * share) @ (scores - mean[:, None]).T / share.sum()
            steadied = (support * covariance + size / count * np.eye(size)) / (support + size / count)
            normals.append(Component(mean, np.linalg.cholesky(steadied)))
        masses = shares.sum(axis=1)
        logs = np.array([normal.log_density(scores) for normal in normals]) + np.log(masses)[:, None]
        shares = np.exp(logs - log_sum(logs, axis=0)) * weights
    widen = 1 + 0.2 / size
    fitted = [Component(frame.mean + frame.root @ normal.mean, widen * frame.root @ normal.root) for normal in normals]
    return Mixture.defended([*fitted, *kept], np.append(masses, np.full(len(kept), _KEPT_WEIGHT)))


def fit_to_clusters(points: Array, heights: Array, rng: np.random.Generator) -> Mixture:
    """For draws from a density with many modes, whose log is `heights`.

    Each new component starts where the draws are least covered, and EM then settles them all.
    """
    size, count = points.shape
    frame = Component(points.mean(axis=1), np.diag(np.maximum(points.std(axis=1), 1e-300)))
    picked = rng.permutation(count)[:_MOST_CLUSTERED]
    scores = frame.inverse @ (points[:, picked] - frame.mean[:, None])
    heights = heights[picked]
    shares = np.ones((1, len(picked)))
    least = 4 * (size + 2)
    last = 0
    best_moment = np.inf
    best_masses = shares
    best_normals: list[Component] = []
    for added in range(_MOST_CLUSTERS):
        for _ in range(_EM_STEPS // 3):
            shares = shares[shares.sum(axis=1) >= min(least, len(picked)) / 2]
            normals = [_normal_of(scores, share) for share in shares]
            masses = shares.mean(axis=1)
            logs = np.array([normal.log_density(scores) for normal in normals]) + np.log(masses)[:, None]
            covered = log_sum(logs, axis=0)
            shares = np.exp(logs - covered)
        # Over draws from f, the mean of f / q is the second moment of the weights.
        moment = float(log_sum(heights - covered))
        if moment < best_moment - _WORTH_A_CLUSTER:
            best_moment = moment
            best_normals = normals
            best_masses = masses
            last = added
        if added - last > _PATIENCE:
            break
        worst = rng.choice(len(picked), p=np.exp(heights - covered - moment))
        distances = np.square(normals[shares[:, worst].argmax()].inverse @ (scores - scores[:, [worst]])).sum(axis=0)
        near = distances <= np.sort(distances)[min(max(least, len(picked) // (8 * len(shares))), len(picked) - 1)]
        shares = np.vstack([shares * ~near, near])
    fitted = [
        Component(frame.mean + frame.root @ normal.mean, 1.1 * frame.root @ normal.root) for normal in best_normals
    ]
    return Mixture.defended(fitted, best_masses)


def _normal_of(points: Array, weights: Array) -> Component:
    """The normal with the weighted mean and covariance of the points."""
    mean = points @ weights / weights.sum()
    gaps = points - mean[:, None]
    covariance = (gaps * weights) @ gaps.T / weights.sum()
    # Few draws, many of them copies, understate the spread across some direction.
    steadied = covariance + np.diag(covariance.diagonal() * len(points) / weights.sum() * 1e-2 + 1e-24)
    return Component(mean, np.linalg.cholesky(steadied))
