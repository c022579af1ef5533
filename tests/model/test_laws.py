"""Each law against scipy, and the special functions against mpmath, in numpy and as kernels spell them."""

import math
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
from random_specs import SampleCorrelation
from scipy import stats

from sdspec.inference.codegen.writer import Writer
from sdspec.maths.special import scalar, scipy_special, vectorised
from sdspec.model.graph.evaluation import evaluate
from sdspec.model.graph.expressions import Constant, Variable
from sdspec.model.laws.derived_laws import draw_from, mixture, quantile_of, shifted, truncated
from sdspec.model.laws.single_laws import LAWS, POINT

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
    "ExGaussian": ((1, 0.5, 2), stats.exponnorm(4, 1, 0.5)),
    "F": ((3, 12, 2), stats.f(3, 12, 0, 2)),
    "Uniform": ((-1, 3), stats.uniform(-1, 4)),
    "Beta": ((2, 5), stats.beta(2, 5)),
    "StretchedBeta": ((0.25,), stats.beta(4, 4, -1, 2)),
    "Bernoulli": ((0.3,), stats.bernoulli(0.3)),
    "Binomial": ((12, 0.3), stats.binom(12, 0.3)),
    "Poisson": ((4,), stats.poisson(4)),
    "NegBinomial": ((4, 2), stats.nbinom(2, 2 / 6)),
}
SHARES = np.array([0.001, 0.2, 0.5, 0.9, 0.999])
KERNEL_MATH = SimpleNamespace(**{**vars(math), "log": np.log})
"""In a kernel, log(0) raises nothing."""
X = Variable("x", None, "focal")


def as_kernel(expression, value):
    writer = Writer([X], set())
    with writer.function("formula(state, numbers)"):
        writer.line(f"return {writer.values([expression])[0]}")
    scope = {"math": KERNEL_MATH, "helpers": SimpleNamespace(**vars(scalar)), "compiled": lambda function: function}
    exec(writer.text(), scope)
    return scope["formula"]([value], writer.numbers)


def test_every_proper_law_is_covered():
    tested_apart = {"SampleCorrelation", "EffectGivenT", "CorrelationGivenR"}
    assert set(CASES) == {name for name, law in LAWS.items() if law.proper} - tested_apart


@pytest.mark.parametrize("name", CASES)
def test_density_and_tails(name):
    law, (arguments, reference) = LAWS[name], CASES[name]
    points = reference.ppf(SHARES)
    density = reference.logpmf if law.support.whole else reference.logpdf
    for formula, right in (
        (law.log_density, density),
        (law.below, reference.logcdf),
        (law.above, reference.logsf),
    ):
        expression = formula(X, *map(Constant, arguments))
        with np.errstate(all="ignore"):
            np.testing.assert_allclose(evaluate(expression, {"x": points[None]})[0], right(points), atol=1e-8)
            np.testing.assert_allclose([as_kernel(expression, np.float64(x)) for x in points], right(points), atol=1e-8)
    np.testing.assert_allclose(quantile_of(law)(SHARES, *arguments), points, atol=1e-8)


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
    assert vectorised.log_power_moment(power, np.array(float(x))) == pytest.approx(right, abs=2e-8)
    assert scalar.log_power_moment(power, x) == pytest.approx(right, abs=2e-8)


def test_tail_areas_past_the_range_of_a_double():
    with mpmath.workdps(60):
        pairs = [
            (vectorised.log_beta_cdf(4000.0, 30.0, 0.5, 0.5), mpmath.betainc(4000, 30, 0, 0.5, regularized=True)),
            (vectorised.log_gamma_cdf(900.0, 10.0), mpmath.gammainc(900, 0, 10, regularized=True)),
            (vectorised.log_gamma_sf(3.5, 2000.0), mpmath.gammainc(3.5, 2000, regularized=True)),
            (
                vectorised.log_t_cdf(500.0, -200.0),
                mpmath.betainc(250, 0.5, 0, mpmath.mpf(500) / 40500, regularized=True) / 2,
            ),
            (vectorised.log_symmetric_mass(np.array(50.0), np.array(50.01)), mpmath.ncdf(-50) - mpmath.ncdf(-50.01)),
            (scalar.log_normal_cdf(-45.0), mpmath.ncdf(-45)),
        ]
        for found, right in pairs:
            assert float(found) == pytest.approx(float(mpmath.log(right)), abs=1e-8)


@pytest.mark.parametrize(("n", "rho"), [(3, 0.9), (4, -0.5), (30, 0.4), (200, 0.99)])
def test_the_sample_correlation(n, rho):
    law, r = LAWS["SampleCorrelation"], np.array([-0.99, 0.0, 0.5, 0.999])
    found = evaluate(law.log_density(X, Constant(n), Constant(rho)), {"x": r[None]})[0]
    with mpmath.workdps(30):
        series = [float(mpmath.log(mpmath.hyp2f1(0.5, 0.5, n - 0.5, (1 + rho * own) / 2))) for own in r]
    rest = math.log(n - 2) + math.lgamma(n - 1) - math.lgamma(n - 0.5) - math.log(2 * math.pi) / 2
    rest += (n - 1) / 2 * math.log1p(-(rho**2)) + (n - 4) / 2 * np.log1p(-(r**2)) - (n - 1.5) * np.log1p(-rho * r)
    np.testing.assert_allclose(found, rest + series, atol=1e-7)
    rng = np.random.default_rng(0)
    assert (
        stats.ks_2samp(draw_from(law, rng, (4000,), [n, rho]), SampleCorrelation(n, rho).rvs(2000, rng)).pvalue > 1e-4
    )


@pytest.mark.parametrize(("df", "ncp", "t"), [(1, 2, -50), (5, 12, 0.5), (40, -3, 6), (2000, 30, 2), (3, 40, 50)])
def test_the_noncentral_t_tails(df, ncp, t):
    def tail(sign):
        """The mean of Phi(t s - ncp) over s = sqrt(chi^2 / df), as a sum over log s."""
        u = np.linspace(-40, 4, 400_001)
        logs = stats.chi.logpdf(np.exp(u), df, scale=df**-0.5) + u + stats.norm.logcdf(sign * (t * np.exp(u) - ncp))
        return logs.max() + math.log(np.exp(logs - logs.max()).sum() * (u[1] - u[0]))

    for sign in (1, -1):
        assert vectorised.log_noncentral_t_cdf(df, sign * ncp, sign * t) == pytest.approx(tail(sign), abs=1e-7)


def test_the_ex_gaussian_has_its_limits_where_a_scale_vanishes():
    def density(sigma, tau):
        return evaluate(
            LAWS["ExGaussian"].log_density(X, *map(Constant, (1, sigma, tau))), {"x": np.array([[1.7]])}
        ).item()

    assert density(2, 1e-14) == pytest.approx(stats.norm.logpdf(1.7, 1, 2))
    assert density(1e-14, 2) == pytest.approx(stats.expon.logpdf(1.7, 1, 2))


DERIVED = {
    "far window": (
        truncated(LAWS["Normal"], has_lower=True, has_upper=True),
        (0, 1, 9, 9.5),
        stats.truncnorm(9, 9.5).cdf,
    ),
    "no zeros": (
        truncated(LAWS["Poisson"], has_lower=True, has_upper=False),
        (1.5, 1, np.inf),
        lambda k: 1 - stats.poisson.sf(k, 1.5) / stats.poisson.sf(0, 1.5),
    ),
    "shifted": (shifted(LAWS["LogNormal"]), (0, 0.5, 2), stats.lognorm(0.5, 2).cdf),
    "extra zeros": (mixture((POINT, LAWS["Poisson"])), (0.3, 0.7, 0, 4), lambda k: 0.3 + 0.7 * stats.poisson.cdf(k, 4)),
    "two supports": (
        mixture((LAWS["Normal"], LAWS["Gamma"])),
        (0.4, 0.6, -1, 1, 3, 2),
        lambda x: 0.4 * stats.norm.cdf(x, -1) + 0.6 * stats.gamma.cdf(x, 3, 0, 0.5),
    ),
}


@pytest.mark.parametrize("name", DERIVED)
def test_laws_made_from_others(name):
    law, arguments, cdf = DERIVED[name]
    with np.errstate(all="ignore"):
        draws = draw_from(law, np.random.default_rng(0), (4000,), np.array(arguments, dtype=float))
        x, step = np.quantile(draws, [0.1, 0.5, 0.9], method="lower"), 1e-6
        density, below, above = (
            np.exp(evaluate(f(X, *map(Constant, arguments)), {"x": x[None]})[0])
            for f in (law.log_density, law.below, law.above)
        )
    np.testing.assert_allclose([below, 1 - above], [cdf(x)] * 2, atol=1e-9)
    right = cdf(x) - cdf(x - 1) * (x > 0) if law.support.whole else (cdf(x + step) - cdf(x - step)) / (2 * step)
    np.testing.assert_allclose(density, right, rtol=1e-6)
    assert np.abs((draws[:, None] <= x).mean(axis=0) - cdf(x)).max() < 4 * 0.5 / math.sqrt(len(draws))


@pytest.mark.parametrize("name", ["gammaln", "erfcinv"])
@pytest.mark.parametrize(
    "x", [0.5, 1, 0.0, -1.5, np.nan, 1e308, np.array([[1e-200, 1e-9], [0.999999, 1.7]]), np.zeros(0)]
)
def test_the_standard_library_stands_in_for_scipy(name, x):
    own, right = getattr(scipy_special, name)(x), getattr(scipy_special.load(), name)(x)
    assert np.shape(own) == np.shape(right)
    np.testing.assert_allclose(own, right, 1e-14, 1e-15)
