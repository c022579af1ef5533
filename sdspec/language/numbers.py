"""Numbers in a spec's settings, which may be plain arithmetic such as `1/3` or `sqrt(2)/2`."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable

from sdspec.errors import SpecError
from sdspec.language.parsing import parse_expression
from sdspec.language.syntax import Node

_OPERATIONS: dict[tuple[str, str], Callable[..., float]] = {
    ("binary", "+"): operator.add,
    ("binary", "-"): operator.sub,
    ("binary", "*"): operator.mul,
    ("binary", "/"): operator.truediv,
    ("binary", "^"): math.pow,
    ("unary", "-"): operator.neg,
    ("unary", "+"): operator.pos,
    ("call", "sqrt"): math.sqrt,
    ("call", "log"): math.log,
    ("call", "exp"): math.exp,
}


def read_number(text: object) -> float:
    try:
        try:
            value = float(str(text))
        except ValueError:
            value = _fold(parse_expression(str(text)))
    except (SpecError, KeyError, TypeError, ValueError, ArithmeticError):
        raise ValueError("should be a number, such as 0.5 or 1/3") from None
    if not math.isfinite(value):
        raise ValueError("should be a finite number")
    return value


def _fold(node: Node) -> float:
    return float(node.text) if node.kind == "number" else _OPERATIONS[node.kind, node.text](*map(_fold, node.children))
