"""The same blocks in each medium. A user's text stays text in all of them."""

from sdspec.reports.document.blocks import Block, table_block
from sdspec.reports.document.styled import bold, code, codes, words
from sdspec.reports.formats.markdown import as_markdown
from sdspec.reports.formats.page import notebook_html
from sdspec.reports.formats.terminal import as_text
from sdspec.reports.text.tables import TextTable

BLOCKS = [Block("h3", "<A>"), table_block(TextTable(["x", "n"], [["a|b", "12"]], [1])), Block("warning", "Mind `y`.")]


def test_in_a_terminal():
    assert as_text(BLOCKS).split("\n") == ["<A>", "", "x      n", "────────", "a|b   12", "", "Warning: Mind `y`."]


def test_in_a_notebook():
    page = notebook_html(BLOCKS)
    assert "<h4>&lt;A&gt;</h4>" in page and "<p>Warning: Mind <code>y</code>.</p>" in page and "a|b</td>" in page


def test_in_markdown():
    assert as_markdown(BLOCKS) == "### \\<A\\>\n\n| x | n |\n| --- | --- |\n| a\\|b | 12 |\n\nMind `y`.\n"


def test_names_that_hold_markup_or_braces():
    steps = (words("{}: {}", bold("*{}*"), code("a`b")), words("{} [{}]", codes(["{}", "b", "c"]), "{0}"))
    assert as_markdown([Block("steps", items=steps)]) == "1. **\\*{}\\***: `` a`b ``\n2. `{}`, `b` and `c` \\[{0}\\]\n"
