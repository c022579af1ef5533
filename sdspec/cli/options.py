"""The options that several commands share."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


class PlotFormat(StrEnum):
    svg = "svg"
    pdf = "pdf"
    png = "png"


SpecPath = Annotated[Path, Argument(metavar="SPEC", help="The YAML spec.", show_default=False)]
DataFile = Annotated[
    Path | None, Option("--data", metavar="FILE", help="Use this data file, folder or pattern in place of the spec's.")
]
AsJson = Annotated[bool, Option("--json", help="Print the result as JSON.")]
OutFile = Annotated[Path | None, Option("--out", metavar="FILE", help="Save the result as JSON, for `verify`.")]
ReportFile = Annotated[
    list[Path] | None, Option("--report", metavar="FILE", help="Save a report, as .html or .docx. May be repeated.")
]
Verbose = Annotated[bool, Option("--verbose", "-v", help="Also show how each number is computed.")]
CsvFile = Annotated[Path | None, Option("--csv", metavar="FILE", help="Save the table as CSV.")]
PlotFolder = Annotated[Path | None, Option("--plots", metavar="DIR", help="Save each figure in this folder.")]
PlotKind = Annotated[PlotFormat, Option("--plot-format", help="The figures' file format.")]
Seed = Annotated[int | None, Option("--seed", metavar="N", help="Use this seed in place of the spec's.")]
EstimatorName = Annotated[
    str | None, Option("--estimator", metavar="NAME", help="Use this estimator in place of the spec's.")
]
Constants = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="Change a constant. May be repeated.")
]
Deviate = Annotated[
    str | None, Option("--deviate", metavar="REASON", help="Run although the plan differs from its lock.")
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]
TestName = Annotated[str | None, Option("--test", metavar="NAME", help="Only this one of the spec's tests.")]
