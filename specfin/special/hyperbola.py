"""A sharp ceiling for Kummer's U up a vertical line in a, with b - 2a fixed. See docs/bounds/asian.md."""

from __future__ import annotations

import cmath
import heapq
import math

from flint import acb, arb

from specfin.numbers.context import tick

_WIDEST_TILT = 1.56
_SLACK = 5  # how far the logarithm of a cell's ceiling may be above the integrand's peak
_MOST_CELLS = 4000


def steepest_tilt(a: complex, c: float, z: float) -> float:
    """The tilt whose path passes the saddle point of U(a, 2a + c, z). There the ceiling is sharp."""
    gap = 2 * a + c - z
    t = 2 * a / (cmath.sqrt(gap * gap + 4 * a * z) - gap)
    return max(-_WIDEST_TILT, min(cmath.phase(t) + cmath.phase(1 + t) - math.pi / 2, _WIDEST_TILT))


def log_ceiling(real: arb, c: arb, z: arb, tilt: float) -> arb:
    """log J, where |Γ(a) U(a, 2a + c, z)| <= J exp(-(π/2 + tilt) Im a) for Re a = `real` > 1 and z > 0.

    It is the integral of DLMF 13.4.4 along the hyperbola on which t (1 + t) has the argument π/2 + tilt.
    """
    if not (real > 1 and z > 0 and abs(tilt) <= _WIDEST_TILT):
        return arb.pos_inf()
    sine, cosine = arb(tilt).sin_cos()
    vertex = sine.atanh()

    def height(low: float, high: float) -> arb:
        """A ceiling for the integrand's logarithm, with 1 + 2t = cosine (cosh(u - vertex) + i sinh u)."""
        first, last = (low - vertex).cosh(), (high - vertex).cosh()
        least, most = first.min(last) if vertex < low or vertex > high else arb(1), first.max(last)
        near, far = (
            abs(acb(1 + cosine * x, cosine * arb(u).sinh())) for x, u in ((least, low), (most, high))
        )
        power = (c * (near / 2).log()).max(c * (far / 2).log())
        product = (most * cosine * arb(high).sinh() / 2).log()
        return ((real - 1) * product + power + most.log() + z * (1 - cosine * least) / 2).upper()

    def cell(low: float, high: float) -> tuple[float, float, float, arb]:
        ceiling = height(low, high)
        return -float(ceiling), low, high, ceiling

    # Past `stop` the logarithm falls at a rate of at least 1.
    stop = 1 + max(0, float(vertex + ((7 * real + 2 * abs(c)) / (z * cosine)).asinh()))
    if not z * cosine * (stop - vertex).sinh() / 2 > 3 * real + abs(c):
        return arb.pos_inf()
    cells, peak = [cell(0, stop)], -math.inf
    while -cells[0][0] > peak + _SLACK and len(cells) < _MOST_CELLS:
        tick()
        _, low, high, _ = heapq.heappop(cells)
        middle = (low + high) / 2
        heapq.heappush(cells, cell(low, middle))
        heapq.heappush(cells, cell(middle, high))
        peak = max(peak, float(height(middle, middle)))
    parts = (ceiling.exp() * (arb(high) - low) for _, low, high, ceiling in cells)
    return sum(parts, height(stop, stop).exp()).log().upper()
