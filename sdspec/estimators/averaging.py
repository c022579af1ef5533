"""Averaging terms over Gibbs draws until the precision is met, with the diagnostics that say whether to believe it."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from sdspec.estimators.base import Estimate, Session
from sdspec.estimators.importance import tail_diagnostics
from sdspec.estimators.integration import improper
from sdspec.estimators.proposals import all_modes, main_mode
from sdspec.estimators.scale_controls import ScaleControls, controlled
from sdspec.maths.arrays import Array
from sdspec.maths.diagnostics import Average, Digest, mixing, variance_of_mean
from sdspec.model.evaluation import Values
from sdspec.model.graph import Model
from sdspec.planning.collapsing import drawable_collapse
from sdspec.planning.integrand import Integrand

if TYPE_CHECKING:
    from sdspec.kernels.chains import Chains

Key = TypeVar("Key", bound=Hashable)
Outcome = TypeVar("Outcome")

_KEPT_DRAWS, _CHECKED_DRAWS = 16_384, 2048
_WORK_PER_BATCH = 2**24
_SOON = 2e9
"""The operations, a few seconds' worth, that `auto` allows the CMDE before it looks for a quicker route."""
_MOST_WORK = 1e11


@dataclass(frozen=True)
class Terms:
    """Log terms whose mean estimates a ratio of evidences, after `offset` is added."""

    compute: Callable[[Values, np.random.Generator, dict[object, Array]], Array]
    """The dict is for what several terms of one batch share."""
    work: int
    offset: Estimate = Estimate(0.0)
    exact_zero: bool = False
    """Whether terms that are all zero prove that the data rule the hypothesis out."""


def batch_size(values: Values) -> int:
    return next(iter(values.values())).shape[1]


class Sampler:
    """Warmed-up chains of an augmented model. `guide` is the same model without its added variables."""

    def __init__(self, session: Session, model: Model, guide: Model, purpose: object) -> None:
        from sdspec.kernels.chains import Chains

        self.session, self.model, sampling = session, model, session.sampling
        starts = _rough_draws(guide, session.generator("start", purpose), max(sampling.chains, 64))
        self.chains: Chains = Chains(
            model, starts, session.seed("chains", purpose).spawn(sampling.chains), session.announce
        )
        self.watched = [variable for variable in model.variables if variable.role != "latent"]
        self.count, self._stride = 0, 1
        self._kept: list[Array] = []
        session.announce("Warming up")
        self.chains.warm_up(sampling.warmup, self.batch(0))

    def batch(self, work: int) -> int:
        """A power of two that takes a small part of a second."""
        cost = max(self.chains.kernel.work + work, 16 * self.chains.kernel.state_size)
        return 2 ** int(np.clip(math.log2(_WORK_PER_BATCH / cost), 6, 14))

    def advance(self, count: int, use: Callable[[Values, np.random.Generator], Outcome]) -> list[Outcome]:
        def work(values: Values, rng: np.random.Generator) -> tuple[Array, Outcome]:
            thinned = [values[variable.name][:, :: self._stride] for variable in self.watched]
            return np.concatenate(thinned), use(values, rng)

        kept, outcomes = zip(*self.chains.advance(count, self.model.variables, work), strict=True)
        self.count += count
        self._kept.append(np.stack(kept, axis=1))
        while sum(part.shape[2] for part in self._kept) > min(_KEPT_DRAWS, max(256, 2**18 // len(kept[0]))):
            self._kept, self._stride = [np.concatenate(self._kept, axis=2)[:, :, ::2].copy()], 2 * self._stride
        return list(outcomes)

    def draws(self) -> dict[str, Array]:
        """Thinned draws (element, chain, draw)."""
        parts = np.split(np.concatenate(self._kept, axis=2), np.cumsum([variable.size for variable in self.watched]))
        return {variable.name: part for variable, part in zip(self.watched, parts, strict=False)}

    def convergence(self) -> Estimate:
        """The worst R-hat and effective size, over up to 10 elements of each variable."""
        found = [
            (*mixing(row[:, :: 1 + row.shape[1] // (_CHECKED_DRAWS + 1)]), name)
            for name, rows in self.draws().items()
            for row in rows[:: 1 + len(rows) // 10]
        ]
        (r_hat, _, name), ess = max(found), min(item[1] for item in found)
        total = self.count * len(self.chains.states)
        # Short chains of independent draws reach about 1 + 10 / n by chance.
        stuck = r_hat > 1.05 + 10 / self.count or ess < min(100, total / 20)
        doubt = (
            f"The chains do not mix: `{name}` has R-hat {r_hat:.2f}, and the least effective sample size is {ess:.0f}."
        )
        return Estimate(0.0, doubts=(doubt,) * stuck, diagnostics={"r_hat": r_hat, "ess": ess, "draws": total})


def _rough_draws(model: Model, rng: np.random.Generator, count: int) -> dict[str, Array]:
    """Draws around the mode, so that warm-up need not find the posterior."""
    integrand = Integrand(drawable_collapse(model))
    mode = main_mode(integrand, rng)
    if not np.isfinite(mode.height):
        raise improper(integrand)
    # Chains start in turn at each mode that matters, so that R-hat shows whether they can pass between them.
    modes = all_modes(integrand, mode, rng)
    modes = [found for found in modes if found.log_mass > modes[0].log_mass - 7]
    centres = np.column_stack([modes[i % len(modes)].point for i in range(count)])
    points = centres + np.column_stack(
        [modes[i % len(modes)].root @ rng.standard_normal(len(centres)) for i in range(count)]
    )
    points = np.where(integrand(points) > integrand(centres) - 20 - 2 * len(points), points, centres)
    return integrand.complete(points, rng)


def average(
    sampler: Sampler, terms: Mapping[Key, Terms], ratios: Sequence[tuple[Key | None, Key | None]], precision: float,
    optional: Collection[object] = (), controls: ScaleControls | None = None,
) -> list[Estimate]:  # fmt: skip
    """Each ratio of two means; None stands for 1. Sampling goes on for all but the `optional` ratios."""
    session, sampling = sampler.session, sampler.session.sampling
    work = sum(term.work for term in terms.values()) + (controls.work if controls else 0)
    batch, cost = sampler.batch(work), (sampler.chains.kernel.work + work) * sampling.chains
    most = sampling.draws or min(sampling.max_draws, max(1024, int(session.effort * _MOST_WORK / cost)))
    wanted = most if sampling.draws else min(most, max(1024, min(batch, 4096)))
    block = 2 ** int(np.clip(math.log2(wanted / 64), 0, math.log2(batch / 4)))
    means = {key: Average(block) for key in terms}

    control_sums: list[Array] = []

    def digest(values: Values, rng: np.random.Generator) -> tuple[list[Digest], Array]:
        shared: dict[object, Array] = {}
        found = controls(values) if controls else np.zeros((0, batch_size(values)))
        sums = np.add.reduceat(found, np.arange(0, found.shape[1], block), axis=1)
        return [Digest.of(term.compute(values, rng, shared), block) for term in terms.values()], sums

    done = 0
    while True:
        while done < wanted:
            session.announce(f"Sampling: {done * sampling.chains:,} of {wanted * sampling.chains:,} draws")
            count = min(batch, wanted - done)
            digests, sums = zip(*sampler.advance(count, digest), strict=True)
            control_sums.append(np.stack(sums, axis=1))
            for i, mean in enumerate(means.values()):
                mean.add([chain[i] for chain in digests])
            done += count
        series = {key: mean.relative_blocks() for key, mean in means.items()}
        if controls:
            whole_blocks = np.concatenate(control_sums, axis=2)[:, :, : done // block]
            series = {key: controlled(own, whole_blocks) for key, own in series.items()}
        sides = {key: _side(key, means[key], series[key], terms[key], session.may_give_up) for key in terms}
        found = [_ratio(ratio, sides, series) for ratio in ratios]
        needs = [
            _draws_needed(done, estimate, ratio, terms, precision)
            for estimate, ratio in zip(found, ratios, strict=True)
        ]
        if session.may_give_up and not sampling.draws:
            slow = ("It would not have reached the precision soon.",)
            found = [
                replace(f, doubts=f.doubts or slow) if need > max(done, min(most, _SOON / cost)) else f
                for f, need in zip(found, needs, strict=True)
            ]
        # More draws can settle a doubt, but seldom after these many.
        patience = 0 if session.may_give_up else min(most, 65_536)
        open_ = [
            min(max(need, 4 * done), patience) if estimate.doubts else need
            for estimate, need, ratio in zip(found, needs, ratios, strict=True)
            if ratio not in optional
        ]
        if done >= most or max(open_, default=0) <= done:
            break
        wanted = min(most, math.ceil(min(max(open_) * 1.05, 8 * done) / block) * block)
    convergence = sampler.convergence()
    return [
        replace(f + convergence, warnings=f.warnings + session.shortfall(f.error, precision) * (not f.doubts))
        for f in found
    ]


def _draws_needed(
    done: int, estimate: Estimate, ratio: tuple[Key | None, Key | None], terms: Mapping[Key, Terms], precision: float
) -> float:
    fixed = sum(terms[key].offset.error ** 2 for key in ratio if key is not None)
    return done * (estimate.error**2 - fixed) / max(precision**2 - fixed, precision**2 / 4)


def _side(key: object, mean: Average, series: Array, terms: Terms, strict: bool) -> Estimate:
    tail = mean.tail()
    if mean.log_mean == -np.inf and terms.exact_zero and not mean.undefined:
        return Estimate(-np.inf)
    doubt = tail.doubt(0.5 if strict else 0.7) or "some of its terms cannot be computed" * (
        mean.undefined > mean.count / 10_000
    )
    doubts = (f"The average for `{key}` cannot be trusted: {doubt}.",) * bool(doubt)
    return (
        Estimate(
            float(mean.log_mean + np.log(series.mean())), 0.0, "sampled", doubts, diagnostics=tail_diagnostics(tail)
        )
        + terms.offset
    )


def _ratio(
    ratio: tuple[Key | None, Key | None], sides: Mapping[Key, Estimate], series: Mapping[Key, Array]
) -> Estimate:
    """The delta method on block means, which carries the correlation between the two sides."""
    first, second = (Estimate(0.0) if key is None else sides[key] for key in ratio)
    above, below = (1.0 if key is None else series[key] / max(series[key].mean(), 1e-300) for key in ratio)
    error = variance_of_mean(np.asarray(above - below)) ** 0.5 if any(key is not None for key in ratio) else 0.0
    return first - second + Estimate(0.0, error, "sampled")
