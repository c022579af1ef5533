"""The commands that work on a plan, with or without its data."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from sdspec.cli import options as o
from sdspec.cli.streams import MISMATCH, REFUSED, tell
from sdspec.errors import Mismatch, SpecError, listing, printable

if TYPE_CHECKING:
    from sdspec.estimators.base import Session
    from sdspec.spec.loading import Spec


def _session(spec: Spec, must_have_data: bool = False) -> tuple[Session, str]:
    """The plan compiled on its data, or on stand-ins where they do not exist yet; and a line that says which."""
    from sdspec.data.inventing import invent
    from sdspec.data.preparing import data_path, prepare
    from sdspec.estimators.base import Session
    from sdspec.estimators.choosing import choose
    from sdspec.planning.problem import compile_problem

    path, stated = data_path(spec), spec.settings.data
    if must_have_data or (path.exists() if path else stated.values or stated.summary):
        dataset = prepare(spec)
        line = f"Data: {dataset.account or 'written in the spec'}." + (
            f" Inferred: {'; '.join(dataset.notes)}." if dataset.notes else ""
        )
    else:
        dataset = invent(spec)
        line = (
            f"No data yet{f' ({path} does not exist)' if path else ''}: only the plan is checked. It expects "
            f"{listing(dataset.columns, 50)}."
        )
    session = Session(compile_problem(spec, dataset))
    for pair in spec.pairs:
        choose(session, pair)
    return session, line


def check(
    specs: Annotated[list[Path], Argument(metavar="SPEC...", help="One or more YAML specs.", show_default=False)],
    data: o.DataFile = None,
    quiet: Annotated[bool, Option("--quiet", "-q", help="Print only what is wrong.")] = False,
) -> None:
    """Validate specs, with or without their data, and show what their priors imply."""
    from sdspec.analysis import numerics
    from sdspec.cli.running import settled_spec
    from sdspec.registration.locks import standing_of
    from sdspec.reports import explaining, wording
    from sdspec.reports.terminal import Screen
    from sdspec.studies.catalogue import check_studies

    screen, codes = Screen(), set()
    for path in specs:
        try:
            with numerics():
                session, line = _session(settled_spec(path, data, None, None, None), bool(data))
                found = [
                    table(session)
                    for table in (explaining.prior_table, explaining.hypothesis_table, explaining.route_table)
                ]
                check_studies(session.problem.spec)
            if not quiet:
                screen.say(f"{path} is valid.", "bold green")
                for text in (line, *(f"Warning: {warning}" for warning in session.problem.warnings)):
                    screen.say(text)
                for table in found:
                    screen.table(table)
            if (standing := standing_of(session.problem.spec)) and not quiet:
                screen.say(wording.registration(standing).replace("This run", "It", 1), "green")
        except (SpecError, Mismatch) as error:
            tell(str(error) if isinstance(error, Mismatch) or error.span else f"{path}: {error}")
            codes.add(MISMATCH if isinstance(error, Mismatch) else REFUSED)
    raise typer.Exit(min(codes, default=0))


def explain(
    spec: o.SpecPath, data: o.DataFile = None, estimator: o.EstimatorName = None, constants: o.Constants = None,
    code: Annotated[bool, Option("--code", help="Print the Gibbs kernel's source instead.")] = False,
) -> None:  # fmt: skip
    """Show what each hypothesis means, and how and why it would be computed."""
    from sdspec.analysis import numerics
    from sdspec.cli.running import settled_spec
    from sdspec.estimators.choosing import choose
    from sdspec.kernels.generating import generate
    from sdspec.planning.updates import plan_sweep
    from sdspec.reports import explaining
    from sdspec.reports.tables import statement_of
    from sdspec.reports.terminal import Screen

    screen = Screen()
    with numerics():
        session, line = _session(settled_spec(spec, data, None, estimator, constants), bool(data))
        problem = session.problem
        if code:
            print(generate(plan_sweep(problem.main.augmented)).source.replace("{helpers}", "sdspec_helpers"), end="")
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


def lock(
    spec: o.SpecPath,
    replace: Annotated[
        bool, Option("--replace", help="Register a changed plan. The old lock is kept beside it.")
    ] = False,
) -> None:
    """Freeze a plan in a lock file beside it."""
    from sdspec.analysis import numerics
    from sdspec.registration.locks import lock_path, write_lock
    from sdspec.spec.loading import load
    from sdspec.studies.catalogue import check_studies

    with numerics():
        check_studies(loaded := _session(load(spec))[0].problem.spec)
    digest, done = write_lock(loaded, lock_path(spec), replace)
    print(
        f"{done}\nSHA-256: {digest}\nThe hash proves content, not time: publish it on OSF or in a git tag "
        "before the data arrive."
    )


def diff(
    before: Annotated[Path, Argument(metavar="BEFORE", help="A spec, lock or result.", show_default=False)],
    after: Annotated[Path, Argument(metavar="AFTER", help="A spec, lock or result.", show_default=False)],
) -> None:
    """Show how two plans differ. Exits with 3 if they do."""
    from sdspec.registration.canonical import plan_of
    from sdspec.registration.differences import differences
    from sdspec.registration.locks import stored_plan
    from sdspec.spec.loading import load

    found = differences(
        *(stored_plan(path)[0] if path.suffix == ".json" else plan_of(load(path)) for path in (before, after))
    )
    print(printable("\n".join(f"- {difference}" for difference in found)) or "The two plans are the same.")
    raise typer.Exit(MISMATCH if found else 0)


def prereg(
    spec: o.SpecPath,
    out: Annotated[Path | None, Option("--out", metavar="FILE", help="Save it, in place of printing it.")] = None,
) -> None:
    """Write a plan as Markdown prose for a preregistration."""
    from sdspec.analysis import numerics
    from sdspec.cli.running import check_targets
    from sdspec.files import write_atomically
    from sdspec.registration.locks import standing_of
    from sdspec.reports.preregistration import preregistration
    from sdspec.spec.loading import load

    check_targets(loaded := load(spec), out)
    with numerics():
        text = preregistration(_session(loaded)[0], standing_of(loaded))
    if out:
        write_atomically(out, text)
        tell(f"Wrote {out}")
    else:
        print(printable(text), end="")
