"""Operations as Python text."""

from __future__ import annotations

import ast
import re
from collections.abc import Sequence

from sdspec.maths.functions import OPERATIONS
from sdspec.model.graph.expressions import Apply, Expr


def literal_text(value: float) -> str:
    return repr(float(value)).replace("inf", "math.inf").replace("nan", "math.nan")


def mentions(node: Expr) -> list[Expr]:
    """Its operands, each as often as its template names it."""
    if not isinstance(node, Apply):
        return []
    places = re.findall(r"\{(\d*)\}", OPERATIONS[node.operation].template)
    return [node.operands[int(place or position)] for position, place in enumerate(places)]


def filled(template: str, operands: Sequence[str]) -> str:
    """With just the brackets that keep the order of the operations."""
    return tidied(template.format(*(f"({operand})" for operand in operands)))


def tidied(formula: str) -> str:
    return ast.unparse(_without_double_signs(ast.parse(formula, mode="eval").body))


def _without_double_signs(tree: ast.expr) -> ast.expr:
    """Each of these rewrites gives the same value to the last bit."""
    match tree:
        case ast.UnaryOp(ast.USub(), ast.UnaryOp(ast.USub(), inner)):
            return inner
        case ast.UnaryOp(ast.USub(), ast.BinOp(ast.UnaryOp(ast.USub(), positive), ast.Mult(), other)):
            return ast.BinOp(positive, ast.Mult(), other)
        case ast.BinOp(ast.UnaryOp(ast.USub(), ast.Constant(1.0)), ast.Mult(), other):
            return ast.UnaryOp(ast.USub(), other)
        case ast.BinOp(ast.UnaryOp(ast.USub(), left), ast.Mult(), ast.UnaryOp(ast.USub(), right)):
            return ast.BinOp(left, ast.Mult(), right)
        case ast.BinOp(left, ast.Add(), ast.UnaryOp(ast.USub(), right)):
            return ast.BinOp(left, ast.Sub(), right)
        case ast.BinOp(left, ast.Add(), ast.BinOp(ast.UnaryOp(ast.USub(), positive), ast.Mult(), other)):
            return ast.BinOp(left, ast.Sub(), ast.BinOp(positive, ast.Mult(), other))
    return tree
