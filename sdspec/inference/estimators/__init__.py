"""One file for each estimator, named as a spec names it, that defines `ESTIMATOR`. Nothing else need know of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module

from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.session import Session
from sdspec.spec.estimator_names import ESTIMATOR_MODULES
from sdspec.spec.loading import Pair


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
    integrates: bool = False
    """Whether it integrates under each hypothesis, and so can take any region."""
    place: int = 100
    """In a table of estimators."""


def estimator_named(name: str) -> Estimator:
    return import_module(ESTIMATOR_MODULES[name]).ESTIMATOR


@cache
def all_estimators() -> tuple[Estimator, ...]:
    return tuple(sorted(map(estimator_named, ESTIMATOR_MODULES), key=lambda own: (own.approximate, own.place)))
