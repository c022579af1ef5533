"""What earlier versions left out of a result, or got wrong.

Such a result still verifies, if all else in it does. Its reader is told of the fault, and given the right values.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from sdspec.files import Record
from sdspec.spec.language.numbers import read_number
from sdspec.spec.loading import Spec
from sdspec.version import Version
from sdspec.workflow.registration.sampling_tolerance import ERRORS

_FROM_THE_COMPARISONS = ("comparisons", "hypotheses", "decision")


@dataclass(frozen=True)
class Correction:
    mended_in: Version
    apply: Callable[[Record, Record, Spec], str | None]
    """Takes the right values from the fresh record into the stored one, where the fault struck, and says so."""


def correct(stored: Record, fresh: Callable[[], Record], spec: Spec, release: Version) -> list[str]:
    """Make one test's stored record what today's version would have written, and say what its reader should know."""
    due = [correction for correction in _CORRECTIONS if release < correction.mended_in]
    return [remark for correction in due if (remark := correction.apply(stored, fresh(), spec))]


def _post_hoc_pairing(stored: Record, fresh: Record, spec: Spec) -> str | None:
    """It was decided once for all pairs, and only with `id`. The rows had neither `id` nor `n`."""
    rights = {(row["by"], row["first"], row["second"]): row for row in fresh.get("post_hoc", ())}
    stated_ids = {plan.by: plan.id for plan in spec.settings.post_hoc}
    told = []
    for row in stored.get("post_hoc", ()):
        if right := rights.get((row["by"], row["first"], row["second"])):
            row |= {"id": right["id"], "n": right["n"]}
            if row["paired"] != right["paired"] or (right["id"] != stated_ids[row["by"]] and row["bf"] != right["bf"]):
                row |= right
                value = "no Bayes factor" if right["bf"] is None else f"BF = {right['bf']:.3g}"
                told.append(f"{row['first']} against {row['second']} has {value}")
    return _remark("Its post hoc tests did not pair the rows as the design does", told)


def _averaged_logs(stored: Record, fresh: Record, spec: Spec) -> str | None:
    """Effects on a log were multiplied by its sd, and said to be in the outcome's units."""
    rights = {row["parameter"]: row for row in fresh.get("averaged", ())}
    told = []
    for row in stored.get("averaged", ()):
        right = rights.get(row["parameter"])
        if right and row["in_outcome_units"] and not right["in_outcome_units"]:
            row |= right
            told.append(f"{row['parameter']} is {right['median']:.3g} [{right['lower']:.3g}, {right['upper']:.3g}]")
    return _remark("Its averaged effects are logs, and not in the outcome's units", told)


def _last_look(stored: Record, fresh: Record, spec: Spec) -> str | None:
    """A look at `stop` was left out, unless it lay on the grid of steps."""
    looks = stored.get("sequential")
    right_looks = fresh.get("sequential")
    if not looks or not right_looks or [look["n"] for look in looks] != [look["n"] for look in right_looks[:-1]]:
        return None
    if not spec.settings.sequential or (last := right_looks[-1]["n"]) != spec.settings.sequential.stop:
        return None
    looks.append(right_looks[-1])
    if stored["stopped_at"] is None and fresh["stopped_at"] == last:
        stored["stopped_at"] = last
    return f"Its sequential analysis lacks the last look, at n = {last}. Run it again."


def _design_looks(stored: Record, fresh: Record, spec: Spec) -> str | None:
    """A stopping rule counted in each group, and lacked a last look that is off its grid. There were no warnings."""
    if "design" not in stored:
        return None
    stored["design_warnings"] = fresh["design_warnings"]
    if not (rule := spec.stopping_rule):
        return None
    lacks_last = any((row["n"] - rule.start) % rule.step for row in fresh["design"])
    if stored["n_counts"] == fresh["n_counts"] and not lacks_last:
        return None
    return _take_design(stored, fresh, f"did not look when a run does, which counts {fresh['n_counts']}")


def _design_truth(stored: Record, fresh: Record, spec: Spec) -> str | None:
    """Which hypothesis is true could be misjudged, for a truth that is drawn or has levels."""
    design = spec.settings.design
    if "design" not in stored or not design or all(map(_is_number, design.truth.values())):
        return None
    pairs = list(zip(stored["design"], fresh["design"], strict=False))
    decides_alike = all(_rates_agree(*pair, ("above", "below")) for pair in pairs)
    if not decides_alike or all(_rates_agree(*pair, ("compelling", "misleading")) for pair in pairs):
        return None
    return _take_design(stored, fresh, "misjudged which hypothesis is true")


def _take_design(stored: Record, fresh: Record, fault: str) -> str | None:
    stored |= {key: fresh[key] for key in ("design", "n_counts", "smallest_n", "failures")}
    return _remark(f"Its design analysis {fault}", list(map(_rates_in_words, fresh["design"])))


def _rates_in_words(row: Record) -> str:
    names = ("compelling", "misleading", "undecided") if row["compelling"] is not None else ("undecided",)
    return f"at n = {row['n']} the rates are {', '.join(f'{row[name]:.1%} {name}' for name in names)}"


def _is_number(value: Any) -> bool:
    try:
        return isinstance(value, str) and math.isfinite(read_number(value))
    except ValueError:
        return False


def _rates_agree(stored: Record, fresh: Record, names: Sequence[str]) -> bool:
    return all(
        stored[name] is fresh[name]
        if None in (stored[name], fresh[name])
        else abs(stored[name] - fresh[name]) <= ERRORS * fresh["errors"][name]
        for name in names
    )


def _saved_filter(stored: Record, fresh: Record, spec: Spec) -> str | None:
    """The rows that a filter in the data's file left out were not on the account."""
    right = fresh.get("data") or {}
    filters = [removal for removal in right.get("steps", {}).get("removals", ()) if removal["step"] == "filter"]
    if not filters:
        return None
    stored["data"] |= {"rows": right["rows"], "steps": right["steps"]}
    return (
        f"A filter saved in its data file left out {filters[0]['rows']:,} of {right['rows']['read']:,} rows. The plan "
        "does not ask for that, and the result counts it neither as a removal nor as a deviation. Report it as both."
    )


def _miscounted_participants(stored: Record, fresh: Record, spec: Spec) -> str | None:
    """A column named `response` was taken for the participant, and so was the one name of files in several folders."""
    steps, right = ((record.get("data") or {}).get("steps") or {} for record in (stored, fresh))
    is_one_name = steps.get("id") == "file" and steps["participants_read"] == 1
    if not (is_one_name or str(steps.get("id")).casefold() == "response") or steps["id"] == right["id"]:
        return None
    if [removal["rows"] for removal in steps["removals"]] == [removal["rows"] for removal in right["removals"]]:
        stored["data"]["steps"] = right
    return f"Its counts of participants are counts of the different values of `{steps['id']}`. Do not report them."


def _missed_mode(stored: Record, fresh: Record, spec: Spec) -> str | None:
    """Either of two random slopes can take up an effect that is left out. In a large model, only one was tried."""
    told = []
    for old, right in zip(stored.get("comparisons", ()), fresh.get("comparisons", ()), strict=False):
        error = max(float(right["error"]), min(float(old["error"]), spec.settings.sampling.precision))
        if "branches" in right["diagnostics"] and abs(float(old["log_bf"]) - right["log_bf"]) > ERRORS * error:
            told.append(f"the log BF of {right['numerator']} vs {right['denominator']} is {right['log_bf']:.2f}")
    if told:
        stored |= {key: fresh[key] for key in _FROM_THE_COMPARISONS if key in stored}
    return _remark("It overlooked that either of two random slopes can stand in for an absent effect", told)


def _remark(fault: str, right_values: list[str]) -> str | None:
    return f"{fault}. Rightly, {'; '.join(right_values)}." if right_values else None


_CORRECTIONS = (
    Correction((0, 4), _post_hoc_pairing),
    Correction((0, 4), _averaged_logs),
    Correction((0, 4), _last_look),
    Correction((0, 4), _design_looks),
    Correction((0, 4), _design_truth),
    Correction((0, 4), _saved_filter),
    Correction((0, 6), _miscounted_participants),
    Correction((0, 7), _missed_mode),
)
