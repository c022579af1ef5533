"""The options that several commands share."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import click
from click import option

# Reading reports what is wrong with a file, and says more than click would.
PATH = click.Path(path_type=Path, readable=False)

spec = click.argument("spec", type=PATH)
data = option(
    "--data",
    metavar="FILE",
    multiple=True,
    help="Use this data file, folder or pattern. For a joined table, add --data NAME=FILE.",
)
json = option("--json", is_flag=True, help="Print the result as JSON.")
out = option("--out", type=PATH, metavar="FILE", help="Save the result as JSON, for `verify`.")
reports = option(
    "--report",
    "reports",
    type=PATH,
    metavar="FILE",
    multiple=True,
    help="Save a report, as .html or .docx. May be repeated.",
)
verbose = option("--verbose", "-v", is_flag=True, help="Also show how each number is computed.")
csv = option("--csv", type=PATH, metavar="FILE", help="Save the table as CSV.")
plots = option("--plots", type=PATH, metavar="DIR", help="Save each figure in this folder.")
plot_format = option(
    "--plot-format",
    type=click.Choice(["svg", "pdf", "png"]),
    default="svg",
    help="The figures' format; svg by default.",
)
seed = option("--seed", type=int, metavar="N", help="Use this seed in place of the spec's.")
estimator = option("--estimator", metavar="NAME", help="Use this estimator in place of the spec's.")
constants = option(
    "--set", "constants", metavar="NAME=VALUE", multiple=True, help="Change a constant. May be repeated."
)
deviate = option("--deviate", metavar="REASON", help="Run although the plan differs from its lock.")
scheduler = option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
test = option("--test", metavar="NAME", help="Only this one of the spec's tests.")


def of_an_analysis(command: Callable[..., None]) -> Callable[..., None]:
    """All that `run` and the studies have in common."""
    for add in (test, deviate, constants, estimator, seed, plot_format, plots, reports, out, json, data, spec):
        command = add(command)
    return command
