"""A model's solutions on one cell, as polynomials in the cell's variable and in s: Lemma B1."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, cached_property, lru_cache
from itertools import accumulate
from operator import mul

import sympy as sp
from flint import acb_series, arb, arb_mat, arb_poly, ctx

from specfin.models.generator import Ratios
from specfin.numbers.context import precision, tick
from specfin.numbers.error_terms import error_term
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import log2
from specfin.numbers.polynomials import compose, cross_checked, padded, product
from specfin.numbers.sizes import is_expandable
from specfin.pricing.dated.expansion import (
    UNIT,
    Expansion,
    cauchy_tail,
    expansion,
    largest,
    power_of,
    tail_sums,
    taylor,
)
from specfin.pricing.dated.value import ZERO, Segment
from specfin.symbolic.symbols import x

_LONGEST_CLEARED = 6
_LOST_TO_TILT = 20  # bits, as `_by_integrals` multiplies by the scale density and by its inverse
_GRAM_AFTER = 20  # uses of a panel, from which its Gram matrix and shorter polynomials pay
_GRAIN = 4  # of the lengths of those


class Panel:
    """The solutions with (u, u') = (1, 0) and (0, 1) at the centre, in t from -1 to 1.

    Row n of `basis` is the first one's coefficient of (s / unit)^n, and row `count` + n the second one's.
    """

    start = arb(-1)
    exponent: Exact = sp.S.Zero  # each solution is t^exponent times its row
    singular_tilt: Exact = sp.S.Zero  # the speed density is t^-singular_tilt times `speed`

    def __init__(self, ratios: Ratios, centre: arb, half: arb, unit: arb, count: int) -> None:
        self.count, self.order, self.offset = count, 2 * count, arb(-1)
        cleared, lost = _cleared(ratios), 0.0
        if cleared is None:  # `_by_integrals` divides by a solution, which has complex zeros so near
            lost = self.order * log2(taylor(ratios.loss, centre, half, 1)[0] * half**2 / 2) / 2
            lost = max(lost, 0) + _LOST_TO_TILT * abs(float(taylor(ratios.tilt, centre, half, 1)[0] * half))
        with precision(ctx.prec + math.ceil(min(lost, 4 * ctx.prec))):
            tilt, loss, inertia = (expansion(ratio, centre, half, ctx.prec) for ratio in ratios)
            basis = None if cleared is None else _recurred(cleared, centre, half, unit, count)
            self._solve(tilt * half, loss * half**2, inertia * half**2, unit, basis)

    def _solve(
        self, tilt: Expansion, loss: Expansion, inertia: Expansion, unit: arb, basis: arb_mat | None = None
    ) -> None:
        tick()
        self._uses, self._gram, self._head = 0, cache(self._gram_up_to), cache(self._basis_up_to)
        self._tails = tilt.tails(), loss.tails(), inertia.tails()
        self.tilt, self.loss, self.inertia = (tails[0].abs_upper() for tails in self._tails)
        length = len(tilt.terms)
        self._log_scale = self._integrated(tilt.terms), tilt.tail
        decay = _function(acb_series.exp, (-self._log_scale[0]).coeffs(), length)
        self.heaviest = self.inertia * self.tilt.exp()  # it bounds `speed`
        # A ball overstates the tilt on the double of the cell, so its polynomial may stand in for it.
        height = arb_poly([*map(abs, self._log_scale[0].coeffs())])(2)
        tail = min(
            cauchy_tail(inertia.bound * (2 * tilt.bound).exp(), length),
            largest([cauchy_tail(inertia.bound * height.exp(), length) + self.heaviest * tilt.tail.expm1()]),
        )
        terms = padded(product(arb_poly(decay), arb_poly(inertia.terms)).coeffs(), length)
        tails, faint = tail_sums(terms, tail), terms[0] / 2**ctx.prec
        kept = next((j for j in range(self.order, length) if tails[j] < 2 * tails[-1] + faint), length)
        self.speed, self.speed_tail = arb_poly(terms[:kept]), tails[kept].abs_upper()
        self.basis = self._by_integrals(tilt, loss, unit) if basis is None else basis
        self.errors = self._errors(unit)

    def _by_integrals(self, tilt: Expansion, loss: Expansion, unit: arb) -> arb_mat:
        order = self.order

        def times(factor: arb_poly, row: arb_poly, zeros: int = 0) -> arb_poly:
            """The product up to the order, of a row that starts with so many zeros."""
            kept = order - zeros
            return product(factor.truncate(kept), row.right_shift(zeros)).truncate(kept).left_shift(zeros)

        inner = self.speed.truncate(order) * unit
        outer = arb_poly(_function(acb_series.exp, self._log_scale[0].coeffs(), order))
        base = None
        if not self.loss.is_zero() or self.exponent != 0:  # reduction of order, by the solution at s = 0
            square = times(base := arb_poly(self._base(tilt.terms, loss.terms)), base)
            inverse = arb_poly(_function(acb_series.inv, square.coeffs(), order))
            inner, outer = times(inner, square), times(outer, inverse)
        rows = []
        for row in self._firsts(outer):
            for zeros in range(0, order, order // self.count):
                rows.append(padded((row if base is None else times(base, row, zeros)).coeffs(), order))
                row = times(outer, self._inner_integral(times(inner, row, zeros)), zeros).integral()
        return arb_mat(rows)

    def _integrated(self, tilt: list[arb]) -> arb_poly:
        return arb_poly(tilt).integral()

    def _base(self, tilt: list[arb], loss: list[arb]) -> list[arb]:
        u = [arb(1), arb(0)]
        for j in range(self.order - 2):
            total = sum(tilt[j - i] * (i + 1) * u[i + 1] + loss[j - i] * u[i] for i in range(j + 1))
            u.append(total / ((j + 1) * (j + 2)))
        return u

    def _firsts(self, outer: arb_poly) -> list[arb_poly]:
        return [arb_poly([1]), outer.integral()]

    def _inner_integral(self, series: arb_poly) -> arb_poly:
        return series.integral()

    def _reaches(self) -> tuple[int, int, int]:
        """The degrees from which the products with the tilt, the loss and the inertia are left out."""
        return self.order - 1, self.order - 2, self.order - 2

    def _errors(self, unit: arb) -> list[arb]:
        """A solution is within Σ errors[n] |s / unit|^n of its polynomial."""
        order, power = self.order, ball(self.exponent)
        tilt, loss, inertia = (
            [tails[max(reach - j, 0)] * UNIT for j in range(order)]
            for tails, reach in zip(self._tails, self._reaches(), strict=True)
        )
        weights = [[(j + power) * tilt[j] + loss[j], unit * inertia[j]] for j in range(order)]
        found, count = (self.basis * arb_mat(weights)).tolist(), self.count
        residuals = []
        for first in range(0, len(found), count):
            own, carried = zip(*found[first : first + count], strict=True)
            residuals.append([a + b for a, b in zip([*own, 0], [0, *carried], strict=True)])
        return [2 * largest(pair) / (order * (order + self.offset)) for pair in zip(*residuals, strict=True)]

    def serves(self, size: arb) -> bool:
        """Whether `errors` holds for |s| up to this."""
        lower = self.tilt * (self.order + ball(self.exponent)) + self.loss + size * self.inertia
        return bool(2 * lower < self.order * (self.order + self.offset))

    def scale(self, t: int) -> arb:
        """The scale density at an edge."""
        return (self._log_scale[0](t) + self._log_scale[1] * UNIT).exp()

    @cached_property
    def edges(self) -> arb_mat:
        """The value and the slope of each row at -1, and then at 1."""
        power = ball(self.exponent)
        return self.basis * arb_mat([[(-1) ** j, -j * (-1) ** j, 1, j + power] for j in range(self.order)])

    def mass(self, power: Exact) -> arb:
        """A bound for the integral of |t|^power against the speed measure."""
        return 2 * self.heaviest

    def moments(self, segment: Segment) -> arb_mat:
        """The integrals of a segment times each row, against the speed measure."""
        if segment.inner is not None:
            return self.basis * self._moved(segment)
        total = arb_mat(self.basis.nrows(), 1)
        for power, polynomial in segment.terms.items():
            if not (length := polynomial.length()):
                continue
            is_whole = power == 0 and segment.low == self.start and segment.high == 1
            self._uses += is_whole
            if is_whole and self._uses > _GRAM_AFTER and length <= self.order:
                length = min(length + -length % _GRAIN, self.order)
                total += self._gram(length) * arb_mat(length, 1, padded(polynomial.coeffs(), length))
                continue
            if is_whole and length <= self.order:
                own = self._whole
            else:
                own = self._powers(segment.low, segment.high, power, self.order + length)
            total += self.basis * arb_mat(self.order, 1, _correlated(polynomial, own, self.order))
        return total

    @cached_property
    def _whole(self) -> list[arb]:
        return self._powers(self.start, arb(1), sp.S.Zero, 2 * self.order)

    @cached_property
    def _products(self) -> list[list[arb]]:
        return (self.basis * arb_mat([self._whole[i : i + self.order] for i in range(self.order)])).tolist()

    def _gram_up_to(self, length: int) -> arb_mat:
        return arb_mat([row[:length] for row in self._products])

    def combined(self, amplitudes: list[arb], tolerance: arb) -> tuple[arb_poly, arb]:
        """A combination of the rows as an exact polynomial, and the sum of the radii and the terms left out.

        After many dates the value is smooth on most cells, and few terms are above the tolerance.
        """
        basis, rest = self.basis, arb(0)
        if self._uses > _GRAM_AFTER:
            rests = (arb_mat([amplitudes]) * self._rests).entries()
            if found := [n for n, own in enumerate(rests, 1) if own.rad() < tolerance]:
                (rows, basis), rest = self._head(found[0] * _GRAIN), rests[found[0] - 1]
                amplitudes = [amplitudes[row] for row in rows]
        terms = arb_mat([amplitudes]) * basis
        exact = terms.mid()
        radius = ((terms - exact) * arb_mat(terms.ncols(), 1, [1] * terms.ncols()))[0, 0]
        return arb_poly(exact.entries()), abs(radius) + abs(error_term("dates.shortened", rest))

    @cached_property
    def _rests(self) -> arb_mat:
        """For each row and each length, a ball round 0 that holds the terms from there on."""
        lengths = range(_GRAIN, self.order, _GRAIN)
        return self.basis * arb_mat([[UNIT if j >= n else 0 for n in lengths] for j in range(self.order)])

    def _basis_up_to(self, length: int) -> tuple[list[int], arb_mat]:
        """The rows that have terms below this degree, and those terms. The rest start with zeros."""
        rows = [i for i in range(self.basis.nrows()) if i % self.count * self.order < length * self.count]
        return rows, arb_mat([[self.basis[i, j] for j in range(length)] for i in rows])

    def _powers(self, low: arb, high: arb, power: Exact, count: int) -> list[arb]:
        """The integrals of t^j, times t^power and the solutions' own factor, against the speed measure."""
        plain = _plain(
            low, high, ball(1 + power + self.exponent - self.singular_tilt), count + self.speed.length()
        )
        tail = self.speed_tail * plain[0] * UNIT
        return [moment + tail for moment in _correlated(self.speed, plain, count)]

    def _moved(self, segment: Segment) -> arb_mat:
        """For a function of another cell's variable, by its moments in a variable y with t = a + b y."""
        assert segment.inner is not None
        (shift, stretch, power), count = segment.inner, self.order + self.speed.length()
        if power is None:
            a, b = (segment.low + segment.high) / 2, (segment.high - segment.low) / 2
            own = compose(segment.terms[ZERO], arb_poly([shift + stretch * a, stretch * b]))
            plain = [arb(2 * (j % 2)) / j for j in range(1, count + own.length() + 1)]
            moments = _correlated(own, plain, count) if own.length() else []
        else:
            a, b, sums = -shift / stretch, 1 / stretch, [arb(0)] * count
            low, high = (shift + stretch * t for t in (segment.low, segment.high))
            for first, polynomial in segment.terms.items():
                for j, c in enumerate(polynomial.coeffs()):
                    plain = _plain(low, high, ball(1 + power * (first + j)), count)
                    sums = [total + c * moment for total, moment in zip(sums, plain, strict=True)]
            moments = sums
        # The binomial theorem is a product of exponential generating functions.
        factorials = list(accumulate(range(1, count), mul, initial=arb(1)))
        one, two = (  # by products, since a ball round 0 has no powers
            list(accumulate((c / j for j in range(1, count)), mul, initial=arb(1))) for c in (a, b)
        )
        whole = product(arb_poly(one), arb_poly(list(map(mul, moments, two))) * b)
        in_t = list(map(mul, padded(whole.coeffs(), count), factorials))
        tail = (segment.high - segment.low) * segment.size * self.speed_tail * UNIT
        return arb_mat(self.order, 1, [m + tail for m in _correlated(self.speed, in_t, self.order)])


@lru_cache(maxsize=64)
def _cleared(ratios: Ratios) -> list[tuple[sp.Expr, int]] | None:
    """1 and the ratios, times vol² / 2, each with its length, if those are short polynomials."""
    parts = [sp.expand_mul(part / ratios.inertia, deep=False) for part in (sp.S.One, *ratios)]
    if not all(part.is_polynomial(x) and is_expandable(part) for part in parts):
        return None
    lengths = [0 if part == 0 else int(sp.degree(part, x)) + 1 for part in parts]
    return list(zip(parts, lengths, strict=True)) if max(lengths) <= _LONGEST_CLEARED else None


def _recurred(cleared: list[tuple[sp.Expr, int]], centre: arb, half: arb, unit: arb, count: int) -> arb_mat:
    """The basis by the equation's own short recurrence. Each power of t has a polynomial in s / unit."""
    lead, tilt, loss, inertia = (
        [term * factor for term in taylor(part, centre, half, length)] if length else []
        for (part, length), factor in zip(cleared, (1, half, half**2, unit * half**2), strict=True)
    )
    columns = [arb_poly([1]), arb_poly([1]).left_shift(count)]
    for j in range(2 * count - 2):
        weights = [(j - k, c) for k, c in enumerate(loss)]
        weights += [(j + 1 - k, c * (j + 1 - k)) for k, c in enumerate(tilt)]
        weights += [(j + 2 - k, -c * (j + 2 - k) * (j + 1 - k)) for k, c in enumerate(lead) if k]
        scale = 1 / (lead[0] * (j + 1) * (j + 2))
        total = columns[j].left_shift(1) * (inertia[0] * scale)
        columns.append(sum((columns[i] * (c * scale) for i, c in weights if i >= 0), total))
    return arb_mat([padded(column.coeffs(), 2 * count) for column in columns]).transpose()


def _function(function: Callable[..., acb_series], terms: list[arb], length: int) -> list[arb]:
    with precision(ctx.prec, cap=length):
        found = cross_checked(function, acb_series(terms[:length]))
    return [term.real for term in found.coeffs()]


def _plain(low: arb, high: arb, first: arb, count: int) -> list[arb]:
    """The integrals of t^(first - 1 + j)."""
    lows, highs = (
        accumulate([edge] * (count - 1), mul, initial=power_of(edge, first)) for edge in (low, high)
    )
    return [(b - a) / (first + j) for j, (a, b) in enumerate(zip(lows, highs, strict=True))]


def _correlated(polynomial: arb_poly, moments: list[arb], count: int) -> list[arb]:
    """Σ_j polynomial[j] moments[i + j], for each i below `count`."""
    last = polynomial.length() - 1
    found = product(arb_poly(polynomial.coeffs()[::-1]), arb_poly(moments)).coeffs()
    return padded(found[last:], count)
