"""The parts between a model and its Bayes factor, each on its own, against a closed form."""

import math
import os
import shutil

import numpy as np
import pytest
from scipy import special, stats
from support import ROOT, SLEEP, finished, problem, process, spec_text

from sdspec.inference.budget import Budget, affordable_draws, until_precise
from sdspec.inference.conjugacy.collapsing import Collapse
from sdspec.inference.gibbs.averaging import LogTerms, average
from sdspec.inference.gibbs.nesting import sampler_for
from sdspec.inference.gibbs.scale_controls import controlled
from sdspec.inference.integrand.coordinates import Coordinates
from sdspec.inference.integrand.integrand import Integrand
from sdspec.inference.integrand.normal_region import NormalRegion
from sdspec.inference.integrate.bridge_sampling import by_bridge, solve_bridge
from sdspec.inference.integrate.estimate import Estimate, add_up
from sdspec.inference.integrate.evidence import integrand_of
from sdspec.inference.integrate.importance_sampling import by_importance
from sdspec.inference.integrate.methods import Method, method_for
from sdspec.inference.integrate.posterior_draws import draw_posterior
from sdspec.inference.integrate.proposals import proposal_for
from sdspec.inference.integrate.tempering import by_tempering
from sdspec.inference.intervals import Interval
from sdspec.inference.routing.rules import choose
from sdspec.inference.session import Session
from sdspec.maths.numerics import numerics
from sdspec.model.graph.expressions import Variable
from sdspec.model.hypotheses.systems import EVERYWHERE, System

X = np.linspace(-1, 2, len(SLEEP))
LINE = {
    "data": {"values": {"y": SLEEP, "x": X}},
    "likelihood": "y ~ Normal(a + b * x, 1.5)",
    "focal": "b ~ Normal(0, 1)",
    "nuisance": "a ~ Normal(0, 1)",
    "hypotheses": {"H0": "b = 0", "H1": "unconstrained"},
}
DESIGN = np.column_stack([np.ones(len(X)), X])
LOG_EVIDENCE = stats.multivariate_normal(cov=DESIGN @ DESIGN.T + 1.5**2 * np.eye(len(X))).logpdf(SLEEP)
COVARIANCE = np.linalg.inv(DESIGN.T @ DESIGN / 1.5**2 + np.eye(2))
MEAN = COVARIANCE @ DESIGN.T @ SLEEP / 1.5**2


@pytest.fixture(autouse=True)
def as_in_a_run():
    with numerics():
        yield


def line(**changes):
    """A session, and the line's integrand with nothing integrated out."""
    session = Session(problem(LINE, **changes))
    return session, Integrand(Collapse(session.problem.main.plain, EVERYWHERE))


def test_a_normal_block_has_its_closed_form():
    session, _ = line()
    integrand = integrand_of(session, session.problem.main.plain, EVERYWHERE)
    assert method_for(integrand.plan) is Method.CLOSED_FORM
    assert integrand(np.zeros((0, 1)))[0] == pytest.approx(LOG_EVIDENCE, abs=1e-10)


@pytest.mark.parametrize("method", [by_importance, by_bridge, by_tempering])
def test_each_sampler_finds_a_known_integral(method):
    estimate = method(*line(), 0.003, ("test",))
    assert abs(estimate.value - LOG_EVIDENCE) < 4 * estimate.error and estimate.error < 0.0031 and not estimate.doubts


def test_the_bridges_fixed_point_is_the_integral():
    rng, log_f, log_q = np.random.default_rng(0), stats.norm(1, 0.8).logpdf, stats.norm().logpdf
    draws = rng.normal(1, 0.8, (100, 64)), rng.normal(size=(100, 64))
    value, error, _ = solve_bridge(*(log_f(x) + 700 - log_q(x) for x in draws))
    assert abs(value - 700) < 4 * error < 0.08


def test_posterior_draws_have_the_posteriors_mean():
    session, integrand = line()
    draws = draw_posterior(session, integrand, 4096, ("test",), np.random.default_rng(0))
    errors = np.sqrt(np.diag(COVARIANCE) / 2000)
    assert (np.abs([draws["a"].mean(), draws["b"].mean()] - MEAN) < 4 * errors).all()


def test_fitting_a_proposal_leaves_the_shared_integrand_as_it_was():
    person, item = (index.ravel() for index in np.indices((14, 12)))
    rng = np.random.default_rng(0)
    y = rng.normal(size=14)[person] + rng.normal(size=12)[item] + rng.normal(size=len(person))
    crossed = {
        "data": {"values": {"y": y, "person": person, "item": item}},
        "likelihood": "y ~ Normal(b + u[person] + w[item], sigma)",
        "nuisance": ["u[person] ~ Normal(0, s)", "w[item] ~ Normal(0, t)", "s, t, sigma ~ HalfNormal(1)"],
    }
    session = Session(problem(LINE, **crossed))
    integrand = integrand_of(session, session.problem.main.plain, EVERYWHERE)
    points = rng.normal(size=(integrand.dimension, 5))
    before = integrand(points)
    proposal = proposal_for(session, integrand, ("test",))
    assert proposal.integrand.transport and not integrand.transport
    np.testing.assert_array_equal(integrand(points), before)


def test_coordinates_map_the_plane_onto_an_ordered_region():
    """0 < a < b < 1 has the area 1/2, which is the mean of the Jacobian over the density of the points."""
    a, b = (Variable(name, None, "focal", 0, 1) for name in "ab")
    coordinates = Coordinates([a, b], System((a, b), np.array([[-1.0, 1.0]]), np.zeros(1)))
    points = np.random.default_rng(0).logistic(size=(2, 20_000))
    values, log_jacobian = coordinates(points)
    areas = np.exp(log_jacobian - stats.logistic.logpdf(points).sum(axis=0))
    assert (values["a"] < values["b"]).all() and abs(areas.mean() - 0.5) < 4 * stats.sem(areas)
    np.testing.assert_allclose(coordinates.inverse(values), points, atol=1e-6)


def test_a_normal_orthant_has_sheppards_probability():
    count, pair = 20_000, Variable("pair", 2, "focal")
    covariance = np.repeat(np.array([[1, -0.6], [-0.6, 1]])[..., None], count, axis=-1)
    noise = np.random.default_rng(0).standard_normal((1, count))
    region = NormalRegion(System((pair,), np.eye(2), np.zeros(2)))
    chances = np.exp(region.log_probability(np.zeros((2, count)), covariance, noise))
    assert abs(chances.mean() - (0.25 + math.asin(-0.6) / (2 * math.pi))) < 4 * stats.sem(chances)


def test_a_gibbs_average_reaches_its_precision():
    """Under a normal posterior, the mean of exp(b) is exp(mean + variance / 2)."""
    session, _ = line(estimator="cmde")
    terms = {"exp": LogTerms(lambda values, rng, shared: values["b"][0], work=10)}
    (estimate,) = average(sampler_for(session, session.problem.main, "test"), terms, [("exp", None)], 0.002)
    assert abs(estimate.value - (MEAN[1] + COVARIANCE[1, 1] / 2)) < 4 * estimate.error and estimate.error <= 0.002
    assert estimate.diagnostics["r_hat"] < 1.01 and not estimate.doubts


def test_a_gibbs_average_that_rests_on_a_few_draws_is_doubted():
    session, _ = line(estimator="cmde", sampling={"draws": 2000})
    terms = {"steep": LogTerms(lambda values, rng, shared: 40 * values["b"][0], work=10)}
    (estimate,) = average(sampler_for(session, session.problem.main, "test"), terms, [("steep", None)], 0.01)
    assert "a few of its terms carry the average" in estimate.doubts[0]


def test_control_variates_take_out_only_what_they_explain():
    control, noise = np.random.default_rng(0).standard_normal((2, 4, 200))
    left = controlled(1 + 0.3 * control + 0.01 * noise, control[None])
    assert abs(left.mean() - 1) < 4 * 0.01 / math.sqrt(left.size) and left.std() < 0.011


@pytest.mark.parametrize(("wishes", "sizes"), [([30, 500], [10, 30, 100]), ([30, 30], [10, 30]), ([0], [10])])
def test_the_loop_stops_when_content_or_at_its_budget(wishes, sizes):
    seen, wanted = [], iter([*wishes, 1000])

    def sample(size):
        seen.append(size)
        return size, next(wanted)

    assert until_precise(sample, Budget(10, 100)) == sizes[-1] and seen == sizes


@pytest.mark.parametrize(
    ("sampling", "draws"), [({}, 5000), ({"max_draws": 300}, 600), ({"draws": 9000, "max_draws": 300}, 18_000)]
)
def test_the_budget_follows_the_spec(sampling, draws):
    session, _ = line(sampling=sampling)
    assert affordable_draws(session, work=200, most_work=1e6, chains=2) == draws


def test_bounds_add_up_and_standard_errors_add_in_squares():
    assert (Estimate(1, 3.0) - Estimate(2, 4.0)).error == 7
    sampled = Estimate(1, 3.0, "importance", diagnostics={"ess": 9, "r_hat": 1}) + Estimate(
        2, 4.0, "bridge", diagnostics={"ess": 5, "r_hat": 2}
    )
    assert (sampled.error, sampled.method, sampled.diagnostics) == (5, "bridge", {"ess": 5, "r_hat": 2})
    total = add_up([Estimate(0.0, 0.1), Estimate(-50.0, 9.0, doubts=("too small to matter",))])
    assert total.value == pytest.approx(special.logsumexp([0, -50])) and not total.doubts


def test_an_interval_with_a_spike_at_zero():
    """With 1/2 at 0 and 1/2 uniform on (-1, 3), the law has 1/8 below 0, and a density of 1/8."""
    interval = Interval.of("b", np.linspace(-1, 3, 40_001), probability=0.5)
    assert (interval.median, interval.lower, interval.upper) == pytest.approx((0, -0.8, 2.8))


@pytest.mark.parametrize(
    ("changes", "estimator"),
    [
        ({}, "exact"),
        ({"likelihood": "y ~ Normal(a + b * x, s * t)", "nuisance": ["a ~ Flat()", "s, t ~ HalfCauchy(1)"]}, "cmde"),
        ({"likelihood": "y ~ Logistic(a + b * x, 1)"}, "importance"),
        ({"likelihood": "y ~ Normal(sin(a * x) * sin(b), 1)"}, "smc"),
        ({"estimator": "bridge"}, "bridge"),
    ],
)
def test_the_first_rule_that_applies_gives_the_route(changes, estimator):
    route = choose(Session(problem(LINE, **changes)), ("H1", "H0"))
    assert route.estimator.name == estimator and (route.rescue is not None) == (estimator == "cmde")


NEW_ESTIMATOR = """
from sdspec.inference.estimators import Estimator
from sdspec.inference.integrate.evidence import Integrator, check_prior_masses, compare
from sdspec.inference.integrate.importance_sampling import by_importance

ESTIMATOR = Estimator(
    "another", "importance sampling again", "Kass & Raftery, 1995", check_prior_masses,
    lambda session, pairs: compare(Integrator(by_importance, "another"), session, pairs),
)
"""


def test_an_estimator_is_one_file(folder):
    for name in ("sdspec", "grammars"):
        shutil.copytree(ROOT / name, folder / "copy" / name, ignore=shutil.ignore_patterns("__pycache__"))
    (folder / "copy" / "sdspec" / "inference" / "estimators" / "another.py").write_text(NEW_ESTIMATOR)
    (folder / "plan.yaml").write_text(spec_text(LINE, estimator="another", focal="b ~ Laplace(0, 1)"))
    path = os.fspath(folder / "copy")
    done = finished(process("run", "plan.yaml", "--json", "--out", "result.json", PYTHONPATH=path))
    assert done.json()["comparisons"][0]["estimator"] == "another"
    assert finished(process("verify", "result.json", PYTHONPATH=path)).code == 0
