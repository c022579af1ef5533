"""Bad specs get the place, the cause and the mend."""

import pytest
from support import ANOVA, T_TEST, cli, refusal, spec_text

import sdspec
from sdspec import limits

BLOCK = """\
sdspec: 1
data: {values: {y: [1, 2, 4]}}
likelihood: y ~ Normal(delta * sigma, sigma)
focal: delta ~ Cauchy(0, 1)
nuisance: |   # sigma
  # sigma is the sd
  sigma ~ Jefreys()
hypotheses: {H0: delta = 0, H1: unconstrained}
"""


def test_the_caret_points_into_a_block(folder):
    (folder / "plan.yaml").write_text(BLOCK)
    done = cli("run", "plan.yaml")
    assert (done.code, done.out) == (2, "")
    assert done.err == (
        "plan.yaml:7:11: error: unknown law `Jefreys`\n      sigma ~ Jefreys()\n              ^^^^^^^\nDid "
        "you mean `Jeffreys`?\n"
    )


def claim(text):
    return {"hypotheses": {"H0": text, "H1": "unconstrained"}}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sdspec": 2}, "format version"),
        ({"sampling": {"sed": 1}}, "Did you mean `seed`"),
        ({"sampling": {"precision": -1}}, "greater than 0"),
        ({"sampling": {"chains": 1.5}}, "whole number"),
        ({"sampling": {"draws": 10**11}, "estimator": "cmde"}, "limit of 100,000,000"),
        ({"sampling": {"warmup": 10**8}, "estimator": "cmde"}, "limit of 1,000,000"),
        ({"estimator": "cdme"}, "Did you mean `cmde`"),
        ({"focal": None}, "`focal` is missing"),
        ({"compare": ["H1 vs H1"]}, "with itself"),
        ({"prior_odds": {"H0": 2}}, "no weight for `H1`"),
        ({"focal": "delta ~ Cauchy(0, 0,707)"}, "too many arguments"),
        ({"focal": "delta ~ Cauchy(0, sd=1)"}, "no argument `sd`"),
        ({"focal": "delta ~ Cauchy(0, -1)"}, "must be positive"),
        ({"focal": "delta ~ Cauchy(0, 1, lower=1)", **claim("delta < 0")}, "is empty"),
        ({"focal": "delta ~ Poisson(1)"}, "discrete"),
        ({"focal": "delta ~ Flat()"}, "improper and does not cancel"),
        ({"focal": "delta ~ Flat()", **claim("delta > 0")}, "no prior probability"),
        ({"focal": "delta ~ Normal(0, sigma)", **claim("delta > 1")}, "improper"),
        ({"focal": "delta ~ Normal(0, sigma)", "nuisance": "sigma ~ HalfNormal(abs(delta))"}, "circle"),
        ({"nuisance": "sigma ~ Normal(1, 1)"}, "do not ensure"),
        ({"nuisance": ["sigma ~ Jeffreys()", "tau ~ Normal(0, 1)"]}, "does not depend on it"),
        ({"nuisance": ["sigma ~ Jeffreys()", "sigma ~ HalfCauchy(1)"]}, "given twice"),
        ({"likelihood": "y ~ Normal(mu + delta * sigma, sigma)"}, "has no prior"),
        ({"likelihood": "log(y) ~ Normal(delta * sigma, sigma)"}, "item 2"),
        ({"likelihood": ["y ~ Normal(delta, sigma)"] * 2}, "count twice"),
        ({"data": {"values": {"y": [3, 3, 3]}}}, "does not vary"),
        ({"data": {"values": {"y": [1, ".inf", 3]}}}, "not a finite number"),
        ({"data": {"values": {"y": [1, 1e300, 3]}}}, "too large"),
        ({"data": "nowhere.csv"}, "does not exist"),
        (claim("delta > 1 & delta < 0"), "is empty"),
        (claim("delta = 1 & delta = 0"), "contradicts itself"),
        (claim("delta = 0 or delta > 1"), "prior weights"),
        (claim("abs(delta) = 1"), "two separate points"),
        (claim("delta^2 = 1"), "not linear"),
        (claim("sigma = 1"), "nuisance"),
        (claim("detla = 0"), "Did you mean `delta`"),
        (claim("not H0"), "circle"),
        (claim("not H1"), "is empty"),
        (claim({"where": "delta = 0", "priors": "sigma ~ HalfCauchy(1)"}), "does not cancel"),
        ({"focal": "delta ~ Logistic(0, 1)", "estimator": "cmde"}, "`delta` is not conjugate"),
        ({"nuisance": "sigma ~ HalfCauchy(1)", "estimator": "exact"}, "2 dimensions"),
    ],
)
def test_refusals_name_the_cause(changes, words):
    message = refusal(T_TEST, **changes)
    assert words in message
    assert "^" in message


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (claim("e[trt3] > 0"), "no level `trt3`"),
        (claim("e[ctrl] < e[trt1] < e[trt2] < e[ctrl]"), "is empty"),
        (claim("e > 0"), "is empty"),
        (claim("e[ctrl] = e[trt1] & e[ctrl] < e[trt1]"), "is empty"),
        (claim("e = 1"), "contradicts itself"),
        ({"likelihood": "weight ~ Normal(mu + sigma * e, sigma)"}, "needs an index"),
        ({"likelihood": 'weight ~ Normal(mu + (group == "trt") + sigma * e[group], sigma)'}, "no level `trt`"),
        (
            {
                "likelihood": "weight ~ Normal(mu + m + sigma * e[group], sigma)",
                "nuisance": ["mu, m ~ Flat()", "sigma ~ Jeffreys()"],
            },
            "collinear",
        ),
    ],
)
def test_refusals_of_linear_models(changes, words):
    assert words in refusal(ANOVA, **changes)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty"),
        ("just words", "key: value"),
        (spec_text() + "focal: delta ~ Cauchy(0, 2)\n", "repeated"),
        (spec_text() + "---\na: 1\n", "second one"),
        ("a: [1\nb: 2", "not valid YAML"),
        ("a:\n\tb: 1", "tabs"),
        ("a: !!python/object:os.system x", "tags"),
        ("a: &a [*a]", "refers to nothing"),
        ("a: \x07", "cannot stand"),
        ("a: " + "[" * 5000, "limit"),
        ("#" * 1_000_001, "limit"),
        ("a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40)), "limit"),
    ],
    ids=range(12),
)
def test_bad_yaml(text, words):
    with pytest.raises(sdspec.SpecError, match=words):
        sdspec.loads(text)


def test_a_long_chain_of_definitions_is_refused():
    chain = ["m0 = delta", *(f"m{i + 1} = exp(m{i})" for i in range(480))]
    assert "limit" in refusal(define=chain, likelihood="y ~ Normal(m480, sigma)")


def test_yaml_scalars_mean_what_was_typed():
    text = spec_text(hypotheses=None) + "hypotheses:\n  null: delta = 0\n  yes: |delta| > 1e-3\n  on: not yes\n"
    assert sdspec.loads(text).pairs == (("yes", "null"), ("on", "null"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_pasted_spec_means_the_same(folder, encoding):
    pasted = spec_text(focal=None, title="Größe") + "focal:\u00a0“delta ~ Cauchy(–0,\u00a01)”\n"
    (folder / "plan.yaml").write_bytes(pasted.replace("\n", "\r\n").encode(encoding))
    found = cli("run", "plan.yaml", "--json").json()
    assert found["title"] == "Größe"
    assert found["comparisons"][0]["log_bf"] == pytest.approx(
        sdspec.run(sdspec.loads(spec_text())).comparisons[0].log_bf
    )


def test_formulas_need_no_quotes_inside_brackets():
    loose = """
focal: [e[group] ~ Contrasts(sqrt(1) / 2), b ~ GPrior(1, [x])]
hypotheses: {H0: (e[ctrl], e[trt1]) = 0, H1: {priors: b ~ Normal(0, exp(0))}}
"""
    found = sdspec.loads(spec_text(ANOVA, focal=None, hypotheses=None, title="a (b, c)") + loose).settings
    assert (found.title, found.focal[1]) == ("a (b, c)", "b ~ GPrior(1, [x])")
    assert (found.hypotheses["H0"].where, found.hypotheses["H1"].priors) == (
        "(e[ctrl], e[trt1]) = 0",
        ["b ~ Normal(0, exp(0))"],
    )


def test_long_runs_of_spaces_are_read():
    gap = " " * 300_000
    assert sdspec.loads(spec_text(compare=f"H1{gap}vs H0") + f"#{gap}end\n").pairs == (("H1", "H0"),)


def test_a_dense_block_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "DENSE_BLOCK", 10)
    groups = [level for level in range(20) for _ in range(level + 2)]
    assert "over the limit of 10" in refusal(
        ANOVA, {"weight": [g % 7 + i % 3 for i, g in enumerate(groups)], "group": groups}
    )


def test_a_flat_prior_on_an_upper_end_that_only_censored_rows_bound():
    data = {"values": {"y": [0.5, 0.2, 0.6, 0.4], "x": [2016.8, 2016.3, 2017.3, 2016.4], "c": [1] * 4}}
    likelihood = "y ~ Uniform(0, exp(a + delta * x), censored=c)"
    assert "improper" in refusal(data=data, likelihood=likelihood, nuisance="a ~ Flat()")


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"sampling": {"chains": 65}}, "`chains` should be less than or equal to 64"),
        ({"sampling": {"precision": 0}}, "`precision` should be greater than 0"),
        ({"sampling": {"draws": 1.5}}, "`draws` should be a whole number"),
        ({"sampling": {"sead": 1}}, "Did you mean `seed`?"),
        ({"sampling": "fast"}, "`sampling` should hold keys and values"),
        ({"decision": {"above": 3}}, "the key `below` is missing"),
        ({"decision": {"above": 3, "below": 4}}, "`decision` should have `below` less than `above`"),
        ({"sequential": {"stopping": "maybe"}}, "`stopping` should be true or false"),
        ({"sensitivity": {"a": 1, "b": 2, "c": 3}}, "`sensitivity` should have at most 2 items, not 3"),
        ({"data": {"missing": "drp"}}, "Did you mean `drop`?"),
        ({"data": {"levels": {"g": []}}}, "`g` should not be empty"),
        ({"title": ["a"]}, "`title` should be text"),
        ({"define": {"a": 1}}, "`define` should be text or a list"),
    ],
)
def test_a_value_that_does_not_fit_its_key(keys, said):
    assert said in refusal(**keys)
