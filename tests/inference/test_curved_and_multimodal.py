"""Hypotheses that are not linear, and posteriors with many modes."""

import math

import numpy as np
import pytest
import references
from scipy import special, stats
from support import agrees, by_simulation, cli, make, refusal, run, spec_text

import sdspec

PATHS = {
    "data": {"values": {"x": 0.8, "y": 0.5}},
    "define": "indirect = a * b",
    "likelihood": ["x ~ Normal(a, 0.5)", "y ~ Normal(b, 0.5)"],
    "focal": "a, b ~ Normal(0, 1)",
    "hypotheses": {"any": "unconstrained", "A": "indirect > 0"},
}
POSTERIORS = [stats.norm(0.8 * own, 0.2**0.5) for own in (0.8, 0.5)]


@pytest.mark.parametrize(
    ("where", "holds"),
    [
        ("abs(indirect) < 0.05", lambda a, b: np.abs(a * b) < 0.05),
        ("a / b > 1.5 & a < 1", lambda a, b: (a / b > 1.5) & (a < 1)),
        (
            "not (max(a, b) > 0.2 or sin(pi * a) < 0)",
            lambda a, b: ~((np.maximum(a, b) > 0.2) | (np.sin(np.pi * a) < 0)),
        ),
    ],
)
def test_regions_against_counting(where, holds):
    rng = np.random.default_rng(0)
    after, before = holds(*(own.rvs(10**6, rng) for own in POSTERIORS)), holds(*rng.standard_normal((2, 10**6)))
    with np.errstate(divide="ignore"):
        agrees(
            run(PATHS, hypotheses={"any": "unconstrained", "A": where})[0],
            *by_simulation(np.log(1.0 * after), np.log(1.0 * before)),
        )


@pytest.mark.parametrize("least", [-14, -4])
def test_a_region_that_is_rare_before_or_after_the_data(least):
    def log_mass(first, second):
        def log_f(a):
            return first.logpdf(a) + (second.logcdf if a > 0 else second.logsf)(least / a)

        return np.logaddexp(references.log_quad(log_f, 0.01, 15), references.log_quad(log_f, -15, -0.01))

    (found,) = run(PATHS, hypotheses={"any": "unconstrained", "A": f"indirect < {least}"})
    agrees(found, log_mass(*POSTERIORS) - log_mass(stats.norm(), stats.norm()))


def test_one_curved_dimension_is_exact_and_an_equality_may_join_it():
    (found,) = run(PATHS, hypotheses={"any": "b = 0.5", "A": "b = 0.5 & 0.1 < a^2 * b < 0.11"})
    ends = np.sqrt([0.2, 0.22])
    after, before = (np.diff(own.cdf(ends)) - np.diff(own.cdf(-ends)) for own in (POSTERIORS[0], stats.norm))
    assert found.estimator == "exact"
    agrees(found, math.log(after[0] / before[0]))


def test_a_named_definition_is_summarised_and_plotted(folder):
    (folder / "plan.yaml").write_text(spec_text(PATHS))
    found = cli("run", "plan.yaml", "--json", "--plots", "plots").json()
    (row,) = [own for own in found["posterior"] if own["parameter"] == "indirect"]
    rng = np.random.default_rng(0)
    assert abs((POSTERIORS[0].rvs(10**5, rng) * POSTERIORS[1].rvs(10**5, rng) < row["median"]).mean() - 0.5) < 0.02
    assert found["hypotheses"][1]["type"] == "nonlinear" and any(folder.glob("plots/posterior-3*"))
    assert "about 0.50" in cli("check", "plan.yaml").out


def test_what_cannot_be_done_is_refused():
    assert "Make that quantity a parameter" in refusal(PATHS, hypotheses={"any": "unconstrained", "A": "a * b = 0"})
    assert "only linear constraints" in refusal(PATHS, estimator="counting")
    assert "no probability" in refusal(PATHS, hypotheses={"any": "unconstrained", "A": "a^2 + b^2 < -1"})


def test_three_classes_whose_labels_switch():
    y = np.array([-4.2, -3.6, -4.1, 0.3, -0.2, 0.1, 3.9, 4.4, 4.1])
    means = np.linspace(-8, 8, 81)
    rows = stats.norm.pdf(y, means[:, None], 0.7)
    prior = stats.norm.logpdf(means, 0, 3) + math.log(0.2)
    three = (
        np.log((rows[:, None, None] + rows[:, None] + rows) / 3).sum(axis=3)
        + prior[:, None, None]
        + prior[:, None]
        + prior
    )
    two = np.log((2 * rows[:, None] + rows) / 3).sum(axis=2) + prior[:, None] + prior
    model = {
        "likelihood": "y ~ Mixture([1 / 3, 1 / 3, 1 / 3], [Normal(a, 0.7), Normal(b, 0.7), Normal(c, 0.7)])",
        "focal": [f"{name} ~ Normal(0, 3)" for name in "abc"],
        "hypotheses": {"two": {"priors": "b = a"}, "three": "unconstrained"},
    }
    (found,) = run(model, {"y": y})
    assert found.estimator == "smc"
    agrees(found, special.logsumexp(three) - special.logsumexp(two))


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "spread"), [(2000, "1"), (150, "sigma")])
def test_an_unknown_period_with_a_narrow_peak(rows, spread):
    t = np.arange(rows)
    y = np.random.default_rng(0).normal(4.5 / rows**0.5 * 1.4 * np.sin(2 * np.pi * t / 3.31))
    frequencies = np.linspace(1 / 30, 1 / 3, 8 * rows + 1)
    waves, sigma = (
        np.sin(2 * np.pi * np.outer(frequencies, t)),
        np.linspace(0.6, 1.6, 51)[:, None] if spread != "1" else np.ones((1, 1)),
    )
    precision = np.square(waves).sum(axis=1) / sigma**2 + 4
    null = (-0.5 * (y @ y) / sigma**2 - rows * np.log(sigma) + stats.lognorm.logpdf(sigma, 0.5))[:, 0]
    gains = 0.5 * (waves @ y / sigma**2) ** 2 / precision - 0.5 * np.log(precision / 4)
    weights = np.gradient(frequencies) / frequencies**2 / 27 * np.r_[0.5, np.ones(8 * rows - 1), 0.5]
    model = {
        "likelihood": f"y ~ Normal(b * sin(2 * pi * t / period), {spread})",
        "focal": "b ~ Normal(0, 0.5)",
        "nuisance": ["period ~ Uniform(3, 30)", *["sigma ~ LogNormal(0, 0.5)"] * (spread != "1")],
        "hypotheses": {"H0": "b = 0", "H1": "unconstrained"},
    }
    agrees(
        run(model, {"y": y, "t": t})[0],
        special.logsumexp(gains + null[:, None], b=weights) - special.logsumexp(null),
        1e-4,
    )


def test_the_cross_check_has_a_second_opinion_that_needs_no_mode():
    result = sdspec.run(
        make(PATHS, hypotheses={"H0": "a = 0", "H1": "unconstrained"}, estimator="smc", focal="a, b ~ Laplace(0, 1)")
    )
    right = references.log_quad(lambda a: stats.norm.logpdf(0.8, a, 0.5) + stats.laplace.logpdf(a), -9, 9, [0])
    agrees(result.comparisons[0], right - stats.norm.logpdf(0.8, 0, 0.5))
