"""The canonical plan: what a spec means, with every default resolved and nothing of how it was typed."""

from __future__ import annotations

import hashlib
import json
import posixpath
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from sdspec.errors import SpecError
from sdspec.language.numbers import read_number
from sdspec.language.parsing import parse_expression
from sdspec.language.printing import show, show_hypothesis, show_number, show_statement
from sdspec.language.syntax import Draw, Node, Statement
from sdspec.model.calls import match_arguments
from sdspec.spec.loading import Spec, parse
from sdspec.spec.source import Source

Plan = dict[str, Any]


def plan_of(spec: Spec) -> Plan:
    """It is itself a valid spec. The title is left out: it changes no result."""
    plan = spec.settings.model_dump(exclude={"title"})
    sections: dict[str, Iterable[Statement]] = {
        "define": spec.definitions,
        "likelihood": spec.likelihood,
        "focal": spec.focal,
        "nuisance": spec.nuisance,
    }
    plan |= {key: _statements(statements) for key, statements in sections.items()}
    plan["hypotheses"] = {
        name: {"where": show_hypothesis(c.where), "priors": _statements(c.priors)} for name, c in spec.claims.items()
    }
    plan["compare"] = sorted(map(" vs ".join, spec.pairs))
    plan["prior_odds"] = plan["prior_odds"] or dict.fromkeys(spec.claims, 1.0)
    data = plan["data"]
    data["keep"] = spec.keep and show(spec.keep)
    data["file"] = data["file"] and posixpath.normpath(data["file"].replace("\\", "/"))
    data["values"] = {
        name: _cells(value, float if isinstance(value, list) else read_number) for name, value in data["values"].items()
    }
    if plan["decision"]:
        plan["decision"]["comparison"] = " vs ".join(spec.decided)
    for key in ("truth", "covariates", "censor") if plan["design"] else ():
        plan["design"][key] = _cells(plan["design"][key], _number_or_law)
    return json.loads(dump(plan))


def _statements(statements: Iterable[Statement]) -> list[str]:
    return sorted(show_statement(replace(s, value=_call(s.value)) if isinstance(s, Draw) else s) for s in statements)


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


def _cells(value: Any, read: Any) -> Any:
    if isinstance(value, dict):
        return {key: _cells(item, read) for key, item in value.items()}
    if isinstance(value, list):
        return [_cells(item, read) for item in value]
    with suppress(ValueError, SpecError):
        found = None if value is None else read(value)
        if not isinstance(found, float) or abs(found) < 2**53:
            return found
    return value


def dump(plan: Plan) -> str:
    return json.dumps(plan, sort_keys=True, separators=(",", ":"), ensure_ascii=False, allow_nan=False)


def digest(plan: Plan) -> str:
    return hashlib.sha256(dump(plan).encode()).hexdigest()


def spec_of(plan: Plan, name: str, folder: Path) -> Spec:
    return parse(_as_text(plan), Source(name, "the plan"), folder)


def _as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_text(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_as_text(item) for item in value]
    return show_number(value) if isinstance(value, float) else str(value)
