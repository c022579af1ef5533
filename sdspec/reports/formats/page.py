"""The report as one HTML page that needs no network. The templates escape everything that they are given."""

from __future__ import annotations

import base64
from pathlib import Path
from typing import TYPE_CHECKING

from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template

from sdspec.reports.formats.markup import runs
from sdspec.reports.text.tables import TextTable

if TYPE_CHECKING:
    from sdspec.reports.document.blocks import Contents


def _template(name: str) -> Template:
    loader = FileSystemLoader(Path(__file__).parent / "html")
    found = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    found.globals |= {"runs": runs, "encoded": lambda plot: base64.b64encode(plot.render("svg")).decode()}
    return found.get_template(name)


def notebook_html(heading: str, table: TextTable | None, sentences: list[str]) -> str:
    return _template("notebook.html").render(heading=heading, comparisons=table, sentences=sentences)


def report_html(contents: Contents) -> str:
    return _template("report.html").render(contents=contents)
