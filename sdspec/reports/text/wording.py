"""Numbers and findings in words, shared by the terminal, the report and notebooks."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from sdspec.errors import listing
from sdspec.inference.results import Analysis, Comparison
from sdspec.spec.loading import Spec
from sdspec.spec.spaces import effect_name
from sdspec.workflow.registration.locks import Standing
from sdspec.workflow.registration.records import Rehearsal

REHEARSAL = "Rehearsal on noise: no number in it is a result."
BANDS = ((1, "anecdotal"), (3, "moderate"), (10, "strong"), (30, "very strong"), (100, "extreme"))
"""Jeffreys's bands as JASP words them, each with the Bayes factor at which it starts."""


_RAISED = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
_UNSCRIPTED = str.maketrans("₀₁₂₃₄₅₆₇₈₉₊₋⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789+−0123456789−")
_LEFT_OPEN = {"headline": "which comparison comes first", "spellings": "how levels in `values` are spelled"}


def factor(log_bf: float) -> str:
    """Three significant digits, also past the range of a double."""
    if math.isinf(log_bf):
        return "infinite" if log_bf > 0 else "0"
    if -7 < log_bf < 11.5:
        return number(math.exp(log_bf))
    exponent, fraction = divmod(log_bf / math.log(10), 1)
    carry = round(10**fraction, 2) >= 10
    return f"{10 ** (fraction - carry):.2f}e{int(exponent) + carry:+d}"


def number(value: float, digits: int = 3) -> str:
    return f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e9 else f"{value:#.{digits}g}".removesuffix(".")


def plain(value: float) -> str:
    return f"{value:.6g}"


def threshold(value: float) -> str:
    return f"1/{1 / value:.6g}" if value < 1 and abs(1 / value - round(1 / value)) < 1e-9 else plain(value)


def log_with_error(comparison: Comparison) -> str:
    value = comparison.log_bf
    error = comparison.error
    if math.isinf(value):
        return "+inf" if value > 0 else "-inf"
    return f"{value:.4f} ± {error:.0e}".replace("e-0", "e-") if 0 < error < 1e-4 else f"{value:.4f} ± {error:.4f}"


def probability(value: float) -> str:
    return "< 0.001" if 0 < value < 0.001 else "> 0.999" if 0.999 < value < 1 else f"{value:.3f}"


def within(value: float, width: float) -> str:
    """As many decimals as an interval of this width warrants."""
    decimals = 2 - math.floor(math.log10(width)) if width > 0 else 3
    return f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}" if -9 < decimals < 9 else f"{value:.3g}"


def label(comparison: Comparison) -> str:
    return f"{comparison.numerator} vs {comparison.denominator}"


def estimator(comparison: Comparison) -> str:
    return comparison.estimator + (" (approximation)" if comparison.approximate else "")


def band(log_bf: float) -> str:
    return [name for start, name in BANDS if abs(log_bf) >= math.log(start)][-1]


def percent_error(comparison: Comparison) -> str:
    """A standard error in the log, as a share of the Bayes factor."""
    percent = 100 * math.expm1(min(comparison.error, 20))
    return "< 0.01%" if percent < 0.01 else f"{percent:,.0f}%" if percent >= 10 else f"{percent:.2g}%"


def journal_factor(log_bf: float) -> str:
    """With a power of ten in place of an e."""
    digits, _, exponent = factor(log_bf).partition("e") if math.isfinite(log_bf) else (factor(log_bf), "", "")
    return times_ten(digits, int(exponent)) if exponent else digits


def times_ten(digits: str, exponent: int) -> str:
    return f"{digits} × 10{str(exponent).translate(_RAISED)}"


def deciding_sides(
    spec: Spec, named: Callable[[str], str] = str, called: Callable[[str], str] = str
) -> tuple[str, str]:
    """What a decision can be for. `named` gives the words for an effect or a column, and `called` for a hypothesis."""
    if (effect := spec.tested_effect) is None:
        return called(spec.decided[0]), called(spec.decided[1])
    words = spec.settings.labels.get(effect) or " × ".join(map(named, effect.split(":")))
    is_reversed = spec.space and spec.decided[::-1] in spec.space.pairs
    holding, lacking = f"including {words}", f"leaving out {words}"
    if spec.pool:
        holding, lacking = spec.pool.presence(effect, named), f"no {spec.pool.noun(effect, named)}"
    # Only the default priors are known to be of a whole effect, and to lie evenly around 0.
    if spec.short and spec.short.has_default_priors:
        article, noun = ("a", "main effect") if _interaction_stays(spec, effect) else ("an", "effect")
        holding, lacking = f"{article} {noun} of {words}", f"no {noun} of {words}"
    return (lacking, holding) if is_reversed else (holding, lacking)


def _interaction_stays(spec: Spec, effect: str) -> bool:
    """Whether the side without a single predictor still has an interaction with it."""
    assert spec.short and spec.short.predictor
    terms = {effect_name(term): set(term) for term in spec.short.predictor.effects}
    weighed = spec.space.effects if spec.space else ()
    return len(terms.get(effect, ())) == 1 and any(
        term > terms[effect] for name, term in terms.items() if name not in weighed
    )


def rule(spec: Spec, pair: tuple[str, str]) -> str:
    decision = spec.settings.decision
    assert decision
    above, below = threshold(decision.above), threshold(decision.below)
    factor = "its Bayes factor" if spec.tested_effect else f"the Bayes factor of {pair[0]} vs {pair[1]}"
    return f"for {pair[0]} if {factor} is at least {above}, and for {pair[1]} if it is at most {below}"


def outcome(verdict: str | None, pair: tuple[str, str]) -> str:
    return {"above": f"for {pair[0]}", "below": f"for {pair[1]}", "undecided": "undecided", None: "withheld"}[verdict]


def status(spec: Spec) -> str:
    return "exploratory" if spec.exploratory else "confirmatory"


def heading(spec: Spec) -> str:
    return f"Test {spec.test} ({status(spec)})" + (f": {about(spec)}" if about(spec) else "")


def about(spec: Spec) -> str:
    return spec.settings.label or spec.title


def not_run(names: Sequence[str]) -> str:
    return f"Not run here: {listing(names, 1000, '')}."


def unscripted(text: str) -> str:
    """For where subscripts and superscripts are set otherwise, or not at all."""
    return text.translate(_UNSCRIPTED)


def short_decision(analysis: Analysis, pair: tuple[str, str] | None = None) -> str:
    stop = analysis.stop
    went_on = f", at the stop (n = {stop.n}); collection went on" if stop and stop.went_on else ""
    return (
        outcome(analysis.verdict, pair or deciding_sides(analysis.spec)) + went_on
        if analysis.spec.settings.decision
        else ""
    )


def at_the_stop(analysis: Analysis) -> str:
    """What a verdict needs added under a stopping rule."""
    if (stop := analysis.stop) is None:
        return ""
    if not stop.n:
        return ", on the data so far: the registered stop is not reached"
    maximum = analysis.spec.stopping_rule and analysis.spec.stopping_rule.stop
    where = f", at the registered stop (n = {stop.n})"
    if maximum and stop.n < maximum:
        where += f", before the maximum of {maximum}"
    elif maximum:
        where += ", which was the maximum"
    if not stop.went_on:
        return where
    at_stop = f"was {factor(stop.comparison.log_bf)}" if stop.comparison else "could not be computed"
    return f"{where}, where the Bayes factor {at_stop}. Collection went on to n = {stop.available}"


def decision(analysis: Analysis, pair: tuple[str, str] | None = None) -> str | None:
    """`pair` gives the deciding hypotheses other names."""
    if analysis.spec.settings.decision is None:
        return None
    pair = pair or deciding_sides(analysis.spec)
    verdict = outcome(analysis.verdict, pair) + at_the_stop(analysis)
    text = f"Decision: {verdict}. The rule decides {rule(analysis.spec, pair)}."
    close = " The Bayes factor is within two errors of a threshold: a finer `precision` may change this."
    return text + close if analysis.verdict and analysis.is_close_call else text


def registration(standing: Standing, subject: str = "This run") -> str:
    lock = f"{standing.lock} (SHA-256 {standing.sha256[:12]})"
    if standing.deviations:
        said = f"{subject} deviates from {lock}. Reason given: {standing.reason}"
    else:
        unfixed = " or ".join(_LEFT_OPEN[key] for key in standing.left_open)
        caveat = f" That lock is of version 0.1, and does not fix {unfixed}." if unfixed else ""
        said = f"{subject} is as registered in {lock}.{caveat}"
    return f"{said.removesuffix('.')}. {relabelling(standing)}" if standing.relabelled else said


def rehearsal(run: Rehearsal) -> str:
    def these(names: Sequence[str]) -> str:
        return f"{listing(names, 6)} {'were' if names[1:] else 'was'}"

    ways = [] if run.has_real_rows else ["the rows were invented to fit the plan"]
    ways += [f"{these(run.shuffled)} shuffled among the rows"] if run.shuffled else []
    if run.invented:
        ways.append(f"{these(run.invented)} replaced by invented values, since shuffling would not hide the result")
    return f"{REHEARSAL} Here {', and '.join(ways)}."


def relabelling(standing: Standing) -> str:
    changes = (
        f"{change.subject} was {_in_quotes(change.before)} and is {_in_quotes(change.after)}"
        for change in standing.relabelled
    )
    return f"Labels have changed since the lock: {'; '.join(changes)}."


def _in_quotes(label: str | None) -> str:
    return "none" if label is None else f"“{label}”"


def diagnostics(comparison: Comparison) -> str:
    formats = {
        "draws": "{:,.0f} draws", "r_hat": "R-hat {:.3f}", "ess": "effective sample size at least {:,.0f}",
        "effective_terms": "{:,.0f} effective terms", "pareto_k": "Pareto k {:.2f}",
    }  # fmt: skip
    shown = dict(comparison.diagnostics)
    if shown.get("largest_share", 1) * shown.get("draws", 0) < 20:
        # The fitted shape means nothing where no term stands out.
        shown.pop("pareto_k", None)
    return ", ".join(text.format(shown[key]) for key, text in formats.items() if key in shown)
