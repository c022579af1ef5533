"""A plan in prose, under the usual headings of a preregistration."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

from sdspec.errors import SpecError
from sdspec.inference.model_sets.weighing import roster_for
from sdspec.inference.session import Session
from sdspec.reports.document import planned_data
from sdspec.reports.document.blocks import Block, Kind, bullets, formulas, say, table_block
from sdspec.reports.document.forms import FORMS, Sections, under_headings
from sdspec.reports.document.styled import Words, bold, code, codes, in_a_row, marked, words
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.meaning.priors import model_in_words, priors_in_words
from sdspec.reports.meaning.units import design_unit, looks_in_words
from sdspec.reports.text import explaining, methods, model_tables, wording
from sdspec.reports.text.assumptions import declared_assumptions
from sdspec.reports.text.findings import hypothesis_rows
from sdspec.spec.documents import Document, Suite
from sdspec.spec.loading import Spec
from sdspec.spec.schema import Design, Sequential
from sdspec.version import __version__
from sdspec.workflow.registration.canonical import digest
from sdspec.workflow.registration.locks import Standing, plan_as_run
from sdspec.workflow.studies.design import simulator_of
from sdspec.workflow.studies.design_looks import plan_looks

_ON_DATA = ("Sampling plan", "Variables", "Data exclusion", "Missing data")


def preregistration(
    document: Document, sessions: Sequence[Session], standing: Standing | None, form: str | None = None
) -> list[Block]:
    specs = [session.problem.spec for session in sessions]
    by_test = list(map(_sections, sessions))
    if form:
        names = [[say("{}", bold(wording.heading(spec)))] if spec.test else [] for spec in specs]
        body = _laid_out(under_headings(FORMS[form], list(zip(names, by_test, strict=True))), "h2")
    elif isinstance(document, Suite):
        body = _several_tests(specs, by_test)
    else:
        body = _laid_out(by_test[0], "h2")
    hashed = code(digest(plan_as_run(document, standing)))
    return [
        Block("title", document.title or "Analysis plan"),
        *body,
        Block("h2", "Registration"),
        say("This text describes the plan with the SHA-256 hash {}, made with sdspec {}.", hashed, __version__),
        say("{}", wording.registration(standing, subject="It") if standing else "It has not been locked."),
    ]


def _several_tests(specs: Sequence[Spec], by_test: Sequence[Sections]) -> list[Block]:
    """A section on the data that is the same for all tests stands once, before them."""

    def listed(spec: Spec) -> Words:
        about = wording.about(spec)
        return words("{} ({}){}", bold(spec.test), wording.status(spec), f": {about}" if about else "")

    first = by_test[0]
    shared = {key: first[key] for key in _ON_DATA if all(sections[key] == first[key] for sections in by_test)}
    overview = [say("We will run and report each of these."), bullets(map(listed, specs))]
    blocks = _laid_out({"Tests": overview, **shared}, "h2")
    for spec, sections in zip(specs, by_test, strict=True):
        blocks.append(Block("h2", wording.heading(spec)))
        blocks += _laid_out({key: section for key, section in sections.items() if key not in shared}, "h3")
    return blocks


def _laid_out(sections: Sections, heading: Kind) -> list[Block]:
    return [block for title, section in sections.items() if section for block in (Block(heading, title), *section)]


def _sections(session: Session) -> Sections:
    spec = session.problem.spec
    glossary = Glossary(session.problem)
    return {
        "Hypotheses": list(_hypotheses(session, glossary)),
        "Sampling plan": list(_sampling_plan(spec)),
        "Variables": list(planned_data.variables(spec)),
        "Data exclusion": list(planned_data.exclusions(spec)) or [planned_data.no_exclusions(spec)],
        "Missing data": list(planned_data.missing_data(spec)),
        "Statistical model": list(_statistical_model(session, glossary)),
        "Inference criteria": list(_inference_criteria(spec)),
        "Sensitivity analysis": [
            say("We will repeat the analysis with {} at {}.", code(name), _grid_in_words(grid))
            if grid
            else say("We will report the range of {} around its planned value in which the verdict stands.", code(name))
            for name, grid in spec.settings.sensitivity.items()
        ],
    }


def _grid_in_words(grid: Sequence[float]) -> str:
    return f"{len(grid)} values from {min(grid):g} to {max(grid):g}"


def _hypotheses(session: Session, glossary: Glossary) -> Iterator[Block]:
    spec = session.problem.spec
    if rows := list(hypothesis_rows(glossary)):
        yield bullets(words("{}: {} ({}).", bold(name), marked(says), code(where)) for name, says, where in rows)
    if space := spec.space:
        count = f"{len(roster_for(session).holds):,}"
        yield say(
            "We will weigh {} models. Each holds some of these effects, and sets the others' parameters to 0.", count
        )
        yield bullets(
            words("{}: {}", bold(name), codes(parameters) if parameters else "in one of the forms below")
            for name, parameters in space.effects.items()
        )
        if space.forms:
            yield table_block(explaining.form_table(spec))
        yield say("{}", model_tables.space_in_words(space))
    sentence = words("We will compare {}.", in_a_row(" vs ".join(pair) for pair in spec.pairs))
    if len(spec.pairs) > 1:
        sentence += words(" The main comparison is {}.", " vs ".join(spec.decided))
    if odds := ", ".join(f"{name} {wording.plain(weight)}" for name, weight in spec.settings.prior_odds.items()):
        sentence += words(" The prior weights are {}.", odds)
    elif session.problem.hypotheses:
        sentence += words(" All hypotheses have equal prior odds.")
    yield say("{}", sentence)
    yield from (say("{}", text) for text in model_tables.post_hoc_in_words(glossary))


def _statistical_model(session: Session, glossary: Glossary) -> Iterator[Block]:
    spec = session.problem.spec
    sentences = (model_in_words(glossary, "will model"), priors_in_words(glossary, "will have"))
    yield from (Block("text", sentence) for sentence in sentences if sentence)
    yield say("In formulas, the model is:")
    yield formulas(spec.likelihood)
    yield say("The priors, with the intervals that they imply, are:")
    yield table_block(explaining.prior_table(session))
    if spec.settings.constants:
        yield say("The constants are {}.", code(methods.constants(spec)))
    yield say(
        "An equality conditions the focal prior and leaves the other priors as they are. "
        "An inequality cuts the prior to its region and renormalises it."
    )
    if session.problem.hypotheses:
        yield table_block(explaining.hypothesis_table(session))


def _inference_criteria(spec: Spec) -> Iterator[Block]:
    settings = spec.settings
    sampling = spec.settings.sampling
    if settings.decision:
        rule = wording.rule(spec, wording.deciding_sides(spec))
        yield say("We will decide {}, and otherwise call the evidence undecided.", rule)
    else:
        yield say("We will report the Bayes factors as graded evidence, with no threshold.")
    if sampling.draws:
        effort = f"for {sampling.draws:,} draws in each of"
    else:
        effort = f"until each log Bayes factor has a standard error of at most {sampling.precision:g}, in"
    yield say(
        "sdspec will compute the Bayes factors, with the estimator {}. "
        f"Any sampling uses the seed {sampling.seed} and runs {effort} {sampling.chains} chains. "
        "A result that fails its diagnostics will be reported as such.",
        code(settings.estimator),
    )


def _sampling_plan(spec: Spec) -> Iterator[Block]:
    schedule = spec.settings.sequential
    design = spec.settings.design
    if schedule:
        yield say("{}", _looks(spec, schedule))
    if design:
        yield say("{}", _design_analysis(spec, design))
        if spec.short and spec.short.population:
            yield from (
                Block("text", text) for text in declared_assumptions(spec.short.population, spec.settings.labels)
            )
    if not schedule and not design:
        yield say("The plan states no sample size or stopping rule.")


def _looks(spec: Spec, schedule: Sequential) -> Words:
    last = f", with a last look at {schedule.stop:,}" if schedule.stop else ""
    text = words("We will compute the Bayes factor {}{}.", looks_in_words(spec, schedule), last)
    if schedule.by:
        text += words(" The column that is counted is {}.", code(schedule.by))
    if schedule.order:
        text += words(" The data count in the order of {}.", code(schedule.order))
    if spec.stopping_rule:
        or_at = f" or at n = {schedule.stop}" if schedule.stop else ""
        text += words(" We will stop at the first crossing of a decision threshold{}.", or_at)
        text += words(" Should collection go on, the decision is still the one at that stop.")
    elif spec.settings.decision:
        text += words(" These looks only describe the evidence: the decision rests on all the data.")
    elif schedule.stop:
        text += words(f" We will stop at n = {schedule.stop}.")
    return text


def _design_analysis(spec: Spec, design: Design) -> Words:
    text = words(f"The design analysis simulates {design.replicates:,} studies")
    if design.n:
        text += words(" at n = {}", in_a_row(map(str, design.n)))
        with suppress(SpecError):  # A design that cannot be laid out has no unit to state.
            text += words(" ({})", marked(design_unit(spec, plan_looks(simulator_of(spec, design)).unit)))
    truth = spec.short.written["design"]["truth"] if spec.short else design.truth
    if design.items:
        text += words(f", each with {design.items.n:,} items{{}}", " in each group" if design.items.groups else "")
    text += words(", with the truth {}.", codes(f"{name}: {value}" for name, value in truth.items()))
    return text + words(f" We aim for compelling evidence at a rate of {design.target:g}.")
