"""The canonical plan: what a spec means, with every default resolved and nothing of how it was typed."""

from __future__ import annotations

import hashlib
import json
import math
import operator
import posixpath
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

from sdspec.data.formulas.usage import factor_names
from sdspec.data.table.numerals import read_numeral
from sdspec.errors import SpecError
from sdspec.model.laws.calls import match_arguments
from sdspec.spec.column_steps import ColumnSteps
from sdspec.spec.documents import Document, Suite
from sdspec.spec.language.numbers import read_number
from sdspec.spec.language.parsing import parse_expression
from sdspec.spec.language.printing import show, show_hypothesis, show_number, show_statement
from sdspec.spec.language.spelling import fold
from sdspec.spec.language.syntax import Draw, Node, Statement
from sdspec.spec.loading import Pair, Spec, parse, read_pairs
from sdspec.spec.schema import REGION
from sdspec.spec.source import Source
from sdspec.version import FORMAT

Plan = dict[str, Any]


REFINEMENTS = ("headline", "spellings")
"""Keys that a plan has only where they matter, and that version 0.1 did not write. Without them a plan is a spec."""


_UNWRITTEN_DEFAULTS: list[tuple[list[str], str, object]] = [
    (["data"], "id", None), (["data"], "gather", None), (["data"], "exclude", []),
    (["data"], "saved_filter", None), (["data"], "saved_weights", None),
    (["data", "average"], "using", "mean"), (["sequential"], "stopping", True), (["sequential"], "per", None),
    (["data"], "join", []), (["data"], "scales", {}), (["data"], "compute", []),
    (["design"], "items", None), (["design"], "next", None), (["models"], "forms", {}),
    ([], "models", None), ([], "post_hoc", []),
]  # fmt: skip
"""Keys that version 0.1 lacked. A plan that does not use them keeps the hash that it had."""


def plan_of(spec: Document) -> Plan:
    """The title and the labels are left out: they change no result. Each of several tests is written out in full."""
    if isinstance(spec, Suite):
        tests = {name: plan_of(test) | {"exploratory": test.exploratory} for name, test in spec.tests.items()}
        return json.loads(dump({"sdspec": FORMAT, "tests": tests}))
    plan = {key: value for key, value in spec.settings.model_dump().items() if key not in ("title", "label", "labels")}
    sections: dict[str, Iterable[Statement]] = {
        "define": spec.definitions,
        "likelihood": spec.likelihood,
        "focal": spec.focal,
        "nuisance": spec.nuisance,
    }
    plan |= {key: _statements(statements) for key, statements in sections.items()}
    plan["hypotheses"] = {
        name: {"where": show_hypothesis(claim.where), "priors": _statements(claim.priors)}
        for name, claim in spec.claims.items()
    }
    plan["hypotheses"] |= {name: {"mix": weights} for name, weights in spec.mixes.items()}
    if spec.space:
        plan["models"] |= {
            "effects": {effect: sorted(parameters) for effect, parameters in spec.space.effects.items() if parameters},
            "prior": spec.space.prior,
        }
        if not plan["models"]["effects"]:
            del plan["models"]["effects"]
    for effect, forms in spec.forms.items():
        for form in forms:
            plan["models"]["forms"][effect][form.name]["priors"] = _statements(form.statements)
    plan["compare"] = sorted(_comparison(spec, pair) for pair in spec.pairs)
    if len(spec.pairs) > 1 and not spec.settings.decision:
        plan["headline"] = _comparison(spec, spec.decided)
    if spellings := _spellings(spec):
        plan["spellings"] = spellings
    plan["prior_odds"] = plan["prior_odds"] or dict.fromkeys(spec.settings.hypotheses, 1.0)
    plan["sensitivity"] = {name: grid or REGION for name, grid in plan["sensitivity"].items()}
    _settle_data(plan["data"], spec)
    if plan["decision"]:
        plan["decision"]["comparison"] = _comparison(spec, spec.decided)
    if plan["design"]:
        _settle_design(plan["design"])
    for path, key, default in _UNWRITTEN_DEFAULTS:
        section = reduce(operator.getitem, path, plan)
        if section and section[key] == default:
            del section[key]
    return json.loads(dump(plan))


def _settle_data(data: Plan, spec: Spec) -> None:
    for table in (data, *data["join"].values()):
        table["file"] = table["file"] and posixpath.normpath(table["file"].replace("\\", "/"))
    _settle_column_steps(data, spec.column_steps)
    data["values"] = {
        name: _cells(value, float if isinstance(value, list) else read_number) for name, value in data["values"].items()
    }
    data["keep"] = spec.keep and show(spec.keep)
    # These two have an order, which a JSON object with sorted keys would lose.
    data["exclude"] = [[name, show(condition)] for name, condition in spec.rules.items()]
    if data["gather"]:
        data["gather"]["columns"] = list(map(list, data["gather"]["columns"].items()))
    if data["spread"] and len(factors := data["spread"]["by"]) == 1:
        data["spread"]["by"] = factors[0]
    if data["average"]:
        columns = sorted(set(data["average"]["column"]))
        data["average"]["column"] = columns if len(columns) > 1 else columns[0]


def _settle_column_steps(data: Plan, steps: ColumnSteps) -> None:
    """The joins and the lines of `compute` have an order, since each can use the ones before it."""
    data["join"] = [
        [name, data["join"][name] | {"by": {key: show(formula) for key, formula in keys.items()}}]
        for name, keys in steps.keys.items()
    ]
    for name, scale in steps.scales.items():
        points = list(map(show_number, scale.numeric_points)) if scale.numeric_points else scale.points
        items = {"items": sorted(scale.items), "reversed": sorted(set(scale.reversed))}
        data["scales"][name] |= items | {"points": points, "least": scale.needed_answers}
    data["compute"] = list(map(show_statement, steps.computations))


def _settle_design(design: Plan) -> None:
    for key in ("truth", "covariates", "censor"):
        design[key] = _cells(design[key], _number_or_law)
    if items := design["items"]:
        items["covariates"] = _cells(items["covariates"], _number_or_law)


def _comparison(spec: Spec, pair: Pair) -> str:
    plain = " vs ".join(pair)
    return plain if read_pairs(plain, spec.side_names) == [pair] else "`{}` vs `{}`".format(*pair)


def _spellings(spec: Spec) -> dict[str, list[str]]:
    """Lists written in the spec, as typed, where cells that read as one number can differ in meaning."""
    data = spec.settings.data
    factors = set(map(fold, factor_names(spec)))

    def may_differ(name: str, cells: list[str]) -> bool:
        numerals = [cell for cell in cells if isinstance(_cells(cell, float), float)]
        has_odd_numerals = any(math.isnan(read_numeral(numeral.strip(), "point")) for numeral in numerals)
        return bool(numerals and (fold(name) in factors or data.missing_codes or has_odd_numerals))

    return {name: cells for name, cells in data.values.items() if isinstance(cells, list) and may_differ(name, cells)}


def _statements(statements: Iterable[Statement]) -> list[str]:
    return sorted(
        show_statement(replace(statement, value=_call(statement.value)) if isinstance(statement, Draw) else statement)
        for statement in statements
    )


def _call(call: Node) -> Node:
    arguments, options = match_arguments(call)
    return Node(
        "call", call.text, (*arguments.values(), *(Node("keyword", name, (value,)) for name, value in options.items()))
    )


def _number_or_law(text: str) -> float | str:
    with suppress(ValueError):
        return read_number(text)
    node = parse_expression(text)
    return show(_call(node) if node.kind == "call" else node)


def _cells(value: object, read: Callable[[str], float | str]) -> object:
    """With each cell as `read` gives it. One that it cannot read, or that a double cannot hold, stays as typed."""
    if isinstance(value, dict):
        return {key: _cells(item, read) for key, item in value.items()}
    if isinstance(value, list):
        return [_cells(item, read) for item in value]
    with suppress(ValueError, SpecError):
        parsed = None if value is None else read(str(value))
        if not isinstance(parsed, float) or abs(parsed) < 2**53:
            return parsed
    return value


def dump(plan: Plan) -> str:
    return json.dumps(plan, sort_keys=True, separators=(",", ":"), ensure_ascii=False, allow_nan=False)


def digest(plan: Plan) -> str:
    return hashlib.sha256(dump(plan).encode()).hexdigest()


def spec_of(plan: Plan, name: str, folder: Path) -> Document:
    if "tests" not in plan:
        return _one_spec(plan, name, folder)
    tests = {
        test: replace(
            _one_spec(without(test_plan, ["exploratory"]), name, folder),
            test=test,
            exploratory=test_plan["exploratory"],
        )
        for test, test_plan in plan["tests"].items()
    }
    return Suite("", Source(name, "the plan"), folder, tests)


def _one_spec(plan: Plan, name: str, folder: Path) -> Spec:
    tree = _as_text(without(plan, REFINEMENTS))
    if "headline" in plan:
        tree["compare"] = [plan["headline"], *tree["compare"]]
    for section, key in (
        (tree["data"], "exclude"),
        (tree["data"], "join"),
        (tree["data"].get("gather", {}), "columns"),
    ):
        if key in section:
            section[key] = dict(section[key])
    if "spellings" in plan:
        tree["data"]["values"] |= plan["spellings"]
    return parse(tree, Source(name, "the plan"), folder)


def restated(plan: Plan, spec: Document) -> Plan:
    """A stored plan, and its spec, in today's form: a key added since then shows with its default, not as a change.

    It gains no refinement, since it never fixed those.
    """
    return without(plan_of(spec), set(REFINEMENTS) - plan.keys())


def without(plan: Plan, keys: Iterable[str]) -> Plan:
    return {key: value for key, value in plan.items() if key not in keys}


def _as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_text(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_as_text(item) for item in value]
    return show_number(value) if isinstance(value, float) else str(value)
