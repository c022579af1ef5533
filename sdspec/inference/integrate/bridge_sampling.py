"""Bridge sampling (Meng and Wong, 1996) between a fitted mixture and Metropolis chains under the hypothesis itself."""

from __future__ import annotations

import math

import numpy as np

from sdspec.inference.integrand.integrand import Integrand, heights, seed_from
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.failures import nothing_found, rounding_doubts
from sdspec.inference.integrate.importance_sampling import point_budget, proposal_for
from sdspec.inference.integrate.peaks import COSTLY_WORK, unreachable_share
from sdspec.inference.session import Session
from sdspec.maths.arrays import Array, log_mean
from sdspec.maths.sampling.diagnostics import mixing
from sdspec.maths.sampling.mixtures import Mixture, fit_mixture

_MOST_KEPT = 2_000_000
_WALKERS, _COSTLY_WALKERS, _CHECKED_WALKERS = 256, 32, 64
_EASY_JUMPS, _FAIR_JUMPS = 0.6, 0.2
"""Acceptance rates of the independence move. The lower it is, the more local moves a step takes."""
_LOCAL_ACCEPTANCE, _LONGEST_REACH = 0.3, 0.95
_SMOOTHING = 0.2
_WARM_UP_STAGES, _STRICT_STAGES = 12, 3
_SHORT_STAGE, _LONG_STAGE = 12, 40
_LEAST_STEPS, _FIRST_STEPS, _STEPS_TO_JUDGE = 16, 32, 200
_COST_OF_A_STEP = 5
"""In evaluations of the integrand, at most."""
_MIXED, _UNMIXED = 1.05, 1.1
"""R-hat. Between the two, only long chains are doubted."""
_LEAST_OVERLAP = 100
"""In draws."""
_GROWTH = (1.3, 8)


class Walkers:
    """Many short chains, advanced together. Each step is an independence move, then a local one."""

    def __init__(self, integrand: Integrand, mixture: Mixture, points: Array, rng: np.random.Generator) -> None:
        self.integrand, self.mixture, self.rng = integrand, mixture, rng
        self.points, self.heights = points.copy(), heights(integrand, points, seed=seed_from(integrand, rng))
        self.reach, self.jump_rate = 0.5, 0.0

    def _try(self, proposed: Array, correction: Array) -> tuple[Array, float]:
        found = heights(self.integrand, proposed, seed=seed_from(self.integrand, self.rng))
        accepted = found - self.heights + correction > -self.rng.standard_exponential(len(found))
        self.points[:, accepted], self.heights[accepted] = proposed[:, accepted], found[accepted]
        return found, float(accepted.mean())

    def step(self, adapt: bool = False) -> Array:
        """Advance, and give the log weights of the independent proposals that were tried."""
        fresh = self.mixture.draw(self.rng, len(self.heights))
        under = self.mixture.log_density(fresh)
        found, rate = self._try(fresh, self.mixture.log_density(self.points) - under)
        self.jump_rate += (rate - self.jump_rate) * _SMOOTHING * adapt
        # A Crank-Nicolson move leaves the fitted normal invariant, so its step need not shrink with the dimension.
        frame = self.mixture.overall
        for _ in range(
            0 if self.jump_rate > _EASY_JUMPS else 1 if self.jump_rate > _FAIR_JUMPS else _COST_OF_A_STEP - 1
        ):
            now = frame.inverse @ (self.points - frame.mean[:, None])
            new = math.sqrt(1 - self.reach**2) * now + self.reach * self.rng.standard_normal(now.shape)
            _, rate = self._try(frame.mean[:, None] + frame.root @ new, 0.5 * (new**2 - now**2).sum(axis=0))
            self.reach = min(_LONGEST_REACH, self.reach * math.exp((rate - _LOCAL_ACCEPTANCE) * adapt))
        return found - under

    def warm_up(self, steps: int) -> None:
        for stage in range(_WARM_UP_STAGES):
            visited = []
            for _ in range(steps):
                self.step(adapt=True)
                visited.append(self.points.copy())
            if (
                self.jump_rate > (_EASY_JUMPS if stage < _STRICT_STAGES else _FAIR_JUMPS)
                or stage == _WARM_UP_STAGES - 1
            ):
                return
            points = np.hstack(visited[steps // 3 :: 2])
            self.mixture = fit_mixture(
                points, np.ones(points.shape[1]), self.mixture.overall, 3 if len(points) < 12 else 1
            )


def warm_walkers(session: Session, integrand: Integrand, purpose: tuple[object, ...]) -> Walkers | None:
    if (proposal := proposal_for(session, integrand, purpose)) is None:
        return None
    rng, costly = session.generator("bridge", purpose), integrand.work > COSTLY_WORK
    walkers = Walkers(integrand, proposal.mixture, proposal.resample(rng, _COSTLY_WALKERS if costly else _WALKERS), rng)
    walkers.warm_up(_SHORT_STAGE if proposal.efficiency > 0.5 else _LONG_STAGE)
    return walkers


def by_bridge(session: Session, integrand: Integrand, precision: float, purpose: tuple[object, ...]) -> Estimate:
    if (walkers := warm_walkers(session, integrand, purpose)) is None:
        return nothing_found(integrand, np.zeros((integrand.dimension, 1)))
    count = len(walkers.heights)
    most = max(
        _LEAST_STEPS,
        math.ceil(
            min(point_budget(session, integrand) / (1 if session.sampling.draws else _COST_OF_A_STEP), _MOST_KEPT)
            / count
        ),
    )
    posterior: list[Array] = []
    proposed: list[Array] = []
    wanted = most if session.sampling.draws else min(most, _FIRST_STEPS)
    while True:
        while len(posterior) < wanted:
            session.announce(f"Bridge sampling: {len(posterior) * count:,} draws")
            proposed.append(walkers.step())
            posterior.append(walkers.heights - walkers.mixture.log_density(walkers.points))
        value, error, overlap = _solve(np.array(posterior), np.array(proposed))
        r_hat, ess = mixing(np.array(posterior).T[:_CHECKED_WALKERS])
        if wanted >= most or (error <= precision and r_hat < _MIXED):
            break
        wanted = min(most, math.ceil(wanted * np.clip(1.1 * (error / precision) ** 2, *_GROWTH)))
    proposal = proposal_for(session, integrand, purpose)
    assert proposal
    rounding = integrand.numerical_error(walkers.points[:, 0]) + unreachable_share(integrand, proposal.mode)
    doubts = (
        [f"the bridge's chains do not mix (R-hat = {r_hat:.2f})"]
        if r_hat > _UNMIXED or (r_hat > _MIXED and wanted >= _STEPS_TO_JUDGE)
        else []
    )
    if not overlap * count * wanted > _LEAST_OVERLAP:
        doubts.append("the bridge's two samples hardly overlap")
    diagnostics = {"r_hat": r_hat, "ess": ess * count / min(count, _CHECKED_WALKERS), "draws": count * wanted}
    return Estimate(
        value,
        error + rounding,
        "bridge",
        (*doubts, *rounding_doubts(rounding)),
        session.shortfall(error, precision),
        diagnostics,
    )


def _solve(posterior: Array, proposed: Array) -> tuple[float, float, float]:
    """The fixed point for log weights (step, walker), its error from the spread between walkers, and the overlap.

    With w = f / q and equal samples from q and from the posterior: m = E_q[w / (w + m)] / E_posterior[1 / (w + m)].
    """
    value = float(np.median(posterior))
    for _ in range(200):
        above, below = proposed - np.logaddexp(proposed, value), value - np.logaddexp(posterior, value)
        value += (change := float(log_mean(above) - log_mean(below)))
        if not abs(change) > 1e-8:
            break
    by_walker = np.exp(above - log_mean(above)).mean(axis=0) - np.exp(below - log_mean(below)).mean(axis=0)
    return value, float(by_walker.std(ddof=1) / len(by_walker) ** 0.5), float(np.exp(log_mean(above)))
