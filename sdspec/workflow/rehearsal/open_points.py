"""What a plan that has no data yet leaves open, and would have to settle as a deviation."""

from __future__ import annotations

from collections.abc import Iterator

from sdspec.data.formulas import usage
from sdspec.data.formulas.operations import named_arguments
from sdspec.data.read.locating import data_files, data_path
from sdspec.data.steps.expectations import declared_levels, source_columns, spread_columns
from sdspec.errors import GapError, SpecError, listing
from sdspec.spec.language.printing import show
from sdspec.spec.language.spelling import fold
from sdspec.spec.loading import Spec
from sdspec.workflow.rehearsal.blueprint import Blueprint, blueprint_of
from sdspec.workflow.rehearsal.demands import RATING
from sdspec.workflow.rehearsal.inventing import invented_sources

PLACEHOLDER = "placeholder"
"""The word with which a comment of `new` marks what it made up."""


def open_points(spec: Spec) -> Iterator[str]:
    data = spec.settings.data
    lines = enumerate(spec.source.text.split("\n"), 1)
    marked = {number: line for number, line in lines if f"# {PLACEHOLDER}" in line and line.lstrip()[0] != "#"}
    if marked:
        where = f"Lines {listing(marked, quote='')} are" if len(marked) > 1 else f"Line {min(marked)} is"
        yield f"{where} still marked `# {PLACEHOLDER}`. Put your own choice there, and delete the mark."
    for table in (None, *data.join):
        if (path := data_path(spec, table)) and not data_files(path):
            file = data.join[table].file if table else data.file
            yield (
                f"The plan fixes the name `{file}`, so data under any other would be a deviation. To name them when "
                "you run the plan, leave out `file`."
            )
    if factors := _undeclared_factors(blueprint_of(spec)):
        yield (
            f"The plan leaves open the levels of {listing(factors)}, so the data will decide them, and a misspelled "
            "one would count as a level of its own. Give them under `levels` in `data`."
        )
    if "missing" not in data.model_fields_set or any("missing: error" in line for line in marked.values()):
        yield (
            "The plan does not say what to do with gaps, so one empty cell would stop the run. Write `missing: drop` "
            "under `data` to leave out such rows, or `missing: error` if you mean that."
        )
    for name in (name for name, scale in usage.steps_in_use(spec).scales.items() if not scale.points):
        yield f"The scale `{name}` has no `points`, so any number will count as an answer, and any word is refused."
    yield from _on_spread(spec)


def trial_run(spec: Spec) -> Iterator[str]:
    """A warning, unless the plan runs on some invented table. A gap that the plan itself makes is refused."""
    try:
        invented_sources(spec)
    except SpecError as error:
        calls = (node for node in usage.all_nodes(spec) if node.calls(("previous", "next")))
        open_ended = [call for call in calls if "default" not in named_arguments(call)]
        if open_ended and isinstance(error, GapError):
            cause = f"`{show(open_ended[0])}` leaves a gap at the end of its rows, which would stop the run"
            mend = "Give it a `default=`, or write `missing: drop` under `data`."
            raise SpecError(cause, open_ended[0].span, mend) from None
        yield (
            f"The plan ran on none of the tables that were invented for it: {error.cause}. Try it on pilot data, with "
            "`sdspec rehearse`."
        )


def _undeclared_factors(blueprint: Blueprint) -> list[str]:
    """By the names that the model, `average` and `spread` use."""
    spec = blueprint.spec
    declared = declared_levels(spec)
    names = [*usage.mentioned_names(spec, computed=usage.shaped_definitions(spec)), *usage.shaped_names(spec)[1]]
    factors = usage.factor_names(spec)
    undeclared = []
    for node in usage.as_nodes(name for name in dict.fromkeys(names) if fold(name) not in declared):
        for slot in blueprint.lineage.carriers(node):
            demand = blueprint.demands[slot]
            is_factor = blueprint.roles[slot] in ("between", "within") and (node.text in factors or demand.mentioned)
            has_levels = demand.domain is RATING or node.text in factors or demand.is_grouping
            if not demand.is_searched and (is_factor or (slot in blueprint.outcomes and has_levels)):
                undeclared.append(node.text)
    return list(dict.fromkeys(undeclared))


def _on_spread(spec: Spec) -> Iterator[str]:
    data = spec.settings.data
    if not data.spread:
        return
    if not spread_columns(spec):
        targets = [target for draw in spec.likelihood for target in draw.targets]
        outcomes = [name for name in usage.mentioned_names(spec, targets) if name in source_columns(spec)]
        yield f"The model uses no column that `spread` makes, so the files must hold {listing(outcomes) or 'them all'}."
    if not data.average:
        yield (
            f"A second row of one {listing(data.spread.id)} at one level of {listing(data.spread.by)} would stop the "
            "run. If there will be several trials, add `average`."
        )
