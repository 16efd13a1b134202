"""The integral of one solution over another. docs/bounds/lookbacks.md, Lemma X1, proves its error."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import accumulate, repeat
from operator import mul, truediv

import sympy as sp
from flint import acb, acb_mat, acb_poly, acb_series, arb, ctx

from specfin.numbers import decide
from specfin.numbers.balls import upper_modulus
from specfin.numbers.context import precision, tick
from specfin.numbers.error_terms import complex_error_term
from specfin.numbers.exact import Exact
from specfin.numbers.loop import LN2, log2
from specfin.numbers.polynomials import product
from specfin.special.legendre import Ellipse, gauss_node
from specfin.symbolic.symbols import x
from specfin.taylor.batch import current_batch
from specfin.taylor.equation import Disc, Equation
from specfin.taylor.flow import Flow
from specfin.taylor.form import Form, LogForm
from specfin.taylor.mesh import Mesh
from specfin.taylor.near import Near, Solution, Table, at_nodes, norm
from specfin.taylor.series import BOUND_BITS, UNIT
from specfin.taylor.slow import SlowStep, slow_steps

_ELLIPSES = [Ellipse(rho) for rho in (12, 6, 4, 3, 2)]
_MOST_HALVINGS = 10
_GUARD_BITS = 24
_SPARE_BITS = 32
_MARGIN_BITS = 8
_STEEPEST = 11  # e-folds in a half-step
_FOLDS = 15  # e-folds out to an ellipse: a wider one needs fewer nodes, but a longer proof
_LOG_TERMS, _ROUGH_BITS = 9, 64
_ONE = Near(acb_poly([1]), arb(0))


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
            rule = (gauss_node(count, i, -(-self.bits // 64) * 64) for i in range(count))
            return acb_mat([[weight * self._stretch(acb(t)) for t, weight in rule]])


@dataclass
class _Sum:
    """An integral in the making, which aims at `bits` bits."""

    bits: int
    total: acb


class Quotient:
    """∫ v / u |dx| from each of the `starts` to `stop`.

    G u = s u, and v is 1 or (s - G) v is the source. Both are given at the first start, whence u grows.
    """

    def __init__(self, equation: Equation, starts: Sequence[Exact], stop: Exact) -> None:
        self.equation, self.starts, self.side = equation, starts, decide.compare(stop, starts[0])
        self.stop, self._meshes = stop, dict[Mesh, list[SlowStep]]()  # each with the steps that follow it
        self._table = cache(lambda step: Table(step.series))
        self._panel = cache(lambda step, bits: Panel(step.form, step.centre, step.half, bits))

    def __call__(self, s: acb, u: Sequence[acb], v: Sequence[acb] | None = None) -> list[acb]:
        """From the values and the slopes at the first start."""
        # A far node of a contour is given fewer bits than the working precision, as it needs no more.
        known = min(max(part.rel_accuracy_bits() for part in pair) for pair in (u, v or u))
        bits = max(_GUARD_BITS, min(ctx.prec, 4 + known))
        mesh, parts = self._mesh(s, bits), list[_Sum]()
        with precision(bits):
            flow, start = Flow(mesh, s), mesh.place(self.starts[0])
        with precision(flow.bits + _GUARD_BITS):
            z = (s - mesh.disc.centre) / mesh.disc.radius
            for index in range(len(mesh.steps))[:: self.side]:
                step, rows = mesh.steps[index], flow.journey(start, index)
                edge = step.left if self.side > 0 else step.right
                if len(parts) < len(self.starts) and decide.equal(edge, self.starts[len(parts)]):
                    parts.append(found := _Sum(bits, acb(0)))
                weights = [row[0] * u[0] + row[1] * u[1] for row in rows]
                below: Near | Solution = self._table(step).solution(z, weights)
                above: Near | Solution = _ONE
                if v is not None:
                    centre = [row[0] * v[0] + row[1] * v[1] + row[2] for row in rows]
                    above = self._table(step).solution(z, [*centre, step.series.source_size])
                self._add(found, self._panel(step, mesh.working_bits), above, below)
                if not found.total.is_finite():
                    return [found.total] * len(self.starts)
            if slow := self._meshes[mesh]:
                value, slope = (
                    a * u[0] + b * u[1] for a, b in flow.between(start, mesh.place(slow[0].entry))
                )
                for long in slow:
                    below, value, slope = long.cross(z, value, slope)
                    self._add(found, self._panel(long, long.bits), _ONE, below)
            return list(accumulate(part.total for part in reversed(parts)))[::-1]

    def _mesh(self, s: acb, bits: int) -> Mesh:
        """Short steps, on which a solution's terms cancel little. A contour's nodes share them."""
        size = float(s.abs_upper())
        serving = (m for m in self._meshes if size <= m.disc.radius and bits + _MARGIN_BITS <= m.bits)
        if (mesh := min(serving, key=lambda mesh: mesh.bits * len(mesh.steps), default=None)) is None:
            batch = current_batch()
            size = batch.largest if batch and size <= batch.largest else max(2 * size, 2.0**-20)
            disc, bits = Disc.about(arb(0), math.log2(size)), bits + _SPARE_BITS
            slow = slow_steps(self.equation, self.starts[-1], self.stop, disc, bits)
            knots, side = self.starts[1:], self.side
            low, high = (self.starts[0], slow[0].entry if slow else self.stop)[::side]
            mesh = Mesh(self.equation, low, high, disc, bits, knots=knots, steepest=_STEEPEST, towards=side)
            self._meshes[mesh] = slow
        return mesh

    def _add(self, found: _Sum, panel: Panel, above: Near | Solution, below: Near | Solution) -> None:
        """Floats choose an ellipse and the lengths, or halve the panel."""
        tick()
        least, height = below.head[0], log2(above.size)
        if not (found.total.is_finite() and height < math.inf and 4 * below.error < abs(least)):
            found.total = acb("nan")
            return
        size = log2(panel.pace(None)) + height
        near = size - log2(least) + min(_FOLDS, abs(complex(below.head[1] / least).real)) / LN2
        allowed = max(near, log2(found.total)) - found.bits - _MARGIN_BITS
        if guess := _reciprocal(below.head):
            inverse, ellipses, folds = guess
            steep = log2(norm(inverse))
            with precision(min(ctx.prec, math.ceil(max(0, near - allowed) + 2 * folds / LN2) + _GUARD_BITS)):
                top = above.shortened(1, allowed - size + height - steep - 4)
                bottom = below.shortened(inverse.length(), min(allowed - size - 2 * steep, -steep) - 4)
                part = integral(panel, top, bottom, inverse, ellipses, allowed)
            if part is not None:
                found.total += part
                return
        above, below = (f.shortened(1, -math.inf) for f in (above, below))
        if panel.depth == _MOST_HALVINGS or below.polynomial(acb(-self.side)).rel_accuracy_bits() < 4:
            found.total = acb("nan")
            return
        for side in (-self.side, self.side):
            self._add(
                found, panel.halves[side], above if above is _ONE else above.half(side), below.half(side)
            )


def _reciprocal(polynomial: acb_poly) -> tuple[acb_poly, list[Ellipse], float] | None:
    """A rough guess at 1 / polynomial, the ellipses in which it may serve, and its e-folds out to them.

    A solution is nearly an exponential, so a few terms of its logarithm suffice. Nothing rests on them.
    """
    with precision(_ROUGH_BITS, cap=_LOG_TERMS):
        terms = [term.mid() for term in polynomial.truncate(_LOG_TERMS).coeffs()]
        scale = 1 / terms[0]
        logarithm = acb_series([1, *(term * scale for term in terms[1:])], prec=_LOG_TERMS).log()
        terms = [-term.mid() for term in logarithm.coeffs()]
    sizes = [abs(complex(term)) for term in terms]
    for place, ellipse in enumerate(_ELLIPSES):
        parts = [size * ellipse.along**n for n, size in enumerate(sizes)]
        if (folds := sum(parts)) <= _FOLDS and sum(parts[_LOG_TERMS - 3 :]) < 1 / 4:
            length = 8 + math.ceil(3.3 * sum(map(mul, parts, range(_LOG_TERMS))))
            if length <= 6 * _FOLDS:
                with precision(_ROUGH_BITS, cap=length):
                    inverse = acb_poly(acb_series(terms, prec=length).exp().coeffs()) * scale
                return inverse, _ELLIPSES[place:], folds
    return None


def integral(
    panel: Panel, above: Near, below: Near, inverse: acb_poly, ellipses: Sequence[Ellipse], allowed: float
) -> acb | None:
    """∫ above / below dx, by a Gauss rule that errs by about 2^allowed.

    It takes the first ellipse in which `inverse` shows that `below` has no zero: None if there is none.
    """
    with precision(_ROUGH_BITS):
        defect = product(below.polynomial, inverse) - 1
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
