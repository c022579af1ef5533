import json

import jsonschema
import pytest
import references
import yaml
from scipy import stats
from support import DATA, SPECS, cli, table_of

from sdspec.starters.designs import DESIGNS
from sdspec.starters.r_notation import read_formula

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
    ("regression", "attitude.csv", "--formula rating~complaints+raises"),
    ("correlation", "attitude.csv", "--columns rating,raises"),
    ("proportions", "birthwt.csv", "--outcome low"),
    ("proportions", "birthwt.csv", "--outcome low --group smoke"),
    ("logistic", "pima.csv", "--outcome type --levels Yes --columns glu,bp"),
    ("survival", "colon.csv", "--group rx"),
    ("meta-analysis", "bcg.csv", "--columns y,se"),
]


def test_every_design_has_an_example_and_is_in_the_help():
    assert {example[0] for example in EXAMPLES} == set(DESIGNS)
    assert all(design in "".join(cli("new", "--help").out.split()) for design in DESIGNS)


@pytest.mark.parametrize("design", DESIGNS)
def test_it_works_before_any_data_exist(folder, design):
    assert cli("new", design).code == 0
    for command in ("check", "explain", "lock", "prereg"):
        assert (done := cli(command, f"{design}.yaml")).code == 0, done.err
    jsonschema.validate(
        yaml.safe_load((folder / f"{design}.yaml").read_text().replace("null", "none")), json.loads(cli("schema").out)
    )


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
    schema = json.loads(cli("schema").out)
    for path in SPECS.glob("*.yaml"):
        spec = json.loads(json.dumps(yaml.safe_load(path.read_text())))
        jsonschema.validate(spec, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({**spec, "estimater": "auto"}, schema)
