"""Each law against scipy, and the special functions against mpmath, in numpy and as kernels spell them."""

import math
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
from scipy import stats

from sdspec.kernels.writer import Writer
from sdspec.maths import scalar, special
from sdspec.model.evaluation import evaluate
from sdspec.model.expressions import Constant, Variable
from sdspec.model.laws import LAWS
from sdspec.model.simulation import draw_from

CASES = {
    "Normal": ((1, 2), stats.norm(1, 2)),
    "StudentT": ((3, 1, 2), stats.t(3, 1, 2)),
    "Cauchy": ((1, 2), stats.cauchy(1, 2)),
    "Laplace": ((1, 2), stats.laplace(1, 2)),
    "Logistic": ((1, 2), stats.logistic(1, 2)),
    "NoncentralT": ((7, 1.5), stats.nct(7, 1.5)),
    "HalfNormal": ((2,), stats.halfnorm(0, 2)),
    "HalfCauchy": ((2,), stats.halfcauchy(0, 2)),
    "Exponential": ((2,), stats.expon(0, 0.5)),
    "Gamma": ((3, 2), stats.gamma(3, 0, 0.5)),
    "InvGamma": ((3, 2), stats.invgamma(3, 0, 2)),
    "LogNormal": ((1, 0.5), stats.lognorm(0.5, 0, math.e)),
    "Weibull": ((1.5, 2), stats.weibull_min(1.5, 0, 2)),
    "Uniform": ((-1, 3), stats.uniform(-1, 4)),
    "Beta": ((2, 5), stats.beta(2, 5)),
    "StretchedBeta": ((0.25,), stats.beta(4, 4, -1, 2)),
    "Bernoulli": ((0.3,), stats.bernoulli(0.3)),
    "Binomial": ((12, 0.3), stats.binom(12, 0.3)),
    "Poisson": ((4,), stats.poisson(4)),
    "NegBinomial": ((4, 2), stats.nbinom(2, 2 / 6)),
}
SHARES = np.array([0.001, 0.2, 0.5, 0.9, 0.999])
X = Variable("x", None, "focal")


def as_kernel(expression, value):
    writer = Writer([X], set())
    with writer.function("formula(state, numbers)"):
        writer.line(f"return {writer.values([expression])[0]}")
    scope = {"math": math, "helpers": SimpleNamespace(**vars(scalar)), "compiled": lambda function: function}
    exec(writer.text(), scope)
    return scope["formula"]([value], writer.numbers)


def test_every_proper_law_is_covered():
    assert set(CASES) == {name for name, law in LAWS.items() if law.proper}


@pytest.mark.parametrize("name", CASES)
def test_density_and_tails(name):
    law, (arguments, reference) = LAWS[name], CASES[name]
    points = reference.ppf(SHARES)
    density = reference.logpmf if law.support.whole else reference.logpdf
    for formula, right in (
        (law.log_density, density),
        (law.log_below, reference.logcdf),
        (law.log_above, reference.logsf),
    ):
        if formula:
            expression = formula(X, *map(Constant, arguments))
            np.testing.assert_allclose(evaluate(expression, {"x": points[None]})[0], right(points), atol=1e-8)
            np.testing.assert_allclose([as_kernel(expression, float(x)) for x in points], right(points), atol=1e-8)
    if law.quantile:
        np.testing.assert_allclose(law.quantile(SHARES, *arguments), points, atol=1e-8)


@pytest.mark.parametrize("name", CASES)
def test_draws(name):
    arguments, reference = CASES[name]
    draws = draw_from(LAWS[name], np.random.default_rng(0), (20_000,), np.array(arguments, dtype=float))
    cut = reference.ppf(0.6)
    assert abs((draws <= cut).mean() - reference.cdf(cut)) < 4 * 0.5 / math.sqrt(len(draws))


@pytest.mark.parametrize("power", [1, 2, 5, 99, 101, 2000])
@pytest.mark.parametrize("x", [-1000, -6, -0.5, 0, 1, 4, 7, 30])
def test_the_noncentral_t_core_holds_in_the_tails(power, x):
    with mpmath.workdps(25):
        mode = (x + mpmath.sqrt(x * x + 4 * power)) / 2
        cuts = [0, *(mode * mpmath.exp(k / mpmath.sqrt(mode**2 + power)) for k in range(-12, 13, 3)), mpmath.inf]
        peak = mode ** (power - 1) * mpmath.exp(-((mode - x) ** 2) / 2)
        right = float(
            mpmath.log(peak * mpmath.quad(lambda t: t ** (power - 1) * mpmath.exp(-((t - x) ** 2) / 2) / peak, cuts))
        )
    assert special.log_power_moment(power, np.array(float(x))) == pytest.approx(right, abs=2e-8)
    assert scalar.log_power_moment(power, x) == pytest.approx(right, abs=2e-8)


def test_tail_areas_past_the_range_of_a_double():
    with mpmath.workdps(60):
        pairs = [
            (special.log_beta_cdf(4000.0, 30.0, 0.5, 0.5), mpmath.betainc(4000, 30, 0, 0.5, regularized=True)),
            (special.log_gamma_cdf(900.0, 10.0), mpmath.gammainc(900, 0, 10, regularized=True)),
            (special.log_gamma_sf(3.5, 2000.0), mpmath.gammainc(3.5, 2000, regularized=True)),
            (
                special.log_t_cdf(500.0, -200.0),
                mpmath.betainc(250, 0.5, 0, mpmath.mpf(500) / 40500, regularized=True) / 2,
            ),
            (special.log_symmetric_mass(np.array(50.0), np.array(50.01)), mpmath.ncdf(-50) - mpmath.ncdf(-50.01)),
            (scalar.log_normal_cdf(-45.0), mpmath.ncdf(-45)),
        ]
        for found, right in pairs:
            assert float(found) == pytest.approx(float(mpmath.log(right)), abs=1e-8)
