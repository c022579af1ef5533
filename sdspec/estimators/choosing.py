"""The table of estimators, the route of each comparison, and the rescue when a route fails."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sdspec import limits
from sdspec.errors import SpecError, listing
from sdspec.estimators import asymptotic, chib, cmde, corrected, evidence, from_draws, qcmde
from sdspec.estimators.base import Estimate, Estimator, Inapplicable, Session
from sdspec.estimators.safeguards import edge_warnings, with_sum_checks
from sdspec.kernels.cache import can_compile
from sdspec.spec.loading import Pair, Spec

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
    if estimator.compiles and not can_compile():
        return "it needs numba's compiler, which NUMBA_DISABLE_JIT turns off"
    try:
        estimator.check(session, pair)
    except Inapplicable as reason:
        return str(reason)
    return ""


def choose(session: Session, pair: Pair) -> Route:
    if (route := _route(session, pair)).estimator is not evidence.EXACT:
        _check_effort(session.problem.spec)
    return route


def _check_effort(spec: Spec) -> None:
    sampling = spec.settings.sampling
    for key, asked, most, unit in (
        ("draws", (sampling.draws or 0) * sampling.chains, limits.DRAWS, "in all chains together"),
        ("warmup", sampling.warmup, limits.WARMUP, "in each chain"),
    ):
        if asked > most:
            cause = f"`{key}` is over the limit of {most:,} {unit}"
            raise SpecError(cause, spec.source.span("sampling", key), "Leave it out: `precision` sets the effort.")


def _route(session: Session, pair: Pair) -> Route:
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
    return _safeguarded(session, found)


def _safeguarded(session: Session, found: dict[Pair, tuple[Estimate, str]]) -> dict[Pair, tuple[Estimate, str]]:
    values = {pair: value for pair, (value, _) in found.items()}
    # An approximation is not held to identities that only exact values obey.
    values |= with_sum_checks(session, {p: own for p, own in values.items() if not ESTIMATORS[own.method].approximate})
    names = dict.fromkeys(name for pair in found for name in pair)
    edges = {name: edge_warnings(session, session.problem.hypotheses[name]) for name in names}
    return {
        (a, b): (replace(own, warnings=(*own.warnings, *edges[a], *edges[b])), found[a, b][1])
        for (a, b), own in values.items()
    }


def _follow(session: Session, routes: dict[Pair, Route]) -> dict[Pair, tuple[Estimate, str]]:
    found: dict[Pair, tuple[Estimate, str]] = {}
    for estimator in dict.fromkeys(route.estimator for route in routes.values()):
        pairs = [pair for pair, route in routes.items() if route.estimator is estimator]
        found |= {pair: (value, routes[pair].reason) for pair, value in estimator.estimate(session, pairs).items()}
    return found
