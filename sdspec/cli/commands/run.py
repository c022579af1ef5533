"""`sdspec run`."""

from typing import Annotated

from typer import Option

from sdspec.cli import options as o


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
    test: o.TestName = None,
    cross_check: Annotated[bool, Option("--cross-check", help="Also run every other estimator that applies.")] = False,
    verbose: o.Verbose = False,
) -> None:
    """Compute a spec's Bayes factors."""
    from sdspec.cli.execution import execute
    from sdspec.cli.plans import settled_spec
    from sdspec.reports.saving import Outputs

    execute(
        settled_spec(spec, data, seed, estimator, constants, test),
        deviate,
        Outputs(json, out, report or (), plots, plot_format.value),
        checked=cross_check,
        verbose=verbose,
    )
