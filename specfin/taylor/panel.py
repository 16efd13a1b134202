"""The integral of one polynomial over another, by Gauss's rule. See docs/bounds/lookbacks.md, Lemma X1."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, cached_property
from itertools import repeat
from operator import mul, truediv

import sympy as sp
from flint import acb, acb_mat, acb_poly, acb_series, arb

from specfin.numbers.balls import upper_modulus
from specfin.numbers.context import precision, tick
from specfin.numbers.error_terms import complex_error_term
from specfin.numbers.loop import LN2, log2
from specfin.numbers.polynomials import product
from specfin.special.legendre import Ellipse, gauss_node
from specfin.symbolic.symbols import x
from specfin.taylor.form import Form, LogForm
from specfin.taylor.near import Near, at_nodes, norm
from specfin.taylor.series import BOUND_BITS, UNIT

ONE = Near(acb_poly([1]), arb(0))

_ELLIPSES = [Ellipse(rho) for rho in (12, 6, 4, 3, 2)]
_MOST_HALVINGS = 10
_FOLDS = 48  # e-folds out to an ellipse: a wider one needs fewer nodes, but a longer proof
_LOG_TERMS, _ROUGH_BITS = 9, 64
_RADII = [[ellipse.along**n for n in range(1, _LOG_TERMS)] for ellipse in _ELLIPSES]


class Panel:
    """Where a form's variable is centre + half t. Every s shares it."""

    def __init__(self, form: Form, centre: arb, half: arb, bits: int, depth: int = 0) -> None:
        self.form, self.centre, self.half, self.bits, self.depth = form, centre, half, bits, depth
        point = sp.exp(x) if isinstance(form, LogForm) else x ** (1 / sp.Rational(str(form.power)))
        self._slope, self.weights, self.pace = point.diff(x), cache(self._weights), cache(self._pace)

    @cached_property
    def halves(self) -> dict[int, Panel]:
        with precision(self.bits):
            half = self.half / 2
            return {
                n: Panel(self.form, self.centre + n * half, half, self.bits, self.depth + 1) for n in (-1, 1)
            }

    def _stretch(self, t: acb) -> acb:
        return acb(self.form.equation.value(self._slope, self.centre + self.half * t)) * self.half

    def _pace(self, ellipse: Ellipse | None) -> arb:
        """A bound for dx/dt on the panel, or in an ellipse. It is finite only if that is analytic."""
        with precision(self.bits):
            t = acb(UNIT * ellipse.along, UNIT * ellipse.across) if ellipse else acb(UNIT)
            return upper_modulus(self._stretch(t))

    def _weights(self, count: int) -> acb_mat:
        with precision(self.bits):
            rule = [gauss_node(count, i, -(-self.bits // 64) * 64) for i in range(count // 2)]
            places = (
                (self.centre + half * t, weight) for half in (self.half, -self.half) for t, weight in rule
            )
            return (
                acb_mat([[weight / self.form.slope(self.form.point(y), y) for y, weight in places]])
                * self.half
            )


def adaptive(panel: Panel, above: Near, below: Near, allowed: float) -> acb:
    """∫ above / below dx, to about 2^allowed. Floats choose an ellipse, or halve the panel."""
    tick()
    least, height = below.polynomial[0], log2(norm(above.polynomial) + above.error)
    if not (height < math.inf and 4 * below.error < abs(least)):
        return acb("nan")
    size = log2(panel.pace(None)) + height
    if guess := _reciprocal(below.polynomial, size - log2(least) - allowed):
        inverse, ellipses = guess
        steep = log2(norm(inverse))
        top = above.shortened(allowed - size + height - steep - 2)
        bottom = below.shortened(min(allowed - size - 2 * steep, -steep - inverse.length() / 2) - 2)
        if (found := integral(panel, top, bottom, inverse, ellipses, allowed)) is not None:
            return found
    if panel.depth == _MOST_HALVINGS or below.polynomial(acb(-1)).rel_accuracy_bits() < 4:
        return acb("nan")
    total = acb(0)
    for side, half in panel.halves.items():
        total += adaptive(half, above if above is ONE else above.half(side), below.half(side), allowed)
        if not total.is_finite():
            break
    return total


def _reciprocal(polynomial: acb_poly, bits: float) -> tuple[acb_poly, list[Ellipse]] | None:
    """A rough guess at 1 / polynomial, and ellipses in which it may serve, the quickest for `bits` first.

    A solution is nearly an exponential, so a few terms of its logarithm suffice. Nothing rests on them.
    """
    with precision(_ROUGH_BITS):
        scale = 1 / polynomial[0].mid()
        terms = list(map(complex, (polynomial.truncate(_LOG_TERMS) * scale).coeffs()))
    terms += [0j] * (_LOG_TERMS - len(terms))
    slopes = list[complex]()  # n times the terms of the logarithm
    for n in range(1, _LOG_TERMS):
        slopes.append(n * terms[n] - sum(map(mul, slopes, terms[n - 1 : 0 : -1])))
    sizes, best = list(map(abs, slopes)), None
    for place in reversed(range(len(_ELLIPSES))):
        ellipse = _ELLIPSES[place]
        parts = list(map(mul, sizes, _RADII[place]))
        folds, length = sum(map(truediv, parts, range(1, _LOG_TERMS))), 8 + 3.3 * sum(parts)
        if not (folds <= _FOLDS and sum(parts[-3:]) < 7 / 4 and length <= 6 * _FOLDS):
            break
        cost = ellipse.nodes_for(max(0, bits + folds / LN2)) * (1 + bits / 200) + length
        if best is None or cost < best[0]:
            best = cost, math.ceil(length), place
    if best is None:
        return None
    _, length, place = best
    with precision(max(_ROUGH_BITS, length), cap=length):
        logarithm = acb_series([0, *(-slope / n for n, slope in enumerate(slopes, 1))], prec=length)
        return acb_poly(logarithm.exp().coeffs()) * scale, _ELLIPSES[place:]


def integral(
    panel: Panel, above: Near, below: Near, inverse: acb_poly, ellipses: Sequence[Ellipse], allowed: float
) -> acb | None:
    """∫ above / below dx, by a Gauss rule that errs by about 2^allowed.

    It takes the first ellipse in which `inverse` shows that `below` has no zero: None if there is none.
    """
    with precision(max(_ROUGH_BITS, inverse.length())):  # about as many bits cancel
        defect = product(below.polynomial * 1, inverse) - 1
    for ellipse in ellipses:
        if (residual := norm(defect, ellipse.along)) < 0.75 and panel.pace(ellipse).is_finite():
            break
    else:
        return None
    with precision(BOUND_BITS):
        steep, far = (norm(inverse, radius) / (1 - residual) for radius in (1, ellipse.along))
        bound = far * norm(above.polynomial, ellipse.along) * panel.pace(ellipse)
        count = 4 * max(1, math.ceil((1 + ellipse.nodes_for(log2(bound) - allowed)) / 4))
        slip = steep * below.error
        change = 2 * panel.pace(None) * steep * (above.error + norm(above.polynomial) * slip)
        error = complex_error_term("quotient.rule", ellipse.error(bound, count))
        error += complex_error_term("quotient.solutions", change / (1 - slip).nonnegative_part())
    values = at_nodes(below.polynomial, count)
    tops = at_nodes(above.polynomial, count) if above.polynomial.length() > 1 else repeat(above.polynomial[0])
    return (panel.weights(count) * acb_mat(count, 1, list(map(truediv, tops, values))))[0, 0] + error
