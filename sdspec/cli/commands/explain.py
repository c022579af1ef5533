"""`sdspec explain`."""

from __future__ import annotations

from typing import Annotated

from typer import Option

from sdspec.cli import options as o


def explain(
    spec: o.SpecPath, data: o.DataFile = None, estimator: o.EstimatorName = None, constants: o.Constants = None,
    code: Annotated[bool, Option("--code", help="Print the Gibbs kernel's source instead.")] = False,
) -> None:  # fmt: skip
    """Show what each hypothesis means, and how and why it would be computed."""
    from sdspec.cli.plans import compiled_plan, settled_spec
    from sdspec.conjugacy.sweeps import plan_sweep
    from sdspec.kernels.generating import generate
    from sdspec.numerics import numerics
    from sdspec.reports import explaining
    from sdspec.reports.tables import statement_of
    from sdspec.reports.terminal import Screen
    from sdspec.routing.choosing import choose

    screen = Screen()
    with numerics():
        session, line = compiled_plan(settled_spec(spec, data, None, estimator, constants), bool(data))
        problem = session.problem
        if code:
            print(generate(plan_sweep(problem.main.augmented)).listing, end="")
            return
        screen.say(problem.spec.settings.title or str(spec), "bold")
        screen.say(line)
        for name, side in problem.hypotheses.items():
            screen.say(f"\n{name} ({side.kind}): {statement_of(side.claim)}", "bold")
            screen.say(f"{explaining.meaning(side)} {explaining.integration(session, side)}")
        screen.say("\nEstimators", "bold")
        for pair in problem.spec.pairs:
            route = choose(session, pair)
            screen.say(f"{' vs '.join(pair)}: {route.estimator.name}. {route.reason}")
        screen.say("\nThe sampler, for the estimators that use one", "bold")
        for rewrite in explaining.rewrites(problem.main, problem.dataset.invented):
            screen.say(rewrite)
        screen.table(explaining.update_table(problem.main))
