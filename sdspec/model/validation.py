"""Arguments that a prior can push out of their range."""

from __future__ import annotations

import numpy as np

from sdspec.errors import SpecError, listing
from sdspec.model.algebra import is_affine
from sdspec.model.evaluation import Program
from sdspec.model.expressions import Variable, take
from sdspec.model.graph import Factor, Model
from sdspec.model.laws import CATEGORY, REAL
from sdspec.model.simulation import draw_priors

_PROBES, _PROBED_ROWS = 400, 500


def _is_plainly_valid(factor: Factor) -> bool:
    """Whether each argument is data, a parameter whose range fits, or a linear location."""
    return factor.law.name not in ("Multinomial", "Uniform") and all(
        not argument.variables
        or (isinstance(argument, Variable) and domain.lower <= argument.lower and argument.upper <= domain.upper)
        or (domain is REAL and is_affine(argument, argument.variables))
        for domain, argument in zip(factor.law.arguments.values(), factor.arguments, strict=True)
    )


def check_ranges(model: Model) -> None:
    """Outside its range an argument has no density, which would cut the prior without renormalising it."""
    doubtful = [factor for factor in model.factors if not _is_plainly_valid(factor)]
    values = draw_priors(model, np.random.default_rng(0), _PROBES) if doubtful else {}
    for factor in doubtful:
        arguments = factor.arguments
        if factor.rows > _PROBED_ROWS and factor.law is not CATEGORY:
            arguments = tuple(take(arguments, np.linspace(0, factor.rows - 1, _PROBED_ROWS).astype(int)))
        results = Program(arguments)(values)
        for (name, domain), argument, result in zip(factor.law.arguments.items(), arguments, results, strict=True):
            outside = (result < domain.lower - 1e-12) | (result > domain.upper + 1e-12)
            if argument.variables and factor.rows and (outside.any() or np.isnan(result).any(axis=0).mean() > 0.02):
                cause = f"the `{name}` of `{factor.law.name}` must be {'defined' if domain is REAL else domain.words}"
                mend = "Use priors with the right range, such as `lower=0`, or a link such as exp or logistic."
                raise SpecError(
                    f"{cause}, which the priors of {listing(argument.variables)} do not ensure", factor.span, mend
                )
        if factor.law is CATEGORY and (np.abs(results[0].sum(axis=0) - 1) > 1e-6).any():
            raise SpecError(f"the probabilities of `{factor.label}` must sum to 1 over its rows", factor.span)
        if factor.law.name == "Uniform" and (results[0] > results[1]).any():
            raise SpecError("`Uniform` needs `lower` below `upper`, which the priors do not ensure", factor.span)
