"""The text of a new spec: its keys, with comments that say what else it could hold."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from sdspec.spec.expanding import long_form_lines
from sdspec.spec.loading import Spec
from sdspec.spec.schema import Sampling
from sdspec.spec.short.form import ShortForm
from sdspec.spec.short.kinds.of_formula import OfFormula
from sdspec.spec.short.references import References
from sdspec.spec.spaces import effect_name
from sdspec.spec.writing import in_one_line, indented, lines_of, scalar
from sdspec.workflow.rehearsal.open_points import PLACEHOLDER

_ON_DATA = {
    "file": "relative to this spec",
    "missing": "at a row with a gap, `error` stops, and `drop` leaves it out",
    "keep": "the other levels are left out",
    "levels": "these columns are factors; any other level is an error",
    "gather": "one row for each participant and condition",
    "average": "the mean of any repeated trials",
    "spread": "pairs are matched by id",
}


def spec_lines(spec: Spec, made_up: list[str], *, with_formulas: bool) -> Iterator[str]:
    """`made_up` names the numbers that are only examples."""
    short = spec.short
    assert short
    tree = short.formulas if with_formulas else short.written
    yield from textwrap.wrap(short.kind.question, 100, initial_indent="# ", subsequent_indent="# ")
    yield "# Next: `sdspec check` this file, `sdspec lock` it to preregister, then `sdspec run` it."
    yield from lines_of({key: tree[key] for key in ("sdspec", "title")}, {})
    if data := tree.get("data"):
        yield from ("", "data:")
        if "missing" in data and "file" not in data:
            yield "  # file: data.csv  # name it once you have it: a lock without it takes any file"
        yield from indented(data_lines(data, made_up))
    if "missing" in (data or ()):
        yield "  # exclude: {minors: age < 18}  # named rules, applied in order"
    if with_formulas:
        yield from long_form_lines(spec, leaving_out=("sdspec", "title", "data"))
        yield from ("", *_computing())
    else:
        yield from ("", *analysis_lines(short, short.written["analysis"], made_up), *_hypotheses(spec, short))
    yield from ("", "# Your words for the report, a decision rule, and a check of how much the prior matters:")
    if "labels" not in tree and (column := next(iter(short.columns), None)):
        yield f"# labels: {in_one_line({column: 'its name in a paper'})}"
    yield f"# decision: {{comparison: {scalar(_of_interest(spec, short))}, above: 6, below: 1/6}}"
    scale = short.scale_constant or next(iter(spec.settings.constants))
    yield f"# sensitivity: {{{scale}: {{from: 0.2, to: 1.5, steps: 14}}}}"


def has_word(text: str, word: str) -> bool:
    return bool(re.search(rf"(?<![\w.]){re.escape(word)}(?![\w.])", text))


def marked(lines: Iterable[str], placeholders: Sequence[str]) -> Iterator[str]:
    """A line whose value holds any of these words gets a mark, in place of its comment."""
    for line in lines:
        code = line.partition("  # ")[0]
        is_ours = code.lstrip().startswith(("#", "title:", "kind:")) or code.endswith(":")
        words = [word for word in placeholders if not is_ours and has_word(code.partition(": ")[2] or code, word)]
        if words and code.strip() == "missing: error":
            words = [_ON_DATA["missing"]]
        yield f"{code}  # {PLACEHOLDER}: {', '.join(words)}" if words else line


def data_lines(data: Mapping[str, Any], made_up: list[str]) -> Iterator[str]:
    for key, value in data.items():
        comment = f"replace {', '.join(made_up)} with yours" if key == "values" and made_up else _ON_DATA.get(key, "")
        first, *others = lines_of({key: value}, {})
        yield from (f"{first}  # {comment}" if comment else first, *others)


def analysis_lines(short: ShortForm, analysis: Mapping[str, Any], made_up: list[str]) -> Iterator[str]:
    comments = dict.fromkeys(made_up, "replace with yours")
    comments |= {constant.key: constant.note for constant in short.constants.values() if constant.key}
    yield from ("analysis:", *indented(lines_of(analysis, comments, holds_a_spec=False)))
    if (effect := short.effect_beside_covariates) and "test" not in analysis:
        yield f"  # test: {in_one_line([effect_name(effect)])}  # to test this alone, with the rest in every model"


def _hypotheses(spec: Spec, short: ShortForm) -> Iterator[str]:
    compared = [" vs ".join(pair) for pair in spec.pairs if not spec.space or pair not in spec.space.pairs]
    compared += ["the models with and without each effect"] if spec.space else []
    words = f"This compares {'; '.join(compared)}. `sdspec check` shows what each means, and the formulas."
    predictor = short.predictor
    has_example = predictor and (any(predictor.factors.values()) or predictor.numbers)
    words += " Hypotheses of your own replace the default ones:" if has_example else ""
    yield from ("", *textwrap.wrap(words, 100, initial_indent="# ", subsequent_indent="# "))
    if predictor and has_example:
        example = References(predictor, ()).example
        lines = lines_of({"hypotheses": {"same": example("="), "more": example(">")}}, {})
        yield from (f"# {line}" for line in lines)


def _of_interest(spec: Spec, short: ShortForm) -> str:
    """All effects against none would decide on a covariate too."""
    effect = short.effect_beside_covariates
    if effect and isinstance(short.kind, OfFormula) and not short.kind.test and short.predictor:
        if spec.space:
            return f"with {effect_name(effect)} vs without {effect_name(effect)}"
        parameters = set(short.predictor.effects[effect])
        for pair in spec.pairs:
            if {name.text for name in spec.claims[pair[1]].where.names()} == parameters:
                return " vs ".join(pair)
    return " vs ".join(spec.pairs[0])


def _computing() -> Iterator[str]:
    defaults = Sampling()
    yield "estimator: auto  # exact where possible; `sdspec explain` shows the choice"
    yield "sampling:  # used only where no exact route exists"
    yield f"  seed: {defaults.seed}"
    yield f"  precision: {defaults.precision}  # the standard error of each log Bayes factor"
    yield from (f"  {key}: {getattr(defaults, key)}" for key in ("chains", "warmup", "max_draws"))
