"""Comparisons between sets of models, by the cheapest way that the graph allows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from sdspec import limits
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.model_sets.evidence import Evidence, contrast
from sdspec.inference.model_sets.one_by_one import OneByOne, check_model, problem_of
from sdspec.inference.model_sets.roster import Roster, Side, focal_names, too_many, zeroed
from sdspec.inference.session import Session
from sdspec.maths.arrays import Array
from sdspec.model.hypotheses.binding import Hypothesis, bind
from sdspec.model.hypotheses.logic import Reader
from sdspec.model.problem import check_cancels
from sdspec.spec.loading import Pair, Spec

if TYPE_CHECKING:
    from sdspec.inference.model_sets.linear_form import LinearForm
    from sdspec.inference.model_sets.strata import Stratum

TABLE = "table of models"
"""Where a session keeps the first one that it weighed."""
_FEW_MODELS = 64
"""So few can be weighed one by one, where that is exact or the shared work has failed."""


@dataclass(frozen=True)
class Table:
    roster: Roster
    evidence: Evidence


def linear(session: Session) -> tuple[LinearForm, list[Stratum]] | None:
    from sdspec.inference.model_sets.linear_form import NotLinear, linear_form
    from sdspec.inference.model_sets.strata import strata_of

    def find() -> tuple[LinearForm, list[Stratum]] | None:
        try:
            return (form := linear_form(session.problem.main)), strata_of(form)
        except NotLinear:
            return None

    return session.once("linear form", find) if session.problem.spec.settings.estimator in ("auto", "exact") else None


def is_listed(session: Session, name: str) -> bool:
    """Whether a side is made of models that only leave out focal parameters."""
    spec = session.problem.spec
    if name in spec.claims:
        return zeroed(spec.claims[name], focal_names(spec)) is not None
    return name not in spec.mixes


def way(session: Session) -> str:
    """`subsets`, `strata` or `one by one`."""
    if (found := linear(session)) is None:
        return "one by one"
    from sdspec.inference.model_sets.subsets import as_regression

    if session.once("regression", lambda: as_regression(found[0], focal_names(session.problem.spec))):
        return "subsets"
    each_exact = found[0].scales_left() <= 1 and len(roster_for(session).holds) <= _FEW_MODELS
    return "strata" if session.may_give_up and not each_exact else "one by one"


def roster_for(session: Session, names: Sequence[str] = ()) -> Roster:
    named = tuple(name for name in dict.fromkeys(names) if name in session.problem.spec.claims)
    return session.once(("roster", named), lambda: Roster(session.problem.spec, named))


def model_at(session: Session, roster: Roster, model: int) -> Hypothesis:
    main, claim = session.problem.main, roster.claim(model)
    return bind(claim, Reader(main.scope, {}).read(claim.where, ()), main.plain)


def check_space(session: Session) -> None:
    """Refuse at once what would take too long, or has no Bayes factor."""

    from sdspec.inference.model_sets.stratified import is_affordable

    def check() -> None:
        roster, how = roster_for(session), way(session)
        most = {"subsets": limits.MODELS, "strata": limits.LINEAR_MODELS, "one by one": limits.OTHER_MODELS}[how]
        if len(roster.holds) > most and not session.problem.dataset.invented:
            raise too_many(
                roster.spec, f"{len(roster.holds):,} models, over the limit of {most:,} for this kind of model"
            )
        found = None if session.problem.dataset.invented or len(roster.holds) <= _FEW_MODELS else linear(session)
        if how == "strata" and found and not is_affordable(found[1], roster):
            cause = f"{len(roster.holds):,} models, which would take too long on data as unbalanced as these"
            raise too_many(roster.spec, cause, "Or leave out the participants who lack a cell, with `exclude`.")
        if how == "one by one":
            check_cancels(*problem_of(session, null := model_at(session, roster, 0)))
            check_model(session, null)

    session.once("space checked", check)


def compare_listed(session: Session, pairs: Sequence[Pair]) -> dict[Pair, Estimate]:
    roster = roster_for(session, [name for pair in pairs for name in pair])
    if roster.spec.space and way(session) == "subsets":
        # A million models leave no room to hold every side at once.
        evidence = _evidence(session, roster, [])
    else:
        evidence = _evidence(session, roster, [(roster.side(a), roster.side(b)) for a, b in pairs])
    session.once(TABLE, lambda: Table(roster, evidence))
    return {(a, b): contrast(evidence, roster.side(a), roster.side(b)) for a, b in pairs}


def _evidence(session: Session, roster: Roster, sides: Sequence[tuple[Side, Side]]) -> Evidence:
    how, found, size = way(session), linear(session), len(roster.present)
    from sdspec.inference.model_sets.linear_form import NotLinear
    from sdspec.inference.model_sets.stratified import Stratified
    from sdspec.inference.model_sets.subsets import Subsets, as_regression

    if found and (regression := as_regression(found[0], roster.parameters)):
        return Subsets(found[0], roster, *regression)
    if found and how == "strata":
        try:
            with np.errstate(all="ignore"):
                evidence = Stratified(session, *found, roster, sides)
            sound = np.isfinite(evidence.logs).all()
            if sound and (size > _FEW_MODELS or not any(contrast(evidence, *pair).doubts for pair in sides)):
                return evidence
        except (NotLinear, np.linalg.LinAlgError):
            pass
    if size > limits.OTHER_MODELS + 1 + len(roster.named):
        raise too_many(roster.spec, f"{len(roster.holds):,} models, too many to weigh one by one, as these data need")
    return OneByOne(session, partial(model_at, session, roster), size, sides)


def components(spec: Spec, name: str) -> dict[str, float]:
    """The plain hypotheses in a side, with weights that sum to 1."""
    found: dict[str, float] = {}
    weights = spec.mixes.get(name)
    for part, weight in (weights or {}).items():
        for own, share in components(spec, part).items():
            found[own] = found.get(own, 0) + share * weight / sum((weights or {}).values())
    return found or {name: 1.0}


def check_mixed(session: Session, pair: Pair) -> None:
    first, *others = dict.fromkeys(own for name in pair for own in components(session.problem.spec, name))
    for other in others:
        check_cancels(session.problem, (other, first))
    for name in (first, *others):
        check_model(session, session.problem.hypotheses[name])


def compare_mixed(session: Session, pairs: Sequence[Pair]) -> dict[Pair, Estimate]:
    weights = {name: components(session.problem.spec, name) for pair in pairs for name in pair}
    names = list(dict.fromkeys(own for parts in weights.values() for own in parts))

    def side(name: str) -> Side:
        shares: Array = np.array(list(weights[name].values()))
        return Side(np.array([names.index(own) for own in weights[name]]), np.log(shares))

    sides = [(side(a), side(b)) for a, b in pairs]
    evidence = OneByOne(session, lambda i: session.problem.hypotheses[names[i]], len(names), sides)
    return {pair: contrast(evidence, *own) for pair, own in zip(pairs, sides, strict=True)}
