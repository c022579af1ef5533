"""Savage-Dickey ratios corrected for a hypothesis's own priors: equations 8 and 7 of Marin and Robert (2010)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from sdspec.estimators.averaging import Terms, average, batch_size
from sdspec.estimators.base import Estimate, Estimator, Inapplicable, Session
from sdspec.estimators.chib import any_terms
from sdspec.estimators.cmde import Nested, check_terms, conjugate_terms, rebound, sampler_for, terms_for
from sdspec.estimators.evidence import IMPORTANCE, prior_mass
from sdspec.estimators.sampler import Sampler
from sdspec.hypotheses.binding import Hypothesis
from sdspec.hypotheses.systems import EVERYWHERE
from sdspec.maths.arrays import Array
from sdspec.model.augmentation import augment
from sdspec.model.evaluation import Values
from sdspec.model.graph import Density, Model
from sdspec.planning.integrand import in_chunks
from sdspec.planning.problem import Encompassing
from sdspec.spec.loading import Pair

_DISAGREEMENT = 4.0


def _check_reweighting(source: Model, target: Model, name: str) -> None:
    own = {variable.name: variable for variable in source.variables}
    if {(v.name, v.size) for v in source.variables} != {(v.name, v.size) for v in target.variables}:
        raise Inapplicable(f"the priors of `{name}` are on other parameters than the spec's")
    for variable in target.variables:
        if variable.lower < own[variable.name].lower or variable.upper > own[variable.name].upper:
            raise Inapplicable(f"the two priors of `{variable.name}` cover different ranges")


def _reweighting(source: Model, target: Model, replaced: list[str], sampler: Sampler) -> Terms:
    """Over the source's posterior, the mean ratio of the two joint densities is the ratio of the evidences.

    Where the replaced priors are conjugate, each term is the ratio's conditional mean, which is far steadier.
    """
    ranges = [
        {(v.name, v.lower, v.upper) for v in model.variables if v.name not in replaced} for model in (source, target)
    ]
    names = [variable.name for variable in source.variables if variable.name in replaced]
    if names and ranges[0] == ranges[1]:
        with suppress(Inapplicable):
            return conjugate_terms(Nested(source, target, [EVERYWHERE], names))(sampler)
    above, below = Density(target.factors), Density(source.factors)

    def compute(values: Values, rng: np.random.Generator, shared: dict[object, Array]) -> Array:
        def chunk(part: slice) -> Array:
            own = {name: value[:, part] for name, value in values.items()}
            total = above(own) - below(own)
            for variable in target.variables:
                total[
                    ((own[variable.name] < variable.lower) | (own[variable.name] > variable.upper)).any(axis=0)
                ] = -math.inf
            return total

        return in_chunks(chunk, batch_size(values), above.program.widest)

    return Terms(compute, above.program.work + below.program.work)


def _replaced(session: Session, name: str) -> list[str]:
    return [target.text for statement in session.problem.spec.claims[name].priors for target in statement.targets]


def _ordinate(
    session: Session,
    side: Hypothesis,
    base: Encompassing,
    precision: float,
    extra: Callable[[Sampler], Terms] | None = None,
) -> list[Estimate]:
    """The hypothesis against its encompassing model, and the mean of `extra` over the same draws."""
    if side.is_unconstrained and not extra:
        return [Estimate(0.0)]
    sampler = sampler_for(session, base, ("ordinate", side.name))
    terms = {} if side.is_unconstrained else {side.name: terms_for(session, side, base, any_terms, sampler)}
    ratios = [(next(iter(terms), None), None), *([("the reverse ratio", None)] if extra else [])]
    return average(
        sampler, terms | ({"the reverse ratio": extra(sampler)} if extra else {}), ratios, precision, ratios[1:]
    )


def _correction(session: Session, source: Model, target: Model, name: str, precision: float) -> Estimate:
    if not source.variables:
        return Estimate(float(Density(target.factors)({})[0] - Density(source.factors)({})[0]))
    sampler = Sampler(session, augment(source), source, ("correction", name))
    key = f"the ratio of priors of {name}"
    return average(
        sampler, {key: _reweighting(source, target, _replaced(session, name), sampler)}, [(key, None)], precision
    )[0]


def _check_verdinelli_wasserman(session: Session, pair: Pair) -> None:
    IMPORTANCE.check(session, pair)
    for name in pair:
        side, own = rebound(session, name, session.problem.main), session.problem.hypotheses[name]
        check_terms(any_terms, session, side, session.problem.main)
        if side is not own:
            if side.cut:
                raise Inapplicable(f"`{name}` has both a region and priors of its own")
            _check_reweighting(side.model, own.model, name)


def _verdinelli_wasserman(session: Session, name: str, precision: float) -> Estimate:
    """The ordinate under the spec's priors, times the mean ratio of priors under the null."""
    side, own = rebound(session, name, session.problem.main), session.problem.hypotheses[name]
    if side is own:
        return _ordinate(session, side, session.problem.main, precision)[0]
    correction = _correction(session, side.on(session.problem.main.summarised).model, own.model, name, precision * 0.7)
    masses = prior_mass(session, side) - prior_mass(session, own)
    return _ordinate(session, side, session.problem.main, precision * 0.7)[0] + correction + masses


def _check_marin_robert(session: Session, pair: Pair) -> None:
    IMPORTANCE.check(session, pair)
    for name in pair:
        base = session.problem.bases[name]
        check_terms(any_terms, session, session.problem.hypotheses[name], base)
        _check_reweighting(session.problem.main.whole.model, base.whole.model, name)


def _marin_robert(session: Session, name: str, precision: float) -> Estimate:
    """The ordinate under the null's priors, times the ratio of the two encompassing models, estimated both ways."""
    side, base, main = session.problem.hypotheses[name], session.problem.bases[name], session.problem.main
    if base is main:
        return _ordinate(session, side, base, precision)[0]
    source, target = main.summarised.pruned(), base.summarised.pruned()
    forward = _correction(session, source, target, name, precision * 0.8)
    ordinate, reverse = _ordinate(
        session, side, base, precision * 0.55, partial(_reweighting, target, source, _replaced(session, name))
    )
    gap = abs(forward.value + reverse.value) / max(math.hypot(forward.error, reverse.error), 1e-9)
    message = (
        f"The two estimates of the ratio of priors of `{name}` differ ({forward.value:.3f} and "
        f"{-reverse.value:.3f} in logs)"
    )
    check = Estimate(0.0, diagnostics={"log_ratio_forward": forward.value, "log_ratio_reverse": -reverse.value})
    ranges = {(v.name, v.lower, v.upper) for v in source.variables} == {
        (v.name, v.lower, v.upper) for v in target.variables
    }
    if gap > _DISAGREEMENT and ranges:
        if reverse.doubts:
            check = replace(check, warnings=(f"{message}; the second, which is not used, has infinite variance.",))
        else:
            check = replace(check, doubts=(f"{message}, a sign of infinite variance.",))
    return ordinate + forward + check


def _estimate(
    method: str, side: Callable[[Session, str, float], Estimate], session: Session, pairs: Sequence[Pair]
) -> dict[Pair, Estimate]:
    problem = session.problem
    free = {
        name for name, own in problem.hypotheses.items() if own.is_unconstrained and problem.bases[name] is problem.main
    }
    precision = session.sampling.precision * (1.0 if all(free & set(pair) for pair in pairs) else 0.7)
    sides = {name: side(session, name, precision) for name in dict.fromkeys(name for pair in pairs for name in pair)}
    return {(a, b): (sides[a] - sides[b]).by(method) for a, b in pairs}


VERDINELLI_WASSERMAN = Estimator(
    "verdinelli_wasserman",
    "the density ratio, corrected by draws under the null",
    _check_verdinelli_wasserman,
    partial(_estimate, "verdinelli_wasserman", _verdinelli_wasserman),
    compiles=True,
)
MARIN_ROBERT = Estimator(
    "marin_robert",
    ("the density ratio under the null's priors, corrected by draws under the alternative"),
    _check_marin_robert,
    partial(_estimate, "marin_robert", _marin_robert),
    compiles=True,
)
