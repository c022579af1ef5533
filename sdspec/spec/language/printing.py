"""Syntax trees as text in one canonical spelling, which parses back to the same tree."""

from __future__ import annotations

import re

from sdspec.spec.language.syntax import Definition, Node, Statement

_BINDING = {"or": 1, "and": 2, "in": 4, "not in": 4, "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_NOT = 3
_COMPARISON = 4
_SIGN = 7
_ATOM = 9


def quote_name(name: str) -> str:
    plain = re.fullmatch(r"[^\W\d][\w.]*", name) and name not in ("and", "or", "not")
    return name if plain else f"`{name}`"


def quote_string(text: str) -> str:
    return f"'{text}'" if '"' in text else f'"{text}"'


def show_number(number: float) -> str:
    return repr(float(number)).removesuffix(".0")


def show_statement(statement: Statement) -> str:
    sign = "=" if isinstance(statement, Definition) else "~"
    return f"{', '.join(map(show, statement.targets))} {sign} {show(statement.value)}"


def show_hypothesis(node: Node) -> str:
    return show(node, hypothesis=True)


def _binding(node: Node) -> int:
    if node.kind == "unary":
        return _NOT if node.text == "not" else _SIGN
    return _BINDING[node.text] if node.kind == "binary" else _COMPARISON if node.kind == "comparison" else _ATOM


def show(node: Node, least: int = 0, *, hypothesis: bool = False) -> str:
    binding = _binding(node)
    parts = node.children
    if node.kind == "binary":
        left, right = (_ATOM, _SIGN) if node.text == "^" else (binding + (binding == _COMPARISON), binding + 1)
        sign = "^" if node.text == "^" else f" {node.text} "
        text = show(parts[0], left, hypothesis=hypothesis) + sign + show(parts[1], right, hypothesis=hypothesis)
    elif node.kind == "unary":
        text = ("not " if node.text == "not" else node.text) + show(parts[0], binding, hypothesis=hypothesis)
    elif node.kind == "comparison":
        text = show(parts[0], binding + 1, hypothesis=hypothesis)
        for sign, part in zip(node.text.split(), parts[1:], strict=True):
            text += f" {'=' if hypothesis and sign == '==' else sign} {show(part, binding + 1, hypothesis=hypothesis)}"
    elif node.kind == "string":
        text = node.text if hypothesis and re.fullmatch(r"[\w.]+", node.text) else quote_string(node.text)
    else:
        inner = ", ".join([show(part, 0, hypothesis=hypothesis) for part in parts])
        name = quote_name(node.text)
        group = f"({inner})" if hypothesis else f"[{inner}]"
        forms = {"index": f"{name}[{inner}]", "call": f"{name}({inner})", "keyword": f"{name}={inner}", "group": group}
        text = {**forms, "number": node.text, "name": name}[node.kind]
    return f"({text})" if binding < least else text
