"""`rehearse`: a whole plan, run on noise."""

from __future__ import annotations

from functools import cache

from sdspec.data.formulas.usage import mentioned_names
from sdspec.data.steps.assembling import Sources
from sdspec.data.steps.expectations import source_columns
from sdspec.data.steps.preparing import has_its_data, prepare
from sdspec.data.steps.stand_ins import invent
from sdspec.errors import SpecError
from sdspec.maths.numerics import numerics
from sdspec.model.problem import compile_problem
from sdspec.progress import Announce
from sdspec.spec.documents import Document, Suite, in_terms_of, tests_of
from sdspec.spec.loading import Spec
from sdspec.workflow.registration.records import CommandRun, Outcome, Rehearsal
from sdspec.workflow.rehearsal.blinding import disguises_for
from sdspec.workflow.rehearsal.inventing import invented_sources
from sdspec.workflow.running import Runner
from sdspec.workflow.studies.catalogue import check_studies

_PRECISION, _MOST_DRAWS = 0.05, 50_000
"""No number from noise is worth a long wait."""


def rehearse(document: Document, announce: Announce, *, must_have_data: bool) -> CommandRun:
    """On the real rows if every test has them. A design analysis uses no data, and is only checked."""
    specs = [spec for spec in tests_of(document) if _has_rows(spec)]
    if not specs:
        raise SpecError("the plan's data are single numbers in the spec, so there are no rows to rehearse on")
    has_real_rows = must_have_data or all(map(has_its_data, specs))
    all_tests = list(document.tests.values()) if isinstance(document, Suite) else [document]
    disguises = cache(lambda: disguises_for(all_tests))
    outcomes: list[Outcome] = []
    shuffled: list[str] = []
    invented: list[str] = []
    with numerics():
        check_studies(document)
    for spec in specs:
        with in_terms_of(spec), numerics():
            if has_real_rows or not source_columns(spec):
                announce("Trying the plan on the data")
                # The real outcome must suit the model. Its warnings could be about the result, and are dropped.
                compile_problem(spec, dataset := prepare(spec))
                disguise = disguises()[spec.test]
                sources = Sources(disguise=disguise)
                hiding = disguise.hiding(spec, dataset)
                shuffled += [name for together in hiding.shuffled for name in together]
                invented += hiding.invented
            else:
                announce("Inventing rows")
                sources = _invented(spec)
        runner = Runner(announce, sources={spec.test: sources})
        outcomes += runner.run(_for_noise(spec), None, with_studies=True).outcomes
    rehearsal = Rehearsal(has_real_rows, tuple(dict.fromkeys(shuffled)), tuple(dict.fromkeys(invented)))
    return CommandRun(document, None, outcomes, rehearsal)


def _for_noise(spec: Spec) -> Spec:
    sampling = spec.settings.sampling
    rough = sampling.changed(
        precision=max(sampling.precision, _PRECISION), max_draws=min(sampling.max_draws, _MOST_DRAWS)
    )
    return spec.changed(design=None, sampling=rough)


def _has_rows(spec: Spec) -> bool:
    data = spec.settings.data
    numbers = {*data.summary, *(name for name, value in data.values.items() if not isinstance(value, list))}
    return all(set(mentioned_names(spec, draw.targets)) - numbers for draw in spec.likelihood)


def _invented(spec: Spec) -> Sources:
    compile_problem(spec, invent(spec))  # A fault in the plan itself is refused in the words of `check`.
    try:
        return invented_sources(spec)
    except SpecError as error:
        mend = "If real rows would meet this too, change the plan. If not, rehearse on pilot data, with --data FILE."
        raise SpecError(f"no rows could be invented on which the plan runs: {error.cause}", error.span, mend) from None
