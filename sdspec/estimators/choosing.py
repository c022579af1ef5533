"""The table of estimators, the route of each comparison, and the rescue when a route fails."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sdspec.errors import SpecError, listing
from sdspec.estimators import asymptotic, chib, cmde, corrected, evidence, from_draws, qcmde
from sdspec.estimators.base import Estimate, Estimator, Inapplicable, Session
from sdspec.spec.loading import Pair

ESTIMATORS: dict[str, Estimator] = {
    estimator.name: estimator
    for estimator in (
        evidence.EXACT, cmde.CMDE, qcmde.QCMDE, qcmde.IWMDE, evidence.IMPORTANCE, evidence.BRIDGE, chib.CHIB,
        corrected.VERDINELLI_WASSERMAN, corrected.MARIN_ROBERT,
        asymptotic.NORMAL_LIKELIHOOD, asymptotic.LAPLACE, asymptotic.BIC, asymptotic.JEFFREYS,
        from_draws.NORMAL_POSTERIOR, from_draws.LOGSPLINE, from_draws.KDE, from_draws.COUNTING,
    )
}  # fmt: skip


@dataclass(frozen=True)
class Route:
    estimator: Estimator
    reason: str


def obstacle(estimator: Estimator, session: Session, pair: Pair) -> str:
    try:
        estimator.check(session, pair)
    except Inapplicable as reason:
        return str(reason)
    return ""


def choose(session: Session, pair: Pair) -> Route:
    spec = session.problem.spec
    if (name := spec.settings.estimator) != "auto":
        if reason := obstacle(ESTIMATORS[name], session, pair):
            span = spec.source.span("estimator")
            written = span.text[span.start : span.start + span.length].strip("'\"") == name
            cause = f"`{name}` cannot estimate {pair[0]} vs {pair[1]}: {reason}"
            raise SpecError(cause, span if written else None, "The estimator `auto` chooses one that can.")
        return Route(ESTIMATORS[name], "It was asked for by name.")
    if not (inexact := obstacle(evidence.EXACT, session, pair)):
        return Route(evidence.EXACT, "Closed forms leave at most one dimension for quadrature.")
    if not (generic := obstacle(cmde.CMDE, session, pair)):
        return Route(cmde.CMDE, f"The focal parameters are conjugate. No exact route: {inexact}.")
    return Route(evidence.FALLBACK, f"No exact route: {inexact}. No CMDE: {generic}.")


def estimate(session: Session, pairs: Sequence[Pair]) -> dict[Pair, tuple[Estimate, str]]:
    """Each comparison, with the reason for its estimator."""
    routes = {pair: choose(session, pair) for pair in pairs}
    found = _follow(session, routes)
    if session.problem.spec.settings.estimator == "auto":
        rescues = {
            pair: Route(
                evidence.FALLBACK,
                (
                    "The CMDE was tried and set aside, and each hypothesis integrated on its own. "
                    f"{found[pair][0].doubts[0]}"
                ),
            )
            for pair, route in routes.items()
            if route.estimator is cmde.CMDE and found[pair][0].doubts
        }
        for pair, (rescued, reason) in _follow(session, rescues).items():
            found[pair] = (
                replace(
                    rescued,
                    warnings=(f"Switched from cmde to {rescued.method}. {found[pair][0].doubts[0]}", *rescued.warnings),
                ),
                reason,
            )
    for pair, (value, _) in found.items():
        if math.isnan(value.value):
            if value.doubts:
                raise SpecError(
                    f"no estimate of {pair[0]} vs {pair[1]} was found. {' '.join(value.doubts)}",
                    mend="Try `estimator: auto`.",
                )
            raise SpecError(
                f"the data rule out both {listing(pair)}, so they have no Bayes factor",
                session.problem.spec.claims[pair[0]].span,
            )
    return found


def _follow(session: Session, routes: dict[Pair, Route]) -> dict[Pair, tuple[Estimate, str]]:
    found: dict[Pair, tuple[Estimate, str]] = {}
    for estimator in dict.fromkeys(route.estimator for route in routes.values()):
        pairs = [pair for pair, route in routes.items() if route.estimator is estimator]
        found |= {pair: (value, routes[pair].reason) for pair, value in estimator.estimate(session, pairs).items()}
    return found
