"""Residues of a transform, from one value just off the pole and Cauchy's estimate for the rest."""

from __future__ import annotations

import math

from flint import acb, arb, ctx

from specfin.numbers.context import precision
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import escalate, log2, shortfall
from specfin.spectral.green import Frames
from specfin.spectral.majorant import Majorant


def principal_part(majorant: Majorant, pole: Exact, tolerance: float) -> tuple[arb, arb]:
    """(a, b) with F(s) = a / (s - pole) + b / (s - pole)² + ..., for a pole right of the spectrum.

    a + b time is good to the working precision, or to 2^tolerance. See docs/bounds/contour.md.
    """
    transform, plane, bits = majorant.transform, majorant.plane, ctx.prec
    double = any(poles.count(pole) > 1 for term in transform.terms for _, poles in term.coefficient.parts)
    with precision(plane.bits):
        gaps = [abs(ball(pole - other)) for other in transform.term_poles if other != pole]
        room = ball(pole) + plane.floor - arb(plane.edge) ** 2
        radius = min(gap.lower() for gap in (*gaps, room, arb(plane.unit) ** 2)) / 4
        ceiling = majorant.circle(pole, radius).abs_upper()

    def compute() -> tuple[arb, arb]:
        # The error falls as the offset squared, and rounding grows as its inverse, or worse.
        offset = radius * arb(2) ** -(ctx.prec // 3 + 1)
        value = transform.value(Frames(acb(ball(pole), offset)))
        error = arb(0, (2 * ceiling * offset**2).abs_upper())
        return -offset * value.imag + error / radius, -(offset**2) * value.real + error if double else arb(0)

    def lacks(part: tuple[arb, arb]) -> float:
        size = abs(part[0]) + abs(part[1]) * plane.time
        if not size.is_finite():
            return math.inf
        absolute, relative = log2(size.rad()) - tolerance, shortfall(size, bits - 8)
        return 1.5 * min(absolute, relative) if math.isfinite(relative) or absolute < ctx.prec else math.inf

    return escalate(compute, lacks, 3 * bits // 2 + 40)
