"""Blocks as HTML that needs no network: a whole report, or a part for a notebook. The templates escape all text."""

from __future__ import annotations

import base64
from collections.abc import Iterable
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template

from sdspec.reports.document.blocks import Block, Contents
from sdspec.reports.formats.markup import runs


def _template(name: str) -> Template:
    loader = FileSystemLoader(Path(__file__).parent / "html")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.globals |= {"runs": runs, "encoded": lambda plot: base64.b64encode(plot.render("svg")).decode()}
    return environment.get_template(name)


def notebook_html(blocks: Iterable[Block]) -> str:
    return _template("notebook.html").render(blocks=blocks)


def report_html(contents: Contents) -> str:
    return _template("report.html").render(contents=contents)
