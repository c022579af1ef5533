"""Averaging terms over Gibbs draws until the precision is met, with the diagnostics that say whether to believe it.

    log ratio = log mean(above) - log mean(below),

and by the delta method its variance is that of the mean of  above / mean(above) - below / mean(below).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from sdspec.inference.budget import Budget, affordable_draws, shortfall, until_precise
from sdspec.inference.gibbs.sampler import Sampler
from sdspec.inference.gibbs.scale_controls import ScaleControls, controlled
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.importance_sampling import tail_diagnostics
from sdspec.maths.arrays import Array
from sdspec.maths.sampling.diagnostics import (
    FINITE_VARIANCE_SHAPE,
    HIGHEST_SHAPE,
    SKEW_ALLOWANCE,
    Digest,
    RunningMean,
    variance_of_mean,
)
from sdspec.model.graph.evaluation import Values
from sdspec.progress import Pace

Key = TypeVar("Key", bound=Hashable)

_SOON = 2e9
"""The operations, a few seconds' worth, that `auto` allows the CMDE before it looks for a quicker route."""
_OVERRUN = 10
"""Once the CMDE is chosen, it may take this many times as long."""
_SLOW = "It would not have reached the precision soon."
_MOST_WORK = 1e11
_LEAST_DRAWS, _MOST_FIRST_DRAWS = 1024, 4096
"""For each chain, as all counts here are."""
_FIRST_BLOCKS = 64
"""The first draws fill about this many blocks, whose means give the error."""
_PATIENCE = 65_536
"""More draws can settle a doubt, but seldom after these many; `auto` has a better route than waiting."""
_GROWTH_IN_DOUBT = 4
_MOST_GROWTH = 8
_MARGIN = 1.05
_MOST_UNDEFINED = 1e-4


@dataclass(frozen=True)
class LogTerms:
    """Log terms whose mean estimates a ratio of evidences, after `offset` is added."""

    compute: Callable[[Values, np.random.Generator, dict[object, Array]], Array]
    """The dict is for what several terms of one batch share."""
    work: int
    offset: Estimate = Estimate(0.0)
    exact_zero: bool = False
    """Whether terms that are all zero prove that the data rule the hypothesis out."""


def batch_size(values: Values) -> int:
    return next(iter(values.values())).shape[1]


class _Means(Generic[Key]):
    """The running means of some terms over a sampler's draws."""

    def __init__(self, terms: Mapping[Key, LogTerms], block: int, controls: ScaleControls | None) -> None:
        self.terms = terms
        self.block = block
        self.controls = controls
        self.means = {key: RunningMean(block) for key in terms}
        self.done = 0
        self._control_sums: list[Array] = []

    def _digest(self, values: Values, rng: np.random.Generator) -> tuple[list[Digest], Array]:
        shared: dict[object, Array] = {}
        controls = self.controls(values) if self.controls else np.zeros((0, batch_size(values)))
        sums = np.add.reduceat(controls, np.arange(0, controls.shape[1], self.block), axis=1)
        return [Digest.of(term.compute(values, rng, shared), self.block) for term in self.terms.values()], sums

    def extend_to(self, sampler: Sampler, wanted: int, batch: int) -> None:
        chains = sampler.session.sampling.chains
        pace = Pace(self.done * chains)
        while self.done < wanted:
            sampler.session.announce(f"Sampling {pace.count(self.done * chains, wanted * chains, 'draws')}")
            self._extend(sampler, min(batch, wanted - self.done))

    def _extend(self, sampler: Sampler, count: int) -> None:
        self.done += count
        digests, sums = zip(*sampler.advance(count, self._digest), strict=True)
        self._control_sums.append(np.stack(sums, axis=1))
        for i, mean in enumerate(self.means.values()):
            mean.add([chain[i] for chain in digests])

    def ratios(self, ratios: Sequence[tuple[Key | None, Key | None]], highest_shape: float) -> list[Estimate]:
        series = {key: mean.relative_blocks() for key, mean in self.means.items()}
        if self.controls:
            sums = np.concatenate(self._control_sums, axis=2)
            series = {key: controlled(blocks, sums[:, :, : blocks.shape[1]]) for key, blocks in series.items()}
        sides = {
            key: _side(key, self.means[key], series[key], terms, highest_shape) for key, terms in self.terms.items()
        }
        return [_ratio(ratio, sides, series) for ratio in ratios]


def average(
    sampler: Sampler,
    terms: Mapping[Key, LogTerms],
    ratios: Sequence[tuple[Key | None, Key | None]],
    precision: float,
    optional: Collection[object] = (),
    controls: ScaleControls | None = None,
) -> list[Estimate]:
    """Each ratio of two means; None stands for 1. Sampling goes on for all but the `optional` ratios.

    `auto` chooses by a trial, whose draws are then discarded. Were they kept, it would keep just the runs that
    missed the largest terms, and those are biased.
    """
    session = sampler.session
    sampling = sampler.session.sampling
    work = sum(term.work for term in terms.values()) + (controls.work if controls else 0)
    batch = sampler.batch(work)
    cost = (sampler.chains.kernel.work + work) * sampling.chains
    most = affordable_draws(session, cost, _MOST_WORK, _LEAST_DRAWS)
    first = min(most, max(_LEAST_DRAWS, min(batch, _MOST_FIRST_DRAWS)))

    def started(draws: int) -> _Means[Key]:
        block = 2 ** int(np.clip(math.log2(draws / _FIRST_BLOCKS), 0, math.log2(batch / 4)))
        means = _Means(terms, block, controls)
        means.extend_to(sampler, draws, batch)
        return means

    def judged(means: _Means[Key], highest_shape: float, allowed: float) -> tuple[list[Estimate], list[float]]:
        """The ratios, in doubt if `auto` would need more draws than it allows; and the draws that each needs."""
        estimates = means.ratios(ratios, highest_shape)
        needs = [_draws_needed(means.done, *pair, terms, precision) for pair in zip(estimates, ratios, strict=True)]
        for i, need in enumerate(needs):
            if session.may_give_up and not sampling.draws and need > max(means.done, allowed):
                estimates[i] = replace(estimates[i], doubts=estimates[i].doubts or (_SLOW,))
        return estimates, needs

    set_aside: dict[int, Estimate] = {}
    if session.may_give_up:
        trial = judged(started(first), FINITE_VARIANCE_SHAPE, min(most, _SOON / cost))[0]
        set_aside = {i: estimate for i, estimate in enumerate(trial) if estimate.doubts}
        if len(set_aside) == len(ratios):
            return trial
    budget = Budget.of(session, first, most)
    means = started(budget.first)
    patience = 0 if session.may_give_up else min(most, _PATIENCE)

    def sample(draws: int) -> tuple[list[Estimate], int]:
        means.extend_to(sampler, draws, batch)
        estimates, needs = judged(means, HIGHEST_SHAPE, _OVERRUN * _SOON / cost)
        results = [set_aside.get(i, estimate) for i, estimate in enumerate(estimates)]
        wanted = 0.0
        for ratio, estimate, need in zip(ratios, results, needs, strict=True):
            if ratio not in optional:
                in_doubt = min(max(need, _GROWTH_IN_DOUBT * draws), patience)
                wanted = max(wanted, in_doubt if estimate.doubts else need)
        if wanted <= draws:
            return results, draws
        blocks = math.ceil(min(wanted * _MARGIN, _MOST_GROWTH * draws) / means.block)
        return results, blocks * means.block

    results = until_precise(sample, budget)
    convergence = sampler.convergence()
    return [
        result
        + convergence
        + Estimate(0.0, warnings=() if result.doubts else shortfall(session, result.error, precision))
        for result in results
    ]


def _draws_needed(
    done: int, estimate: Estimate, ratio: tuple[Key | None, Key | None], terms: Mapping[Key, LogTerms], precision: float
) -> float:
    """The sampled variance falls as 1 / draws. It gets what the offsets leave of precision^2, a quarter at least."""
    fixed = sum(terms[key].offset.error ** 2 for key in ratio if key is not None)
    return done * (estimate.error**2 - fixed) / max(precision**2 - fixed, precision**2 / 4)


def _side(key: object, mean: RunningMean, series: Array, terms: LogTerms, highest_shape: float) -> Estimate:
    """One log mean with its offset and its doubts. Its sampling error is the ratio's to add."""
    if mean.log_mean == -np.inf and terms.exact_zero and not mean.undefined:
        return Estimate(-np.inf)
    tail = mean.tail()
    doubt = tail.doubt(highest_shape)
    if not doubt and mean.undefined > mean.count * _MOST_UNDEFINED:
        doubt = "some of its terms cannot be computed"
    doubts = (f"The average for `{key}` cannot be trusted: {doubt}.",) if doubt else ()
    value = float(mean.log_mean + np.log(series.mean()))
    return Estimate(value, 0.0, "sampled", doubts, diagnostics=tail_diagnostics(tail)) + terms.offset


def _ratio(
    ratio: tuple[Key | None, Key | None], sides: Mapping[Key, Estimate], series: Mapping[Key, Array]
) -> Estimate:
    """The delta method on block means, which carries the correlation between the two sides."""
    first, second = (Estimate(0.0) if key is None else sides[key] for key in ratio)
    above, below = (1.0 if key is None else series[key] / max(series[key].mean(), 1e-300) for key in ratio)
    error = variance_of_mean(np.asarray(above - below)) ** 0.5 if any(key is not None for key in ratio) else 0.0
    return first - second + Estimate(0.0, SKEW_ALLOWANCE * error, "sampled")
