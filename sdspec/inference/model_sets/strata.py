"""A linear model split into strata: sets of blocks whose columns are orthogonal to all others.

With V = I + sum of g_k X_k X_k', and F integrated out, the likelihood of sigma and the g's is

    sigma^-df exp(-y'y / 2 sigma^2) * product over strata of |V_s|^-1/2 exp(explained_s / 2 sigma^2).

So each stratum is integrated over its own g's, once for each way in which the models fill it.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from sdspec.inference.model_sets.linear_form import LinearForm, NotLinear, PriorBlock
from sdspec.maths.arrays import Array

_ORTHOGONAL = 1e-10
"""The largest cosine between two columns that counts as none."""
_JITTER = 1e-13
"""Of the diagonal: it keeps a Cholesky factor real where a huge g has left only rounding."""
_NUMBERS_AT_ONCE = 2**20
_MOST_SUMS = 2 * 10**7


@dataclass(frozen=True, eq=False)
class Stratum:
    form: LinearForm
    blocks: tuple[PriorBlock, ...]
    flat: Array
    patterns: Array
    """The distinct Z'Z."""
    counts: Array
    sums: Array
    """For each pattern, the sum over its participants of C[a, i] C[b, j] with C = Z'W, as (pattern, a, b, i, j)."""
    columns: Array
    """Its dense ones, and y."""

    @property
    def parameters(self) -> list[str]:
        return [name for name, (block, _) in self.form.maps.items() if block in self.blocks]


def strata_of(form: LinearForm) -> list[Stratum]:
    """The sets of blocks that are linked, directly or not, by columns that are not orthogonal."""
    width = len(form.gram) - 1
    spans = np.sqrt(np.diag(form.gram))[:-1] + 1e-300
    local = np.sqrt(np.einsum("iaa->ia", form.local_grams).max(axis=0)) + 1e-300
    crosses = np.abs(form.local_crosses[:, :, :-1]).max(axis=0) / np.outer(local, spans)
    cosines = np.block(
        [
            [np.abs(form.gram[:-1, :-1]) / np.outer(spans, spans), crosses.T],
            [crosses, np.abs(form.local_grams).max(axis=0) / np.outer(local, local)],
        ]
    )
    members = [*(block.columns + width * block.local for block in form.blocks), form.flat]
    labels = np.arange(len(members))
    for member in members:
        touched = (cosines[member] > _ORTHOGONAL).any(axis=0)
        if linked := [labels[i] for i, other in enumerate(members) if other is member or touched[other].any()]:
            labels[np.isin(labels, linked)] = min(linked)
    return [
        _stratum(form, [form.blocks[i] for i in np.flatnonzero(labels[:-1] == label)], with_flat=label == labels[-1])
        for label in np.unique(labels[:-1])
    ]


def _stratum(form: LinearForm, blocks: list[PriorBlock], *, with_flat: bool) -> Stratum:
    """Participants with the same Z'Z share a pattern, and their sums are added up once."""
    flat = form.flat if with_flat else form.flat[:0]
    dense = np.concatenate([flat, *(block.columns for block in blocks if not block.local), [len(form.gram) - 1]])
    local = np.concatenate([flat[:0], *(block.columns for block in blocks if block.local)])
    grams = form.local_grams[:, local[:, None], local]
    crosses = form.local_crosses[:, local[:, None], dense]
    keys = np.round(grams.reshape(len(grams), -1) / (np.abs(grams).max(initial=0) or 1), 12) + 0.0
    _, first, kinds, counts = np.unique(
        np.column_stack([keys, 0 * keys.sum(axis=1)]),
        axis=0,
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    if len(first) * (len(local) * len(dense)) ** 2 > _MOST_SUMS:
        raise NotLinear
    order = np.argsort(kinds.ravel(), kind="stable")
    parts = np.split(crosses[order].reshape(len(order), -1), np.cumsum(counts)[:-1])
    sums = np.array([part.T @ part for part in parts]).reshape(len(first), *crosses.shape[1:], *crosses.shape[1:])
    return Stratum(form, tuple(blocks), flat, grams[first], counts, sums.transpose(0, 1, 3, 2, 4), dense)


class Filling:
    """A stratum without some focal parameters. Its points are the logs of its free g's, as (point, g)."""

    def __init__(self, stratum: Stratum, absent: Collection[str]) -> None:
        self.stratum = stratum
        form = stratum.form
        self.bases = dict(_remaining(stratum, absent))
        self.blocks = [*(block for block in stratum.blocks if block.local), *self.bases]
        self.free = [block for block in self.blocks if block.shape]
        identity = np.eye(len(form.gram))[stratum.columns]
        parts = [identity[:, block.columns] @ basis for block, basis in self.bases.items()]
        # W = (the stratum's columns) @ change: the flat ones, what remains of each dense block, and y.
        change = np.hstack([identity[:, stratum.flat], *parts, identity[:, -1:]])
        self.gram = change.T @ form.gram[np.ix_(stratum.columns, stratum.columns)] @ change
        patterns = stratum.patterns
        sums = change.T @ stratum.sums @ change
        sizes = [len(block.columns) if block.local else self.bases[block].shape[1] for block in self.blocks]
        self._owners = np.repeat(np.arange(len(sizes)), sizes)
        self._sizes = np.array(sizes, float)
        self._width = width = patterns.shape[1]
        self._diagonal = np.abs(patterns * (1 - np.eye(width))).max(initial=0) <= _ORTHOGONAL * patterns.max(initial=0)
        self._sums = (np.einsum("paaij->paij", sums) if self._diagonal else sums).reshape(-1, self.gram.size)
        self._at_once = max(1, _NUMBERS_AT_ONCE // (len(self._sums) + self.gram.size))
        self.work = len(self._sums) * (self.gram.size + 50 * (not self._diagonal)) / 10 + 5 * self.gram.size + 100

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """log(prior / |V|^1/2), and the sum of squares that the stratum explains."""
        log_weights, explained = np.empty((2, len(points)))
        for start in range(0, len(points), self._at_once):
            part = slice(start, start + self._at_once)
            log_determinant, root = self._factored(points[part])
            log_weights[part] = -log_determinant / 2
            explained[part] = self.gram[-1, -1] - root[:, -1, -1] ** 2
        return log_weights + sum(block.log_prior(t) for block, t in zip(self.free, points.T, strict=True)), explained

    def _factored(self, points: Array) -> tuple[Array, Array]:
        """log |V|, and the Cholesky factor of W'W + the dense priors' precision, with the local effects eliminated.

        A participant's effects have the precision M = Z'Z + 1 / g. They take C' M^-1 C from W'W, and add log |M|.
        """
        logs = np.tile(np.log([block.scale for block in self.blocks]), (len(points), 1))
        logs[:, [bool(block.shape) for block in self.blocks]] = points
        precisions = np.exp(-logs)[:, self._owners]
        patterns = self.stratum.patterns
        local = precisions[:, None, : self._width]
        dense = precisions[:, self._width :]
        if self._diagonal:
            inverse = 1 / (np.einsum("paa->pa", patterns) + local)
            by_pattern = -np.log(inverse).sum(axis=2)
        else:
            matrices = patterns * (1 + _JITTER * np.eye(self._width)) + local[..., None] * np.eye(self._width)
            inverse, by_pattern = _inverted(matrices)
        reduced = self.gram - (inverse.reshape(len(points), -1) @ self._sums).reshape(-1, *self.gram.shape)
        diagonal = np.einsum("nii->ni", reduced)
        diagonal += _JITTER * np.diag(self.gram)
        diagonal[:, len(self.stratum.flat) : -1] += dense
        root = np.linalg.cholesky(reduced)
        levels = np.where([block.local for block in self.blocks], self.stratum.counts.sum(), 1)
        pivots = 2 * np.log(np.einsum("nii->ni", root)[:, :-1]).sum(axis=1)
        return logs @ (self._sizes * levels) + by_pattern @ self.stratum.counts + pivots, root

    def draw(self, points: Array, sigma: Array, rng: np.random.Generator) -> tuple[dict[str, Array], Array]:
        """The focal parameters given g and sigma, and what the stratum adds to the flat coefficients, in sigmas.

        z = L'^-1 (c / sigma + noise), for the factor [[L, 0], [c', .]].
        """
        parts = []
        for start in range(0, len(points), self._at_once):
            root = self._factored(points[start : start + self._at_once])[1]
            centre = root[:, -1, :-1] / sigma[start : start + self._at_once, None]
            scores = centre + rng.standard_normal(centre.shape)
            parts.append(np.linalg.solve(root[:, :-1, :-1].transpose(0, 2, 1), scores[..., None])[..., 0])
        coordinates = np.concatenate(parts)
        z = coordinates[:, len(self.stratum.flat) :]
        drawn = {}
        for name in self.stratum.parameters:
            block, table = self.stratum.form.maps[name]
            drawn[name] = np.zeros((len(table), len(points)))
            if block in self.bases:
                drawn[name] = (
                    table @ self.bases[block] @ z[:, self._owners[self._width :] == self.blocks.index(block)].T
                )
        of_dense = self.stratum.form.flat_coefficients.of_dense
        weights = [of_dense[:, block.columns] @ basis for block, basis in self.bases.items()]
        return drawn, np.hstack([of_dense[:, self.stratum.flat], *weights]) @ coordinates.T


def _inverted(matrices: Array) -> tuple[Array, Array]:
    """Inverses and log determinants by Gauss-Jordan sweeps, which for many small matrices outrun LAPACK's calls."""
    swept = np.ascontiguousarray(np.moveaxis(matrices, (-2, -1), (0, 1)))
    log_determinant = np.zeros(matrices.shape[:-2])
    for k in range(len(swept)):
        pivot = swept[k, k].copy()
        column = swept[:, k].copy()
        log_determinant += np.log(pivot)
        row = column / pivot
        for i in range(len(swept)):
            swept[i, : i + 1] -= column[i] * row[: i + 1]
        swept[k] = row
        swept[:, k] = row
        swept[k, k] = -1 / pivot
        for i in range(len(swept)):
            swept[:i, i] = swept[i, :i]
    return -np.moveaxis(swept, (0, 1), (-2, -1)), log_determinant


def _remaining(stratum: Stratum, absent: Collection[str]) -> Iterator[tuple[PriorBlock, Array]]:
    """For each dense block, orthonormal coordinates in which the absent parameters are 0. Its prior is as before."""
    for block in (block for block in stratum.blocks if not block.local):
        rows = [table for name, (owner, table) in stratum.form.maps.items() if owner is block and name in absent]
        basis = np.eye(len(block.columns))
        if rows:
            stacked = np.vstack(rows)
            _, values, directions = np.linalg.svd(stacked / np.linalg.norm(stacked, axis=1, keepdims=True))
            basis = directions[int((values > _ORTHOGONAL).sum()) :].T
        if basis.size:
            yield block, basis
