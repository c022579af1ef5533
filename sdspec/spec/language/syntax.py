"""Syntax trees. Two trees are equal when they differ only in where they were written."""

from __future__ import annotations

from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from typing import Literal

from sdspec.errors import Span

Kind = Literal["number", "string", "name", "index", "call", "keyword", "group", "unary", "binary", "comparison"]


MIRRORED = {"==": "==", "!=": "!=", ">": "<", "<": ">", ">=": "<=", "<=": ">="}
"""Each sign of comparison, for when its sides change places."""


@dataclass(frozen=True)
class Node:
    """`text` is the name, the literal or the operator; a comparison's operators are joined by spaces."""

    kind: Kind
    text: str
    children: tuple[Node, ...] = ()
    span: Span | None = field(default=None, compare=False, repr=False)
    depth: int = field(default=1, compare=False, repr=False)

    def walk(self) -> Iterator[Node]:
        stack = [self]
        while stack:
            node = stack.pop()
            yield node
            stack.extend(reversed(node.children))

    def compared(self) -> tuple[Node, ...]:
        """What a comparison, or an `in` with its list, sets against each other."""
        if self.kind == "binary" and self.text in ("in", "not in"):
            return (self.children[0], *self.children[1].children)
        return self.children if self.kind == "comparison" else ()

    def calls(self, functions: Container[str]) -> bool:
        return self.kind == "call" and self.text in functions

    def names(self) -> list[Node]:
        """The variables that it mentions, in reading order."""
        return [node for node in self.walk() if node.kind in ("name", "index")]


@dataclass(frozen=True)
class Definition:
    name: Node
    value: Node

    @property
    def targets(self) -> tuple[Node, ...]:
        return (self.name,)


@dataclass(frozen=True)
class Draw:
    """`targets ~ value`, where the value is a call of a law."""

    targets: tuple[Node, ...]
    value: Node


Statement = Definition | Draw
