"""Eliminating crossed random effects, point by point. This is plain Python, whose text is compiled once for all models.

    [[A, B], [B', C]]  with  A = L L'  and  W = L^-1 B  leaves the rest  C - W'W = U'U.

A has a small block for each level of the largest factor. A link is a column of B within one block: it joins that block
to one index of the rest. The dense parts go to LAPACK, which reads our upper triangles as its lower ones.
"""

import math
from typing import Any

import numpy as np

from sdspec.maths.arrays import Array

HUGE = 1e300


def assemble(entries: Array, steady: Any, varying: Any, point: int) -> None:
    """The entries that all points share, plus this point's coefficients times their weights."""
    entries.fill(0.0)
    positions, values = steady
    for i in range(len(positions)):
        entries[positions[i]] = values[i]
    positions, sources, weights, coefficients = varying
    for i in range(len(positions)):
        entries[positions[i]] += weights[i] * coefficients[point, sources[i]]


def eliminate_blocks(blocks: Array, links: Array, starts: Array) -> None:
    """In place, each block becomes its L, and its links become W. A block that is not positive definite gives NaN."""
    for level in range(len(blocks)):
        root = blocks[level]
        for i in range(len(root)):
            row = links[i, starts[level] : starts[level + 1]]
            for j in range(i + 1):
                for k in range(j):
                    root[i, j] -= root[i, k] * root[j, k]
                if j == i:
                    root[i, i] = math.sqrt(root[i, i]) if root[i, i] >= 0.0 else math.nan
                else:
                    root[i, j] /= root[j, j]
                    add_multiple(row, -root[i, j], links[j, starts[level] : starts[level + 1]])
            inverse = 1.0 / root[i, i]
            for link in range(len(row)):
                row[link] *= inverse


def add_multiple(target: Array, factor: float, source: Array) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


def dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


def subtract_sparse_squares(rest: Array, links: Array, starts: Array, targets: Array) -> None:
    """C - W'W, where each block has links to a few indices, the rising `targets`."""
    for slot in range(len(links)):
        for level in range(len(starts) - 1):
            end = np.uint64(starts[level + 1])
            for first in range(np.uint64(starts[level]), end):
                row = targets[first]
                value = links[slot, first]
                for second in range(first, end):
                    rest[row, targets[second]] -= value * links[slot, second]


def subtract_dense_squares(dsyrk: Any, rest: Array, links: Array) -> None:
    """C - W'W, where each block has a link to every index."""
    lower_and_plain = np.array([ord("L"), ord("N")], dtype=np.uint8)
    sizes = np.array([len(rest), links.size // len(rest)], dtype=np.int32)
    signs = np.array([-1.0, 1.0])
    triangle, form = lower_and_plain.ctypes, lower_and_plain[1:].ctypes
    order, depth = sizes.ctypes, sizes[1:].ctypes
    dsyrk(triangle, form, order, depth, signs.ctypes, links.ctypes, order, signs[1:].ctypes, rest.ctypes, order)


def factorise_rest(dpotrf: Any, rest: Array, corner: Array) -> None:
    """In place, the rest becomes U. Its last indices are not eliminated, and `corner` gets what is left of them.

    They need not be positive definite. A huge diagonal makes them so, and changes none of the rows above.
    """
    count = len(rest) - len(corner)
    for i in range(len(corner)):
        for j in range(i, len(corner)):
            corner[i, j] = rest[count + i, count + j]
        rest[count + i, count + i] = HUGE
    lower = np.array([ord("L")], dtype=np.uint8)
    order_and_failure = np.array([len(rest), 0], dtype=np.int32)
    order = order_and_failure.ctypes
    dpotrf(lower.ctypes, order, rest.ctypes, order, order_and_failure[1:].ctypes)
    if order_and_failure[1] != 0:
        rest.fill(math.nan)
    for i in range(len(corner)):
        for j in range(i, len(corner)):
            for k in range(count):
                corner[i, j] -= rest[k, count + i] * rest[k, count + j]
            corner[j, i] = corner[i, j]


def solve_rest(rest: Array, count: int, x: Array) -> None:
    """In place, from the last eliminated index back: x = U^-1 (noise - what the later indices add)."""
    for i in range(count - 1, -1, -1):
        x[i] = (x[i] - dot(rest[i, i + 1 :], x[i + 1 :])) / rest[i, i]


def solve_blocks(blocks: Array, links: Array, starts: Array, targets: Array, of_rest: Array, x: Array) -> None:
    """In place, for each level: x = L'^-1 (noise - W x_rest)."""
    width = blocks.shape[1]
    for level in range(len(blocks)):
        for i in range(width - 1, -1, -1):
            row = links[i, starts[level] : starts[level + 1]]
            remainder = x[level * width + i]
            if len(row) == len(of_rest):
                remainder -= dot(row, of_rest)
            else:
                for link in range(len(row)):
                    remainder -= row[link] * of_rest[targets[starts[level] + link]]
            for j in range(i + 1, width):
                remainder -= blocks[level, j, i] * x[level * width + j]
            x[level * width + i] = remainder / blocks[level, i, i]


def run(lapack: Any, layout: Any, steady: Any, varying: Any, results: Any) -> None:
    """For each point: assemble its matrix, eliminate, and turn its noise into draws."""
    dsyrk, dpotrf = lapack
    levels, width, size, starts, targets, diagonal_positions, absent_positions = layout
    diagonals, pivots, corners, roots, draws = results
    links_start = levels * width * width
    rest_start = links_start + width * len(targets)
    entries = np.empty(rest_start + size * size)
    blocks = entries[:links_start].reshape((levels, width, width))
    links = entries[links_start:rest_start].reshape((width, len(targets)))
    rest = entries[rest_start:].reshape((size, size))
    for point in range(len(diagonals)):
        assemble(entries, steady, varying, point)
        for position in absent_positions:
            entries[position] = 1.0
        for i in range(len(diagonal_positions)):
            diagonals[point, i] = entries[diagonal_positions[i]]

        eliminate_blocks(blocks, links, starts)
        if len(targets) == levels * size:
            subtract_dense_squares(dsyrk, rest, links)
        else:
            subtract_sparse_squares(rest, links, starts, targets)
        factorise_rest(dpotrf, rest, corners[point])

        for i in range(pivots.shape[1]):
            pivots[point, i] = entries[diagonal_positions[i]] * entries[diagonal_positions[i]]
        for i in range(roots.shape[1]):
            roots[point, i] = entries[i]
        for draw in range(draws.shape[1]):
            of_rest = draws[point, draw, levels * width :]
            solve_rest(rest, size - corners.shape[1], of_rest)
            solve_blocks(blocks, links, starts, targets, of_rest, draws[point, draw])
