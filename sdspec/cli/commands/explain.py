"""`sdspec explain`."""

from __future__ import annotations

from typing import Annotated

from typer import Option

from sdspec.cli import options as o
from sdspec.errors import SpecError


def explain(
    spec: o.SpecPath, data: o.DataFile = None, estimator: o.EstimatorName = None, constants: o.Constants = None,
    code: Annotated[bool, Option("--code", help="Print the Gibbs kernel's source instead.")] = False,
    test: o.TestName = None,
) -> None:  # fmt: skip
    """Show what each hypothesis means, and how and why it would be computed."""
    from sdspec.cli.plans import compiled_plans, settled_spec
    from sdspec.conjugacy.sweeps import plan_sweep
    from sdspec.kernels.generating import generate
    from sdspec.numerics import numerics
    from sdspec.reports.terminal import Screen, show_explanation

    screen = Screen()
    with numerics():
        plans = compiled_plans(document := settled_spec(spec, data, None, estimator, constants, test), bool(data))
        if code and len(plans) > 1:
            raise SpecError("each test has a kernel of its own", mend="Choose one with --test.")
        if code:
            print(generate(plan_sweep(plans[0][0].problem.main.augmented)).listing, end="")
            return
        screen.say(document.title or str(spec), "bold")
        for session, line in plans:
            show_explanation(screen, session, line)
