"""A spec's text is changed only where its keys are."""

import copy
import difflib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SPECS

from sdspec.errors import SpecError
from sdspec.spec.rewriting import with_tree
from sdspec.spec.source import read_yaml

TEXT = """\
# About the whole plan
sdspec:   1
data: {file: a.csv,  levels: {wool: [A, 'B']}}  # from the mill

analysis:
    kind: anova   # as registered
    group:
    - wool  # the first
    - tension
    # wider than usual
    scale: 1.10
    # test: [wool]

# In order
hypotheses:
  # the null
  same: |delta| < 0.1  # small
  more: {where: breaks[A, L] > breaks[B, L], label: yes}
define: |
  a = 1  # one
  # not a comment of YAML
  b = 2
# The end
"""


def changed(change, text=TEXT):
    tree = read_yaml(text, "")[0]
    change(tree)
    rewritten = with_tree(text, tree)
    assert read_yaml(rewritten, "")[0] == tree
    return [line for line in difflib.ndiff(text.split("\n"), rewritten.split("\n")) if line[0] in "+-"]


@pytest.mark.parametrize(
    ("change", "lines"),
    [
        (lambda tree: None, []),
        (lambda tree: tree["analysis"].update(scale="2"), ["-     scale: 1.10", "+     scale: 2"]),
        (lambda tree: tree["analysis"].pop("scale"), ["-     scale: 1.10"]),
        (
            lambda tree: tree["analysis"].update(kind="mixed"),
            ["-     kind: anova   # as registered", "+     kind: mixed   # as registered"],
        ),
        (lambda tree: tree["analysis"]["group"].append("a, b"), ["+     - a, b"]),
        (lambda tree: tree["analysis"]["group"].pop(), ["-     - tension"]),
        (lambda tree: tree["analysis"].update(test=["007", "no"]), ["+     test: [007, no]"]),
        (
            lambda tree: tree["data"].pop("file"),
            [
                "- data: {file: a.csv,  levels: {wool: [A, 'B']}}  # from the mill",
                "+ data: {levels: {wool: [A, 'B']}}  # from the mill",
            ],
        ),
        (
            lambda tree: tree["hypotheses"]["more"].update(label="no"),
            [
                "-   more: {where: breaks[A, L] > breaks[B, L], label: yes}",
                "+   more: {where: breaks[A, L] > breaks[B, L], label: no}",
            ],
        ),
        (lambda tree: tree.update(define=tree["define"].replace("2", "3")), ["-   b = 2", "+   b = 3"]),
        (lambda tree: tree.update(decision={"above": "6"}), ["+ ", "+ decision:", "+   above: 6"]),
    ],
)
def test_only_the_lines_of_a_change_differ(change, lines):
    assert changed(change) == lines


def test_comments_go_with_a_key_that_is_moved_or_renamed():
    tree = read_yaml(TEXT, "")[0]
    same, more = tree["hypotheses"].values()
    moved = with_tree(TEXT, tree | {"hypotheses": {"more": more, "same": same}})
    assert "yes}\n  # the null\n  same: |delta| < 0.1  # small\n" in moved
    assert with_tree(TEXT, tree | {"hypotheses": {"H 0": same, "more": more}}) == TEXT.replace("same:", "H 0:")


def test_a_change_that_an_alias_would_spread_is_refused():
    text = "a: &shared {x: 1}\nb: *shared\nc: 1\n"
    assert changed(lambda tree: tree.update(c="2"), text) == ["- c: 1", "+ c: 2"]
    for tree in ({"a": {"x": "2"}, "b": {"x": "1"}, "c": "1"}, {"a": {"x": "1"}, "b": {"x": "2"}, "c": "1"}):
        with pytest.raises(SpecError, match="without changing something else"):
            with_tree(text, tree)


def test_a_spec_written_as_json_stays_in_brackets():
    assert with_tree('{\n  "a": "1",\n  "b": ["x"]\n}\n', {"a": "1", "b": ["x", "y"]}) == '{"a": "1", "b": ["x", y]}\n'


WORDS = st.text("ab1 :#,'\"[]{}()|`-&*!%@>?é\\", max_size=6) | st.sampled_from(["null", "1.10", "a = 1\nb = 2\n", "<<"])
VALUES = st.recursive(
    WORDS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3), max_leaves=6
)
TEXTS = [TEXT, *(path.read_text(encoding="utf-8") for path in sorted(SPECS.glob("*.yaml")))]


def mappings_in(value):
    if isinstance(value, dict):
        yield value
        for item in value.values():
            yield from mappings_in(item)


@settings(max_examples=150)
@given(st.sampled_from(TEXTS), st.data())
def test_any_change_reads_back_and_keeps_the_other_lines_and_the_comments(text, data):
    before, source = read_yaml(text, "")
    tree = copy.deepcopy(before)
    mapping = data.draw(st.sampled_from([mapping for mapping in mappings_in(tree) if mapping]))
    key = data.draw(st.sampled_from(list(mapping)) | WORDS)
    if key in mapping and data.draw(st.booleans()):
        del mapping[key]
    else:
        mapping[key] = data.draw(VALUES)
    rewritten = with_tree(text, tree)
    assert read_yaml(rewritten, "")[0] == tree
    lines = rewritten.split("\n")
    assert [line for line in text.split("\n") if line.startswith("#") and line not in lines] == []
    for top in (top for top in before if tree.get(top) == before[top]):
        assert text[source.keys[(top,)][0] :].partition("\n")[0] in lines
