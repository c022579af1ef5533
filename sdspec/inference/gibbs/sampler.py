"""Gibbs chains started at the mode and warmed up, with thinned draws and a check that they mix."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from sdspec.inference.codegen.chains import Chains
from sdspec.inference.conjugacy.collapsing import drawable_collapse
from sdspec.inference.integrand.integrand import Integrand
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.failures import improper
from sdspec.inference.integrate.far_tails import reaches_extremes
from sdspec.inference.integrate.peaks import all_modes, are_divided, main_mode
from sdspec.inference.session import Session
from sdspec.maths.arrays import Array
from sdspec.maths.sampling.diagnostics import mixing
from sdspec.model.graph.evaluation import Values
from sdspec.model.graph.factors import Model

Outcome = TypeVar("Outcome")
_KEPT_DRAWS = 16_384
_CHECKED_DRAWS = 2048
_WORK_PER_BATCH = 2**24
_HIGHEST_R_HAT = 1.05
_LEAST_EFFECTIVE_SIZE = 100
_ROUGH_DRAWS = 64
_LEAST_STARTING_MASS = -7.0
"""In logs, beside the main mode."""


class Sampler:
    """Warmed-up chains of an augmented model. `guide` is the same model without its added variables."""

    def __init__(self, session: Session, model: Model, guide: Model, purpose: object) -> None:
        self.session = session
        self.model = model
        sampling = session.sampling
        self.survey = survey(session, guide, purpose)
        self.chains = Chains(
            model, self.survey.starts, session.seed("chains", purpose).spawn(sampling.chains), session.announce
        )
        self.watched = [variable for variable in model.variables if variable.role != "latent"]
        self.count = 0
        self._stride = 1
        self._kept: list[Array] = []
        session.announce("Warming up")
        self.chains.warm_up(sampling.warmup, self.batch(0))

    def batch(self, work: int) -> int:
        """A power of two that takes a small part of a second."""
        cost = max(self.chains.kernel.work + work, 16 * self.chains.kernel.state_size)
        return 2 ** int(np.clip(math.log2(_WORK_PER_BATCH / cost), 6, 14))

    def advance(self, count: int, use: Callable[[Values, np.random.Generator], Outcome]) -> list[Outcome]:
        """Each chain's outcome of `use` on its new draws. The draws kept for diagnostics are halved as they grow."""

        def work(values: Values, rng: np.random.Generator) -> tuple[Array, Outcome]:
            thinned = [values[variable.name][:, :: self._stride] for variable in self.watched]
            return np.concatenate(thinned), use(values, rng)

        kept, outcomes = zip(*self.chains.advance(count, self.model.variables, work), strict=True)
        self.count += count
        self._kept.append(np.stack(kept, axis=1))
        while sum(part.shape[2] for part in self._kept) > min(_KEPT_DRAWS, max(256, 2**18 // len(kept[0]))):
            self._kept = [np.concatenate(self._kept, axis=2)[:, :, ::2].copy()]
            self._stride = 2 * self._stride
        return list(outcomes)

    def draws(self) -> dict[str, Array]:
        """Thinned draws (element, chain, draw)."""
        parts = np.split(np.concatenate(self._kept, axis=2), np.cumsum([variable.size for variable in self.watched]))
        return {variable.name: part for variable, part in zip(self.watched, parts, strict=False)}

    def convergence(self) -> Estimate:
        """The worst R-hat and effective size, over up to 10 elements of each variable."""
        by_element = [
            (*mixing(row[:, :: 1 + row.shape[1] // (_CHECKED_DRAWS + 1)]), name)
            for name, rows in self.draws().items()
            for row in rows[:: 1 + len(rows) // 10]
        ]
        r_hat, _, name = max(by_element)
        ess = min(size for _, size, _ in by_element)
        total = self.count * len(self.chains.states)
        # Short chains of independent draws reach about 1 + 10 / n by chance.
        stuck = r_hat > _HIGHEST_R_HAT + 10 / self.count or ess < min(_LEAST_EFFECTIVE_SIZE, total / 20)

        doubt = (
            f"The chains do not mix: `{name}` has R-hat {r_hat:.2f}, and the least effective sample size is {ess:.0f}."
        )
        doubts = (doubt, *self.survey.doubts) if stuck else self.survey.doubts
        return Estimate(0.0, doubts=doubts, diagnostics={"r_hat": r_hat, "ess": ess, "draws": total})


@dataclass(frozen=True)
class Survey:
    """A look at the posterior before any chain runs."""

    starts: dict[str, Array]
    """Draws around the modes, so that warm-up need not find the posterior."""
    doubts: tuple[str, ...]
    """Why chains would not cover it. R-hat cannot show a part that no chain visits."""


def survey(session: Session, model: Model, purpose: object) -> Survey:
    count = max(session.sampling.chains, _ROUGH_DRAWS)
    return session.once(("survey", model, purpose), lambda: _survey(model, session.generator("start", purpose), count))


def _survey(model: Model, rng: np.random.Generator, count: int) -> Survey:
    """Starts for the chains, each  mode + root z  with z standard normal, and what could keep chains from mixing."""
    integrand = Integrand(drawable_collapse(model))
    main = main_mode(integrand, rng)
    if not np.isfinite(main.height):
        raise improper(integrand)
    modes = all_modes(integrand, main, rng)
    doubts = {
        "The posterior has separate peaks, and chains do not pass between them.": are_divided(integrand, modes),
        "A vague prior leaves mass at values too extreme for chains to reach.": reaches_extremes(integrand, modes),
    }
    # Chains start in turn at each mode that matters, so that R-hat shows whether they can pass between them.
    modes = [mode for mode in modes if mode.log_mass > modes[0].log_mass + _LEAST_STARTING_MASS]
    centres = np.column_stack([modes[i % len(modes)].point for i in range(count)])
    points = centres + np.column_stack(
        [modes[i % len(modes)].root @ rng.standard_normal(len(centres)) for i in range(count)]
    )
    points = np.where(integrand(points) > integrand(centres) - 20 - 2 * len(points), points, centres)
    return Survey(integrand.complete(points, rng)[0], tuple(doubt for doubt, holds in doubts.items() if holds))
