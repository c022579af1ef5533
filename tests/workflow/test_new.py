import json
import re
import shlex
import shutil

import jsonschema
import numpy as np
import pandas as pd
import pytest
import references
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import DATA, SPECS, agrees, cli, spec_text, table_of

import sdspec
from sdspec.spec.language.formulas import read_formula
from sdspec.spec.short.catalogue import KINDS

EXAMPLES = [
    ("one-sample", "sleep.csv", "--outcome gain --values test_value=0.5"),
    ("paired", "attitude.csv", "--columns rating,complaints"),
    ("paired", "puzzles.csv", "--outcome RT --group shape --id ID"),
    ("two-sample", "warpbreaks.csv", "--outcome breaks --group wool --scale 1"),
    ("two-sample", "warpbreaks.csv", "--outcome breaks --group wool --unequal"),
    ("reported-t", None, "--values t=2.3,n1=12,n2=11"),
    ("estimate", None, "--values estimate=0.3,se=0.1"),
    ("anova", "warpbreaks.csv", "--formula breaks~wool*tension"),
    ("anova", "pima.csv", "--formula bp~type+ped --columns ped"),
    ("repeated-measures", "puzzles.csv", "--formula RT~shape*color+(1+shape|ID)"),
    ("mixed", "puzzles.csv", "--formula RT~shape+color+(1|ID) --family lognormal"),
    ("regression", "attitude.csv", "--formula rating~complaints+raises"),
    ("correlation", "attitude.csv", "--columns rating,raises"),
    ("proportions", "birthwt.csv", "--outcome low"),
    ("proportions", "birthwt.csv", "--outcome low --group smoke"),
    ("logistic", "pima.csv", "--outcome type --levels Yes --columns glu,bp"),
    ("survival", "colon.csv", "--group rx"),
    ("meta-analysis", "bcg.csv", "--columns y,se"),
    ("meta-analysis", "bem.csv", "--measure d --effect d --n n --samples one --moderators n"),
    ("replication", None, "--original r=0.4,n=50 --replication r=0.1,n=200"),
    ("replication", "warpbreaks.csv", "--original t=2.2,n1=12,n2=12 --replication outcome=breaks,group=wool"),
    ("replication", "attitude.csv", "--original estimate=3,se=2 --replication pair=rating,raises"),
    ("estimates", None, "--values n=80"),
    ("mann-whitney", "warpbreaks.csv", "--outcome breaks --group wool"),
    ("signed-rank", "sleep.csv", "--outcome gain --values test_value=0.1"),
    ("equivalence", "warpbreaks.csv", "--outcome breaks --group wool --values margin=0.3"),
    ("kendall", "attitude.csv", "--columns rating,raises"),
    ("partial-correlation", "attitude.csv", "--columns rating,raises,learning"),
    ("mediation", "attitude.csv", "--columns complaints,learning --outcome rating"),
    ("ordinal", "warpbreaks.csv", "--outcome tension --levels L,M,H --columns breaks"),
    ("counts", "warpbreaks.csv", "--outcome breaks --group wool"),
    ("ab", None, "--values y1=8,n1=20,y2=3,n2=22"),
    ("multinomial", "chicks.csv", "--columns feed"),
    ("contingency", "birthwt.csv", "--columns smoke,low --fixed rows"),
    ("reported-f", None, "--values f=3.1,groups=4,n=12"),
    ("reported-r", None, "--values r=-0.3,n=80"),
    ("reported-r2", None, "--values r2=0.2,n=60,predictors=3"),
]

QUICK = ("one-sample", "paired", "regression", "proportions", "multinomial", "reported-t")


def test_every_design_has_an_example_and_is_in_the_help():
    assert {example[0] for example in EXAMPLES} == set(KINDS)
    assert all(design in "".join(cli("new", "--help").out.split()) for design in KINDS)


@pytest.mark.slow
@pytest.mark.parametrize("design", KINDS)
def test_it_works_before_any_data_exist(folder, design):
    assert cli("new", design).code == 0
    for command in ("check", "explain", "lock", "prereg"):
        assert (done := cli(command, f"{design}.yaml")).code == 0, done.err
    validator = jsonschema.Draft202012Validator(json.loads(cli("schema").out))
    for text in ((folder / f"{design}.yaml").read_text(), cli("expand", f"{design}.yaml").out):
        validator.validate(yaml.safe_load(text.replace("null", "none")))


@pytest.mark.slow
@pytest.mark.parametrize(("design", "file", "options"), EXAMPLES)
def test_every_design_checks_and_runs(folder, design, file, options):
    assert (
        cli(
            "new", design, "--out", "plans/plan.yaml", *options.split(), *["--data", DATA / str(file)] * bool(file)
        ).code
        == 0
    )
    assert cli("check", "plans/plan.yaml").code == 0
    done = cli("run", "plans/plan.yaml", "--json")
    assert done.code == 0, done.err
    assert all(comparison["error"] <= 0.005 for comparison in done.json()["comparisons"])


@pytest.mark.parametrize(
    ("design", "file", "options"),
    [pytest.param(*example, marks=[] if example[0] in QUICK else pytest.mark.slow) for example in EXAMPLES],
)
def test_each_kind_and_its_expansion_give_one_hash_and_one_result(folder, design, file, options):
    arguments = [design, *options.split(), *(["--data", DATA / file] if file else [])]
    assert cli("new", *arguments, "--out", "short.yaml").code == 0
    assert cli("new", *arguments, "--formulas", "--out", "long.yaml").code == 0
    (folder / "expanded.yaml").write_text(cli("expand", "short.yaml").out, encoding="utf-8")
    assert "likelihood" not in (folder / "short.yaml").read_text(encoding="utf-8")
    assert cli("diff", "short.yaml", "long.yaml").code == 0
    short, expanded = (cli("run", f"{name}.yaml", "--json").json() for name in ("short", "expanded"))
    assert short.keys() - expanded.keys() == {"short_form", "estimates"}
    assert {key: short[key] for key in expanded} == expanded


def test_with_a_covariate_the_suggested_decision_is_on_the_treatment(folder):
    rng = np.random.default_rng(0)
    baseline = rng.normal(size=200)
    table = pd.DataFrame({"arm": ["app", "control"] * 100, "baseline": baseline, "id": np.arange(200) // 4})
    table.assign(y=baseline + np.repeat(rng.normal(size=100), 2)).to_csv(folder / "d.csv")
    for design, formula in (("anova", "y ~ baseline + arm"), ("mixed", "y ~ baseline + arm + (1 | id)")):
        assert cli("new", design, "--data", "d.csv", "--formula", formula).code == 0
        (plan := folder / f"{design}.yaml").write_text(plan.read_text().replace("# decision:", "decision:"))
        assert re.search(r"decision: \{comparison: .*vs without.arm", plan.read_text())
    assert "Decision: for an effect" not in (shown := cli("run", "anova.yaml").out)
    assert "decides for an effect of arm if" in shown


def test_a_test_is_added_to_a_plan_and_the_rest_stays(folder):
    shutil.copy(DATA / "warpbreaks.csv", folder)
    first = ["two-sample", "--data", "warpbreaks.csv", "--outcome", "breaks", "--group", "wool", "--out", "p.yaml"]
    second = ["anova", "--formula", "breaks ~ tension", "--out", "p.yaml", "--add", "by tension"]
    for form in ([], ["--formulas"]):
        (plan := folder / "p.yaml").unlink(missing_ok=True)
        assert cli("new", *first, *form).code == 0
        plan.write_text(plan.read_text() + "# my rule\ndecision: {above: 6, below: 1/6}  # as agreed\n")
        alone = cli("run", plan, "--json").json()["comparisons"]
        assert (done := cli("new", *second, *form)).code == 0, done.err
        assert cli("new", "reported-t", "--values", "t=2,n=30", "--out", plan, "--add", "published").code == 0
        assert "# my rule" in plan.read_text() and "# as agreed" in plan.read_text()
        together = cli("run", plan, "--json").json()
        assert [row["log_bf"] for row in together["comparisons"][:3]] == [row["log_bf"] for row in alone]
        assert together["plan"]["tests"]["by tension"]["constants"] == {"r": 0.5}
        assert together["comparisons"][-3]["log_bf"] == pytest.approx(references.jzs(2, 30, 29, 0.5**0.5), abs=1e-6)
        before = plan.read_text()
        assert "has a test `by tension` already" in cli("new", *second).err
        assert "no column `nothing`" in cli("new", "one-sample", "--outcome", "nothing", "-o", plan, "--add", "x").err
        assert plan.read_text() == before


def test_an_added_test_takes_nothing_that_was_shared_for_another_model(folder):
    (folder / "p.yaml").write_text(
        spec_text(
            {},
            data={"file": str(DATA / "attitude.csv"), "keep": "rating > 45"},
            constants={"r": 1},
            focal="delta ~ Cauchy(0, r)",
            nuisance="sigma ~ Jeffreys()",
            hypotheses={"H0": "delta = 0", "up": "delta > 0"},
            sensitivity={"r": [1, 2]},
            tests={"one": {"likelihood": "rating - raises ~ Normal(delta * sigma, sigma)"}},
        )
    )
    done = cli("new", "regression", "--formula", "rating ~ learning", "--out", "p.yaml", "--add", "two")
    assert done.code == 0 and "apply to every test" in done.out, done.err
    added = cli("run", "p.yaml", "--json").json()["plan"]["tests"]["two"]
    assert added["constants"] == {"r": 0.3535533906} and set(added["hypotheses"]) == {"null", "full"}
    assert added["data"]["keep"] == "rating > 45" and not added["sensitivity"]


def test_the_two_sample_design_is_the_default_t_test_whatever_the_columns_are_called(folder):
    table = table_of("warpbreaks.csv")
    rows = "".join(f'{count},"{wool}: #1"\n' for count, wool, _ in table)
    (folder / "my data.csv").write_text("sigma,kind of: wool\n" + rows)
    assert cli("new", "two-sample", "--data", "my data.csv", "--outcome", "sigma", "--group", "kind of: wool").code == 0
    t = stats.ttest_ind(table["breaks"][:27], table["breaks"][27:]).statistic
    found = cli("run", "two-sample.yaml", "--json").json()["comparisons"][0]
    assert found["log_bf"] == pytest.approx(references.jzs(t, 13.5, 52, 0.5**0.5), abs=1e-6)


def test_it_never_overwrites_and_never_ignores_an_option(folder):
    (folder / "paired.yaml").write_text("mine")
    assert cli("new", "paired").code == 2 and (folder / "paired.yaml").read_text() == "mine"
    assert "no use for `--formula`" in cli("new", "one-sample", "--formula", "y ~ x").err
    assert "Did you mean `anova`" in cli("new", "anva").err
    assert "cannot read the formula" in cli("new", "anova", "--formula", "y ~ a b").err


def test_formulas():
    found = read_formula("`rt (s)` ~ a * b + c + b:a + (1 + a | id)")
    assert (found.outcome, set(found.fixed), found.random) == (
        "rt (s)",
        {("a",), ("b",), ("c",), ("a", "b")},
        (("id",), ("id", "a")),
    )


def test_the_schema_takes_the_examples_and_refuses_a_misspelled_key():
    jsonschema.Draft202012Validator.check_schema(schema := json.loads(cli("schema").out))
    validator = jsonschema.Draft202012Validator(schema)
    for path in SPECS.glob("*.yaml"):
        spec = json.loads(json.dumps(yaml.safe_load(path.read_text())))
        validator.validate(spec)
    with pytest.raises(jsonschema.ValidationError):
        validator.validate({**spec, "estimater": "auto"})
    with pytest.raises(jsonschema.ValidationError):
        validator.validate({"sdspec": 1, "analysis": {"kind": "paired", "columns": ["a", "b"]}})


@pytest.fixture(scope="module")
def ordinary(tmp_path_factory):
    """Writes a table as researchers keep them: words, three groups, a decimal covariate and perhaps gaps."""

    def write(seed, words, gaps, file):
        rng, n, folder = np.random.default_rng(seed), 36, tmp_path_factory.mktemp("new")
        frame = pd.DataFrame({name: np.round(rng.normal(10, 2, n), 2) for name in ("pre", "post test", "r", "age")})
        frame = frame.assign(id=range(n), arm=["x-1", "b", "né"] * 12, se=rng.uniform(1, 2, n))
        frame = frame.assign(ok=rng.permutation(words * 18), pair=np.arange(n) // 3)
        for name in ("pre", "arm", "ok") * gaps:
            frame[name] = frame[name].where(np.arange(n) != rng.integers(n))
        if file.endswith("csv"):
            frame.to_csv(folder / file, index=False, sep=";", decimal=",")
            return ["--data", folder / file, "--out", folder / "plan.yaml"]
        with pd.ExcelWriter(folder / file) as book:
            frame[:9].to_excel(book, sheet_name="pilot"), frame.to_excel(book, sheet_name="main")
        return ["--data", folder / file, "--sheet", "main", "--out", folder / "plan.yaml"]

    return write


@pytest.mark.parametrize(
    "options",
    [
        "one-sample --outcome pre",
        "paired --columns 'post test,pre' --id id",
        "paired --outcome pre --group arm --levels b,x-1 --id pair",
        "two-sample --outcome 'post test' --group arm --levels né,x-1",
        "anova --formula 'pre ~ arm + age'",
        "anova --outcome pre --group arm --levels b,né --columns age",
        "repeated-measures --columns 'pre,post test,r' --within time --group arm",
        "repeated-measures --columns pre,r",
        "regression --outcome pre --columns age,arm,ok",
        "correlation --columns pre,r",
        "proportions --outcome ok",
        "proportions --outcome ok --group arm --levels b,né",
        "logistic --formula 'ok ~ age + arm'",
        "meta-analysis --columns pre,se",
    ],
)
@settings(max_examples=4)
@given(
    st.integers(0, 99),
    st.sampled_from([["yes", "no"], [1, 2], [True, False]]),
    st.booleans(),
    st.sampled_from(["d.csv", "d.xlsx"]),
)
def test_what_it_writes_fits_an_ordinary_table(ordinary, options, seed, words, gaps, file):
    places = ordinary(seed, words, gaps, file)
    assert (done := cli("new", *shlex.split(options), *places)).code == 0, done.err
    assert (done := cli("check", places[-1], "--quiet")).code == 0, done.err
    text = places[-1].read_text(encoding="utf-8")
    assert all(word in text for word in re.findall(r"\b(?:pre|age|arm|ok|time|pair)\b", options))
    assert "[age]" not in text.replace(", [age]", "")


def test_a_worded_status_needs_no_guess(ordinary):
    options = ["survival", "--columns", "age,ok", "--group", "arm", "--levels", "b,né"]
    assert "`died` counts as the event" in cli("new", *options, *ordinary(1, ["alive", "died"], 0, "d.csv")).out
    assert "--event" in cli("new", *options, *ordinary(1, [1, 2], 0, "d.csv")).err
    assert cli("new", *options, "--event", "2", *ordinary(1, [1, 2], 0, "d.csv")).code == 0


@pytest.mark.parametrize(
    "options",
    [
        "paired --columns a,b --group g",
        "regression --formula y~x --columns z",
        "anova --formula y~g --outcome z",
        "proportions --group g --values test_value=0.3",
        "proportions --levels a,b",
        "reported-t --data d.csv",
    ],
)
def test_options_that_cannot_both_count_are_refused(folder, options):
    assert cli("new", *options.split()).code == 2 and not list(folder.glob("*.yaml"))


def test_a_factor_by_a_covariate_has_the_prior_of_jasp(folder):
    """BayesFactor 0.9.12-4.4, which JASP calls, gives this by `lmBF(bp ~ type * ped)` from 2 million draws."""
    cli("new", "anova", "--data", DATA / "pima.csv", "--formula", "bp ~ type * ped", "--out", "plan.yaml")
    agrees(sdspec.run("plan.yaml").comparisons[0], -0.86734, 0.00114)


@pytest.mark.parametrize("design", ["anova", "regression", "mixed"])
def test_an_interaction_needs_its_lower_terms(folder, design):
    done = cli("new", design, "--formula", "y ~ a + a:b" + (" + (1 | id)" if design == "mixed" else ""))
    assert done.code == 2 and "a:b" in done.err and not list(folder.iterdir())
