"""From a raw table to the one that the model sees, against pandas and plain Python."""

import itertools

import numpy as np
import pandas as pd
import pytest
import references
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import DATA, T_TEST, agrees, cli, refusal, run, seen, spec_text

PAIRED = {**T_TEST, "likelihood": "hard - easy ~ Normal(delta * sigma, sigma)"}
GROUPS = {**T_TEST, "nuisance": ["mu ~ Flat()", "sigma ~ Jeffreys()"]}
cells = st.one_of(st.none(), st.integers(-3, 9))


def trials(people=8, count=30):
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(
        itertools.product(range(people), ["easy", "hard"], range(count)), columns=["id", "cond", "trial"]
    )
    frame["rt"] = np.round(rng.lognormal(6 + 0.1 * (frame.cond == "hard"), 0.4))
    frame["correct"] = (rng.random(len(frame)) < np.where(frame.id == 2, 0.5, 0.95)) * 1
    frame.loc[(frame.correct == 0) & (frame.trial % 2 == 0), "rt"] = np.nan
    return frame.sample(frac=1, random_state=1)


def test_a_response_time_study_against_pandas():
    frame = trials()
    data = {
        "exclude": {
            "warm-up": "trial in [0, 1]",
            "guessers": "mean(correct, by=id) < 0.8",
            "errors": "correct == FALSE",
            "outliers": "abs(rt - median(rt, by=[id, cond])) > 2 * mad(rt, by=[id, cond])",
        },
        "average": {"column": "log_rt", "by": ["id", "cond"]},
        "spread": {"column": "log_rt", "by": "cond", "id": "id"},
    }
    stages = [frame, left := frame[frame.trial > 1]]
    stages.append(left := left[left.groupby("id").correct.transform("mean") >= 0.8])
    stages.append(left := left[left.correct == 1])
    by = left.groupby(["id", "cond"]).rt
    stages.append(
        left := left[(left.rt - by.transform("median")).abs() <= 2 * 1.4826 * by.transform(stats.median_abs_deviation)]
    )
    wide = np.log(left.rt).groupby([left.id, left.cond]).mean().unstack()
    fields = {"data": data, "define": "log_rt = log(rt)"}
    agrees(run(PAIRED, frame, **fields)[0], references.jzs(stats.ttest_rel(wide.hard, wide.easy).statistic, 7, 6, 1))
    removals = seen(PAIRED, frame, **fields).dataset.ledger.removals
    assert [(own.rule, own.rows, own.participants) for own in removals] == [
        (rule, len(before) - len(after), before.id.nunique() - after.id.nunique())
        for rule, before, after in zip(data["exclude"], stages, stages[1:], strict=False)
    ]


AGGREGATES = {
    "mean(x": "mean", "sd(x": "std", "sum(x": "sum", "count(x": "count", "min(x": "min", "max(x": "max",
    "median(x": "median", "quantile(x, 0.3": lambda own: own.quantile(0.3),
    "mad(x": lambda own: 1.4826 * (own - own.median()).abs().median(),
}  # fmt: skip


@given(
    st.lists(st.tuples(cells, st.sampled_from("abc"), st.integers(1, 2)), min_size=1),
    st.sampled_from(sorted(AGGREGATES)),
)
def test_aggregates_by_group_skip_gaps(rows, call):
    frame = pd.DataFrame(rows, columns=["x", "g", "h"]).astype({"x": float})
    expected = frame.groupby(["g", "h"]).x.transform(AGGREGATES[call]).fillna(-77)
    define = f"y = if(missing({call}, by=[g, h])), -77, {call}, by=[g, h]))"
    data = {"average": {"column": "y", "by": "place"}}
    found = seen(table=frame.assign(place=range(len(frame))), data=data, define=define)
    assert found.columns["y"] == pytest.approx(expected.tolist())


@given(st.lists(st.tuples(cells, cells, cells)), st.sampled_from(["{} and {} or not {}", "not ({} or {}) and {}"]))
def test_rules_follow_three_valued_logic(rows, shape):
    frame = pd.DataFrame([(0, 0, 9), (9, 0, 9), (0, 9, 9), *rows], columns=list("abc"), dtype="Float64")
    frame["y"] = range(len(frame))
    tests = [frame[name] > 2 for name in "abc"]
    verdict = (tests[0] & tests[1]) | ~tests[2] if shape[0] == "{" else ~(tests[0] | tests[1]) & tests[2]
    data = {"exclude": {"rule": shape.format("a > 2", "b > 2", "c > 2")}}
    found = seen(table=frame, data={**data, "missing": "drop"})
    assert found.columns["y"] == frame.y[verdict.eq(other=False).fillna(value=False)].tolist()
    assert found.dataset.account.dropped == verdict.isna().sum()
    if verdict.isna().any():
        assert f"row {verdict.isna().argmax() + 1} " in refusal(table=frame, data=data)


GAPS = {"y": [1, 2, 3, 4, 5], "a": [1, None, 3, None, 5], "b": [2, 2, None, None, -1], "ok": ["y", "n", "y", "n", "y"]}


@pytest.mark.parametrize(
    ("outcome", "rows"),
    [
        ("y + row_mean([a, b])", [1, 2, 3, 5]),
        ("y + if(missing(a), b, a)", [1, 2, 3, 5]),
        ("y + missing(a + b)", [1, 2, 3, 4, 5]),
        ("y + (missing(a) or a > 2)", [1, 2, 3, 4, 5]),
        ("y + (y > 0 or a > 2)", [1, 3, 5]),
        ("y + row_mean([a, b]) + b", [1, 2, 5]),
        ("y + if(b > 0, log(b), 0)", [1, 2, 5]),
    ],
)
def test_an_absorbed_gap_drops_no_row(outcome, rows):
    assert (
        seen(table=GAPS, data={"missing": "drop"}, likelihood=f"{outcome} ~ Normal(delta, sigma)").columns["y"] == rows
    )


def test_a_fault_counts_only_in_the_rows_that_reach_it():
    assert seen(table=GAPS, data={"exclude": {"r": "not missing(b) and b > 0 and log(b) > 0"}}).columns["y"] == [
        3,
        4,
        5,
    ]
    fields = {"data": {"missing": "drop"}, "define": ["l = log(b)", "z = if(b > 0, l, 0) + l"]}
    assert "not a finite number in row 5" in refusal(table=GAPS, **fields, likelihood="z ~ Normal(delta, sigma)")
    assert "too few values" in refusal(table=GAPS, data={}, likelihood="y / sd(y, by=y) ~ Normal(delta, sigma)")


def test_if_on_parameters_is_the_model_written_out():
    table = {"y": [0.3, 1.2, -0.4, 2.0, 0.9, 1.1], "x": [None, 1, None, 2, 0.5, 1.5]}
    found = run(table=table, data={}, likelihood="y ~ Normal(if(missing(x), 0, delta * x), sigma)")[0]
    plain = run(table={**table, "x": [0, 1, 0, 2, 0.5, 1.5]}, data={}, likelihood="y ~ Normal(delta * x, sigma)")[0]
    agrees(found, plain.log_bf, plain.error)
    assert "not defined everywhere" in refusal(likelihood="y ~ Normal(if(delta > 0, sqrt(delta), 0), sigma)")


def test_keep_with_gaps():
    condition = 'ok == "n" or a > 2'
    assert seen(table=GAPS, data={"keep": condition}).columns["y"] == [2, 3, 4, 5]
    released = seen(table=GAPS, data={"keep": condition, "missing": "drop"})
    assert released.columns["y"] == [3, 5] and "2 row(s) that meet `keep`" in released.warnings


def test_levels_apply_after_the_exclusions_and_a_column_hides_a_word():
    table = {"y": [1, 2, 3, 4], "g": list("abcb"), "true": [0, 0, 0, 1], "in": [1, 1, 1, 1]}
    data = {"keep": 'g not in ["c"] and true == False and in < INF', "levels": {"g": ["a", "b"]}}
    assert seen(table=table, data=data).columns["y"] == [1, 2]
    assert "not a declared level" in refusal(table=table, data={**data, "keep": "y > 1"})


@pytest.mark.parametrize("using", ["mean", "median", "sum"])
def test_average_takes_several_columns(using):
    frame = trials().dropna()
    data = {"average": {"column": ["rt", "correct"], "by": "id", "using": using}}
    found = seen(table=frame, data=data, likelihood="rt / correct ~ Normal(delta, sigma)").columns
    expected = frame.groupby("id", sort=False).agg({"rt": using, "correct": using})
    assert found["rt"] == pytest.approx(expected.rt.tolist()) and found["correct"] == expected.correct.tolist()


def test_gather_keeps_the_wide_columns_and_drops_only_the_cell_with_a_gap():
    table = {"T0": [1, 2], "T1": ["3", "-99"], "T2": [5, 6]}
    gather = {"columns": {"T1": ["a", "x"], "T2": ["b", "x"]}, "into": "y", "by": ["time", "site"]}
    data = {"gather": gather, "missing": "drop", "missing_codes": -99}
    found = seen(table=table, data=data, likelihood='y ~ Normal(delta * T0 + row * (time == "b"), sigma)').columns
    assert found == {"y": [3, 5, 6], "T0": [1, 1, 2], "row": [1, 1, 2], "time": ["a", "b", "b"]}
    assert "one level for each" in refusal(table=table, data={"gather": {**gather, "columns": ["T1", "T2"]}})
    assert "the data have one" in refusal(table=table, data={"gather": {**gather, "into": "T0"}})


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"keep": "lgo(x) > 1"}, "Did you mean `log`"),
        ({"exclude": {"a": "quantile(x) > 1"}}, "takes 2 arguments"),
        ({"exclude": {"a": "x > quantile(x, 97.5)"}}, "from 0 to 1"),
        ({"exclude": {"a": "x > delta"}}, "is a parameter"),
        ({"exclude": {"a": "x in 3"}}, "needs a list"),
        ({"exclude": {"a": 'mean(x, by="id") > 1'}}, "is not a number"),
        ({"exclude": {"a": "log(x, by=id) > 1"}}, "takes one argument"),
        ({"exclude": ["x > 1"]}, "give each rule a name"),
        ({"spread": {"column": "y", "by": "g", "id": "id"}}, "which `spread` replaces"),
    ],
)
def test_the_steps_are_compiled_before_any_data_exist(folder, data, words):
    (folder / "plan.yaml").write_text(spec_text(data={"file": "raw/*.csv", **data}))
    assert all(words in (done := cli(command, "plan.yaml")).err and done.code == 2 for command in ("check", "lock"))
    assert not (folder / "plan.lock.json").exists()


def mixed(sizes, group="group"):
    rows = [(g, i, t) for g, size in zip("ab", sizes, strict=True) for i in range(1, size + 1) for t in "xy"]
    model = {
        "likelihood": f"y ~ Normal(mu + sigma * (e[{group}] + f[time] + u[id]), sigma)",
        "focal": [f"e[{group}] ~ Contrasts(0.5)", "f[time] ~ Contrasts(0.5)"],
        "nuisance": ["u[id] ~ MvCauchy(1)", *GROUPS["nuisance"]],
        "hypotheses": {"H0": "e = 0", "H1": "unconstrained"},
    }
    return seen(model, pd.DataFrame(rows, columns=[group, "id", "time"]).assign(y=range(len(rows)))).warnings


def test_ids_that_restart_in_each_group():
    assert "restart" in mixed((5, 5)) and "restart" in mixed((5, 7), "kind")
    assert mixed((5, 5), "colour") == ""
    gathered = {"gather": {"columns": ["a", "b"], "into": "y", "by": "time"}, "id": "id"}
    assert (
        "second wide row in row 3"
        in seen(table={"id": [1, 2, 1], "a": [1, 2, 3], "b": [4, 5, 7]}, data=gathered).warnings
    )


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("y != 3 and 7", "7 stands alone"),
        ("y != 3 or y != 4", "true for every row"),
        ('ok != "yy"', "Did you mean `y`"),
    ],
)
def test_conditions_that_do_not_say_what_was_meant(rule, words):
    assert words in " ".join(run(table=GAPS, data={"keep": rule})[0].warnings)


def test_an_outcome_paired_with_group_codes():
    fields = {"data": str(DATA / "birthwt.csv"), "likelihood": "lwt - smoke ~ Normal(delta * sigma, sigma)"}
    assert "looks like group codes" in run(**fields)[0].warnings[0]
    assert not run(**{**fields, "likelihood": "low - smoke ~ Normal(delta * sigma, sigma)"})[0].warnings


def test_the_data_command_shows_and_saves_the_table(folder):
    (folder / "d.csv").write_text("subject,g,x\n1,=a,1\n1,=a,3\n2,b,-2\n3,b,99\n")
    data = {"file": "d.csv", "exclude": {"huge": "x > 50"}, "average": {"column": "x", "by": ["subject", "g"]}}
    (folder / "plan.yaml").write_text(spec_text(data=data, define="y = 2 * x"))
    done = cli("data", "plan.yaml", "--csv", "table.csv")
    assert "Removed: huge" in done.out and "Participants (subject)" in done.out
    assert (folder / "table.csv").read_text() == "subject,g,x,y\n1,'=a,2,4\n2,b,-2,-4\n"
    assert cli("data", "plan.yaml", "--csv", "d.csv").code == 2


def test_the_new_words_stand_wherever_a_user_would_put_them():
    table = {"y": [1, 2, 3, 4, 60], "c": [1] * 5, "id": [1, 1, 2, 2, 2]}
    rules = {"high": "y > quantile(y, p=0.9)", "none": "c < mean(c) - 2 * sd(c)"}
    data = {"exclude": rules, "average": {"column": ["y", "n"], "by": "id", "using": "sum"}}
    found = seen(table=table, data=data, define="n = 1", likelihood="y / n ~ Normal(delta, sigma)").columns
    assert (found["y"], found["n"]) == ([3, 7], [2, 2])
    first, second = run(hypotheses={"H0": "delta = 0", "a": "0 < delta < Inf", "b": "delta > 0"})
    assert first.log_bf == second.log_bf
