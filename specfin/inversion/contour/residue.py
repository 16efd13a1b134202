"""Residues of a transform, from values just off the pole and Cauchy's estimate for the rest."""

from __future__ import annotations

import math
from functools import partial

from flint import acb, arb, ctx

from specfin.inversion.contour.ends import has_one_sign
from specfin.inversion.contour.lines import TransformMajorant
from specfin.numbers.balls import imaginary
from specfin.numbers.context import precision
from specfin.numbers.error_terms import error_term
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.loop import GUARD_BITS, escalate, log2, sharp, shortfall
from specfin.solutions.domain import Systems
from specfin.transforms.majorant import KPlane
from specfin.transforms.transform import Transform

PrincipalPart = tuple[arb, arb, arb]

_USUAL_BITS = 60  # a bound further from 1 than this may be far too high
_BEYOND = 1.0371  # radii: no round number, at which psi and phi might be dependent


def _beside(plane: KPlane, pole: Exact, offset: Exact, bits: int) -> Systems:
    """The fundamental systems just off a pole, which the transforms of a plane share."""
    return Systems(acb(ball(pole), ball(offset)))


def circle_from_axis(transform: Transform, plane: KPlane, pole: Exact, radius: arb) -> arb:
    """As `TransformMajorant.circle`, from |K(s)| <= |K(c)| for Re s >= c.

    Infinite unless each kernel has one sign.
    """
    c = (ball(pole) - _BEYOND * radius).lower()
    kernels = [kernel for term in transform.terms for kernel in term.kernels]
    if not (all(map(has_one_sign, kernels)) and c + plane.spectral_bound > arb(plane.edge) ** 2):
        return arb.pos_inf()

    def bound() -> arb:
        systems, total = Systems(acb(c)), arb(0)
        for term in transform.terms:
            size = sum(abs(ball(number)) / radius ** len(poles) for number, poles in term.coefficient.parts)
            total += size * math.prod(abs(systems[kernel]) for kernel in term.kernels)
        return total

    return escalate(bound, lambda total: shortfall(total, 2), ctx.prec).abs_upper()


def principal_part(majorant: TransformMajorant, pole: Exact, tolerance: float) -> PrincipalPart:
    """(a, b, c) with F(pole + h) = a / h + b / h² + c / h³ + ..., for a pole right of the spectrum.

    a + b time + c time² is good to the working precision, or to 2^tolerance. See docs/bounds/contour.md.
    """
    plane, bits = majorant.plane, ctx.prec
    # The other terms are analytic there, and may be far larger.
    transform = Transform(term for term in majorant.transform.terms if pole in term.coefficient.poles)
    order = transform.order_at(pole)
    assert order <= 3
    with precision(plane.bits):
        # Irrational poles may cancel to any depth, and the circle must hold only one of them.
        gaps = [sharp(partial(ball, pole - other), 8) for other in transform.term_poles if other != pole]
        room = sharp(lambda: ball(pole) + plane.spectral_bound - arb(plane.edge) ** 2, 8)
        radius = min(gap.abs_lower() for gap in (*gaps, room, arb(plane.unit) ** 2)) / 4
        bound = TransformMajorant(transform, plane).circle(pole, radius).abs_upper()
        if abs(log2(bound * radius)) > _USUAL_BITS:
            bound = bound.min(circle_from_axis(transform, plane, pole, radius)).abs_upper()

    def beside(offset: arb) -> tuple[arb, arb]:
        """a - c / offset², and b."""
        error, most = 2 * bound * offset**2, ctx.prec
        allowed = max(log2(error / radius) + GUARD_BITS, tolerance - 2) - log2(offset)
        value = escalate(
            lambda: transform.value(plane.shared(_beside, pole, rational(offset), ctx.prec)),
            lambda found: min(log2(found.rad()) - allowed, most) if ctx.prec < 2 * most else 0,
            most,
        )
        simple = -offset * imaginary(value) + error_term("residue.simple", error / radius)
        return simple, -(offset**2) * value.real + error_term("residue.double", error)

    def compute() -> PrincipalPart:
        # The error falls as the offset squared. Rounding grows as its inverse, or as a higher power at a
        # multiple pole and where psi and phi are nearly dependent.
        offset = (radius * arb(2) ** -(ctx.prec // 3 + 1)).lower()
        far, double = beside(offset)
        if order < 3:
            return far, double if order == 2 else arb(0), arb(0)
        near, double = beside(offset / 2)
        return (4 * far - near) / 3, double, (far - near) * offset**2 / 3

    def lacks(part: PrincipalPart) -> float:
        size = abs(part[0]) + (abs(part[1]) + abs(part[2]) * plane.time) * plane.time
        if not size.is_finite():
            return math.inf
        absolute, relative = log2(size.rad()) - tolerance, shortfall(size, bits - 8)
        return 1.5 * min(absolute, relative) if math.isfinite(relative) or absolute < ctx.prec else math.inf

    return escalate(compute, lacks, 3 * bits // 2 + 40)
