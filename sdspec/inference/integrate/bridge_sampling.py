"""Bridge sampling (Meng and Wong, 1996) between a fitted mixture q and Metropolis chains under the hypothesis itself.

With w = f / q, and equal samples from q and from the posterior, the integral m of f is the fixed point of

    m = E_q[w / (w + m)] / E_posterior[1 / (w + m)].
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sdspec.inference.budget import Budget, draws_wanted, shortfall, until_precise
from sdspec.inference.integrand.integrand import Integrand, log_densities_of, seed_from
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.failures import nothing_found, rounding_doubts
from sdspec.inference.integrate.far_tails import unreachable_share
from sdspec.inference.integrate.importance_sampling import point_budget
from sdspec.inference.integrate.peaks import COSTLY_WORK
from sdspec.inference.integrate.pilots import Proposal
from sdspec.inference.integrate.proposals import proposal_for
from sdspec.inference.session import Purpose, Session
from sdspec.maths.arrays import Array, log_mean
from sdspec.maths.sampling.diagnostics import mixing
from sdspec.maths.sampling.mixtures import Mixture, fit_mixture

_MOST_KEPT = 2_000_000
_WALKERS = 256
_COSTLY_WALKERS = 32
_CHECKED_WALKERS = 64
_EASY_JUMPS, _FAIR_JUMPS = 0.6, 0.2
"""Acceptance rates of the independence move. The lower it is, the more local moves a step takes."""
_LOCAL_ACCEPTANCE = 0.3
_LONGEST_REACH = 0.95
_SMOOTHING = 0.2
_WARM_UP_STAGES = 12
_STRICT_STAGES = 3
_SHORT_STAGE = 12
_LONG_STAGE = 40
_LEAST_STEPS = 16
_FIRST_STEPS = 32
_STEPS_TO_JUDGE = 200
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
        self.integrand = integrand
        self.mixture = mixture
        self.rng = rng
        self.points = points.copy()
        self.log_densities = log_densities_of(integrand, points, seed=seed_from(integrand, rng))
        self.reach = 0.5
        self.jump_rate = 0.0

    def _try(self, proposed: Array, correction: Array) -> tuple[Array, float]:
        """A Metropolis step, where `correction` is log q(here) - log q(proposed). Gives log f, and the rate."""
        at_proposed = log_densities_of(self.integrand, proposed, seed=seed_from(self.integrand, self.rng))
        accepted = at_proposed - self.log_densities + correction > -self.rng.standard_exponential(len(at_proposed))
        self.points[:, accepted] = proposed[:, accepted]
        self.log_densities[accepted] = at_proposed[accepted]
        return at_proposed, float(accepted.mean())

    def step(self, *, adapt: bool = False) -> Array:
        """Advance, and give the log weights of the independent proposals that were tried."""
        fresh = self.mixture.draw(self.rng, len(self.log_densities))
        log_q = self.mixture.log_density(fresh)
        log_f, rate = self._try(fresh, self.mixture.log_density(self.points) - log_q)
        if adapt:
            self.jump_rate += (rate - self.jump_rate) * _SMOOTHING
        for _ in range(self._local_moves()):
            rate = self._move_locally()
            if adapt:
                self.reach = min(_LONGEST_REACH, self.reach * math.exp(rate - _LOCAL_ACCEPTANCE))
        return log_f - log_q

    def _local_moves(self) -> int:
        if self.jump_rate > _EASY_JUMPS:
            return 0
        return 1 if self.jump_rate > _FAIR_JUMPS else _COST_OF_A_STEP - 1

    def _move_locally(self) -> float:
        """A Crank-Nicolson move of the scores, z' = sqrt(1 - reach^2) z + reach * noise; and its acceptance rate.

        It leaves the fitted normal invariant, so its step need not shrink with the dimension.
        """
        frame = self.mixture.overall
        now = frame.inverse @ (self.points - frame.mean[:, None])
        new = math.sqrt(1 - self.reach**2) * now + self.reach * self.rng.standard_normal(now.shape)
        _, rate = self._try(frame.mean[:, None] + frame.root @ new, 0.5 * (new**2 - now**2).sum(axis=0))
        return rate

    def warm_up(self, steps: int) -> None:
        for stage in range(_WARM_UP_STAGES):
            visited = []
            for _ in range(steps):
                self.step(adapt=True)
                visited.append(self.points.copy())
            wanted_rate = _EASY_JUMPS if stage < _STRICT_STAGES else _FAIR_JUMPS
            if self.jump_rate > wanted_rate or stage == _WARM_UP_STAGES - 1:
                return
            points = np.hstack(visited[steps // 3 :: 2])
            self.mixture = fit_mixture(
                points, np.ones(points.shape[1]), self.mixture.overall, 3 if len(points) < 12 else 1
            )


def warm_walkers(session: Session, proposal: Proposal, purpose: Purpose) -> Walkers:
    rng = session.generator("bridge", purpose)
    count = _COSTLY_WALKERS if proposal.integrand.work > COSTLY_WORK else _WALKERS
    walkers = Walkers(proposal.integrand, proposal.mixture, proposal.resample(rng, count), rng)
    walkers.warm_up(_SHORT_STAGE if proposal.efficiency > 0.5 else _LONG_STAGE)
    return walkers


def by_bridge(session: Session, integrand: Integrand, precision: float, purpose: Purpose) -> Estimate:
    """The log integral of f, from the values of log(f / q) at posterior draws and at draws from the proposal q."""
    proposal = proposal_for(session, integrand, purpose)
    if proposal is None:
        return nothing_found(integrand, np.zeros((integrand.dimension, 1)))
    walkers = warm_walkers(session, proposal, purpose)
    count = len(walkers.log_densities)
    posterior: list[Array] = []
    proposed: list[Array] = []

    def sample(steps: int) -> tuple[Estimate, int]:
        while len(posterior) < steps:
            session.announce(f"Bridge sampling: {len(posterior) * count:,} draws")
            proposed.append(walkers.step())
            posterior.append(walkers.log_densities - walkers.mixture.log_density(walkers.points))
        estimate = _judged(np.array(posterior), np.array(proposed))
        if estimate.error <= precision and estimate.diagnostics["r_hat"] < _MIXED:
            return estimate, steps
        return estimate, draws_wanted(steps, estimate.error, precision, _GROWTH)

    points = point_budget(session, integrand) / (1 if session.sampling.draws else _COST_OF_A_STEP)
    most_steps = max(_LEAST_STEPS, math.ceil(min(points, _MOST_KEPT) / count))
    estimate = until_precise(sample, Budget.of(session, _FIRST_STEPS, most_steps))
    sampled = proposal.integrand
    rounding = sampled.numerical_error(walkers.points[:, 0]) + unreachable_share(sampled, proposal.mode)
    return replace(
        estimate,
        error=estimate.error + rounding,
        doubts=(*estimate.doubts, *rounding_doubts(rounding)),
        warnings=shortfall(session, estimate.error, precision),
    )


def _judged(posterior: Array, proposed: Array) -> Estimate:
    """The estimate from log weights (step, walker), with the doubts that the chains and the overlap give."""
    steps, count = posterior.shape
    value, error, overlap = solve_bridge(posterior, proposed)
    r_hat, ess = mixing(posterior.T[:_CHECKED_WALKERS])
    doubts = []
    if r_hat > _UNMIXED or (r_hat > _MIXED and steps >= _STEPS_TO_JUDGE):
        doubts.append(f"the bridge's chains do not mix (R-hat = {r_hat:.2f})")
    if not overlap * count * steps > _LEAST_OVERLAP:
        doubts.append("the bridge's two samples hardly overlap")
    diagnostics = {"r_hat": r_hat, "ess": ess * count / min(count, _CHECKED_WALKERS), "draws": count * steps}
    return Estimate(value, error, "bridge", tuple(doubts), diagnostics=diagnostics)


def solve_bridge(posterior: Array, proposed: Array) -> tuple[float, float, float]:
    """log m for log weights (step, walker); its error, from the spread between walkers; and E_q[w / (w + m)]."""
    log_m = float(np.median(posterior))
    for _ in range(200):
        above = proposed - np.logaddexp(proposed, log_m)
        below = log_m - np.logaddexp(posterior, log_m)
        change = float(log_mean(above) - log_mean(below))
        log_m += change
        if not abs(change) > 1e-8:
            break
    by_walker = np.exp(above - log_mean(above)).mean(axis=0) - np.exp(below - log_mean(below)).mean(axis=0)
    return log_m, float(by_walker.std(ddof=1) / len(by_walker) ** 0.5), float(np.exp(log_mean(above)))
