"""What generated kernels call. This is plain Python; `numba_cache` compiles its text once for all models.

Every loop is bounded, and a draw that fails gives NaN, which the caller reports.
"""

import math

import numpy as np

from sdspec.maths.arrays import Array


def draw_gamma(rng: np.random.Generator, shape: float) -> float:
    # numba's sampler does not check its shape, and can loop for ever on NaN.
    return max(rng.standard_gamma(shape), 1e-300) if 0.0 < shape < math.inf else math.nan


def draw_beta(rng: np.random.Generator, a: float, b: float) -> float:
    """X / (X + Y), for X ~ Gamma(a) and Y ~ Gamma(b)."""
    first = draw_gamma(rng, a)
    return min(first / (first + draw_gamma(rng, b)), 1.0 - 1.2e-16)


def draw_truncated_normal(rng: np.random.Generator, low: float, high: float) -> float:
    """A standard normal within (low, high), by the rejection envelope that suits the interval (Robert, 1995).

    narrow:         z uniform, accepted with the chance exp((nearest^2 - z^2) / 2)
    near the mean:  z normal, accepted if it falls inside
    in a tail:      z = low + Exponential(rate), accepted with the chance exp(-(z - rate)^2 / 2)
    """
    sign = 1.0
    if low < -high:
        sign, low, high = -1.0, -high, -low
    nearest = max(low, 0.0)
    for _ in range(1000):
        if (high - low) * max(low, 1.0) < 1.0:
            z = low + (high - low) * rng.random()
            if 2.0 * rng.standard_exponential() > z * z - nearest * nearest:
                return sign * z
        elif low < 0.6:
            z = rng.standard_normal()
            if low >= 0.0:
                z = abs(z)
            if low < z < high:
                return sign * z
        else:
            rate = 0.5 * (low + math.sqrt(low * low + 4.0))
            z = low + rng.standard_exponential() / rate
            if z < high and 2.0 * rng.standard_exponential() > (z - rate) * (z - rate):
                return sign * z
    return math.nan


def draw_positive_normals(rng: np.random.Generator, x: Array, means: Array, waiting: Array) -> None:
    """Fill x with normals of sd 1 cut at 0. Rejection runs in passes over the rows still waiting, free of branches."""
    count = len(x)
    for i in range(count):
        waiting[i] = i
    for _ in range(4):
        left = 0
        for j in range(count):
            i = int(waiting[j])
            z = rng.standard_normal()
            x[i] = means[i] + max(z, -z if means[i] < 0.0 else z)
            waiting[left] = i
            left += x[i] <= 0.0
        count = left
    for j in range(count):
        i = int(waiting[j])
        x[i] = means[i] + draw_truncated_normal(rng, -means[i], math.inf)


def draw_power_normal(rng: np.random.Generator, power: float, x: float) -> float:
    """From t^(power - 1) exp(-(t - x)^2 / 2), by rejection from a normal or a gamma at its mode."""
    normal = power >= 1.0 and x * abs(x) > -0.25 * power and power + x > 1.0
    root = math.sqrt(x * x + 4.0 * (power - normal))
    mode = 0.5 * (x + root) if x > 0.0 else 2.0 * (power - normal) / (root - x)
    for _ in range(10_000):
        if normal:
            step = rng.standard_normal() / mode
            if step > -1.0:
                # step - log(1 + step) is at most this bound, which usually saves the logarithm.
                allowed = rng.standard_exponential() / (power - 1.0 + 1e-300)
                if allowed * 2.0 * (1.0 + min(step, 0.0)) > step * step or allowed > step - math.log1p(step):
                    return mode * (1.0 + step)
        else:
            t = draw_gamma(rng, power) * mode / power
            if 2.0 * rng.standard_exponential() > (t - mode) * (t - mode):
                return t
    return math.nan


def draw_normal_block(rng: np.random.Generator, x: Array, coefficients: Array, block: tuple[Array, ...]) -> None:
    """Assemble the sparse precision, eliminate in the planned order, and solve backwards with noise."""
    ends, sources, weights, updates, edges, places, reference, entries, values = block
    for position in range(len(entries)):
        total = 0.0
        for i in range(ends[position], ends[position + 1]):
            total += weights[i] * coefficients[sources[i]]
        entries[position] = total
    for i in range(len(updates)):
        entries[updates[i, 0]] -= entries[updates[i, 1]] * entries[updates[i, 2]] / entries[updates[i, 3]]
    for i in range(len(places)):
        values[i] = rng.standard_normal() / math.sqrt(entries[i])
    for i in range(len(edges) - 1, -1, -1):
        values[edges[i, 1]] -= entries[edges[i, 0]] / entries[edges[i, 1]] * values[edges[i, 2]]
    for i in range(len(places)):
        x[places[i]] = values[i] + reference[i]


def moved(value: float, step: float, low: float, high: float) -> tuple[float, float]:
    """A step on the log scale where there is one bound, and its log Jacobian: minus infinity if it leaves the range."""
    if (low > -math.inf) != (high < math.inf):
        anchor = low if low > -math.inf else high
        value = anchor + (value - anchor) * math.exp(step)
        jacobian = step
    else:
        value = value + step
        jacobian = 0.0
    return value, jacobian if low < value < high else -math.inf


def move_along(
    x: Array, start: Array, places: Array, bounds: Array, directions: Array, which: int, distance: float
) -> float:
    """Put x at this distance from `start` along one direction, and give the log Jacobian."""
    jacobian = 0.0
    for i in range(len(places)):
        x[places[i]], part = moved(start[i], distance * directions[which, i], bounds[i, 0], bounds[i, 1])
        jacobian += part
    return jacobian
