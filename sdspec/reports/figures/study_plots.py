"""The studies' figures, on the bands of evidence."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.reports.figures.canvas import COLOURS, Plot, canvas, short
from sdspec.reports.meaning.english import capitalised
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.text import wording
from sdspec.reports.text.study_tables import StudyNames, counted
from sdspec.spec.loading import Spec
from sdspec.spec.schema import Decision
from sdspec.workflow.studies.design import DesignStudy
from sdspec.workflow.studies.sensitivity import RobustRegion, Sensitivity
from sdspec.workflow.studies.sequential import Trajectory
from sdspec.workflow.studies.study import Step, Study

_REGION_REACH = 12
"""So many times past the planned value, or an end."""
_LETTERS_IN_A_ROW = 75
_STARTS = [math.log(start) for start, _ in wording.BANDS]


def study_plots(study: Study, glossary: Glossary | None) -> list[Plot]:
    words = StudyNames(study.spec, glossary)
    if isinstance(study, Sensitivity):
        regions = [_region(study, region, words, number) for number, region in enumerate(study.regions, 1)]
        return [_sensitivity(study, words), *regions] if study.grids else regions
    if isinstance(study, Trajectory):
        return [_trajectory(study, words)]
    assert isinstance(study, DesignStudy)
    return [_design(study, words)]


def _logs(spec: Spec, steps: tuple[Step, ...]) -> Array:
    """Gaps where there is no number to trust."""
    decisive = [step.decisive(spec) for step in steps]
    return np.array([c.log_bf if c and c.trusted and math.isfinite(c.log_bf) else np.nan for c in decisive])


def _bands(axes: Any, words: StudyNames, logs: Array, rule: Decision | None = None) -> None:
    rule = rule or words.spec.settings.decision
    lines = [math.log(rule.above), math.log(rule.below)] if rule else []
    reach = [*logs[np.isfinite(logs)], *lines, -1.2, 1.2]
    low = min(reach) - 0.06 * np.ptp(reach)
    high = max(reach) + 0.06 * np.ptp(reach)
    for sign, side, colour in zip((1, -1), words.decided, COLOURS, strict=False):
        for i, (start, end) in enumerate(zip(_STARTS, [*_STARTS[1:], math.inf], strict=True)):
            first, last = np.clip(sorted([sign * start, sign * end]), low, high)
            axes.axhspan(first, last, color=colour, alpha=0.02 + 0.05 * i, linewidth=0)
            if last - first > 0.045 * (high - low):
                text = f"{wording.BANDS[i][1]} for {short(side)}"
                axes.text(
                    1.01,
                    (first + last) / 2,
                    text,
                    transform=axes.get_yaxis_transform(),
                    va="center",
                    fontsize=8,
                    color="0.3",
                )
    for line in lines:
        axes.axhline(line, color="0.2", linestyle="--", linewidth=0.9)
    if high - low < 14:
        ticks = [sign * start for start in (*_STARTS, *np.log([1e3, 1e4, 1e5])) for sign in (1, -1)]
        labels = [
            wording.threshold(round(math.exp(tick)) if tick >= 0 else 1 / round(math.exp(-tick))) for tick in ticks
        ]
    else:
        stride = math.ceil((high - low) / math.log(10) / 8)
        powers = range(stride * math.ceil(low / math.log(10) / stride), math.floor(high / math.log(10)) + 1, stride)
        ticks = [power * math.log(10) for power in powers]
        labels = [f"1e{power}" if power else "1" for power in powers]
    axes.set_yticks(ticks, labels)
    axes.set(ylim=(low, high), ylabel=short(words.factor(words.spec.decided)))


def _thresholds(spec: Spec) -> str:
    return " Dashed lines are the decision thresholds." if spec.settings.decision else ""


def _sensitivity(study: Sensitivity, words: StudyNames) -> Plot:
    spec = study.spec
    (name, grid), *second = study.grids.items()
    logs = _logs(spec, (*study.steps, study.own))
    order = np.argsort(grid)
    figure, axes = canvas()
    _bands(axes, words, logs)
    lines = logs[:-1].reshape(len(grid), -1)[order].T
    shown = np.unique(np.linspace(0, len(lines) - 1, len(COLOURS)).round().astype(int))
    for colour, i in zip(COLOURS if second else ["black"], shown, strict=False):
        label = short(f" {second[0][0]} = {wording.plain(second[0][1][i])}") if second else None
        axes.plot(np.array(grid)[order], lines[i], color=colour, marker="." if len(grid) < 15 else "", label=label)
    axes.plot(spec.settings.constants[name], logs[-1], "o", color="black", markerfacecolor="white", zorder=5)
    axes.set_xlabel(short(capitalised(words.constant(name))))
    if second:
        figure.legend(loc="outside upper center", ncols=3)
    return Plot(
        "sensitivity",
        f"The Bayes factor as {words.constant(name)} varies. The open dot is the planned value.{_thresholds(spec)}",
        figure,
    )


def _region(study: Sensitivity, region: RobustRegion, words: StudyNames, number: int) -> Plot:
    """Far out, the values that the search tried would squeeze the part that matters into a corner."""
    planned = study.spec.settings.constants[region.constant]
    values, logs = np.array(region.curve).T
    crossings = [end.value for end in (region.lower, region.upper) if end.kind == "threshold"]
    sizes = np.abs([planned or 1.0, *filter(None, crossings)])
    is_scale = bool((values > 0).all())
    is_near = (np.abs(values) <= _REGION_REACH * sizes.max()) & (
        values >= sizes.min() / _REGION_REACH if is_scale else True
    )
    values, logs = values[is_near], np.where(np.isfinite(logs), logs, np.nan)[is_near]
    figure, axes = canvas()
    _bands(axes, words, logs, study.rule)
    axes.plot(values, logs, color="black", marker=".")
    axes.plot(planned, _logs(study.spec, (study.own,)), "o", color="black", markerfacecolor="white", zorder=5)
    for crossing in crossings:
        axes.axvline(crossing, color="0.2", linestyle=":")
    if is_scale:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(lambda value, _: wording.plain(value))
        axes.tick_params(which="minor", labelbottom=False)
    axes.set_xlabel(short(capitalised(words.constant(region.constant))))
    ends = " A dotted line is an end of the robustness region." if crossings else ""
    return Plot(
        f"sensitivity-region{f'-{number}' if number > 1 else ''}",
        f"The Bayes factor as {words.constant(region.constant)} varies. The open dot is the planned value, and dashed "
        f"lines are the thresholds.{ends}",
        figure,
    )


def _trajectory(study: Trajectory, words: StudyNames) -> Plot:
    logs = _logs(study.spec, study.steps)
    figure, axes = canvas()
    _bands(axes, words, logs)
    axes.plot(study.sizes, logs, color="black", marker="." if len(logs) < 70 else "")
    if study.stopped_at:
        axes.plot(
            study.stopped_at,
            logs[study.sizes.index(study.stopped_at)],
            "o",
            color="black",
            markerfacecolor="white",
            zorder=5,
        )
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set_xlabel(short(f"n ({study.unit.replace('`', '')})"))
    crossing = " The open dot is the first crossing." if study.stopped_at else ""
    return Plot("sequential", f"The Bayes factor as the data accrue.{crossing}{_thresholds(study.spec)}", figure)


def _design(study: DesignStudy, words: StudyNames) -> Plot:
    spec = study.spec
    stopping = study.rates[-1].stopping
    assert spec.settings.decision
    figure, panels = canvas(5.2 if stopping else 3.4, 2 if stopping else 1)
    axes = panels[0] if stopping else panels
    above, below = (wording.threshold(end) for end in (spec.settings.decision.above, spec.settings.decision.below))
    places = np.arange(len(study.rates))
    base = np.zeros(len(study.rates))
    for key, colour, label in (
        ("above", COLOURS[0], f"BF ≥ {above}: for {short(words.decided[0])}"),
        ("undecided", "0.85", "undecided"),
        ("below", COLOURS[1], f"BF ≤ {below}: for {short(words.decided[1])}"),
    ):
        shares = np.array([getattr(row, key) for row in study.rates])
        axes.bar(places, shares, 0.7, bottom=base, color=colour, label=label)
        base = base + shares
    stride = 1 + len(places) // 14
    axes.set_xticks(places[::stride], [str(row.n) for row in study.rates][::stride])
    axes.set(
        xlabel=f"{'Maximum n' if stopping else 'n'} ({counted(study).replace('`', '')})",
        ylabel="Share of studies",
        ylim=(0, 1),
    )
    axes.set_xlim(-max(0.6, 2 - len(places) / 2), len(places) - 1 + max(0.6, 2 - len(places) / 2))
    fits_in_a_row = sum(map(len, axes.get_legend_handles_labels()[1])) <= _LETTERS_IN_A_ROW
    figure.legend(loc="outside upper center", ncols=3 if fits_in_a_row else 1, fontsize=9)
    if stopping:
        ends = np.array(stopping["n"])
        # Bars hold whole numbers of looks, or they would alternate in height.
        step = spec.settings.sequential.step if spec.settings.sequential else 1
        width = step * (1 + np.ptp(ends) // step // 60)
        edges = np.arange(ends[0] - step / 2, ends[-1] + width, width)
        panels[1].hist(ends, edges, weights=np.array(stopping["counts"]) / study.rates[-1].replicates, color="0.45")
        panels[1].set(xlabel="n at stopping", ylabel="Share of studies")
    return Plot(
        "design",
        "How often simulated studies end in each band of evidence" + (", and when they stop" if stopping else "") + ".",
        figure,
    )
