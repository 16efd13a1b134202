"""The last steps in one, where the coefficients hardly change. See docs/bounds/lookbacks.md, Lemma X7."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from flint import acb, arb

from specfin.numbers.context import precision, tick
from specfin.numbers.error_terms import complex_error_term
from specfin.numbers.exact import ball
from specfin.numbers.loop import log2
from specfin.taylor.form import LogForm
from specfin.taylor.mesh import Step
from specfin.taylor.series import BOUND_BITS, UNIT


class Flat(NamedTuple):
    """u'' + b u' + c u = s d u for 0 <= τ <= `length`, where |dx/dτ| = `pace` exp(`spread` τ).

    The balls hold all the values of the coefficients.
    """

    b: arb
    c: arb
    d: arb
    length: arb
    pace: arb
    spread: int

    @property
    def bits(self) -> float:
        """About the most that an integral can have."""
        return min(log2(self.d) - log2(self.d.rad()), -log2(self.b.rad() * self.length / 64))

    def integral(self, s: acb, slope: acb) -> acb:
        """∫ 1/u |dx|, if u starts from 1 with that slope along the way."""
        b, c = self.b, self.c - s * self.d
        root = (((b * b - 4 * c).mid().sqrt() - b) / 2).mid()
        damping = (2 * root + b).real.lower()
        gap, wander = (
            abs(slope * self.pace - root).upper(),
            (2 * abs((root + b) * root + c) / damping).upper(),
        )
        if not (damping > 0 and 2 * gap.max(wander) < damping):
            return acb("nan")
        rate = self.spread - root
        most, usual = ((r * self.length).expm1() / r for r in (rate.real + wander, rate.real))
        error = complex_error_term("flat.slope", (most * (2 * gap / damping).exp() - usual).abs_upper())
        return ((rate * self.length).expm1() / rate + error) * self.pace


def flats(steps: Sequence[Step], side: int) -> dict[int, Flat]:
    """From each of the last steps on, as far back as the coefficients change by less than a tenth."""
    found, last = dict[int, Flat](), None
    for index, step in reversed(list(enumerate(steps))):
        tick()
        with precision(step.mesh.working_bits):
            flat = _of(step, side, BOUND_BITS)
            if flat and flat.bits > BOUND_BITS / 2:
                flat = _of(step, side, step.mesh.bits)
            if flat is None or (last and last.spread != flat.spread):
                break
            if last:
                b, c, d = (own.union(rest) for own, rest in zip(flat[:3], last[:3], strict=True))
                flat = Flat(b, c, d, flat.length + last.length, flat.pace, flat.spread)
        if flat.bits < 3:
            break
        found[index] = last = flat
    return found


def _of(step: Step, side: int, bits: int) -> Flat | None:
    form, disc, half = step.form, step.mesh.disc, step.half
    if form.power != 1 or (local := step.local(disc, bits)) is None or local.f is not None:
        return None
    b, c, d = (p(UNIT) / local.a(UNIT) / half for p in (local.b, local.c, local.d))
    pace, spread = (
        (ball(step.left if side > 0 else step.right), side) if isinstance(form, LogForm) else (1, 0)
    )
    return Flat(side * b, c / half, d / half / disc.radius, 2 * half, arb(pace), spread)
