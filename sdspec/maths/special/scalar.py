"""Special functions of single numbers. They use `math` alone, so that kernels can compile this very text."""

import math


def log_normal_cdf(z: float) -> float:
    """log(erfc(-z / sqrt(2)) / 2); far out, the series of phi(z) / -z * (1 - 1/z^2 + 3/z^4 - 15/z^6 + 105/z^8)."""
    if z > 0.0:
        return math.log1p(-0.5 * math.erfc(z * 0.7071067811865476))
    if z > -30.0:
        return math.log(0.5 * math.erfc(-z * 0.7071067811865476))
    w = 1.0 / (z * z)
    return -0.5 * z * z - math.log(-z) - 0.9189385332046727 + math.log1p(w * (-1 + w * (3 + w * (-15 + w * 105))))


def probit(p: float) -> float:
    """The z with Phi(z) = p, by Newton's method on log Phi. That is concave, so steps from the left never overshoot."""
    if not 0.0 < p < 1.0:
        return -math.inf if p == 0.0 else math.inf if p == 1.0 else math.nan
    log_tail = math.log(min(p, 1.0 - p))
    z = -math.sqrt(-2.0 * log_tail)
    for _ in range(50):
        log_cdf = log_normal_cdf(z)
        step = (log_tail - log_cdf) * math.exp(log_cdf + 0.5 * z * z + 0.9189385332046727)
        z += step
        if step < 1e-9:
            break
    return z if p < 0.5 else -z


def log_difference(larger: float, smaller: float) -> float:
    """log(exp(larger) - exp(smaller))."""
    return larger + math.log(-math.expm1(smaller - larger)) if larger > smaller else -math.inf


def log_between(below_low: float, below_high: float, above_low: float, above_high: float) -> float:
    """The mass of an interval from the log tail areas at its ends, by the smaller tail."""
    return log_difference(below_high, below_low) if below_low < above_high else log_difference(above_low, above_high)


def log_beta_cdf(a: float, b: float, x: float, rest: float) -> float:
    """log I_x(a, b), with `rest` = 1 - x.

    I_x(a, b) = x^a rest^b / (a B(a, b)) / the continued fraction DLMF 8.17.22, by Lentz's method. Past the mean, where
    that converges slowly, it is 1 - I_rest(b, a).
    """
    if not (x > 0.0 and rest > 0.0):
        return -math.inf if x <= 0.0 else 0.0 if rest <= 0.0 else math.nan
    if not (0.0 < a < math.inf and 0.0 < b < math.inf):
        return math.nan
    flipped = x * (a + b + 2.0) > a + 1.0
    if flipped:
        a, b, x, rest = b, a, rest, x
    fraction = 1.0
    upper = 1.0
    lower = 0.0
    for step in range(1, 100_000):
        m = step // 2
        term = x * (-(a + m) * (a + b + m) if step % 2 else m * (b - m)) / ((a + step - 1.0) * (a + step))
        upper, lower = 1.0 + term / upper, 1.0 / (1.0 + term * lower)
        fraction *= upper * lower
        if not abs(upper * lower - 1.0) >= 1e-15 and step % 2:
            break
    front = a * math.log(x) + b * math.log(rest) + math.lgamma(a + b) - math.lgamma(a + 1.0) - math.lgamma(b)
    return log_difference(0.0, front - math.log(fraction)) if flipped else front - math.log(fraction)


def log_gamma_tails(a: float, x: float) -> tuple[float, float]:
    """log P(a, x) and log Q(a, x). With front = x^a exp(-x) / Gamma(a):

    below the mean,  P = front * sum over k of x^k / (a (a + 1) ... (a + k))      (DLMF 8.7.1);
    above it,        Q = front / Legendre's continued fraction, by Lentz's method.
    """
    if x <= 0.0:
        return -math.inf, 0.0
    if x == math.inf:
        return 0.0, -math.inf
    if math.isnan(x) or not 0.0 < a < math.inf:
        return math.nan, math.nan
    front = a * math.log(x) - x - math.lgamma(a)
    if x < a + 1.0:
        term = total = 1.0 / a
        for step in range(1, 1_000_000):
            term *= x / (a + step)
            total += term
            if not term > 1e-16 * total:
                break
        below = front + math.log(total)
        return below, log_difference(0.0, below)
    fraction = upper = x + 1.0 - a
    lower = 0.0
    for step in range(1, 100_000):
        term = step * (a - step)
        base = x + 2.0 * step + 1.0 - a
        upper, lower = base + term / upper, 1.0 / (base + term * lower)
        fraction *= upper * lower
        if not abs(upper * lower - 1.0) >= 1e-15:
            break
    above = front - math.log(fraction)
    return log_difference(0.0, above), above


def log_gamma_cdf(a: float, x: float) -> float:
    return log_gamma_tails(a, x)[0]


def log_gamma_sf(a: float, x: float) -> float:
    return log_gamma_tails(a, x)[1]


def log_t_cdf(df: float, z: float) -> float:
    """The tail beyond |z| is I_x(df / 2, 1 / 2) / 2, for x = df / (df + z^2)."""
    tail = log_beta_cdf(0.5 * df, 0.5, df / (df + z * z), 1.0 / (1.0 + df / (z * z + 1e-300))) - math.log(2.0)
    return tail if z < 0.0 else log_difference(0.0, tail)


def log_power_moment(power: float, x: float) -> float:
    """As `vectorised.log_power_moment`, on the same nodes."""
    root = math.sqrt(x * x + 4.0 * power)
    mode = 0.5 * (x + root) if x > 0.0 else 2.0 * power / (root - x)
    width = 1.0 / math.sqrt(mode * mode + power)
    total = 0.0
    for step in range(-42, 26):
        stretch = math.exp(-step / 6.0) / 8.0
        shift = width * (step / 3.0 - stretch)
        grown = math.expm1(shift)
        total += math.exp(power * (shift - grown) - 0.5 * (mode * grown) ** 2) * (1.0 + stretch / 2.0)
    return power * math.log(mode) - 0.5 * (power / mode) ** 2 + math.log(total * width / 3.0)


def log_add(first: float, second: float) -> float:
    """log(exp(first) + exp(second))."""
    top = max(first, second)
    return top + math.log1p(math.exp(-abs(first - second))) if top > -math.inf else first + second


def log_normal_mass(low: float, high: float) -> float:
    """log(Phi(high) - Phi(low)), from the nearer tail."""
    if low > -high:
        low, high = -high, -low
    return log_difference(log_normal_cdf(high), log_normal_cdf(low))


def log_scaled_normal_cdf(z: float) -> float:
    """log Phi(z) + min(z, 0)^2 / 2, which cancels nothing in the left tail."""
    if z > -30.0:
        return log_normal_cdf(z) + 0.5 * min(z, 0.0) ** 2
    w = 1.0 / (z * z)
    return -math.log(-z) - 0.9189385332046727 + math.log1p(w * (-1 + w * (3 + w * (-15 + w * 105))))


def log_noncentral_t_cdf(df: float, ncp: float, t: float) -> float:
    """As `vectorised.log_noncentral_t_cdf`, on the same nodes."""
    sd = math.sqrt(1.0 + t * t / (2.0 * df))
    reach = math.copysign(sd / (1.0 + abs(t - ncp) / sd), t - ncp)
    total = -math.inf
    for step in range(-56, 57):
        distance = math.exp(1.5707963267948966 * math.sinh(step / 16.0))
        x = t + reach * distance
        spread = x * x + df
        height = -df / 2 * (math.log1p(x * x / df) + ncp * ncp / spread) - math.log(spread) / 2
        height += log_power_moment(df + 1.0, x / math.sqrt(spread) * ncp)
        total = log_add(total, height + math.log(abs(reach) * distance * math.cosh(step / 16.0) * math.pi / 32.0))
    total -= (math.log(math.pi) + (df - 1.0) * math.log(2.0)) / 2 + math.lgamma(df / 2)
    return total if reach < 0.0 else log_difference(0.0, total)
