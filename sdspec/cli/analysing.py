"""The commands that compute Bayes factors. Each imports its work late, so that `--help` is quick."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sdspec.cli import options as o
from sdspec.cli.streams import progress
from sdspec.errors import printable


def run(
    spec: o.SpecPath,
    data: o.DataFile = None,
    json: o.AsJson = False,
    out: o.OutFile = None,
    report: o.ReportFile = None,
    plots: o.PlotFolder = None,
    plot_format: o.PlotKind = o.PlotFormat.svg,
    seed: o.Seed = None,
    estimator: o.EstimatorName = None,
    constants: o.Constants = None,
    deviate: o.Deviate = None,
    cross_check: Annotated[bool, Option("--cross-check", help="Also run every other estimator that applies.")] = False,
) -> None:
    """Compute a spec's Bayes factors."""
    from sdspec.cli.running import Outputs, execute, settled_spec

    execute(
        settled_spec(spec, data, seed, estimator, constants),
        deviate,
        Outputs(json, out, report, plots, plot_format.value),
        checked=cross_check,
    )


def _study(name: str, summary: str) -> Callable[..., None]:
    def command(
        spec: o.SpecPath,
        data: o.DataFile = None,
        json: o.AsJson = False,
        out: o.OutFile = None,
        csv: o.CsvFile = None,
        report: o.ReportFile = None,
        plots: o.PlotFolder = None,
        plot_format: o.PlotKind = o.PlotFormat.svg,
        seed: o.Seed = None,
        estimator: o.EstimatorName = None,
        constants: o.Constants = None,
        deviate: o.Deviate = None,
        scheduler: o.Scheduler = None,
    ) -> None:
        from sdspec.cli.running import Outputs, execute, settled_spec

        outputs = Outputs(json, out, report, plots, plot_format.value, csv)
        execute(settled_spec(spec, data, seed, estimator, constants), deviate, outputs, name, scheduler)

    command.__name__, command.__doc__ = name, summary
    return command


sensitivity = _study("sensitivity", "Repeat the analysis over a grid of constants.")
sequential = _study("sequential", "Repeat the analysis as the data accrue.")
design = _study("design", "Simulate studies to choose a sample size.")


def verify(
    result: Annotated[Path, Argument(metavar="RESULT", help="A file written by --out.", show_default=False)],
    data: Annotated[Path | None, Option("--data", metavar="FILE", help="Where the data file is now.")] = None,
    lock: Annotated[Path | None, Option("--lock", metavar="FILE", help="Where its lock is now.")] = None,
) -> None:
    """Recompute a saved result and compare."""
    from sdspec.analysis import numerics
    from sdspec.registration.verifying import verify

    with progress() as announce, numerics():
        outcome = verify(result, data, announce, lock)
    print(
        f"{result} verifies: the plan matches its hash, the data match theirs, and the numbers agree within "
        "their errors."
    )
    if outcome.registration:
        print(printable(outcome.registration))
    if not outcome.trusted:
        print("As the result itself says, part of it cannot be trusted.")
