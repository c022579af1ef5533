"""One file for each estimator, named as a spec names it, that defines `ESTIMATOR`. Nothing else need know of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib import import_module

from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.evidence import Integrator, check_prior_masses, compare
from sdspec.inference.session import Session
from sdspec.spec.estimator_names import ESTIMATOR_MODULES
from sdspec.spec.loading import Pair, Spec


@dataclass(frozen=True)
class Estimator:
    name: str
    summary: str
    source: str
    """The work to cite, as a key of reports/references.json."""
    check: Callable[[Session, Pair], object]
    """Raises Inapplicable. It does no numerical work, so it also serves without data."""
    estimate: Callable[[Session, Sequence[Pair]], Mapping[Pair, Estimate]]
    approximate: bool = False
    compiles: bool = False
    """Whether it runs a Gibbs kernel."""
    integrator: Integrator | None = None
    """How it integrates under each hypothesis, if it does. It can then take any region."""
    exact: bool = False
    """Whether it samples nothing, so that its error is a bound."""
    automatic: bool = False
    """Whether a result of `auto` can bear its name."""
    normal_likelihood: bool = False
    """Whether the posterior that goes with it has a normal likelihood."""
    place: int = 100
    """In a table of estimators."""


def integrating(name: str, summary: str, source: str, integrator: Integrator, place: int) -> Estimator:
    """An estimator that integrates under each hypothesis, which `auto` may come to use."""
    named = replace(integrator, name=name)
    estimate = partial(compare, named)
    return Estimator(name, summary, source, check_prior_masses, estimate, integrator=named, automatic=True, place=place)


def estimator_named(name: str) -> Estimator:
    return import_module(ESTIMATOR_MODULES[name]).ESTIMATOR


def asked_for(spec: Spec) -> Estimator | None:
    """The estimator that the spec names. None under `auto`."""
    name = spec.settings.estimator
    return estimator_named(name) if name in ESTIMATOR_MODULES else None


def allows_closed_forms(spec: Spec) -> bool:
    """Whether an exact shortcut may stand in for the spec's estimator."""
    asked = asked_for(spec)
    return asked is None or asked.exact


@cache
def all_estimators() -> tuple[Estimator, ...]:
    return tuple(
        sorted(map(estimator_named, ESTIMATOR_MODULES), key=lambda estimator: (estimator.approximate, estimator.place))
    )
