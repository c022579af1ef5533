"""Numbers in a spec's settings, which may be plain arithmetic such as `1/3` or `sqrt(2)/2`."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from decimal import Context, Decimal

from sdspec.errors import SpecError
from sdspec.spec.language.parsing import parse_expression
from sdspec.spec.language.syntax import Node


def _rounded_once(method: str) -> Callable[..., float]:
    """A platform's exp, log and pow may differ in the last bit, and a plan's hash must not."""
    return lambda *values: float(getattr(Context(prec=_DIGITS), method)(*map(Decimal, values)))


_DIGITS = 50
_LONGEST_WHOLE = 40
_OPERATIONS: dict[tuple[str, str], Callable[..., float]] = {
    ("binary", "+"): operator.add,
    ("binary", "-"): operator.sub,
    ("binary", "*"): operator.mul,
    ("binary", "/"): operator.truediv,
    ("binary", "^"): _rounded_once("power"),
    ("unary", "-"): operator.neg,
    ("unary", "+"): operator.pos,
    ("call", "sqrt"): math.sqrt,
    ("call", "log"): _rounded_once("ln"),
    ("call", "logit"): lambda p: _rounded_once("ln")(p / (1 - p)),
    ("call", "exp"): _rounded_once("exp"),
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


def read_whole_number(text: object) -> int:
    # Digits alone are read as they stand, since a seed may be longer than a double holds.
    if str(text).isdecimal() and len(str(text)) < _LONGEST_WHOLE:
        return int(str(text))
    number = read_number(text)
    if not number.is_integer():
        raise ValueError("should be a whole number")
    return int(number)


def _fold(node: Node) -> float:
    if (node.kind, node.text) == ("name", "pi"):
        return math.pi
    return float(node.text) if node.kind == "number" else _OPERATIONS[node.kind, node.text](*map(_fold, node.children))
