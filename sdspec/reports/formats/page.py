"""Blocks as HTML that needs no network: a whole report, or a part for a notebook. The templates escape all text."""

from __future__ import annotations

import base64
from collections.abc import Iterable
from pathlib import Path

from sdspec.reports.document.blocks import Block, Contents
from sdspec.reports.formats.markup import runs


def _rendered(name: str, **values: object) -> str:
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    loader = FileSystemLoader(Path(__file__).parent / "html")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.globals |= {"runs": runs, "encoded": lambda plot: base64.b64encode(plot.render("svg")).decode()}
    return environment.get_template(name).render(values)


def notebook_html(blocks: Iterable[Block]) -> str:
    return _rendered("notebook.html", blocks=blocks)


def report_html(contents: Contents) -> str:
    return _rendered("report.html", contents=contents)
