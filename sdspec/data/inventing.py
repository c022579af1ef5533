"""Stand-in data of the right shape, so that a plan can be checked before any data exist."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sdspec.data.columns import Column, fold
from sdspec.data.dataset import Dataset
from sdspec.data.preparing import data_names, inline_data
from sdspec.language.syntax import Node
from sdspec.spec.loading import Spec

_MOST_ROWS = 20_000


def model_nodes(spec: Spec) -> list[Node]:
    return [
        node
        for statement in spec.statements()
        for root in (*statement.targets, statement.value)
        for node in root.walk()
    ]


def mentioned_levels(spec: Spec) -> dict[str, list[str]]:
    """The columns that serve as factors, with the levels that the spec names."""
    nodes = [*model_nodes(spec), *(node for claim in spec.claims.values() for node in claim.where.walk())]
    indices = {t.text: t.children for s in spec.statements() for t in s.targets if t.kind == "index"}
    levels: dict[str, list[str]] = {}
    for node in nodes:
        if node.kind == "index":
            for used, declared in zip(node.children, indices.get(node.text, node.children), strict=False):
                named = [used.text] if used.kind in ("string", "number") else []
                levels.setdefault(declared.text if named else used.text, []).extend(named)
        elif node.kind == "comparison" and (texts := [child.text for child in node.children if child.kind == "string"]):
            for name in (child.text for child in node.children if child.kind == "name"):
                levels.setdefault(name, []).extend(texts)
    return {name: list({fold(level): level for level in found}.values()) for name, found in levels.items()}


def invent(spec: Spec) -> Dataset:
    inline, scalars = inline_data(spec)
    names = [name for name in data_names(spec) if name not in inline and name not in scalars]
    declared = {fold(name): levels for name, levels in spec.settings.data.levels.items()}
    factors = {
        name: declared.get(fold(name)) or [*named, *(f"{i}00" for i in range(1, 4 - len(named)))]
        for name, named in mentioned_levels(spec).items()
        if name in names
    }
    shape = [len(levels) for levels in factors.values()]
    categories = any(draw.value.text == "Multinomial" for draw in spec.likelihood)
    count = math.prod(shape) * (1 if categories else max(2, math.ceil((40 + 2 * len(names)) / math.prod(shape))))
    count = min(_MOST_ROWS, next(iter(map(len, inline.values())), count))
    rng, rows = np.random.default_rng(0), np.arange(1, count + 1)
    columns = {}
    for name in names:
        if name in factors:
            stride = math.prod(shape[: list(factors).index(name)]) if math.prod(shape) <= count else 1
            cells = rows // stride % len(factors[name])
            columns[name] = Column(name, "the data", cells, rows, tuple(factors[name]), declared=tuple(factors[name]))
        else:
            columns[name] = Column(name, "the data", _numbers(spec, name, rng, count), rows)
    kept = {
        name: replace(c, declared=tuple(declared[fold(name)])) if fold(name) in declared else c
        for name, c in inline.items()
    }
    return Dataset({**kept, **columns}, scalars, invented=True)


def _numbers(spec: Spec, name: str, rng: np.random.Generator, count: int) -> np.ndarray:
    """Values on both sides of every number that the column is compared with."""
    marks = [
        float(child.text)
        for node in model_nodes(spec)
        if node.kind == "comparison" and Node("name", name) in node.children
        for child in node.children
        if child.kind == "number"
    ]
    return (
        rng.choice([mark + step for mark in marks for step in (-1, 0, 1)], count)
        if marks
        else rng.uniform(0.1, 0.9, count)
    )
