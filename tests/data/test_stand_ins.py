"""Before there are data, a plan is tried on stand-ins. No output shows them, and they hide no mistake."""

import re
import shutil

import pytest
from support import ROOT, cli, spec_text

from sdspec.data.steps import stand_ins

NUISANCE = ["mu ~ Flat()", "sigma ~ Jeffreys()"]
WORDED = {"file": "none.csv", "levels": {"g": ["a", "b"]}}
BY_LEVEL = {"focal": "e[g] ~ Contrasts(0.5)", "hypotheses": {"H0": "e = 0", "H1": "e[a] > 0"}}


def with_mean(mean, **changes):
    return {"data": "none.csv", "likelihood": f"y ~ Normal(mu + sigma * {mean}, sigma)", "nuisance": NUISANCE} | changes


@pytest.mark.parametrize(
    "fields",
    [
        with_mean('delta * (g == "a")'),
        with_mean('delta * (g != "a")', hypotheses={"H0": "delta = 0", "H1": "delta > 0"}),
        with_mean('delta * (0.5 - (g == "a")) * (k == "z")'),
        with_mean("e[g]", **BY_LEVEL),
        with_mean("e[g]", **BY_LEVEL | {"focal": "e[g] ~ Normal([0, 1], 1)"}),
        with_mean("e[g]", **BY_LEVEL | {"hypotheses": None, "models": {"effects": ["e"]}, "post_hoc": {"by": "g"}}),
        {
            "data": "none.csv",
            "likelihood": 'y ~ OrderedProbit(delta * (g == "a"), c)',
            "nuisance": "c ~ Cutpoints(0, 2)",
        },
    ],
)
def test_no_output_shows_a_stand_in(folder, monkeypatch, fields):
    monkeypatch.setattr(stand_ins, "_FIRST_STAND_IN", 7013)
    (folder / "plan.yaml").write_text(spec_text(**fields))
    for command in ("check --verbose", "explain", "explain --code", "prereg"):
        done = cli(*command.split(), "plan.yaml")
        assert not re.search(r"7,?013|14,?026|21,?039|row \d|\d dimension|has 3|about \[", done.out + done.err)


@pytest.mark.parametrize(
    "fields",
    [
        with_mean("delta * g", data=WORDED),
        with_mean("delta * (g - mean(g))", data=WORDED),
        with_mean('delta * (k == "a") * k'),
        with_mean("delta * x", data=WORDED | {"keep": "g > 1"}),
        with_mean("delta * x", data=WORDED | {"average": {"column": "g", "by": "id"}}),
        with_mean("delta * t", data={"file": "none.csv", "gather": {"columns": ["a", "b"], "into": "y", "by": "t"}}),
        {"data": WORDED, "likelihood": "g ~ Normal(delta * sigma, sigma)"},
    ],
)
def test_arithmetic_on_words_is_refused_before_the_data(folder, fields):
    (folder / "plan.yaml").write_text(spec_text(**fields))
    for command in ("check", "lock"):
        assert (done := cli(command, "plan.yaml")).code == 2 and "is used as a number, but its level" in done.err


def test_words_may_have_codes_in_a_format_with_labels(folder):
    (folder / "plan.yaml").write_text(spec_text(**with_mean("delta * g", data=WORDED | {"file": "none.sav"})))
    assert (done := cli("check", "plan.yaml")).code == 0 and "only if the file gives them codes" in done.out


def test_a_tests_levels_join_the_shared_ones(folder):
    test = with_mean('delta * (g == "a") + x * (k == "c")', data={"levels": {"k": ["c", "d"]}})
    (folder / "plan.yaml").write_text(spec_text(data=WORDED, tests={"one": test}))
    assert "“a” and “b”" in cli("prereg", "plan.yaml").out


def test_under_an_older_lock_they_still_replace_them(folder):
    stored = ROOT / "tests" / "fixtures" / "format-1" / "version-0.3.1"
    shutil.copytree(stored / "data", folder / "data")
    for name in ("own-levels.yaml", "own-levels.lock.json"):
        shutil.copy(stored / name, folder)

    def declared():
        result = cli("run", "own-levels.yaml", "--json").json()
        assert result["registration"]["as_registered"]
        return set(result["plan"]["tests"]["rating"]["data"]["levels"])

    assert "already holds" in cli("lock", "own-levels.yaml").out and declared() == {"rating"}
    assert cli("lock", "own-levels.yaml", "--replace").code == 0 and declared() == {"rating", "g"}
