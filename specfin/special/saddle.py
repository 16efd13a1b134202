"""Kummer's functions at large parameters and a large z, from Euler's integrals through their saddle points.

There the series need about z terms and cancel, while the trapezoid rule needs about one node for each bit.
See docs/bounds/saddle.md.
"""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass
from functools import reduce
from itertools import count
from typing import Any

from flint import acb, acb_poly, arb, ctx

from specfin.numbers.context import precision, tick
from specfin.special.sizes import approximate

_LEAST_Z = 100  # over the bits of precision: below it a series is quicker
_ASYMPTOTIC = 16  # up to this |a (b - a)| / z, the series in 1/z is short and hardly cancels
_RIGHT_ANGLE = 1.57
_LEAST_ANGLE = 1e-5  # on the real ray the slope of Re f has a double root
_BOUND_BITS, _ROOT_WIDTH = 90, 1e-14


def kummer_m(a: acb, b: acb, z: acb) -> acb:
    """M(a, b, z) by DLMF 13.4.1, or NaN where a series is the better way."""
    if not _pays(a, b, z):
        return acb("nan")
    integral = _Integrand(a - 1, 2 - b, z.real, bounded=True).integral()
    return integral * b.gamma() * a.rgamma() * (b - a).rgamma() if integral.is_finite() else integral


def kummer_u(a: acb, b: acb, z: acb) -> acb:
    """U(a, b, z) by DLMF 13.4.4, or NaN where a series is the better way."""
    if not _pays(a, b, z):
        return acb("nan")
    return _Integrand(a - 1, b - a + 1, -z.real, bounded=False).integral() * a.rgamma()


def _pays(a: acb, b: acb, z: acb) -> bool:
    if not (z.imag.is_zero() and z.real > ctx.prec + _LEAST_Z and a.real > 2 and (b - a).real > 2):
        return False
    return bool(_ASYMPTOTIC * z.real < abs(a * (b - a)) and abs(b) + z.real < 1e10)


@dataclass(frozen=True)
class _Integrand:
    """exp f = t^p (1 + t)^q exp(z h), where h is t / (1 + t) if `bounded`, and else t.

    It is integrated against dt / (1 + t)² along a ray, by the trapezoid rule in log t.
    """

    p: acb
    q: acb
    z: arb
    bounded: bool

    def integral(self) -> acb:
        saddle, curvature = self._saddle()
        if not curvature.real > 0:
            return acb("nan")
        # Rounding in f takes the other bits.
        depth = max(ctx.prec - math.log2(float(abs(self.q) + abs(self.p))), 8) * math.log(2)
        reach = math.sqrt(2 * depth * curvature.real) / abs(curvature)
        angle = cmath.phase(saddle)
        angle = max(angle, _LEAST_ANGLE) if angle > -_LEAST_ANGLE else angle
        centre = complex(math.log(abs(saddle)), angle)
        if not abs(angle) < _RIGHT_ANGLE:
            return acb("nan")
        with precision(_BOUND_BITS):
            f, weight = self._at(acb(centre), acb(centre).exp())
            tolerance = float(f.real + abs(reach * weight).log()) - depth
            edges = [angle + side * min(reach, 0.8 * (_RIGHT_ANGLE - side * angle)) for side in (-1, 1)]
            strip = [(abs(arb(edge) - angle), self._top(edge)) for edge in edges]
            if not all(top.is_finite() for _, top in strip):
                return acb("nan")
            step = min(2 * math.pi * float(gap) / max(float(top) - tolerance, 1) for gap, top in strip)
            if 2 * math.sqrt(2 * depth / curvature.real) > step * abs(float(self.z)):
                return acb("nan")
        return self._rule(centre, step, strip, tolerance)

    def _rule(self, centre: complex, step: float, strip: list[tuple[arb, arb]], tolerance: float) -> acb:
        """The nodes round `centre` that are above exp(`tolerance`), with the strip's error and the rest."""
        with precision(_BOUND_BITS):
            error = sum(2 * top.exp() / (2 * arb.pi() * gap / step).expm1() for gap, top in strip)
            turns = self._turns(centre.imag)
        total = acb(0)
        for stride, u in ((arb(step), acb(centre)), (-arb(step), acb(centre) - step)):
            t, growth = u.exp(), stride.exp()
            for n in count(1):
                f, weight = self._at(u, t)
                total += f.exp() * weight
                if not float(f.real) > tolerance:
                    break
                if n % 32 == 0:
                    tick()
                u, t = u + stride, t * growth
            beyond = (height for place, height in turns if not (place - u.real) * stride < 0)
            error += (2 + step) * reduce(arb.max, beyond, f.real).exp()
        radius = arb(0, error.abs_upper())
        total = total * step + acb(radius, radius)
        return acb(total.real) if self.p.imag.is_zero() and self.q.imag.is_zero() else total

    def _at(self, u: acb, t: acb) -> tuple[acb, acb]:
        """f and t / (1 + t)², at t = exp u."""
        beyond = 1 + t
        inverse = 1 / beyond
        share = 1 - inverse
        return self.p * u + self.q * beyond.log() + self.z * (share if self.bounded else t), share * inverse

    def _slope(self, p: Any, q: Any, z: Any) -> list[Any]:
        """The coefficients of t f'(t) times (1 + t)² if `bounded`, and else times 1 + t."""
        return [p, 2 * p + q + z, p + q] if self.bounded else [p, p + q + z, z]

    def _saddle(self) -> tuple[complex, complex]:
        """The saddle point that is positive for real parameters, and -f'' there, in log t."""
        c, b, a = self._slope(approximate(self.p), approximate(self.q), float(self.z))
        root = cmath.sqrt(b * b - 4 * a * c)
        t = (b + root) / (-2 * a) if (b * root.conjugate()).real > 0 else 2 * c / (root - b)
        return t, t * root / (1 + t) ** (1 + self.bounded)

    def _turns(self, angle: float) -> list[tuple[arb, arb]]:
        """log |t| and Re f wherever Re f may turn on a ray. It falls to -∞ at both ends."""
        turn = acb(0, angle).exp()
        slope = acb_poly([c * turn**n for n, c in enumerate(self._slope(self.p, self.q, self.z))])
        slope *= acb_poly([1, turn.conjugate()]) ** (1 + self.bounded)
        try:
            roots = acb_poly([c.real for c in slope.coeffs()]).roots(tol=_ROOT_WIDTH, maxprec=4 * ctx.prec)
        except ValueError:  # two of them are too close to tell apart
            return [(arb.nan(), arb.nan())]
        places = [acb(r.real.log(), angle) for r in roots if r.imag.contains(0) and not r.real < 0]
        return [(u.real, self._at(u, u.exp())[0].real) for u in places]

    def _top(self, angle: float) -> arb:
        return reduce(arb.max, (height for _, height in self._turns(angle))).upper()
