"""Mixed models against dense algebra, and against plain simulation from the priors where the data are few."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
import references
from scipy import special, stats
from support import agrees, by_simulation, cli, log_mean, make, problem, refusal, run, spec_text

import sdspec
from sdspec import limits
from sdspec.data.steps.preparing import prepare
from sdspec.inference.codegen import vector_maths
from sdspec.inference.codegen.row_sums import Nodes, RowSums
from sdspec.inference.integrand.fields.rules import MirroredRule, rule_for
from sdspec.model.graph.expressions import Constant, Variable, apply
from sdspec.model.graph.factors import Density
from sdspec.model.laws.simulation import draw_priors
from sdspec.model.laws.single_laws import LAWS
from sdspec.model.problem import compile_problem
from sdspec.spec.language.formulas import read_formula
from sdspec.workflow.studies.layout import lay_out
from sdspec.workflow.studies.simulating import Simulator

DRAWS = 400_000
NULL = {"H0": "b = 0", "H1": "unconstrained"}
SOON = {"precision": 0.008}


def crossed(people, items):
    person, item = np.divmod(np.arange(people * items), items)
    return {"id": person, "item": item, "x": (person + item) % 2 - 0.5}


def half_normal(rng, sd):
    return sd * np.abs(rng.standard_normal((DRAWS, 1)))


def test_crossed_effects_with_three_correlated_slopes_and_an_sd_of_zero():
    rng, table = np.random.default_rng(0), crossed(10, 25)
    table |= {"z": rng.normal(size=250), "y": rng.normal(size=250) + rng.normal(size=25)[table["item"]]}
    matrix, loadings = (
        np.array([[1, 0.3, -0.4], [0.3, 1, 0.5], [-0.4, 0.5, 1]]),
        np.c_[np.ones(250), table["x"], table["z"]],
    )

    def evidence(tau):
        scaled = loadings * [0.5, tau, 0.2]
        same = {name: table[name][:, None] == table[name] for name in ("id", "item")}
        values = np.linalg.cholesky(scaled @ matrix @ scaled.T * same["id"] + same["item"] + np.eye(250) + 4)
        return -np.log(values.diagonal()).sum() - 0.5 * np.square(np.linalg.solve(values, table["y"])).sum()

    nodes, weights = np.polynomial.legendre.leggauss(30)
    right = special.logsumexp([evidence(tau) for tau in (nodes + 1) / 2], b=weights / 2) - evidence(0)
    model = {
        "likelihood": "y ~ Normal(mu + u0[id] + u1[id] * x + u2[id] * z + w[item], 1)",
        "focal": "tau ~ Uniform(0, 1)",
        "nuisance": [
            "u0[id], u1[id], u2[id] ~ MvNormal(0, [0.5, tau, 0.2], [0.3, -0.4, 0.5])",
            "w[item] ~ Normal(0, 1)",
            "mu ~ Normal(0, 2)",
        ],
        "hypotheses": {"H0": "tau = 0", "H1": "unconstrained"},
    }
    agrees(run(model, table)[0], right)


def test_two_normal_models_share_their_points():
    rng, table = np.random.default_rng(1), crossed(14, 24)
    table["y"] = (
        rng.normal(size=14)[table["id"]] + 0.5 * rng.normal(size=24)[table["item"]] + rng.normal(0.3 * table["x"])
    )
    same = [1.0 * (table[name][:, None] == table[name]) for name in ("id", "item")]
    # The balanced design's three covariances share their eigenvectors.
    axes = np.linalg.eigh(same[0] + math.pi * same[1])[1]
    (y, x), sizes = (axes.T @ table[name] for name in "yx"), [np.diag(axes.T @ own @ axes) for own in same]
    grid = np.linspace(0, 5, 251)[1:] - 0.01
    variances = 1 + grid[:, None, None] ** 2 * sizes[0] + grid[:, None] ** 2 * sizes[1]
    null = -0.5 * (np.log(variances) + y**2 / variances).sum(axis=2) - 0.5 * (grid[:, None] ** 2 + grid**2)
    precision = 4 + (x**2 / variances).sum(axis=2)
    gain = 0.5 * ((x * y / variances).sum(axis=2) ** 2 / precision - np.log(precision / 4))
    model = {
        "likelihood": "y ~ Normal(b * x + u[id] + w[item], 1)",
        "focal": "b ~ Normal(0, 0.5)",
        "nuisance": ["u[id] ~ Normal(0, t)", "w[item] ~ Normal(0, o)", "t, o ~ HalfNormal(1)"],
        "hypotheses": NULL,
    }
    agrees(run(model, table)[0], special.logsumexp(null + gain) - special.logsumexp(null), 1e-6)


def crossed_binary(rng):
    table = crossed(6, 3) | {"y": np.array([1, 1, 0, 1, 0, 1, 0, 0, 0, 1, 1, 1, 0, 1, 0, 1, 0, 0])}
    rest = (half_normal(rng, 1) * rng.standard_normal((DRAWS, 6)))[:, table["id"]]
    rest += (half_normal(rng, 1) * rng.standard_normal((DRAWS, 3)))[:, table["item"]]
    priors = ["u[id] ~ Normal(0, t)", "w[item] ~ Normal(0, o)", "t, o ~ HalfNormal(1)"]
    likelihood = "y ~ Bernoulli(logistic(b * x + u[id] + w[item]))"
    return table, likelihood, priors, lambda eta: special.log_expit((2 * table["y"] - 1) * (eta + rest))


def nested_counts(rng):
    brood = np.arange(12) // 2
    table = {"brood": brood, "place": brood // 2, "x": np.arange(12) % 2 - 0.5}
    table["y"] = np.array([0, 1, 0, 0, 2, 4, 1, 3, 1, 0, 0, 2])
    rest = (half_normal(rng, 0.5) * rng.standard_normal((DRAWS, 6)))[:, brood]
    rest += (half_normal(rng, 0.7) * rng.standard_normal((DRAWS, 3)))[:, table["place"]]
    priors = ["u[brood] ~ Normal(0, t)", "w[place] ~ Normal(0, o)", "t ~ HalfNormal(0.5)", "o ~ HalfNormal(0.7)"]
    likelihood = "y ~ Poisson(exp(b * x + u[brood] + w[place]))"
    return table, likelihood, priors, lambda eta: table["y"] * (eta + rest) - np.exp(eta + rest)


def correlated_probit(rng):
    table = crossed(4, 2) | {"y": np.array([1, 4, 3, 2, 0, 3, 5, 3])}
    rho, (first, second) = 2 * rng.beta(2, 2, (DRAWS, 1)) - 1, rng.standard_normal((2, DRAWS, 4))
    slope = half_normal(rng, 0.7) * (rho * first + np.sqrt(1 - rho**2) * second)
    rest = 0.6 * first[:, table["id"]] + slope[:, table["id"]] * table["x"]
    priors = ["u[id], v[id] ~ MvNormal(0, [0.6, t], R)", "t ~ HalfNormal(0.7)", "R ~ LKJ(2)"]
    likelihood = "y ~ Binomial(5, Phi(u[id] + (b + v[id]) * x))"
    return (
        table,
        likelihood,
        priors,
        lambda eta: special.xlogy(table["y"], p := special.ndtr(eta + rest)) + special.xlog1py(5 - table["y"], -p),
    )


def own_spreads_and_heavy_tails(rng):
    table = crossed(3, 3) | {"y": np.array([-0.9, 0.8, 0.1, 2.4, -0.3, 1.1, -0.6, 0.5, -1.5])}
    mean = (half_normal(rng, 0.7) * rng.standard_t(5, (DRAWS, 3)))[:, table["id"]]
    sd = np.exp(half_normal(rng, 0.4) * rng.standard_normal((DRAWS, 3)))[:, table["id"]]
    priors = ["u[id] ~ StudentT(5, 0, t)", "v[id] ~ Normal(0, s)", "t ~ HalfNormal(0.7)", "s ~ HalfNormal(0.4)"]
    likelihood = "y ~ Normal(b * x + u[id], exp(v[id]))"
    return table, likelihood, priors, lambda eta: -0.5 * ((table["y"] - eta - mean) / sd) ** 2 - np.log(sd)


@pytest.mark.slow
@pytest.mark.parametrize("case", [crossed_binary, nested_counts, correlated_probit, own_spreads_and_heavy_tails])
def test_latent_fields_against_simulation_from_the_priors(case):
    rng = np.random.default_rng(0)
    table, likelihood, priors, log_rows = case(rng)
    b = rng.standard_normal((DRAWS, 1))
    logs = [log_rows(eta).sum(axis=1) for eta in (b * table["x"], 0.0)]
    model = {"likelihood": likelihood, "focal": "b ~ Normal(0, 1)", "nuisance": priors, "hypotheses": NULL}

    result = sdspec.run(make(model, sampling=SOON), table)
    agrees(result.comparisons[0], *by_simulation(*logs))
    assert "levels of" in result.comparisons[0].reason
    weights = np.exp(logs[0] - logs[0].max())
    # The summary rests on 400 effective draws at least.
    assert (
        abs(weights @ (b[:, 0] < result._analysis.posterior.intervals()[0].median) / weights.sum() - 0.5) < 4 * 0.5 / 20
    )


@pytest.mark.parametrize("law", ["Normal(e[id], 1)", "Bernoulli(logistic(e[id]))"])
def test_everyone(law):
    rng, person = np.random.default_rng(0), np.arange(16) // 2
    y = np.array([1, 1, 0, 1, 1, 1, 0, 0, 1, 0, 1, 1, 1, 1, 0, 1.0])
    effects = rng.normal(0.3, 0.5, (DRAWS, 1)) + half_normal(rng, 0.5) * rng.standard_normal((DRAWS, 8))
    eta = effects[:, person]
    logs = (-0.5 * (y - eta) ** 2 if law.startswith("Normal") else special.log_expit((2 * y - 1) * eta)).sum(axis=1)
    model = {
        "likelihood": f"y ~ {law}",
        "focal": "e[id] ~ Normal(nu, eta)",
        "nuisance": ["nu ~ Normal(0.3, 0.5)", "eta ~ HalfNormal(0.5)"],
        "hypotheses": {"any": "unconstrained", "everyone": "e > 0"},
    }
    (found,) = run(model, {"y": y, "id": person}, sampling=SOON)
    agrees(found, *by_simulation(logs[(effects > 0).all(axis=1)], logs))


def test_everyone_as_a_mean_plus_a_correlated_slope():
    rng, table = np.random.default_rng(0), crossed(7, 2)
    table["y"] = 0.8 * table["x"] + 0.5 * rng.normal(size=14)
    first, second = rng.standard_normal((2, DRAWS, 7))
    slopes = rng.standard_normal((DRAWS, 1)) + half_normal(rng, 0.5) * (0.6 * first + 0.8 * second)
    logs = -0.5 * np.square(table["y"] - 0.3 * first[:, table["id"]] - slopes[:, table["id"]] * table["x"]).sum(axis=1)
    model = {
        "likelihood": "y ~ Normal(u[id] + (b + v[id]) * x, 1)",
        "focal": ["b ~ Normal(0, 1)", "u[id], v[id] ~ MvNormal(0, [0.3, t], 0.6)"],
        "nuisance": "t ~ HalfNormal(0.5)",
        "hypotheses": {"any": "unconstrained", "everyone": "b + v > 0"},
    }
    agrees(run(model, table)[0], *by_simulation(logs[(slopes > 0).all(axis=1)], logs))
    assert "set its sd to 0" in refusal(model, table, hypotheses={"any": "unconstrained", "none": "v = 0"})


THREE = {
    "likelihood": "p, q, r ~ MvNormal([0, 1, 0], [1, 2, 0.5], R)",
    "focal": "R ~ LKJ(1.5)",
    "hypotheses": {
        "any": "unconstrained",
        "zero": "R[r, q] = 0",
        "order": "R[p, q] > R[q, r] > 0",
        "same": "R[p, q] = R[p, r]",
    },
}


def test_hypotheses_on_correlations():
    rng = np.random.default_rng(0)
    z = rng.multivariate_normal(np.zeros(3), 0.6 * np.eye(3) + 0.4, 8)

    def logs(pq, pr, qr):
        """The log prior and log likelihood at points of a cube, by the 3 by 3 determinant and its cofactors."""
        det, s = 1 - pq**2 - pr**2 - qr**2 + 2 * pq * pr * qr, z.T @ z
        form = s[0, 0] * (1 - qr**2) + s[1, 1] * (1 - pr**2) + s[2, 2] * (1 - pq**2)
        form += 2 * (s[0, 1] * (pr * qr - pq) + s[0, 2] * (pq * qr - pr) + s[1, 2] * (pq * pr - qr))
        safe = np.where(det > 0, det, 1)
        prior = np.where(det > 0, 0.5 * np.log(safe), -np.inf)
        return prior + np.where(det > 0, -4 * np.log(safe) - form / (2 * safe), 0), prior

    a, b, c = rng.uniform(-1, 1, (3, 5 * DRAWS))
    inside = (a > c) & (c > 0)
    whole, *parts = (
        by_simulation(*logs(*own)) for own in [(a, b, c), (a, b, 0), (a[inside], b[inside], c[inside]), (a, a, c)]
    )
    found = run(THREE, dict(zip("pqr", (z * [1, 2, 0.5] + [0, 1, 0]).T, strict=True)), sampling=SOON)
    for comparison, (value, error) in zip(found, parts, strict=True):
        agrees(comparison, value - whole[0], math.hypot(error, whole[1]))


def test_five_jointly_normal_columns_and_their_prior():
    rng = np.random.default_rng(0)
    table = dict(zip("abcde", rng.normal(size=(5, 6)), strict=True))
    model = problem(
        THREE,
        table,
        likelihood="a, b, c, d, e ~ MvNormal(0.2, [1, 2, 3, 1, 1], R)",
        hypotheses={"H0": "R = 0", "H1": "unconstrained"},
    ).main.declared
    values = draw_priors(model, rng, 20_000)
    # Under LKJ(eta), every correlation is Beta(eta + k / 2 - 1), stretched.
    assert all(stats.kstest(own, stats.beta(3, 3, -1, 2).cdf).pvalue > 1e-4 for own in values["R"])
    matrix, sds = np.eye(5), np.array([1, 2, 3, 1, 1])
    matrix[np.tril_indices(5, -1)] = values["R"][:, 0]
    law = stats.multivariate_normal(np.full(5, 0.2), (matrix + np.tril(matrix, -1).T) * np.outer(sds, sds))
    assert Density(model.likelihood)(values)[0] == pytest.approx(law.logpdf(np.array([*table.values()]).T).sum())
    # The mean of 1 / density is the volume of the 5 by 5 correlation matrices (Joe, 2006).
    value, error = log_mean(-Density(model.priors_above(["R"]))(values))
    assert abs(value - math.log(22.5326)) < 4 * error


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"likelihood": "p, q, r ~ MvNormal([0, 1], 1, R)"}, "a list of 3, but has 2"),
        ({"likelihood": "p ~ MvNormal(0, 1, R)"}, "from 2 to 30 names"),
        ({"focal": "R ~ Uniform(-1, 1)"}, "an `LKJ` prior"),
        ({"hypotheses": {"a": "unconstrained", "b": "R[p, s] = 0"}}, "no correlation of `s`"),
        ({"hypotheses": {"a": "unconstrained", "b": "R[p, p] = 0"}}, "two different names"),
        ({"hypotheses": {"a": "unconstrained", "b": "R = -0.9"}}, "no variables can have"),
    ],
)
def test_what_is_wrong_with_a_joint_normal_is_named(changes, words):
    assert words in refusal(THREE, {name: [1.0, 2, 4] for name in "pqr"}, **changes)


def test_the_design_must_be_able_to_show_the_random_effects(monkeypatch):
    table = crossed(40, 30) | {"y": np.sin(np.arange(1200)), "site": np.zeros(1200)}
    table["age"] = table["id"] % 7
    model = {
        "likelihood": "y ~ Normal(b * x + u[id] + v[id] * age + s[site], 1)",
        "focal": "b ~ Normal(0, 1)",
        "nuisance": ["u[id], v[id], s[site] ~ Normal(0, t)", "t ~ HalfNormal(1)"],
        "hypotheses": NULL,
    }
    said = " ".join(problem(model, table).warnings)
    assert (
        "`site` has only one level" in said
        and "`v` is a slope on something that never varies within a level of `id`" in said
    )
    model["likelihood"], model["nuisance"][0] = (
        "y ~ Normal(b * x + u[id] + w[item], 1)",
        "u[id], w[item] ~ Normal(0, t)",
    )
    assert not problem(model, table).warnings
    monkeypatch.setattr(limits, "DENSE_REST", 20)
    assert "31 effects are linked with each other" in refusal(model, table)


@pytest.mark.parametrize("rule", [rule_for(1, 3), rule_for(1, 7), rule_for(2, 11), rule_for(4, 29), MirroredRule(6, 2)])
def test_a_randomised_rule_has_no_bias(rule):
    nodes, weights = rule.nodes(np.random.default_rng(0), 1, 20_000)
    means = np.exp(weights + 0.5 * nodes.sum(axis=0)).sum(axis=1)[0]
    assert abs(means.mean() - math.exp(rule.axes / 8)) < 4 * means.std() / math.sqrt(len(means))


def test_the_vectorised_functions_hold_to_their_edges():
    x = [
        *np.random.default_rng(0).normal(0, 5, 300),
        -700.0,
        700.0,
        1e-20,
        -800.0,
        800.0,
        -np.inf,
        np.inf,
        np.nan,
        0.0,
        -1.0,
    ]
    with np.errstate(all="ignore"):
        for name, right in {
            "exp": np.exp,
            "log": np.log,
            "log1p": np.log1p,
            "softplus": lambda x: np.logaddexp(0, x),
        }.items():
            np.testing.assert_allclose(
                [getattr(vector_maths, name)(np.float64(own)) for own in x], right(x), rtol=2e-13
            )


def test_the_vectorised_normal_areas_hold_far_out_in_the_tails():
    ends = np.array([-1e8, -300, -38.5, -8, -1, -1e-3, 0, 0.4, 3, 9, 40, 1e8])
    with np.errstate(all="ignore"):
        found = [vector_maths.log_normal_cdf(z) for z in [*ends, -np.inf, np.inf, np.float64("nan")]]
        np.testing.assert_allclose(found, special.log_ndtr([*ends, -np.inf, np.inf, np.nan]), rtol=1e-13, atol=1e-13)
        for low, high in itertools.combinations(ends, 2):
            near, far = special.log_ndtr([high, low] if low < -high else [-low, -high])
            right = near + np.log(-np.expm1(far - near))
            assert vector_maths.log_normal_mass(low, high) == pytest.approx(right, rel=1e-10, abs=1e-13)
            assert vector_maths.log_normal_mass(high, low) == -np.inf
        assert np.isnan(vector_maths.log_normal_mass(np.float64("nan"), ends[3]))


def test_the_compiled_loop_over_rows_equals_numpy():
    rng, (effect, centre) = np.random.default_rng(0), (Variable(name, 400, "latent") for name in "ec")
    counts, size = Constant(rng.poisson(2, 400)), Variable("size", None, "nuisance")
    formula = LAWS["NegBinomial"].log_density(counts, apply("exp", centre + effect), size)
    level, values = rng.integers(5, size=400), {"size": rng.gamma(2, size=(1, 9))}
    nodes, centres = (
        Nodes(rng.normal(size=(1, 5, 3, 1, 9)), rng.normal(size=(5, 3, 1, 9))),
        rng.normal(size=(1, 400, 2, 9)),
    )
    mean = np.exp(centres[0][:, None] + nodes.effects[0, level])
    rows = stats.nbinom.logpmf(counts.value[:, None, None, None], values["size"], 1 / (1 + mean / values["size"]))
    right = nodes.log_weights + np.einsum("rl,rndp->lndp", references.indicators(level), rows)
    sums = RowSums(formula, level, [effect], [centre], ())
    assert sums.compiled
    for sums.compiled in (True, False):
        np.testing.assert_allclose(sums.masses(nodes, centres, values), right)
        np.testing.assert_allclose(sums.integrals(nodes, centres, values), special.logsumexp(right, axis=1))


def test_a_field_gives_one_result_on_any_number_of_cores(monkeypatch):
    table = crossed(24, 12)
    table["y"] = 1 * (np.random.default_rng(0).random(288) < special.expit(np.sin(table["id"]) + np.cos(table["item"])))
    _, likelihood, priors, _ = crossed_binary(np.random.default_rng(0))
    found = []
    for threads in "13":
        monkeypatch.setenv("SDSPEC_THREADS", threads)
        found += run(
            {"likelihood": likelihood, "focal": "b ~ Normal(0, 1)", "nuisance": priors, "hypotheses": NULL},
            table,
            sampling=SOON,
        )
    assert found[0] == found[1]


def test_formulas_as_lme4_writes_them():
    blocks = read_formula("y ~ a * b + (1 + a || id) + (0 + b | school/class) + (a - 1 | item)").blocks
    assert [(own.group, own.terms, own.correlated) for own in blocks] == [
        (("id",), ((), ("a",)), False),
        (("school",), (("b",),), True),
        (("school", "class"), (("b",),), True),
        (("item",), (("a",),), True),
    ]


def test_new_centres_its_contrasts_and_treats_all_levels_alike(folder):

    table = crossed(6, 6)
    table |= {
        "dose": np.array(["none", "low", "high"])[table["item"] % 3],
        "ok": np.where(table["x"] > 0, "yes", "no"),
        "lab": 1,
    }
    pd.DataFrame(table).to_csv("trials.csv", index=False)
    options = ["new", "mixed", "--data", "trials.csv", "--family", "bernoulli", "--formula"]
    assert "only one level" in cli(*options, "ok ~ dose + (1 | lab)").err
    assert "`yes` counts as the event" in cli(*options, "ok ~ dose + (1 + dose | id)").out
    spec = sdspec.load("mixed.yaml")
    scope = compile_problem(spec, prepare(spec)).main.scope
    codes = np.array([scope.formulas.numbers(own.name)[:3] for own in spec.definitions[:2]])
    np.testing.assert_allclose(codes.sum(axis=1), 0, atol=1e-12)
    np.testing.assert_allclose(np.linalg.norm(codes - np.roll(codes, 1, axis=1), axis=0), 1)
    assert len(scope.quantities["R_id"].labels) == 3 and spec.pairs == (("full", "without_dose"),)


LATIN = {
    "likelihood": "y ~ Normal(u0[id] + w[item] + (b + u1[id]) * (cond == 'a') + u2[id] * length, 1)",
    "focal": "b ~ Normal(0, 1)",
    "nuisance": [
        "u0[id], u1[id], u2[id] ~ MvNormal(0, [1, t, 0.5], R)",
        "w[item] ~ Normal(0, 1)",
        "t ~ HalfNormal(1)",
        "R ~ LKJ(2)",
    ],
    "hypotheses": NULL,
    "decision": {"above": 3, "below": 1 / 3},
    "design": {
        "truth": {"b": 2, "t": 0, "R": [0, 0.5, 0]},
        "id": "id",
        "items": {
            "id": "item",
            "n": 4,
            "groups": {"kind": ["new", "old"]},
            "rotated": {"cond": ["a", "b"]},
            "covariates": {"length": "Normal(0, 1)"},
        },
        "n": 6,
        "replicates": 2,
    },
}


@pytest.mark.slow
def test_a_design_with_items_is_a_latin_square(folder):

    spec = make(LATIN)
    columns = {
        name: own.cells
        for name, own in Simulator(spec, spec.settings.design)
        .simulate(6, np.random.default_rng(0))
        .dataset.columns.items()
    }
    assert len(set(zip(columns["id"], columns["item"], strict=True))) == len(columns["y"]) == 48
    assert np.isfinite(columns["y"]).all() and len(set(columns["length"])) == 8
    for balanced in (columns["item"], 2 * columns["id"] + columns["kind"]):
        assert all(columns["cond"][balanced == own].mean() == 0.5 for own in set(balanced))
    assert lay_out(spec.settings.design, {"arm": "ab"}, 3).people.max() == 5
    (folder / "plan.yaml").write_text(spec_text(LATIN, sampling={"precision": 0.05}))
    assert cli("design", "plan.yaml", "--json").json()["design"][0]["compelling"] == 1


@pytest.mark.parametrize("by", ["id", "item"])
def test_a_sequential_analysis_counts_participants_or_items(folder, by):
    table = crossed(6, 6) | {"y": np.sin(np.arange(36))}
    model = {"likelihood": "y ~ Normal(b * x + u[id] + w[item], 1)", "focal": "b ~ Normal(0, 1)", "hypotheses": NULL}
    model["nuisance"] = "u[id], w[item] ~ Normal(0, 1)"
    (folder / "plan.yaml").write_text(
        spec_text(model, data={"values": table}, sequential={"by": by, "start": 3, "step": 3})
    )
    first = cli("sequential", "plan.yaml", "--json").json()["sequential"][0]["comparisons"][0]
    assert first["log_bf"] == pytest.approx(
        run(model, {name: own[table[by] < 3] for name, own in table.items()})[0].log_bf
    )
