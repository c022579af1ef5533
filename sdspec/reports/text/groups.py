"""The groups of a study: how many each had, whom it lost, and its covariates at the start."""

from __future__ import annotations

import numpy as np

from sdspec.data.table.dataset import GroupFlow
from sdspec.maths.arrays import Array
from sdspec.reports.meaning.english import joined
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.meaning.units import units
from sdspec.reports.text.data_tables import removal_in_a_paper
from sdspec.reports.text.describing import mean_and_sd
from sdspec.reports.text.tables import TextTable


def _counted(glossary: Glossary) -> str:
    column = glossary.problem.dataset.ledger.id
    return units(glossary.problem.spec, column) if column else "observations"


def group_sizes(glossary: Glossary) -> list[str]:
    sentences = []
    for flow in glossary.problem.dataset.flows:
        sizes = zip(flow.counts[-1], glossary.levels(flow.factor, flow.levels), strict=True)
        counts = joined(f"{n:,} ({level})" for n, level in sizes if n)
        sentences.append(f"By {glossary.named(flow.factor)}, the numbers of {_counted(glossary)} were {counts}.")
    return sentences


def group_tables(glossary: Glossary) -> list[tuple[str, TextTable]]:
    """For each factor that has more to show than its sizes, a caption and a table."""
    tables = []
    for flow in glossary.problem.dataset.flows:
        losses = _losses(glossary, flow)
        covariates = _covariates(glossary, flow)
        if losses or covariates:
            start = [["In the data", *(f"{n:,}" for n in flow.counts[0])], *losses] if losses else []
            rows = [*start, ["Analysed", *(f"{n:,}" for n in flow.counts[-1])], *covariates]
            header = [glossary.named(flow.factor), *(glossary.level(flow.factor, level) for level in flow.levels)]
            whom = _counted(glossary)
            caption = f"{whom[:1].upper()}{whom[1:]} by {header[0]}"
            tables.append((caption, TextTable(header, rows, range(1, len(header)))))
    return tables


def _losses(glossary: Glossary, flow: GroupFlow) -> list[list[str]]:
    # The file's own filter has acted before anything can be counted.
    removals = [removal for removal in glossary.problem.dataset.ledger.removals if removal.step != "filter"]
    rows = []
    for removal, before, after in zip(removals, flow.counts, flow.counts[1:], strict=False):
        if before != after:
            lost = zip(np.subtract(before, after), flow.counts[0], strict=True)
            rows.append(
                [f"Removed: {removal_in_a_paper(removal)}", *(f"{n:,} ({n / (start or 1):.1%})" for n, start in lost)]
            )
    return rows


def _covariates(glossary: Glossary, flow: GroupFlow) -> list[list[str]]:
    """Those that have one value for each of the units that the table counts."""
    short = glossary.problem.spec.short
    assert short and short.predictor
    levels = glossary.variables.column(flow.factor).levels
    rows = []
    for number in short.predictor.numbers:
        values = glossary.variables.column(number).numbers
        if (chosen := _one_row_each(glossary, values, sum(flow.counts[-1]))) is None:
            continue
        cells = []
        for level in flow.levels:
            is_in = levels.codes[chosen] == (levels.names.index(level) if level in levels.names else -1)
            cells.append("{} ({})".format(*mean_and_sd(values[chosen][is_in], values)) if is_in.any() else "–")
        rows.append([f"{glossary.named(number)}, mean (SD)", *cells])
    return rows


def _one_row_each(glossary: Glossary, values: Array, count: int) -> Array | None:
    dataset = glossary.problem.dataset
    if len(values) == count:
        return np.arange(count)
    if (people := dataset.columns.get(dataset.ledger.id or "")) is None:
        return None
    _, first_rows, person = np.unique(people.levels.codes, return_index=True, return_inverse=True)
    return first_rows if (values == values[first_rows][person]).all() else None
