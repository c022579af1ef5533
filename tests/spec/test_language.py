import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdspec import SpecError
from sdspec.spec.language.numbers import read_number
from sdspec.spec.language.parsing import parse_expression, parse_hypothesis, parse_statements
from sdspec.spec.language.printing import show, show_hypothesis, show_statement


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("a + b * c", "a + (b * c)"),
        ("a - b - c", "(a - b) - c"),
        ("-a^2", "-(a^2)"),
        ("a^b^c", "a^(b^c)"),
        ("a ** -1", "a^(-1)"),
        ("a or b and not c > 1", "a or (b and (not (c > 1)))"),
        ("5e-1 + .5 + 2.", "0.5 + 0.50 + 2"),
        ("a − b × c ≤ “x”", 'a - b * c <= "x"'),
        ("`note` + android + order", "note + `android` + `order`"),
        ("δ * lambda # a comment", "δ*lambda"),
    ],
)
def test_expressions_group_as_expected(text, same):
    assert parse_expression(text) == parse_expression(same)


@pytest.mark.parametrize(
    ("text", "statements"),
    [
        ("a, b ~ Law(1,\n  sd=2)  # note", ["a, b ~ Law(1, sd=2)"]),
        ("x = 1 +\n 2\n\ny ~ F(); z = 3", ["x = 1 + 2", "y ~ F()", "z = 3"]),
        ('log(`rt (s)`) ~ N(e[f, g], "#")', ['log(`rt (s)`) ~ N(e[f, g], "#")']),
        ("mean = mean(sd)", ["mean = mean(sd)"]),
    ],
)
def test_statements(text, statements):
    assert [show_statement(statement) for statement in parse_statements(text)] == statements


@pytest.mark.parametrize(
    ("text", "canonical"),
    [
        ("|x| < .2", "abs(x) < 0.2"),
        ("a == 0 & b>1", "a = 0 and b > 1"),
        ("e[a]=e[b]<e[ Lev+5FU ]", 'e[a] = e[b] < e["Lev+5FU"]'),
        ("e['low dose', 2] >= 0", 'e["low dose", 2] >= 0'),
        ("(b1,b2)>0", "(b1, b2) > 0"),
        ("not(A or B)", "not (A or B)"),
        ("(a + b)/2 > c", "(a + b) / 2 > c"),
    ],
)
def test_hypotheses(text, canonical):
    assert show_hypothesis(parse_hypothesis(text)) == canonical
    assert parse_hypothesis(canonical) == parse_hypothesis(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x ~ N(0, 1", "never closed"),
        ("x ~ N(0, 1))", "no bracket"),
        ("x ~ N(2 a)", "missing"),
        ("x ~", "ends before"),
        ("x = 1e999", "too large"),
        ("x = " + "(" * 60 + "1" + ")" * 60, "limit"),
        ("x = 1" + " + 1" * 300, "limit"),
    ],
)
def test_errors_name_their_cause(text, cause):
    with pytest.raises(SpecError, match=cause):
        parse_statements(text)


def compound(parts):
    binary = st.tuples(parts, st.sampled_from(["+", "-", "*", "/", "^", "<", "==", "and", "or"]), parts).map(
        "({0[0]}) {0[1]} ({0[2]})".format
    )
    return binary | parts.map("-({})".format) | parts.map("not ({})".format) | parts.map("exp({})".format)


@given(st.recursive(st.sampled_from(["a", "`b c`", "1.5", "'x'", "e[f]"]), compound, max_leaves=12))
def test_printing_keeps_the_tree(text):
    assert parse_expression(show(parse_expression(text))) == parse_expression(text)


@given(st.text("ab01 +-*^()[],~=<|&`'\"#\n.", max_size=25))
def test_any_text_parses_or_is_refused(text):
    for parse in (parse_statements, parse_hypothesis):
        try:
            assert parse(text) is not None
        except SpecError as error:
            assert error.cause


def test_settings_take_arithmetic():
    assert [read_number(text) for text in ("1/4", "1e-3", "−2", "sqrt(4)/2")] == [0.25, 0.001, -2, 1]
