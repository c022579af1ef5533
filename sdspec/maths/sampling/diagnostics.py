"""Whether an average can be trusted, and its error.

    variance of a mean = (c_0 + 2 sum over lags k > 0 of c_k) / n,   for the autocovariances c
    R-hat = sqrt(1 - 1 / n + variance between chains' means / variance within chains)

The largest terms are judged by the shape k of a generalised Pareto law: their variance is finite only for k < 1/2.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sdspec.maths.arrays import Array, log_sum
from sdspec.maths.sampling.weights import normalised
from sdspec.maths.special.scipy_special import ndtri

_TAIL_KEPT = 3000
HIGHEST_SHAPE, FINITE_VARIANCE_SHAPE = 0.7, 0.5
"""Of the Pareto tail of an average's terms: the most for a usable mean (Vehtari et al.), and for a finite variance."""
SKEW_ALLOWANCE = 1.05
"""Widens the error of a mean of weights. They are skewed, so a sample that runs low also understates its own spread:
over many seeds the true errors are up to 4% larger than the plain ones."""
_HARMLESS_RATIO = 20
"""A term no more than this many times the mean is no threat, whatever shape fits the tail."""
_LEAST_EFFECTIVE_TERMS = 100
_LARGEST_SHARE = 0.05
_HEAVIEST_TAIL = 0.8
"""A fitted shape counts up to this, since a proposal's heavy components end the tail somewhere."""


def variance_of_mean(series: Array) -> float:
    """For (chain, draw), allowing for autocorrelation and for chains that differ: Geyer's initial monotone sequence."""
    chains, length = series.shape
    if length < 4:
        return float(series.mean(axis=1).var(ddof=1) / chains) if chains > 1 else np.inf
    centred = series - series.mean()
    spectrum = np.abs(np.fft.rfft(centred, 2 * length)) ** 2
    covariances = np.fft.irfft(spectrum.mean(axis=0))[: length - length % 2] / length
    pairs = np.minimum.accumulate(covariances[::2] + covariances[1::2])
    total = max(2 * pairs[pairs > 0].sum() - covariances[0], covariances[0])
    return float(total / (series.size - 1))


def mixing(draws: Array) -> tuple[float, float]:
    """Rank-normalised split R-hat and bulk effective sample size of (chain, draw) (Vehtari et al., 2021)."""
    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, half : 2 * half]])
    if np.ptp(split) == 0:
        return np.inf, 1.0
    bulk = _normal_scores(split)
    folded = _normal_scores(np.abs(split - np.median(split)))
    r_hat = max(
        np.sqrt(1 - 1 / half + z.mean(axis=1).var(ddof=1) / z.var(axis=1, ddof=1).mean()) for z in (bulk, folded)
    )
    return float(r_hat), float(bulk.var() / variance_of_mean(bulk))


def _normal_scores(values: Array) -> Array:
    """Phi^-1((rank - 3/8) / (n + 1/4)), with mean ranks for ties."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[inverse].reshape(values.shape)


def pareto_shape(largest: Array) -> float:
    """The shape of a generalised Pareto fitted to ascending log values above the first (Zhang and Stephens, 2009)."""
    excess = np.exp(largest[1:] - largest[-1]) - np.exp(largest[0] - largest[-1])
    count = len(excess)
    if count < 5 or not (quartile := excess[count // 4]) > 0:
        return np.inf if count and excess[-1] > 0.5 else 0.0
    # For each trial rate, k = mean of log(1 - rate * excess). The rates are averaged by their profile likelihood.
    grid = 30 + int(count**0.5)
    rates = 1 / excess[-1] + (1 - np.sqrt(grid / (np.arange(grid) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    fits = count * (np.log(-rates / shapes) - shapes - 1)
    rate = normalised(fits) @ rates
    return float(np.nan_to_num(np.log1p(-rate * excess).mean(), nan=np.inf))


@dataclass(frozen=True)
class Tail:
    """How far an average rests on its largest terms."""

    pareto_k: float
    effective_terms: float
    largest_share: float
    count: int

    def unseen_share(self) -> float:
        """What terms larger than any drawn may add to the mean. Under a heavy tail the sample's variance misses them.

        One term in `count` passes the largest, and in a Pareto tail of shape k it is larger by k / (1 - k) of that.
        """
        if self.largest_share * self.count < _HARMLESS_RATIO or not self.pareto_k > HIGHEST_SHAPE:
            return 0.0
        shape = min(self.pareto_k, _HEAVIEST_TAIL)
        return self.largest_share * shape / (1 - shape)

    def doubt(self, highest_k: float) -> str:
        """Why the average cannot be trusted, or nothing."""
        if self.largest_share * self.count < _HARMLESS_RATIO:
            return ""
        if self.effective_terms < _LEAST_EFFECTIVE_TERMS or self.largest_share > _LARGEST_SHARE:
            return f"a few of its terms carry the average (in effect {self.effective_terms:,.0f} of {self.count:,})"
        return f"its terms have too heavy a tail (Pareto k = {self.pareto_k:.2f})" if self.pareto_k > highest_k else ""


@dataclass(frozen=True)
class Digest:
    """All that is kept of a batch of log terms."""

    blocks: Array
    log_squares: float
    largest: Array
    count: int
    undefined: int

    @staticmethod
    def of(terms: Array, block: int) -> Digest:
        """For the weights w = exp(terms): log sum w in each block, log sum w^2, and the largest terms."""
        defined = terms < np.inf
        terms = terms if defined.all() else np.where(defined, terms, -np.inf)
        top = max(terms.max(), -1e300)
        weights = np.exp(terms - top)
        kept = min(len(terms), max(_TAIL_KEPT // 4, len(terms) // 16))
        with np.errstate(divide="ignore"):
            blocks = np.log(np.add.reduceat(weights, np.arange(0, len(terms), block))) + top
            squares = float(np.log(np.square(weights).sum()) + 2 * top)
        return Digest(blocks, squares, np.partition(terms, -kept)[-kept:], len(terms), int((~defined).sum()))


class RunningMean:
    """A running mean, in logs, over parallel streams. It keeps block sums, not terms."""

    def __init__(self, block: int) -> None:
        self.block = block
        self.count = 0
        self.undefined = 0
        self._blocks: list[Array] = []
        self._log_squares = -np.inf
        self._largest = np.zeros(0)

    def add(self, digests: list[Digest]) -> None:
        """One digest for each stream."""
        self._blocks.append(np.array([digest.blocks for digest in digests]))
        self.count += sum(digest.count for digest in digests)
        self.undefined += sum(digest.undefined for digest in digests)
        self._log_squares = np.logaddexp.reduce([self._log_squares, *(digest.log_squares for digest in digests)])
        largest = np.concatenate([self._largest, *(digest.largest for digest in digests)])
        self._largest = np.partition(largest, -_TAIL_KEPT)[-_TAIL_KEPT:] if len(largest) > _TAIL_KEPT else largest

    @property
    def log_mean(self) -> float:
        return float(log_sum(np.hstack(self._blocks)) - np.log(self.count))

    def relative_blocks(self) -> Array:
        """Each whole block's mean over the grand mean, as (stream, block): its error is that of the log mean."""
        log_sums = np.hstack(self._blocks)
        whole_blocks = self.count // len(log_sums) // self.block
        return np.exp(log_sums[:, :whole_blocks] - np.log(self.block) - max(self.log_mean, -1e300))

    def tail(self) -> Tail:
        """Effective terms = (sum w)^2 / sum w^2. The Pareto shape is that of the min(n / 5, 3 sqrt(n)) largest."""
        log_total = self.log_mean + np.log(self.count)
        if log_total == -np.inf:
            return Tail(np.inf, 0.0, 1.0, self.count)
        tail_size = int(min(self.count / 5, 3 * self.count**0.5))
        largest = np.sort(self._largest)[-tail_size - 1 :]
        return Tail(
            pareto_k=pareto_shape(largest),
            effective_terms=float(np.exp(2 * log_total - self._log_squares)),
            largest_share=float(np.exp(largest[-1] - log_total)),
            count=self.count,
        )
