"""m = the integral of Normal(estimate | theta, se) p(theta) (Bartos and Wagenmakers, 2023)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sdspec.inference.estimators.approximations import from_a_maximum
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.evidence import AUTOMATIC, evidence
from sdspec.inference.integrate.maximum_likelihood import approximate_model, fit_likelihood, tested_variables
from sdspec.inference.session import Session
from sdspec.spec.loading import Pair


def _normal_likelihood(session: Session, pair: Pair) -> Estimate:
    names = tested_variables(session, pair)

    def side(name: str) -> Estimate:
        hypothesis = session.problem.hypotheses[name]
        rewritten = session.once(
            ("approximate", hypothesis, *names),
            lambda: hypothesis.on(approximate_model(session, hypothesis.base, names)),
        )
        return evidence(session, rewritten, AUTOMATIC)

    ratio = side(pair[0]) - side(pair[1])
    far = "The evidence comes from far in the tail of the fitted normal, where it can be off by orders of magnitude."
    return ratio + Estimate(0.0, warnings=(far,) if _in_far_tail(session, pair) else ())


def _in_far_tail(session: Session, pair: Pair) -> bool:
    """Whether a hypothesis lies more than 4 standard errors from the estimate."""
    fit = fit_likelihood(session, session.problem.main.plain)
    for side in map(session.problem.hypotheses.__getitem__, pair):
        distances = []
        for system in [side.equalities] if side.equalities.rank else side.pieces:
            if len(system):
                estimate, root = fit.normal([variable.name for variable in system.variables])
                z = (system.matrix @ estimate + system.constant) / np.linalg.norm(system.matrix @ root, axis=1)
                distances.append(np.abs(z).max() if side.equalities.rank else -z.min())
        if min(distances, default=0) > 4:
            return True
    return False


ESTIMATOR = replace(
    from_a_maximum(
        "normal_likelihood",
        "the prior under a normal likelihood fitted at the maximum",
        "Bartoš & Wagenmakers, 2023",
        tested_variables,
        _normal_likelihood,
        place=1,
    ),
    normal_likelihood=True,
)
