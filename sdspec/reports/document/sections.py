"""One test's part of a report."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

from sdspec.inference.estimators import estimator_named
from sdspec.inference.results import Analysis
from sdspec.maths.numerics import numerics
from sdspec.reports.document.blocks import Block, Kind, Numbering, paragraph, reference_to
from sdspec.reports.figures.canvas import Plot, styled
from sdspec.reports.figures.data_plots import data_plots, is_drawn
from sdspec.reports.figures.interaction_plots import interaction_plots
from sdspec.reports.figures.pooled_plots import pooled_plots
from sdspec.reports.figures.posterior_plots import posterior_plots
from sdspec.reports.figures.study_plots import study_plots
from sdspec.reports.meaning.claims import in_a_list
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.meaning.priors import unit_of_effects
from sdspec.reports.meaning.symbols import for_a_paper
from sdspec.reports.meaning.terms import LINKS
from sdspec.reports.meaning.units import unit_noun
from sdspec.reports.text import added_columns, findings, model_tables, pooled, predictive, results_text, tables, wording
from sdspec.reports.text.cautions import cautions
from sdspec.reports.text.describing import CENSORED, descriptives, observed_outcomes
from sdspec.reports.text.effects import EffectsText
from sdspec.reports.text.estimates import estimate_table, estimates, other_estimates
from sdspec.reports.text.explaining import formula_lines
from sdspec.reports.text.study_tables import view_of
from sdspec.spec.language.printing import show
from sdspec.workflow.pooling import PooledStudies
from sdspec.workflow.registration.records import Outcome
from sdspec.workflow.studies.sensitivity import Sensitivity

_MOST_ESTIMATES = 60
_LONGEST_STUDY_TABLE = 12
_LONGEST_NOTE = 600


def _units(glossary: Glossary) -> str:
    unit = unit_of_effects(glossary)
    links = {term.link for term in glossary.terms.values()}
    scale = LINKS.get(links.pop() if len(links) == 1 else "")
    notes = [f"The model is linear on the {scale} scale."] if scale else []
    return " ".join(
        notes + ([f"Standardised effects, and the SDs of random effects, are in units of {unit}."] if unit else [])
    )


class ReportSection:
    def __init__(self, outcome: Outcome, name: str, *, is_rehearsal: bool = False) -> None:
        """`name` is empty unless the plan has several tests."""
        self.outcome = outcome
        self.analysis = outcome.analysis
        self.name = name
        self.is_rehearsal = is_rehearsal
        self._of = f" for {name}" if name else ""
        self.words: Glossary | None = None
        """None for a design analysis, which has no data to compile a model on."""
        if self.analysis:
            self.words = self.glossary = for_a_paper(self.analysis.problem)
            self.observed = [] if outcome.pooled else observed_outcomes(self.glossary)
            fitted = outcome.fitted
            self.effects = EffectsText(self.glossary, fitted.predictor, fitted.estimates) if fitted else None
            self.predictions = predictive.predictions(self.analysis, self.observed)

    @cached_property
    def plots(self) -> list[Plot]:
        with styled(), numerics():
            figures = data_plots(self.observed, self.predictions) if self.analysis else []
            figures += pooled_plots(self.outcome.pooled) if self.outcome.pooled else []
            if self.outcome.fitted and self.effects:
                figures += interaction_plots(self.outcome.fitted, self.effects)
            figures += posterior_plots(self.analysis, self.glossary) if self.analysis else []
            figures += [plot for study in self.outcome.studies for plot in study_plots(study, self.words)]
            for plot in figures if self.is_rehearsal else ():
                plot.stamp("Rehearsal on noise")
            return figures

    def _figures(self, numbering: Numbering, start: str, gist: str) -> list[Block]:
        return [numbering.figure(plot, gist) for plot in self.plots if plot.name.startswith(start)]

    def verdict(self) -> list[Block]:
        if not self.analysis:
            return []
        lines = [
            "On this noise, the finding would read:" if self.is_rehearsal else "",
            findings.lead(self.analysis, self.glossary),
            wording.decision(self.analysis, findings.decided(self.glossary)),
        ]
        return [Block("verdict", " ".join(filter(None, lines)))]

    def warnings(self) -> list[Block]:
        texts = [*self.analysis.warnings, *cautions(self.analysis.problem)] if self.analysis else []
        return [Block("warning", text) for text in texts]

    def results(self, numbering: Numbering) -> Iterator[Block]:
        if analysis := self.analysis:
            data = self._data(numbering)
            studies = self.outcome.pooled
            described = [pooled.described(studies)] if studies else results_text.described(self.glossary, self.observed)
            yield from paragraph(described, data)
            yield from paragraph(results_text.evidence(analysis, self.glossary), self._evidence(analysis, numbering))
            if self.effects and self.effects.estimates:
                yield from self._effects(analysis, self.effects, numbering)
            elif studies and studies.estimates:
                yield from self._pooled(studies, numbering)
            else:
                yield from self._estimates(analysis, numbering)
            if self.observed:
                drawn = zip(self.observed, (block for block in data if block.plot), strict=False)
                figures = {outcome.name: reference_to([figure]) for outcome, figure in drawn if is_drawn(outcome)}
                text = predictive.in_words(self.predictions, figures)
                misfit = any(feature.stands_out for prediction in self.predictions for feature in prediction.features)
                yield Block("warning" if misfit else "text", text or predictive.why_unchecked(self.observed))

    def _data(self, numbering: Numbering) -> list[Block]:
        repeated = any(outcome.cells.repeats for outcome in self.observed)
        unit = unit_noun(self.outcome.spec, self.glossary.problem.dataset.ledger.id or "")
        blocks = []
        for table in descriptives(self.glossary, self.observed):
            notes = [f"n counts observations, of which there are several for each {unit}."] if repeated else []
            if CENSORED in table.header:
                notes.append("Censored values count as recorded, which understates the averages.")
            blocks.append(numbering.table(f"Descriptive statistics{self._of}", table, "the data", " ".join(notes)))
        blocks += self._figures(numbering, "data", "the data")
        return (
            blocks
            + self._figures(numbering, "forest", "the studies")
            + self._figures(numbering, "funnel", "the studies")
        )

    def _evidence(self, analysis: Analysis, numbering: Numbering) -> list[Block]:
        glossary = self.glossary
        others = tables.besides_effects(analysis)
        blocks = [
            numbering.table(part.title + self._of, part.table, part.gist, part.note)
            for part in model_tables.leading_parts(analysis, glossary)
        ]
        blocks += self._figures(numbering, "inclusion", "the effects")
        hypotheses = findings.hypotheses(analysis, glossary, with_formulas=False)
        note = "The error is that of the computation."
        if others and len(hypotheses.header) > 2 and (len(hypotheses.rows) > 2 or analysis.spec.settings.prior_odds):
            blocks.append(numbering.table(f"The hypotheses{self._of}", hypotheses, "the posterior probabilities"))
        elif others and len(says := in_a_list(glossary)) < _LONGEST_NOTE:
            note = f"The hypotheses are {says}. {note}"
        # A lone comparison needs no table if another has it: that of the tests, or of the models.
        if len(others) > bool(analysis.models or analysis.spec.test):
            table = findings.comparisons(glossary, others)
            blocks.append(numbering.table(f"Bayes factors{self._of}", table, "the Bayes factors", note))
        return blocks

    def _effects(self, analysis: Analysis, effects: EffectsText, numbering: Numbering) -> list[Block]:
        """For a plan that declares its roles, its means and effects take the place of its parameters."""
        glossary = self.glossary
        parts = [*effects.parts(), *model_tables.post_hoc_parts(analysis, glossary)]
        shown = [numbering.table(part.title + self._of, part.table, part.gist, part.note) for part in parts]
        if variation := other_estimates(analysis, glossary):
            table = estimate_table(analysis, variation, _MOST_ESTIMATES, with_names=False)
            shown.append(
                numbering.table(f"The other parameters{self._of}", table, "the other parameters", _units(glossary))
            )
        shown += self._figures(numbering, "interaction", "the interaction")
        if len(glossary.focal) == 1:
            shown += self._figures(numbering, "posterior", "the prior and the posterior")
        return paragraph(effects.sentences(), shown)

    def _pooled(self, studies: PooledStudies, numbering: Numbering) -> list[Block]:
        parts = pooled.parts(studies, self.glossary)
        shown = [numbering.table(part.title + self._of, part.table, part.gist, part.note) for part in parts]
        shown += self._figures(numbering, "weights", "the weight function")
        return paragraph(list(pooled.sentences(studies)), shown)

    def _estimates(self, analysis: Analysis, numbering: Numbering) -> list[Block]:
        glossary = self.glossary
        model = results_text.unconstrained_model(self.glossary)
        shown = [
            numbering.table(part.title + self._of, part.table, part.gist, part.note)
            for part in model_tables.later_parts(analysis, glossary)
        ]
        if (analysis.models and analysis.models.averaged) or not (focal_estimates := estimates(analysis, glossary)):
            return paragraph([], shown)
        said = results_text.for_a_sentence(focal_estimates)
        others = other_estimates(analysis, glossary)
        if others or len(said) < len(focal_estimates) or not self.name:
            table = estimate_table(analysis, focal_estimates + others, _MOST_ESTIMATES, with_names=False)
            note = _units(glossary) if others else ""
            shown.append(numbering.table(f"Posterior estimates{self._of}, under {model}", table, "the estimates", note))
        shown += self._figures(numbering, "posterior", "the prior and the posterior")
        return paragraph(
            [results_text.estimated(said, model)], shown + self._figures(numbering, "effects", "the estimates")
        )

    def studies(self, numbering: Numbering, heading: Kind) -> Iterator[Block]:
        for study in self.outcome.studies:
            view = view_of(study, self.words)
            shown = self._figures(numbering, study.key, "this analysis")
            if len(view.table.rows) <= _LONGEST_STUDY_TABLE:
                shown.append(numbering.table(view.title + self._of, view.table, "this analysis"))
            reach = results_text.robustness(study, self.words) if self.words and isinstance(study, Sensitivity) else ""
            yield from (Block(heading, view.title + self._of), *paragraph([reach, *view.sentences], shown))

    def model(self) -> Block:
        spec = self.outcome.spec
        lines = list(added_columns.formula_lines(spec))
        lines += [f"keep: {show(spec.keep)}"] if spec.keep else []
        lines += [f"exclude {name}: {show(rule)}" for name, rule in spec.rules.items()]
        lines += formula_lines(spec)
        for name, claim in spec.claims.items():
            alias = wording.unscripted(self.words.called(name)) if self.words else name
            lines.append(
                f"{name}: {tables.statement_of(claim)}"
                + (f"  # {alias}" if alias in ("H0", "H1", "H+", "H−") and alias != name else "")
            )
        return Block("code", "\n".join(([f"# {self.name}: {spec.test}"] if spec.test else []) + lines))

    def details(self) -> Iterator[Block]:
        if self.analysis:
            used = map(estimator_named, dict.fromkeys(comparison.estimator for comparison in self.analysis.comparisons))
            note = " ".join(f"`{estimator.name}` is {estimator.summary} ({estimator.source})." for estimator in used)
            yield Block("table", f"Routes and diagnostics{self._of}", findings.routes(self.analysis), note=note)
        if self.analysis and self.effects and self.effects.estimates:
            for part in model_tables.averaged_parts(self.analysis, self.glossary):
                yield Block("table", part.title + self._of, part.table, note=part.note)
        if self.outcome.checks:
            yield Block("table", f"The cross-check{self._of}", tables.cross_check(self.outcome.checks))
        for view in (view_of(study, self.words) for study in self.outcome.studies):
            if len(view.table.rows) > _LONGEST_STUDY_TABLE:
                yield Block("table", f"{view.title}{self._of}", view.table)
