"""Comparisons between sets of models, by the cheapest way that the graph allows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from sdspec import limits
from sdspec.inference.estimators import allows_closed_forms
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.model_sets.evidence import Evidence, contrast
from sdspec.inference.model_sets.linear_form import LinearForm, NotLinear, PriorBlock, linear_form
from sdspec.inference.model_sets.one_by_one import OneByOne, check_model, problem_of
from sdspec.inference.model_sets.roster import Contrasts, Roster, Side, focal_names, too_many, zeroed
from sdspec.inference.model_sets.strata import Stratum, strata_of
from sdspec.inference.model_sets.stratified import Stratified, is_affordable
from sdspec.inference.model_sets.subsets import Subsets, as_regression
from sdspec.inference.session import Session
from sdspec.maths.arrays import Array
from sdspec.model.hypotheses.binding import BoundHypothesis, bind
from sdspec.model.hypotheses.logic import Reader
from sdspec.model.problem import check_cancels
from sdspec.spec.loading import Pair, Spec

TABLE = "table of models"
"""Where a session keeps the first one that it weighed."""
FEW_MODELS = 64
"""So few can be weighed one by one, where that is exact or the shared work has failed."""


@dataclass(frozen=True)
class ModelTable:
    roster: Roster
    evidence: Evidence


def linear(session: Session) -> tuple[LinearForm, list[Stratum]] | None:
    """The model as a linear form and its strata, if it is one and the spec's estimator allows for shared work."""

    def find() -> tuple[LinearForm, list[Stratum]] | None:
        try:
            form = linear_form(session.problem.main)
            return form, strata_of(form)
        except NotLinear:
            return None

    spec = session.problem.spec
    return session.once("linear form", find) if allows_closed_forms(spec) and not spec.forms else None


def regression(session: Session) -> tuple[PriorBlock, Array, Array] | None:
    """What `as_regression` gives, if the model is a regression under one g."""
    linear_model = linear(session)
    if linear_model is None:
        return None
    return session.once("regression", lambda: as_regression(linear_model[0], focal_names(session.problem.spec)))


def is_listed(session: Session, name: str) -> bool:
    """Whether a side is made of models that only leave out focal parameters."""
    spec = session.problem.spec
    if name in spec.claims:
        return zeroed(spec.claims[name], focal_names(spec)) is not None
    return name not in spec.mixes


def roster_for(session: Session, names: Sequence[str] = ()) -> Roster:
    named = tuple(name for name in dict.fromkeys(names) if name in session.problem.spec.claims)
    return session.once(("roster", named), lambda: Roster(session.problem.spec, named))


def model_at(session: Session, roster: Roster, model: int) -> BoundHypothesis:
    claim = roster.claim(model)
    base = session.problem.under(claim.priors)
    return bind(claim, Reader(base.scope, {}).read(claim.where, ()), base.plain)


@dataclass(frozen=True)
class Way:
    """A way to weigh the models that only leave out focal parameters."""

    weigh: Callable[[Session, Roster, Sequence[Pair]], Evidence]
    most_models: int
    check_more: Callable[[Session, Roster], None] = lambda session, roster: None

    def check(self, session: Session) -> None:
        """Refuse at once what would take too long, or has no Bayes factor."""

        def check() -> None:
            roster = roster_for(session)
            if len(roster.holds) > self.most_models and not session.problem.dataset.invented:
                count = f"{len(roster.holds):,} models, over the limit of {self.most_models:,} for this kind of model"
                raise too_many(roster.spec, count)
            self.check_more(session, roster)

        session.once("space checked", check)

    def compare(self, session: Session, pairs: Sequence[Pair]) -> dict[Pair, Estimate]:
        roster = roster_for(session, [name for pair in pairs for name in pair])
        evidence = self.weigh(session, roster, pairs)
        session.keep(TABLE, ModelTable(roster, evidence))
        return {(above, below): contrast(evidence, roster.side(above), roster.side(below)) for above, below in pairs}


def _sides(roster: Roster, pairs: Sequence[Pair]) -> Contrasts:
    return [(roster.side(above), roster.side(below)) for above, below in pairs]


def _by_subsets(session: Session, roster: Roster, pairs: Sequence[Pair]) -> Evidence:
    linear_model = linear(session)
    under_one_g = regression(session)
    assert linear_model and under_one_g
    return Subsets(linear_model[0], roster, *under_one_g)


def _by_strata(session: Session, roster: Roster, pairs: Sequence[Pair]) -> Evidence:
    """Where the shared work fails, or few models are in doubt, they are weighed one by one."""
    linear_model = linear(session)
    sides = _sides(roster, pairs)
    assert linear_model
    with suppress(NotLinear, np.linalg.LinAlgError):
        with np.errstate(all="ignore"):
            evidence = Stratified(session, *linear_model, roster, sides)
        is_sound = np.isfinite(evidence.logs).all()
        are_many = len(roster.present) > FEW_MODELS
        if is_sound and (are_many or not any(contrast(evidence, *pair).doubts for pair in sides)):
            return evidence
    return _one_by_one(session, roster, pairs)


def _check_strata(session: Session, roster: Roster) -> None:
    if session.problem.dataset.invented or len(roster.holds) <= FEW_MODELS:
        return
    linear_model = linear(session)
    if linear_model and not is_affordable(linear_model[1], roster):
        cause = f"{len(roster.holds):,} models, which would take too long on data as unbalanced as these"
        raise too_many(roster.spec, cause, "Or leave out the participants who lack a cell, with `exclude`.")


def _one_by_one(session: Session, roster: Roster, pairs: Sequence[Pair]) -> Evidence:
    size = len(roster.present)
    if size > limits.OTHER_MODELS + 1 + len(roster.named):
        raise too_many(roster.spec, f"{len(roster.holds):,} models, too many to weigh one by one, as these data need")
    return OneByOne(session, partial(model_at, session, roster), size, _sides(roster, pairs))


def _check_smallest(session: Session, roster: Roster) -> None:
    """The null, and the first model with each form."""
    firsts = {int(first) for chosen in roster.choices.T for first in np.unique(chosen, return_index=True)[1]}
    for model in sorted({0, *firsts}):
        side = model_at(session, roster, model)
        check_cancels(*problem_of(session, side))
        check_model(session, side)


SUBSETS = Way(_by_subsets, limits.MODELS)
STRATA = Way(_by_strata, limits.LINEAR_MODELS, _check_strata)
ONE_BY_ONE = Way(_one_by_one, limits.OTHER_MODELS, _check_smallest)


def components(spec: Spec, name: str) -> dict[str, float]:
    """The plain hypotheses in a side, with weights that sum to 1."""
    shares: dict[str, float] = {}
    weights = spec.mixes.get(name)
    for part, weight in (weights or {}).items():
        for plain, share in components(spec, part).items():
            shares[plain] = shares.get(plain, 0) + share * weight / sum((weights or {}).values())
    return shares or {name: 1.0}


def check_mixed(session: Session, pair: Pair) -> None:
    first, *others = dict.fromkeys(plain for name in pair for plain in components(session.problem.spec, name))
    for other in others:
        check_cancels(session.problem, (other, first))
    for name in (first, *others):
        check_model(session, session.problem.hypotheses[name])


def compare_mixed(session: Session, pairs: Sequence[Pair]) -> dict[Pair, Estimate]:
    """For hypotheses that mix plain ones:  evidence = the sum over those of weight * evidence."""
    weights = {name: components(session.problem.spec, name) for pair in pairs for name in pair}
    names = list(dict.fromkeys(plain for parts in weights.values() for plain in parts))

    def side(name: str) -> Side:
        shares: Array = np.array(list(weights[name].values()))
        return Side(np.array([names.index(plain) for plain in weights[name]]), np.log(shares))

    sides = [(side(above), side(below)) for above, below in pairs]
    evidence = OneByOne(session, lambda i: session.problem.hypotheses[names[i]], len(names), sides)
    return {pair: contrast(evidence, *contrasted) for pair, contrasted in zip(pairs, sides, strict=True)}
