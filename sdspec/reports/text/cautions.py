"""Where a plan in the short form runs as it is written, but may not say what its author meant."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sdspec.data.formulas.usage import mentioned_names
from sdspec.errors import listing
from sdspec.model.problem import Problem
from sdspec.spec.language.syntax import Node
from sdspec.spec.loading import Spec
from sdspec.spec.short.form import ShortForm
from sdspec.spec.short.kinds.linear import Anova
from sdspec.spec.source import names_in
from sdspec.spec.spaces import effect_name
from sdspec.workflow.estimates import with_levels_in_use

_MOST_CODES = 5
"""An ANOVA's covariate with no more values than this may be a factor's codes."""


def cautions(problem: Problem) -> Iterator[str]:
    spec = problem.spec
    yield from _rows_that_repeat(spec)
    if not (spec.short and (predictor := spec.short.predictor)):
        return
    decision = spec.settings.decision
    effect = spec.short.effect_beside_covariates
    is_by_default = not {"hypotheses", "compare"} & spec.short.written.keys() and not getattr(
        spec.short.kind, "test", None
    )
    if effect and decision and not decision.comparison and is_by_default and spec.tested_effect != effect_name(effect):
        yield (
            f"The decision rests on `{' vs '.join(spec.decided)}`, which is no test of `{effect[0]}` alone. To decide "
            f"on that, with the rest in every model, write `test: [{effect[0]}]` in `analysis`."
        )
    if problem.dataset.invented:
        return
    yield from _captured_columns(problem, spec.short)
    kind = spec.short.kind
    for number in (name for name in predictor.numbers if isinstance(kind, Anova) and name not in kind.covariates):
        count = len(np.unique(problem.main.scope.formulas.numbers(Node("name", number))))
        if count <= _MOST_CODES:
            yield (
                f"`{number}` has only {count} values, but is taken as a number, with one slope. To make it a factor, "
                "give its `levels` in `data`. To keep it a number, name it under `covariates` in `analysis`."
            )
    present = with_levels_in_use(predictor, problem).factors
    for factor, levels in predictor.factors.items():
        if absent := [level for level in levels if level not in present[factor]]:
            yield (
                f"The data have no rows at {listing(absent)} of `{factor}`. Whatever a hypothesis says of that, or "
                "averages over it, rests on the prior."
            )


def _rows_that_repeat(spec: Spec) -> Iterator[str]:
    """A `gather` that is left over from another design, or shared with another test."""
    data = spec.settings.data
    if not (gather := data.gather) or data.average or data.spread:
        return
    used = {*mentioned_names(spec), *mentioned_names(spec, spec.conditions())}
    predictor = spec.short and spec.short.predictor
    ignores_participants = gather.into not in used or (predictor and not predictor.groupings)
    if ignores_participants and used.isdisjoint(gather.by):
        count = len(gather.columns)
        yield (
            f"`gather` turns each row into {count}, and the model does not tell them apart by {listing(gather.by)}. "
            f"So each row of the file counts {count} times. Leave out `gather`, or use a repeated-measures design."
        )


def _captured_columns(problem: Problem, short: ShortForm) -> Iterator[str]:
    """A generated name avoids the columns that the analysis uses. It cannot know the others."""
    sections = (short.written.get(key) or [] for key in ("define", "focal", "nuisance"))
    texts = [text for section in sections for text in ([section] if isinstance(section, str) else section)]
    mentioned = {name for text in texts for name in names_in(text)}
    generated = [text.partition(" = ")[0] for text in short.formulas["define"] if text in short.notes]
    for name in (name for name in generated if name in mentioned and name in problem.dataset.header):
        yield f"In your formulas, `{name}` is a quantity that `analysis` defines, and not the column of that name."
