"""The evidence of models that share no structure: each is integrated as a hypothesis of its own."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sdspec.errors import SpecError
from sdspec.inference.estimators import asked_for, estimator_named
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.evidence import AUTOMATIC, evidence
from sdspec.inference.integrate.posterior import draws_under
from sdspec.inference.integrate.range_warnings import range_warnings
from sdspec.inference.model_sets.evidence import COUNTING_SHARE, DRAWS
from sdspec.inference.model_sets.roster import Side
from sdspec.inference.session import Inapplicable, Session
from sdspec.maths.arrays import Array
from sdspec.maths.sampling.weights import even_shares, resample
from sdspec.model.hypotheses.binding import BoundHypothesis
from sdspec.model.problem import Problem, check_cancels
from sdspec.progress import about

_ANCHOR = " the unconstrained model"
_ROUGH_PRECISION = 0.03
_MOST_KEPT = 64
_DRAWN_SHARE = 0.995
_MOST_DRAWN = 48
_FEW_DRAWS = 512


def problem_of(
    session: Session, side: BoundHypothesis, precision: float | None = None
) -> tuple[Problem, tuple[str, str]]:
    """The model set against the unconstrained one, which estimators of ratios need."""
    problem = session.problem
    sampling = session.sampling
    whole = replace(problem.main.whole, claim=replace(problem.main.whole.claim, name=_ANCHOR))
    spec = replace(
        problem.spec.changed(sampling=sampling.changed(precision=precision or sampling.precision)),
        claims={side.name: side.claim, _ANCHOR: whole.claim},
    )
    bases = {side.name: problem.under(side.claim.priors), _ANCHOR: problem.main}
    return replace(problem, spec=spec, hypotheses={side.name: side, _ANCHOR: whole}, bases=bases), (side.name, _ANCHOR)


def check_model(session: Session, side: BoundHypothesis) -> None:
    """Raises Inapplicable if the estimator that the spec names cannot do it."""
    problem, pair = problem_of(session, side)
    if asked := asked_for(problem.spec):
        asked.check(Session(problem), (pair[0], pair[0]) if asked.integrator else pair)


class OneByOne:
    def __init__(
        self,
        session: Session,
        model_at: Callable[[int], BoundHypothesis],
        size: int,
        pairs: Sequence[tuple[Side, Side]],
    ) -> None:
        """A rough pass shows each model's largest share s in any side. It then needs only precision / sqrt(s)."""
        self.session = session
        self.model_at = model_at
        self.name = session.problem.spec.settings.estimator
        asked = asked_for(session.problem.spec)
        self.integrator = asked.integrator if asked else AUTOMATIC
        self._kept: dict[int, tuple[Session, BoundHypothesis]] = {}
        self._drawn: dict[tuple[int, int], dict[str, Array] | None] = {}
        precision = session.sampling.precision
        rough = precision if size <= _MOST_KEPT // 8 else max(precision, _ROUGH_PRECISION)
        self.estimates = [self._weigh(model, size, rough) for model in range(size)]
        self.logs = np.array([estimate.value for estimate in self.estimates])
        shares = np.max([side.shares(self.logs) for pair in pairs for side in pair], axis=0)
        for model, wanted in enumerate(precision / np.sqrt(shares + 1e-12)):
            if wanted < rough and self.estimates[model].error > 0.65 * wanted:
                self.estimates[model] = self._weigh(model, size, float(wanted))
        self.logs = np.array([estimate.value for estimate in self.estimates])
        self._errors = np.array([estimate.error for estimate in self.estimates])

    def _weigh(self, model: int, size: int, precision: float) -> Estimate:
        self.session.announce(label := f"Weighing model {model + 1:,} of {size:,}")
        problem, pair = problem_of(self.session, side := self.model_at(model), precision)
        session = Session(problem, about(label, self.session.announce), self.session.effort)
        if size <= _MOST_KEPT:
            self._kept[model] = (session, side)
        try:
            check_model(self.session, side)
        except Inapplicable as reason:
            raise SpecError(
                f"`{self.name}` cannot estimate `{side.name}`: {reason}", mend="Use `estimator: auto`."
            ) from None
        if self.integrator:
            estimate = evidence(session, side, self.integrator)
            return self.integrator.named(estimate + Estimate(0.0, warnings=range_warnings(session, side)))
        if side.is_unconstrained and side.base is problem.main.plain:
            return Estimate(0.0, method=self.name)
        check_cancels(problem, pair)
        return estimator_named(self.name).estimate(session, [pair])[pair]

    def uncertainty(self, slopes: Array) -> Estimate:
        """Ratios to one model share its draws, so their errors are added whole, as bounds are."""
        parts = np.abs(slopes) * np.where(slopes != 0, self._errors, 0)
        counting = [
            estimate for estimate, slope in zip(self.estimates, slopes, strict=True) if abs(slope) > COUNTING_SHARE
        ]
        failed = [estimate for estimate in self.estimates if estimate.doubts and not estimate.error < 1]
        merged = sum(
            (replace(estimate, value=0.0, error=0.0) for estimate in (*counting, *failed)), start=Estimate(0.0)
        )
        in_use = [estimate for estimate, slope in zip(self.estimates, slopes, strict=True) if slope]
        sampled = next((estimate for estimate in in_use if not estimate.is_exact), None)
        if sampled and merged.is_exact:
            merged = merged.by(sampled.method)
        are_independent = self.integrator and not merged.is_exact
        return replace(merged, error=float(math.sqrt(parts @ parts) if are_independent else parts.sum()))

    def errors_against(self, reference: int) -> Array:
        return np.hypot(self._errors, self._errors[reference]) * (np.arange(len(self.logs)) != reference)

    def draw(self, shares: Array, names: Sequence[str], rng: np.random.Generator) -> dict[str, Array] | None:
        """From the likeliest models, until they hold nearly all the weight."""
        order = np.argsort(-shares)
        chosen = order[: int(np.searchsorted(np.cumsum(shares[order]), _DRAWN_SHARE)) + 1]
        if len(chosen) > _MOST_DRAWN:
            # Too many to visit: a systematic sample of them stands for the rest.
            picks = resample(shares[order], even_shares(_MOST_DRAWN))
            shares = np.bincount(order[picks], minlength=len(shares)).astype(float)
            chosen = np.flatnonzero(shares)
        counts = np.diff(np.round(np.cumsum(shares[chosen]) / shares[chosen].sum() * DRAWS), prepend=0).astype(int)
        parts = []
        for model, count in zip(chosen.tolist(), counts, strict=True):
            if (drawn := self._draws_under(model, DRAWS if count > _FEW_DRAWS else _FEW_DRAWS)) is None:
                return None
            parts.append({name: rows[:, :count] for name, rows in drawn.items()})
        return {
            name: np.hstack([part[name] for part in parts]) for name in parts[0] if all(name in part for part in parts)
        }

    def _draws_under(self, model: int, count: int) -> dict[str, Array] | None:
        if (model, count) not in self._drawn:
            session, side = self._kept.get(model) or (Session(self.session.problem), self.model_at(model))
            self._drawn[model, count] = draws_under(session, side, count)
        return self._drawn[model, count]
