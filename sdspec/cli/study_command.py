"""The options that the three studies' commands share."""

from collections.abc import Callable

from sdspec.cli import options as o


def study_command(name: str, summary: str) -> Callable[..., None]:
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
        test: o.TestName = None,
    ) -> None:
        from sdspec.cli.execution import execute
        from sdspec.cli.plans import settled_spec
        from sdspec.reports.saving import Outputs

        outputs = Outputs(json, out, report or (), plots, plot_format.value, csv)
        execute(settled_spec(spec, data, seed, estimator, constants, test), deviate, outputs, name, scheduler)

    command.__name__, command.__doc__ = name, summary
    return command
