"""Each study as a table, a few sentences and CSV."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.meaning.roles import constant_noun
from sdspec.reports.meaning.units import design_unit
from sdspec.reports.text import findings, wording
from sdspec.reports.text.assumptions import assumptions
from sdspec.reports.text.robustness import region_sentences
from sdspec.reports.text.tables import Sheet, TextTable
from sdspec.spec.loading import Spec
from sdspec.workflow.studies.design import DesignStudy
from sdspec.workflow.studies.sensitivity import Sensitivity
from sdspec.workflow.studies.sequential import Trajectory
from sdspec.workflow.studies.study import Step, Study

_FIELDS = ("numerator", "denominator", "log_bf", "bf", "error", "estimator", "trusted")


@dataclass(frozen=True)
class View:
    title: str
    table: TextTable
    sentences: list[str]
    sheet: Sheet


@dataclass(frozen=True)
class StudyNames:
    """How a study speaks of a spec's hypotheses and constants: as the spec does, or as a paper would."""

    spec: Spec
    glossary: Glossary | None

    @property
    def decided(self) -> tuple[str, str]:
        return findings.decided(self.glossary) if self.glossary else wording.deciding_sides(self.spec)

    def constant(self, name: str) -> str:
        return constant_noun(self.glossary, name) if self.glossary else name

    def factor(self, pair: tuple[str, str]) -> str:
        text = findings.factor_name(self.glossary, *pair) if self.glossary else f"BF {pair[0]} vs {pair[1]}"
        return text.replace("the Bayes factor", "BF").replace("the inclusion", "Inclusion")


def view_of(study: Study, glossary: Glossary | None = None) -> View:
    words = StudyNames(study.spec, glossary)
    if isinstance(study, Sensitivity):
        names = list(study.spec.settings.sensitivity)
        keys = [[point[name] for name in names] for point in study.points]
        view = _steps("Sensitivity analysis", words, names, keys, study.steps, _stability(study, words))
        return view if study.grids or not study.regions else replace(view, sheet=_ends_sheet(study))
    if isinstance(study, Trajectory):
        sizes = [[n] for n in study.sizes]
        return _steps("Sequential analysis", words, ["n"], sizes, study.steps, _crossing(study, words))
    assert isinstance(study, DesignStudy)
    return _design(study, words)


def _steps(
    title: str,
    words: StudyNames,
    names: list[str],
    keys: Sequence[Sequence[float]],
    steps: Sequence[Step],
    sentences: list[str],
) -> View:
    spec = words.spec
    rule = spec.settings.decision
    rows = []
    lines = list[list[object]]()
    for key, step in zip(keys, steps, strict=True):
        cells = [wording.factor(c.log_bf) + (" (untrusted)" if not c.trusted else "") for c in step.comparisons] or [
            "-"
        ] * len(spec.pairs)
        verdict = wording.outcome(step.verdict(spec, rule), words.decided) if rule else ""
        rows.append([*map(wording.plain, key), *cells, "not computed" if step.failed else verdict])
        lines += [[*key, *(getattr(c, field) for field in _FIELDS), ""] for c in step.comparisons] or [
            [*key, *[""] * len(_FIELDS), step.failed]
        ]
    comparisons = [comparison for step in steps for comparison in step.comparisons]
    if comparisons:
        bias = (
            ", besides the bias of an approximation"
            if any(comparison.approximate for comparison in comparisons)
            else ""
        )
        largest = wording.percent_error(max(comparisons, key=lambda comparison: comparison.error))
        sentences.append(f"The largest error of the computation is {largest}{bias}.")
    sentences += [
        f"Not computed at {count} step(s): {cause}."
        for cause, count in Counter(s.failed for s in steps if s.failed).most_common(5)
    ]
    sentences += [f"{count} step(s) cannot be trusted."] if (count := sum(step.flagged for step in steps)) else []
    header = [*names, *map(words.factor, spec.pairs), "Decision" if rule else ""]
    return View(
        title, TextTable(header, rows, range(len(header) - 1)), sentences, [[*names, *_FIELDS, "failed"], *lines]
    )


def _ends_sheet(study: Sensitivity) -> Sheet:
    header = ["constant", *(f"{side}{key}" for side in ("lower", "upper") for key in ("", "_kind", "_error"))]
    return [header, *([region.constant, *astuple(region.lower), *astuple(region.upper)] for region in study.regions)]


def _stability(study: Sensitivity, words: StudyNames) -> list[str]:
    if study.verdict is None:
        return ["There is no conclusion at the planned values to compare with."]
    noun = "decision" if study.spec.settings.decision else "conclusion at thresholds 3 and 1/3"
    if study.spec.stopping_rule:
        noun += " on all the data"
    conclusion = f"{noun} ({wording.outcome(study.verdict, words.decided)})"
    sentences = [
        sentence
        for region in study.regions
        for sentence in region_sentences(study, region, words.constant(region.constant), conclusion)
    ]
    stretches = [
        f"{name} from {wording.plain(ends[0])} to {wording.plain(ends[1])}"
        if ends
        else f"no value of {name} next to the planned one"
        for name, ends in study.ranges().items()
        if name in study.grids
    ]
    if stretches:
        share = f"{sum(study.agrees())} of {len(study.steps)} points of the grid"
        sentences.append(f"The {conclusion} stands for {', and for '.join(stretches)}: {share}.")
    return sentences


def _crossing(study: Trajectory, words: StudyNames) -> list[str]:
    rule = study.spec.settings.decision
    n = study.stopped_at
    if rule is None or n is None:
        return [f"n counts {study.unit}." + (" No threshold is crossed." if rule else "")]
    verdict = study.steps[study.sizes.index(n)].verdict(study.spec, rule)
    return [
        (f"n counts {study.unit}. A threshold is first crossed at n = {n}, {wording.outcome(verdict, words.decided)}.")
    ]


def counted(study: DesignStudy) -> str:
    return design_unit(study.spec, study.unit)


def _design(study: DesignStudy, words: StudyNames) -> View:
    spec = study.spec
    first = study.rates[0]
    assert spec.settings.decision and spec.settings.design
    events = {"above": f"For {words.decided[0]}", "below": f"For {words.decided[1]}", "undecided": "Undecided"}
    rows = [
        [
            str(row.n),
            *(f"{getattr(row, key):.3f} ± {row.errors[key]:.3f}" for key in events),
            str(row.failed),
            str(row.flagged),
        ]
        for row in study.rates
    ]
    last = study.rates[-1]
    sentences = [
        *assumptions(study, (words.glossary or spec.settings).labels),
        f"n counts {counted(study)}. Each row rests on {first.replicates:,} simulated studies.",
    ]
    sentences.append(f"The rule decides {wording.rule(spec, words.decided)}.")
    if last.compelling is None or last.misleading is None:
        sentences.append(
            "The truth does not lie in just one of the two hypotheses, so no decision counts as misleading."
        )
    else:
        rates = (f"{getattr(last, key):.3f} ± {last.errors[key]:.3f}" for key in ("compelling", "misleading"))
        target = f"a rate of compelling evidence of {spec.settings.design.target:g}"
        sentences.append(
            "At n = {}, the evidence is compelling at a rate of {} and misleading at {}.".format(last.n, *rates)
        )
        sentences.append(
            f"The smallest n tried that reaches {target} is {study.smallest_n}."
            if study.smallest_n
            else f"No n tried reaches {target}."
        )
    if last.stopping:
        ends = last.stopping["quantiles"]
        sentences.append(
            f"Sampling stops at a mean n of {last.stopping['mean']:.1f} (median {ends['50%']}; 80% from "
            f"{ends['10%']} to {ends['90%']})."
        )
    sentences += [f"In {count:,} studies a step was not computed: {cause}." for cause, count in study.failures.items()]
    if any(row.failed or row.flagged for row in study.rates):
        sentences.append("Failed and flagged studies count as undecided.")
    sentences += [f"Warning: {warning}" for warning in study.warnings]
    keys = [*events, "compelling", "misleading"]
    lines = [
        [
            r.n,
            study.unit,
            *(cell for key in keys for cell in (getattr(r, key), r.errors.get(key))),
            r.replicates,
            r.failed,
            r.flagged,
            r.stopping and r.stopping["mean"],
        ]
        for r in study.rates
    ]
    header = [
        "n",
        "n_counts",
        *(cell for key in keys for cell in (key, f"{key}_error")),
        "replicates",
        "failed",
        "flagged",
        "mean_stopping_n",
    ]
    table = TextTable(["Maximum n" if first.stopping else "n", *events.values(), "Failed", "Flagged"], rows, range(6))
    return View("Design analysis", table, sentences, [header, *lines])
