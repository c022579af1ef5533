"""Tables of effects, mixes and post hoc tests, against quadrature written out here and against the general route."""

import itertools
import json
import math

import numpy as np
import pandas as pd
import pytest
import references
from scipy import integrate, special, stats
from support import ANOVA, DATA, agrees, cli, make, problem, refusal, run, spec_text, table_of

import sdspec
from sdspec.inference.model_sets.linear_form import NotLinear
from sdspec.inference.model_sets.roster import Roster
from sdspec.inference.model_sets.stratified import Stratified
from sdspec.inference.model_sets.weighing import linear
from sdspec.inference.session import Session

WITHIN = {
    "likelihood": "y ~ Normal(mu + sigma * (a[A] + b[B] + ab[A, B] + u[id] + ua[id, A] + ub[B, id]), sigma)",
    "focal": ["a[A] ~ Contrasts(0.5)", "b[B] ~ Contrasts(0.5)", "ab[A, B] ~ Contrasts(0.5)"],
    "nuisance": [
        "u[id] ~ MvCauchy(1)", "ua[id, A] ~ Contrasts(1, free=id)", "ub[B, id] ~ Contrasts(1, free=id)",
        "mu ~ Flat()", "sigma ~ Jeffreys()",
    ],
    "models": {"effects": {"A": "a", "B": "b", "A:B": "ab"}},
}  # fmt: skip
NAMES = ["complaints", "learning", "raises"]
REGRESSION = {
    "data": str(DATA / "attitude.csv"),
    "likelihood": "rating ~ Normal(mu + sigma * (b0 * complaints + b1 * learning + b2 * raises), sigma)",
    "focal": "b0, b1, b2 ~ ZellnerSiow(0.35, [complaints, learning, raises])",
    "nuisance": ["mu ~ Flat()", "sigma ~ Jeffreys()"],
    "models": {"effects": ["b0", "b1", "b2"], "prior": "BetaBinomial(1, 2)"},
}


def study(people=14, main=0.5, interaction=0.0):
    rng, (person, a, b) = np.random.default_rng(2), np.indices((people, 2, 2))
    slopes = rng.normal(size=(people, 1, 1)) + rng.normal(main, 0.7, (people, 1, 1)) * a + interaction * a * b
    cells = 1000 + slopes + rng.normal(size=a.shape)
    return cells, pd.DataFrame({"id": person.ravel(), "A": a.ravel(), "B": b.ravel(), "y": cells.ravel()})


def inclusion(logs, effect, weight=lambda model: 1.0, counts=lambda model: True):
    def mean(held):
        models = [model for model in logs if model[effect] == held and counts(model)]
        weights = np.array(list(map(weight, models)))
        return special.logsumexp([logs[model] for model in models], b=weights / weights.sum())

    return mean(1) - mean(0)


@pytest.mark.parametrize(("main", "interaction"), [(0.5, 0), (25, 0), (0, 12)])
def test_inclusion_over_all_and_over_matched_models(main, interaction):
    cells, frame = study(14, main, interaction)
    logs = references.within_two_by_two(cells - cells.mean())
    for i, found in enumerate(run(WITHIN, frame, models={**WITHIN["models"], "prior": "Bernoulli(0.2)"})):
        agrees(found, inclusion(logs, i, lambda model: 0.25 ** sum(model)), 1e-4)
    matched = run(WITHIN, frame, models={**WITHIN["models"], "matched": True})
    agrees(matched[0], inclusion(logs, 0, counts=lambda model: not model[2]), 1e-4)
    agrees(matched[2], logs[1, 1, 1] - logs[1, 1, 0], 1e-4)


def test_missing_cells_against_the_general_route():
    frame = study(8)[1].drop([1, 6, 7, 20])
    fields = {"hypotheses": {"main": "ab = 0 & b = 0", "full": "unconstrained"}, "models": None}
    general = run(WITHIN, frame, **fields, estimator="importance")[0]
    shared = run(WITHIN, frame, **fields)[0]
    assert "share their integrals" in shared.reason
    agrees(shared, general.log_bf, general.error)


def regression_logs():
    table = table_of("attitude.csv")
    y, n, logs = table["rating"] - table["rating"].mean(), len(table), {}
    for model in itertools.product((0, 1), repeat=3):
        x = np.column_stack([np.ones(n), *(table[name] for name, held in zip(NAMES, model, strict=True) if held)])
        left, k = np.linalg.lstsq(x, y, rcond=None)[1][0] / (y @ y), sum(model)

        def integrand(t, left=left, k=k):
            fit = (n - 1 - k) / 2 * np.logaddexp(0, t) - (n - 1) / 2 * np.log1p(np.exp(t) * left)
            return np.exp(fit + t + stats.invgamma.logpdf(np.exp(t), 0.5, scale=n * 0.35**2 / 2))

        logs[model] = math.log(integrate.quad(integrand, -10, 70, points=[0, 5, 15], epsabs=0, epsrel=1e-11)[0])
    return logs


def test_all_subsets_of_a_regression(folder):
    logs = regression_logs()
    (folder / "plan.yaml").write_text(spec_text(REGRESSION))
    record = cli("run", "plan.yaml", "--json").json()

    def weight(model):
        return special.beta(sum(model) + 1, 3 - sum(model) + 2) / special.beta(1, 2)

    assert [c["log_bf"] for c in record["comparisons"]] == pytest.approx(
        [inclusion(logs, i, weight) for i in range(3)], abs=1e-7
    )
    whole = sum(weight(model) * math.exp(log) for model, log in logs.items())
    for row in record["models"]:
        model = tuple(int(f"b{i}" in row["effects"]) for i in range(3))
        expected = (weight(model), logs[model], weight(model) * math.exp(logs[model]) / whole)
        assert (row["prior"], row["log_bf"], row["probability"]) == pytest.approx(expected, rel=1e-6, abs=1e-8)
    assert record["effects"][0]["prior"] == pytest.approx(1 / 3)


def test_interpolation_over_many_subsets_equals_each_integral():
    rng, names = np.random.default_rng(0), [f"x{i}" for i in range(13)]
    table = {name: rng.normal(size=40) for name in names}
    fields = {
        "data": {},
        "likelihood": f"y ~ Normal(mu + sigma * ({' + '.join(f'b{x} * {x}' for x in names)}), sigma)",
        "focal": f"{', '.join(f'b{x}' for x in names)} ~ ZellnerSiow(0.35, [{', '.join(names)}])",
        "hypotheses": {"half": " = ".join(f"b{x}" for x in names[6:]) + " = 0", "all": "unconstrained"},
    }
    table["y"] = 2 * table["x0"] + rng.normal(size=40)
    many = run(REGRESSION, table, **fields, models={"effects": [f"b{x}" for x in names]})[0]
    alone = run(REGRESSION, table, **fields, models=None)[0]
    assert many.reason != alone.reason and abs(many.log_bf - alone.log_bf) < many.error + alone.error < 1e-6


@pytest.mark.parametrize(
    "fields", [REGRESSION, {**WITHIN, "data": {"values": study(6)[1].to_dict("list")}}], ids=["subsets", "strata"]
)
def test_averaged_posteriors_are_those_of_the_general_route_in_the_outcomes_units(fields):
    shared, general = (sdspec.run(make(fields), estimator=name)._analysis.models for name in ("auto", "importance"))
    for ours, theirs in zip(shared.averaged, general.averaged, strict=True):
        # The tails' quantiles of 4,096 resampled draws have an error of about 2% of the interval's width.
        allowed = 4 * 0.02 * (ours.if_included["upper"] - ours.if_included["lower"])
        assert ours.in_outcome_units and ours.if_included == pytest.approx(theirs.if_included, abs=allowed)
    if fields is REGRESSION:
        table = table_of("attitude.csv")
        assert shared.averaged[0].mean == pytest.approx(
            stats.linregress(table["complaints"], table["rating"]).slope, rel=0.15
        )


def test_a_space_of_any_likelihood_and_a_mix():
    """Two rates on the logit scale, each of which is 0 or has a normal prior."""
    grid = np.linspace(-8, 8, 4001)

    def factor(hits):
        return np.trapezoid(
            stats.binom.pmf(hits, 20, special.expit(grid)) * stats.norm.pdf(grid), grid
        ) / stats.binom.pmf(hits, 20, 0.5)

    fields = {
        "data": {"values": {"k": 16, "m": 11}},
        "likelihood": ["k ~ Binomial(20, logistic(a))", "m ~ Binomial(20, logistic(b))"],
        "focal": "a, b ~ Normal(0, 1)",
        "hypotheses": {
            "neither": "a = b = 0",
            "no_a": "a = 0",
            "no_b": "b = 0",
            "one": {"mix": {"no_a": 1, "no_b": 3}},
        },
        "compare": ["one vs neither", "one vs no_b"],
        "models": {"effects": ["a", "b"]},
    }
    result, mixed = sdspec.run(make(fields)), (factor(11) + 3 * factor(16)) / 4
    for found, expected in zip(result.comparisons, (mixed, mixed / factor(16), factor(16), factor(11)), strict=True):
        agrees(found, math.log(expected))
    assert result.probabilities["one"] == pytest.approx(mixed / (1 + factor(11) + factor(16) + mixed))
    assert all(c.approximate for c in run(fields, estimator="laplace"))


@pytest.mark.parametrize(("factors", "count"), [(1, 2), (2, 5), (3, 19), (4, 167), (5, 7580), (6, None)])
def test_how_many_models_crossed_factors_give(factors, count):
    terms = [own for size in range(factors) for own in itertools.combinations("abcdef"[:factors], size + 1)][:62]
    names = ["".join(own) for own in terms]
    spec = make(
        focal=f"{', '.join(names)} ~ Normal(0, 1)",
        hypotheses=None,
        models={"effects": dict(zip(map(":".join, terms), names, strict=True))},
    )
    if count:
        assert len(Roster(spec, ()).holds) == count
    else:
        with pytest.raises(sdspec.SpecError, match="Name fewer `effects`"):
            _ = Roster(spec, ()).holds


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"models": {"effects": ["b0", "mu"]}}, "no focal parameter"),
        ({"models": {"effects": {"x": "b0", "y": ["b0", "b1"]}}}, "belongs to both"),
        ({"models": {"effects": {"x:y": "b0", "y:x": "b1"}}}, "name one effect"),
        ({"models": {"effects": ["b0"], "prior": "Beta(1, 1)"}}, "no prior over models"),
        ({"models": {"effects": ["b0"]}, "focal": "b0, b1, b2 ~ Flat()"}, "improper"),
        ({"compare": "with b0 vs with b1"}, "not an effect's comparison"),
        ({"hypotheses": {"a": "b0 = 0", "m": {"mix": {"a": 1, "m": 1}}}}, "mixed from itself"),
        ({"nuisance": ["mu ~ Flat(free=id)", "sigma ~ Jeffreys()"]}, "Only `Contrasts`"),
    ],
)
def test_refusals(changes, words):
    assert words in refusal(REGRESSION, **changes)


@pytest.mark.slow
def test_an_empty_cell_against_the_general_route():
    frame, fields = study(6)[1].query("A == 0 or B == 0"), {"hypotheses": {"main": "ab = 0", "full": "unconstrained"}}
    general = run(WITHIN, frame, **fields, models=None, estimator="importance")[0]
    agrees(found := run(WITHIN, frame, **fields)[0], general.log_bf, general.error)
    assert "no rows for `ab[1, 1]`" in found.warnings[0]


def test_post_hoc_tests_are_t_tests_with_corrected_odds(folder):
    (folder / "plan.yaml").write_text(spec_text(ANOVA, post_hoc={"by": "group"}))
    row, table = cli("run", "plan.yaml", "--json").json()["post_hoc"][1], table_of("plants.csv")
    t = stats.ttest_ind(*(table["weight"][table["group"] == level] for level in ("ctrl", "trt2"))).statistic
    assert (row["first"], row["second"], row["log_bf"]) == (
        "ctrl",
        "trt2",
        pytest.approx(references.jzs(t, 5, 18, 0.5**0.5)),
    )
    assert (row["log_bf"], row["posterior_odds"]) == pytest.approx((0.57362, 1.04245), abs=1e-4)
    cells, frame = study()
    (paired,) = sdspec.run(make(WITHIN, post_hoc={"by": "A", "id": "id", "scale": 1}), frame)._analysis.post_hoc
    assert paired.log_bf == pytest.approx(references.jzs(stats.ttest_rel(*cells.mean(axis=2).T).statistic, 14, 13, 1))


def test_from_new_to_a_verified_report_and_the_studies(folder):
    study(10)[1].assign(G=lambda own: own.id % 2).to_csv(folder / "d.csv")
    assert (
        cli(
            "new",
            "repeated-measures",
            "--data",
            "d.csv",
            "--outcome",
            "y",
            "--within",
            "A,B",
            "--group",
            "G",
            "-o",
            "p.yaml",
        ).code
        == 0
    )
    formulas = cli("expand", "p.yaml").out
    assert "u_id_A[id, A] ~ Contrasts(r_random, free=id)" in formulas and "u_id_A_B" not in formulas
    text = (folder / "p.yaml").read_text()
    text += "decision: {comparison: with G:A vs without G:A, above: 3, below: 1/3}\npost_hoc: {by: A, id: id}\n"
    (folder / "p.yaml").write_text(text + "sensitivity: {r: [0.5, 1]}\n")
    assert [cli(command, "p.yaml").code for command in ("check", "explain", "lock", "prereg")] == [0] * 4
    done = cli("run", "p.yaml", "--out", "result.json", "--plots", "plots", "--report", "report.html")
    assert done.out.index("Effects") < done.out.index("The best 10 of 19") < done.out.index("full vs null")
    assert (folder / "plots" / "inclusion.svg").exists() and cli("verify", "result.json").code == 0
    record = json.loads((folder / "result.json").read_text())
    for key, field in (
        ("models", "log_bf"),
        ("effects", "probability"),
        ("post_hoc", "log_bf"),
        ("estimates", "upper"),
    ):
        (folder / "edited.json").write_text(
            json.dumps(
                record | {key: [record[key][0] | {field: 12.3 if key == "estimates" else 0.123}, *record[key][1:]]}
            )
        )
        assert cli("verify", "edited.json").code == 3


def test_a_design_knows_whether_the_effect_is_there(folder):
    design = {"truth": {"b0": 0, "b1": 1.5, "b2": 0, "mu": 0, "sigma": 1}, "n": 40, "replicates": 8}
    design["covariates"] = dict.fromkeys(NAMES, "Normal(0, 1)")
    for effect, side in (("b1", "above"), ("b0", "below")):
        rule = {"comparison": f"with {effect} vs without {effect}", "above": 3, "below": "1/3"}
        (folder / "plan.yaml").write_text(spec_text(REGRESSION, design=design, decision=rule))
        (row,) = cli("design", "plan.yaml", "--json").json()["design"]
        assert row["compelling"] == row[side] > 0


def test_many_effects_in_one_stratum_and_a_space_that_would_take_hours(folder):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(2, size=(120, 4)), columns=list("ABCD")).assign(y=rng.normal(size=120))
    table.to_csv(folder / "between.csv")
    cli("new", "anova", "--data", "between.csv", "--formula", "y ~ A * B * C + D", "-o", "between.yaml")
    text = (folder / "between.yaml").read_text()
    general = sdspec.run(sdspec.loads(text + "models: none\n"), estimator="importance").comparisons[0]
    agrees(sdspec.run("between.yaml").comparisons[0], general.log_bf, general.error)
    rows = pd.DataFrame(itertools.product(range(30), *[(0, 1)] * 4), columns=["id", *"ABCD"]).sample(
        frac=0.95, random_state=0
    )
    rows.assign(G=rows.id % 2, y=rng.normal(size=len(rows))).to_csv(folder / "within.csv")
    cli("new", "repeated-measures", "--data", "within.csv", "--within", "A,B,C,D", "--group", "G", "-o", "within.yaml")
    assert "7,580 models, which would take too long" in cli("run", "within.yaml").err


@pytest.mark.parametrize("dropped", [[], [3]])
@pytest.mark.parametrize("people", [3, 8])
def test_the_shared_integrals_decline_data_that_a_model_fits_exactly(people, dropped):
    frame = study(people)[1].drop(dropped)
    session = Session(problem(WITHIN, frame.assign(y=frame.id * 1.5 + frame.A)))
    roster = Roster(session.problem.spec, ())
    with np.errstate(all="ignore"), pytest.raises((NotLinear, np.linalg.LinAlgError)):
        Stratified(session, *linear(session), roster, [(roster.side("with A"), roster.side("without A"))])


def test_post_hoc_tests_pair_those_whom_the_model_shows_in_both_levels():
    cells, frame = study()
    (test,) = sdspec.run(make(WITHIN, post_hoc={"by": "A", "scale": 1}), frame).to_dict()["post_hoc"]
    assert (test["paired"], test["id"], test["n"]) == (True, "id", [14, 14])
    assert test["log_bf"] == pytest.approx(references.jzs(stats.ttest_rel(*cells.mean(axis=2).T).statistic, 14, 13, 1))


def test_post_hoc_tests_decide_on_pairing_for_each_pair():
    """Three of the controls have the ids of patients."""
    ids = [*range(20), *range(20), *range(17, 40)]
    y = np.random.default_rng(0).normal(size=63) + np.repeat([0, 0.5, 1], [20, 20, 23])
    table = {"id": ids, "time": np.repeat(["before", "after", "control"], [20, 20, 23]), "y": y}
    fields = {
        "data": {"values": table},
        "likelihood": "y ~ Normal(mu + sigma * (e[time] + u[id]), sigma)",
        "focal": "e[time] ~ Contrasts(0.5)",
        "nuisance": ["u[id] ~ MvCauchy(1)", *ANOVA["nuisance"]],
    }
    paired, unpaired, _ = sdspec.run(make(ANOVA, **fields, post_hoc={"by": "time", "scale": 1})).to_dict()["post_hoc"]
    assert (paired["n"], unpaired["n"]) == ([20, 20], [20, 23])
    assert paired["log_bf"] == pytest.approx(references.jzs(stats.ttest_rel(y[:20], y[20:40]).statistic, 20, 19, 1))
    t = stats.ttest_ind(y[:20], y[40:]).statistic
    assert unpaired["log_bf"] == pytest.approx(references.jzs(t, 20 * 23 / 43, 41, 1))


def test_the_lead_gives_each_effect_its_own_strength(folder):
    (folder / "plan.yaml").write_text(spec_text(REGRESSION))
    out = cli("run", "plan.yaml").out
    assert "Extreme evidence for" in out and "least moderate" not in out
