"""The pipeline from a spec and its data to Bayes factors."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, Literal

import numpy as np

from sdspec.data.dataset import Dataset
from sdspec.errors import SpecError
from sdspec.estimators.base import Estimate, Session
from sdspec.estimators.choosing import ESTIMATORS, estimate
from sdspec.estimators.posterior import Posterior, find_posterior
from sdspec.maths.arrays import log_sum
from sdspec.planning.problem import Problem, check_cancels, compile_problem
from sdspec.spec.loading import Pair, Spec
from sdspec.spec.schema import Decision

Verdict = Literal["above", "below", "undecided"]
Announce = Callable[[str], None]
APPROXIMATION = "This is an approximation: its error leaves out its bias."


def quiet(message: str) -> None:
    pass


@dataclass(frozen=True)
class Comparison:
    """One Bayes factor: how much likelier the data are under `numerator` than under `denominator`."""

    numerator: str
    denominator: str
    log_bf: float
    bf: float | None
    """None past the range of a double."""
    error: float
    """The standard error of `log_bf`."""
    estimator: str
    warnings: list[str]
    trusted: bool
    approximate: bool
    reason: str = field(repr=False)
    diagnostics: Mapping[str, float] = field(repr=False)


def factor_of(log_bf: float) -> float | None:
    in_range = log_bf == -math.inf or math.log(sys.float_info.min) < log_bf < math.log(sys.float_info.max)
    return math.exp(log_bf) if in_range else None


def comparison_of(pair: Pair, found: Estimate, reason: str, general: Sequence[str] = ()) -> Comparison:
    value, approximate = float(found.value), ESTIMATORS[found.method].approximate

    error = (
        0.0
        if math.isinf(value) and not found.doubts
        else float(np.nan_to_num(found.error, nan=math.inf, posinf=math.inf))
    )
    warnings = [*found.doubts, *found.warnings, *general, *([APPROXIMATION] if approximate else [])]
    diagnostics = {key: float(number) for key, number in found.diagnostics.items()}
    return Comparison(
        *pair,
        value,
        factor_of(value),
        error,
        found.method,
        warnings,
        not found.doubts,
        approximate,
        reason,
        diagnostics,
    )


def verdict_of(log_bf: float, decision: Decision) -> Verdict:
    return (
        "above"
        if log_bf >= math.log(decision.above)
        else "below"
        if log_bf <= math.log(decision.below)
        else "undecided"
    )


def near_threshold(comparison: Comparison, decision: Decision, errors: float = 2) -> bool:
    return any(
        abs(comparison.log_bf - math.log(end)) < errors * comparison.error for end in (decision.above, decision.below)
    )


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def numerics() -> Iterator[None]:
    """Overflow is handled where it arises. One BLAS thread keeps the last digits the same on any number of cores."""
    with np.errstate(all="ignore"), _thread_pools().limit(limits=1, user_api="blas"):
        try:
            yield
        except np.linalg.LinAlgError:
            mend = "Look for extreme values, and centre and scale the data."
            raise SpecError("the model is numerically singular on these data", mend=mend) from None


@dataclass(frozen=True)
class Analysis:
    """A finished run. What only a reader needs is computed when it is first asked for."""

    session: Session
    comparisons: tuple[Comparison, ...]

    @property
    def problem(self) -> Problem:
        return self.session.problem

    @property
    def spec(self) -> Spec:
        return self.session.problem.spec

    @property
    def trusted(self) -> bool:
        return all(comparison.trusted for comparison in self.comparisons)

    @property
    def decisive(self) -> Comparison:
        """The comparison that the decision rule, or else the first plot, is about."""
        return self.comparisons[self.spec.pairs.index(self.spec.decided)]

    @property
    def verdict(self) -> Verdict | None:
        """None without a decision rule, or with a number that cannot be trusted."""
        decision = self.spec.settings.decision
        return verdict_of(self.decisive.log_bf, decision) if decision and self.decisive.trusted else None

    @cached_property
    def posterior(self) -> Posterior | None:
        self.session.announce("Summarising the posterior")
        with numerics():
            return find_posterior(self.session)

    @cached_property
    def probabilities(self) -> dict[str, float] | None:
        """Each hypothesis's posterior probability; None where some Bayes factor between them cannot be had."""
        with numerics():
            logs = _common_scale(self.session, self.comparisons) if self.trusted else None
        if logs is None:
            return None
        weights = np.array(
            [logs[name] + math.log(self.spec.settings.prior_odds.get(name, 1.0)) for name in self.spec.claims]
        )
        return dict(zip(self.spec.claims, np.exp(weights - log_sum(weights)).tolist(), strict=True))


def _common_scale(session: Session, comparisons: Sequence[Comparison]) -> dict[str, float] | None:
    """Each hypothesis's log Bayes factor against one of them, with more comparisons where the spec's leave a gap."""
    links = {(c.numerator, c.denominator): c.log_bf for c in comparisons}
    ruled_out = {pair[value > 0] for pair, value in links.items() if math.isinf(value)}
    names = [name for name in session.problem.hypotheses if name not in ruled_out]

    def reached(start: str) -> dict[str, float]:
        logs, size = {start: 0.0}, 0
        while size != (size := len(logs)):
            for (above, below), value in links.items():
                if math.isfinite(value) and (above in logs) != (below in logs):
                    logs |= {below: logs[above] - value} if above in logs else {above: logs[below] + value}
        return logs

    linked = {name for pair in links for name in pair}
    anchor = min(
        (name for name in names if name in linked),
        key=lambda name: not session.problem.hypotheses[name].is_unconstrained,
    )
    covered, gaps = set(reached(anchor)), []
    for name in names:
        if name not in covered:
            gaps.append((name, anchor))
            covered |= set(reached(name))
    try:
        for pair in gaps:
            check_cancels(session.problem, pair)
        extra = {pair: found for pair, (found, _) in estimate(session, gaps).items()}
    except SpecError:
        return None
    if any(found.doubts or found.error > 0.05 or found.value == math.inf for found in extra.values()):
        return None
    links |= {pair: found.value for pair, found in extra.items()}
    return dict.fromkeys(session.problem.hypotheses, -math.inf) | reached(anchor)


def analyse(spec: Spec, dataset: Dataset, announce: Announce = quiet) -> Analysis:
    with numerics():
        session = Session(compile_problem(spec, dataset), announce)
        found = estimate(session, spec.pairs)
    return Analysis(session, tuple(comparison_of(pair, *found[pair], session.problem.warnings) for pair in spec.pairs))
