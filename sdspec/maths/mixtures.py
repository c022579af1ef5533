"""Mixture proposals: fitted normals, with heavy-tailed components that keep the importance weights bounded."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.special import ndtri

from sdspec.maths.arrays import Array, log_sum

SHARES = 64
"""A mixture's weights are whole numbers out of this, so that a block of this many points is stratified exactly."""


@dataclass(frozen=True)
class Component:
    mean: Array
    root: Array
    df: int = 0
    """1 or 2 for a t; 0 for a normal."""

    @cached_property
    def inverse(self) -> Array:
        return np.linalg.inv(self.root)

    def log_density(self, points: Array) -> Array:
        size, squares = len(self.mean), np.square(self.inverse @ (points - self.mean[:, None])).sum(axis=0)
        volume = np.linalg.slogdet(self.root)[1]
        if not self.df:
            return -0.5 * squares - (size / 2 * math.log(2 * math.pi) + volume)
        front = math.lgamma((self.df + size) / 2) - math.lgamma(self.df / 2) - size / 2 * math.log(self.df * math.pi)
        return front - volume - (self.df + size) / 2 * np.log1p(squares / self.df)

    def from_uniforms(self, uniforms: Array) -> Array:
        """The first row is for a t's radius."""
        steps = self.root @ ndtri(uniforms[1:])
        if self.df:
            steps /= np.sqrt(-np.log(uniforms[0])) if self.df == 2 else ndtri((1 + uniforms[0]) / 2)
        return self.mean[:, None] + steps


@dataclass(frozen=True)
class Mixture:
    components: tuple[Component, ...]
    counts: Array

    @staticmethod
    def defended(normals: Sequence[Component], weights: Array) -> Mixture:
        weights = weights / weights.sum()
        main = normals[int(weights.argmax())]
        mean = sum(w * c.mean for w, c in zip(weights, normals, strict=True))
        shifts = [main.inverse @ np.column_stack([c.root, c.mean - mean]) for c in normals]
        root = main.root @ np.linalg.cholesky(sum(w * s @ s.T for w, s in zip(weights, shifts, strict=True)))
        counts = np.maximum(np.round(weights * (SHARES - 8)).astype(int), 2)
        counts[counts.argmax()] += SHARES - 8 - counts.sum()
        return Mixture((*normals, Component(mean, root, 2), Component(mean, 3 * root, 1)), np.append(counts, [6, 2]))

    @property
    def overall(self) -> Component:
        return self.components[-2]

    def log_density(self, points: Array) -> Array:
        return log_sum(
            np.array([c.log_density(points) for c in self.components]) + np.log(self.counts / SHARES)[:, None], axis=0
        )

    def shifts(self, rng: np.random.Generator, replicates: int) -> Array:
        return rng.random((len(self.components), len(self.overall.mean) + 1, replicates, 1))

    def points(self, shifts: Array, first: int, blocks: int) -> Array:
        """Quasi-random points (dimension, replicate, point): Richtmyer's sequence, shifted at random and folded."""
        size, replicates = shifts.shape[1:3]
        parts = []
        for component, count, shift in zip(self.components, self.counts, shifts, strict=True):
            steps = np.roll(_irrationals(size), 1)[:, None, None] * np.arange(first * count, (first + blocks) * count)
            uniforms = np.clip(np.abs(2 * ((steps + shift) % 1) - 1), 1e-15, 1 - 1e-15)
            parts.append(component.from_uniforms(uniforms.reshape(size, -1)).reshape(size - 1, replicates, -1))
        return np.concatenate(parts, axis=2)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Independent draws."""
        chosen = rng.choice(len(self.counts), count, p=self.counts / SHARES)
        points = np.empty((len(self.overall.mean), count))
        for i, component in enumerate(self.components):
            points[:, chosen == i] = component.from_uniforms(
                1 - rng.random((len(points) + 1, int((chosen == i).sum())))
            )
        return points


@cache
def _irrationals(count: int) -> Array:
    primes: list[int] = []
    candidate = 2
    while len(primes) < count:
        primes += [candidate] * all(candidate % prime for prime in primes)
        candidate += 1
    return np.sqrt(primes) % 1


def fit_mixture(points: Array, weights: Array, frame: Component, most: int) -> Mixture:
    """Weighted EM in the coordinates of `frame`, which also steadies each covariance when the weights are few."""
    size, weights = len(points), weights / weights.sum()
    scores, effective = frame.inverse @ (points - frame.mean[:, None]), 1 / np.square(weights).sum()
    heavy = weights > 1e-8 / len(weights)
    scores, weights = scores[:, heavy], weights[heavy]
    count = int(np.clip(effective // (20 * size + size**2), 1, most))
    # Start from slices across the direction in which the points are least normal.
    centred = scores - (scores @ weights)[:, None]
    axis = np.linalg.eigh((centred * weights * np.square(centred).sum(axis=0)) @ centred.T)[1][:, -1]
    order = np.argsort(axis @ centred)
    slices = np.minimum((np.cumsum(weights[order]) * count).astype(int), count - 1)[np.argsort(order)]
    shares = (slices == np.arange(count)[:, None]) * weights
    for _ in range(12 if count > 1 else 1):
        shares = shares[shares.sum(axis=1) > min(0.5 / count, 3 * size / effective)]
        normals = []
        for share in shares:
            mean, own = scores @ share / share.sum(), share.sum() * effective
            covariance = ((scores - mean[:, None]) * share) @ (scores - mean[:, None]).T / share.sum()
            steadied = (own * covariance + size / count * np.eye(size)) / (own + size / count)
            normals.append(Component(mean, np.linalg.cholesky(steadied)))
        masses = shares.sum(axis=1)
        logs = np.array([normal.log_density(scores) for normal in normals]) + np.log(masses)[:, None]
        shares = np.exp(logs - log_sum(logs, axis=0)) * weights
    widen = 1 + 0.2 / size
    return Mixture.defended(
        [Component(frame.mean + frame.root @ c.mean, widen * frame.root @ c.root) for c in normals], masses
    )
