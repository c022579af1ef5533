"""`sdspec explain`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from sdspec.errors import SpecError
from sdspec.inference.codegen.generating import generate
from sdspec.inference.conjugacy.sweeps import plan_sweep
from sdspec.inference.integrand.listing import kernel_listing
from sdspec.inference.routing.rules import mixed_plan
from sdspec.maths.numerics import numerics
from sdspec.reports.document.blocks import Block
from sdspec.reports.document.briefs import explanation
from sdspec.reports.formats.terminal import show_blocks
from sdspec.ui.cli import options as o
from sdspec.ui.cli.plans import compiled_plans, settled_spec


@click.command()
@o.spec
@o.data
@o.estimator
@o.constants
@click.option("--code", is_flag=True, help="Print the source of the model's kernels instead.")
@o.test
def explain(spec: Path, data: Sequence[str], *, code: bool, **overrides: Any) -> None:
    """Show what each hypothesis means, and how and why it would be computed."""
    with numerics():
        plans = compiled_plans(document := settled_spec(spec, data, **overrides), must_have_data=bool(data))
        if code and len(plans) > 1:
            raise SpecError("each test has a kernel of its own", mend="Choose one with --test.")
        if code:
            session = plans[0][0]
            mixed = mixed_plan(session)
            listing = kernel_listing(mixed) if mixed else ""
            print(listing or generate(plan_sweep(session.problem.main.augmented)).listing, end="")
            return
        blocks = [Block("title", document.title or str(spec))]
        for session, data_line in plans:
            blocks += explanation(session, data_line)
        show_blocks(blocks)
