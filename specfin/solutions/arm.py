"""From an inner point out to one end: Taylor steps as far as they are needed, and a `Tail` for the rest."""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import replace
from functools import cached_property

import sympy as sp
from flint import acb, acb_mat, arb, ctx

from specfin.models.family import End
from specfin.numbers import decide
from specfin.numbers.context import precision, tick
from specfin.numbers.error_terms import complex_error_term
from specfin.numbers.errors import InputError
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.loop import Unprovable, log2
from specfin.numbers.sizes import is_expandable
from specfin.solutions.ends import Start
from specfin.solutions.frobenius import Frobenius
from specfin.solutions.tails import Slopes, Tail
from specfin.symbolic.growth import t
from specfin.symbolic.ranges import singular_point
from specfin.symbolic.symbols import x
from specfin.taylor import Equation, Taylor

_MOST_FOLDS = 40  # of a stretch: the last may reach that much too far
_SHRINK = 16  # of the distance to a finite end, in one stretch
_UNKNOWN = acb_mat([[1], [acb("nan")]])  # for want of bits
_CHECKED = 2**20  # how far out a singular coefficient is looked for
_PROBES = (0, 1, 2, 4, 8, 16, 32, 64, 256, 1024)  # binary orders of magnitude, at which a tail is tried


class Arm:
    """The side of `centre` that holds `end`, which is the left one if `side` is -1.

    Its own variable y is x, or the distance from a finite singular end, in which nothing cancels.
    Vectors are columns (u, du/dy). Stretch n runs from knot n to knot n + 1, and knot 0 is the centre.
    """

    def __init__(
        self, equation: Equation, centre: Exact, end: End, side: int, shift: Exact, start: Start | None
    ) -> None:
        """`equation` has `shift` taken off its killing rate. A `start` makes a finite end quicker."""
        self.end, self.side, self._shift, self._start = end, side, shift, start
        pieces = equation.pieces(*(centre, end.point)[::side])[::side]
        (*_, outermost), inner = pieces[-1], pieces[-1][side < 0]
        self.is_plain = decide.is_finite(end.point) and _is_analytic(outermost, *(inner, end.point)[::side])
        self._is_near = decide.is_finite(end.point) and not self.is_plain
        self.sense = -side if self._is_near else 1  # dx/dy
        self.outward = side * self.sense
        self.knots = [self.coordinate(centre)]
        self.stretches: list[Taylor] = []
        for *ends, piece in pieces[: None if self.is_plain else -1]:
            self._lay(self._in_y(piece), self.coordinate(ends[side > 0]))
        self._first_cut, self._equation = len(self.stretches), self._in_y(outermost)

    def coordinate(self, point: Exact) -> Exact:
        return self.sense * (point - self.end.point) if self._is_near else point

    def point(self, y: Exact) -> Exact:
        return self.end.point + self.sense * y if self._is_near else y

    def stretch_of(self, y: Exact, s: acb) -> int:
        def holds(knot: Exact) -> bool:
            return self.outward * decide.compare(knot, y) >= 0

        while len(self.knots) < 2 or not holds(self.knots[-1]):
            self._extend(s)
        return bisect_left(self.knots, True, 1, key=holds) - 1

    def transfer(self, n: int, s: acb, start: Exact | None = None, stop: Exact | None = None) -> acb_mat:
        """Within stretch n: by default inwards, across all of it."""
        tick()
        start, stop = self.knots[n + 1] if start is None else start, self.knots[n] if stop is None else stop
        return self.stretches[n].at(s).transfer(start, stop)

    def clearing(self, s: acb, first: int = 0) -> int:
        """The first knot from `first` on at which the tail says where u'/u lies."""
        if self.is_plain:
            return len(self.stretches)
        n = max(first, self._first_cut)
        if self._slopes(n, s) is None:
            start = abs(self.knots[n]) + (0 if self._is_near else 1)
            far = (start / 2**k if self._is_near else self.side * start * 2**k for k in _PROBES)
            if (reach := next((y for y in far if self._slopes_at(y, s) is not None), None)) is None:
                return max(n, self._clearing_by_series(s))
            self._require_analytic(self.knots[n], reach)
        while self._slopes(n, s) is None:
            n += 1
        return n

    def _require_analytic(self, start: Exact, stop: Exact) -> None:
        """The steps would creep towards a far singular point until the time ran out."""
        if self._is_near or decide.less(_CHECKED, abs(stop)):
            return
        equation, ends = self._equation, (start, stop)[:: self.side]
        for name, part in (("drift", equation.drift), ("vol", 1 / equation.vol), ("rate", equation.killing)):
            if (point := singular_point(part, *ends)) is not None:
                fault = "vanishes or is singular" if name == "vol" else "is singular"
                raise InputError(f"{name} {fault} at or near x = {point}: give left and right", name)

    def _clearing_by_series(self, s: acb) -> int:
        if self._series is None:
            raise Unprovable(
                f"the solutions could not be proved free of zeros near the end {self.end.point}: the "
                "spectrum may be continuous here, or have no bottom. A barrier would cut that end off"
            )
        node = s - ball(self._shift)
        return 1 + self.stretch_of(self._series.at(node)[1].zero_free(node), s)

    def vector(self, n: int, s: acb, bits: float) -> acb_mat:
        """The end's own solution at a knot that is a `clearing`, to about `bits` bits. Lemma W5."""
        if self.is_plain:
            return acb_mat([[1], [0]] if self.end.kind == "reflecting" else [[0], [-self.outward]])
        inwards, cut = acb_mat([[1, 0], [0, 1]]), n
        while True:
            own = self._by_series(cut, s)
            slopes = self._slopes(cut, s) if own is None else Slopes(own[1] / own[0], arb(0))
            self._reach(cut := cut + 1, s)
            if slopes is not None and (found := _carried(inwards, slopes)) is not None:
                slope, error = found
                unit = abs(slope) + 1 / abs(ball(self.knots[n + 1] - self.knots[n]))
                # Once the error holds 0 it is all rounding, which a further cut would not lessen.
                if error.contains(0) or log2(error) <= max(log2(unit) - bits, log2(slope.rad())):
                    slope += complex_error_term("tail.cut", error)
                    return acb_mat([[1], [slope.real if s.imag.is_zero() else slope]])
            inwards = inwards * self.transfer(cut - 1, s)
            if own or not inwards[0, 1].is_finite() or all(entry.contains(0) for entry in inwards.entries()):
                return _UNKNOWN

    def settled(self, n: int, s: acb, bits: float) -> tuple[int, acb]:
        """A knot from n on, and the limit of the end's own solution over its value there."""
        if self._series is not None and self.end.admits_start:
            while (found := self._by_series(n, s)) is None:
                n += 1
            return n, 1 / found[0]
        if not self._tails[0][1].has_limit:
            raise Unprovable(f"the solutions' limit at the end {self.end.point} could not be proved")
        while not (slopes := self._slopes(n, s)) or slopes.drift is None or log2(slopes.drift) > -bits:
            n += 1
        return n, complex_error_term("tail.limit", slopes.drift).exp()

    @property
    def oscillates(self) -> bool:
        """Whether the solutions at s = 0 are proved to have infinitely many zeros."""
        return self.end.is_open and self._tails[0][1].oscillates

    def _in_y(self, equation: Equation) -> Equation:
        if not self._is_near:
            return equation

        def moved(expr: sp.Expr) -> sp.Expr:
            expr = expr.xreplace({x: self.point(x)})
            return expr.replace(lambda e: e.is_Add and e.is_polynomial(x) and is_expandable(e), sp.expand)

        drift, vol, killing = map(moved, (equation.drift, equation.vol, equation.killing))
        return replace(equation, drift=self.sense * drift, vol=vol, killing=killing)

    @cached_property
    def _tails(self) -> list[tuple[sp.Expr, Tail]]:
        """Each with its t as a function of y. Powers are simplest about 0, and a far well about itself."""
        centre, way = self.knots[0], self.outward
        changes = [(way * (x - origin), origin + way * t) for origin in dict.fromkeys((0, centre))]
        changes = [(1 / x, 1 / t)] if self._is_near else changes
        if self._is_near or decide.is_positive(way * centre):
            formulas = sp.Tuple(self._equation.drift, self._equation.vol, self._equation.killing)
            growth = -1 if self._is_near else 1
            changes += [(growth * sp.log(x / centre), centre * sp.exp(growth * t))] * formulas.has(sp.log)
        return [(cut, Tail(self._equation, place, self.end.kind == "reflecting")) for cut, place in changes]

    def _slopes(self, n: int, s: acb) -> Slopes | None:
        self._reach(n, s)
        return self._slopes_at(self.knots[n], s)

    @cached_property
    def _series(self) -> Frobenius | None:
        """With powers such as x^(1/10) it is too long, and reaches too short a way, to be worth having."""
        if (start := self._start) is None or start.drains or not self._is_near:
            return None
        if self._tails[0][1].settles_slowly and self.end.kind != "reflecting":
            return None
        with precision(64):
            return start.series(sp.Integer(2) ** math.floor(log2(ball(self.knots[self._first_cut])) - 1))

    def _by_series(self, n: int, s: acb) -> tuple[acb, acb] | None:
        """u and du/dy at a knot, if Frobenius's series reaches it."""
        self._reach(n, s)
        if self._series is None:
            return None
        series, point = self._series.at(s := s - ball(self._shift))[1], self.point(self.knots[n])
        if decide.less(series.reach, self.knots[n]):
            return None
        return series.value(s, point, 0), series.value(s, point, 1) * self.sense

    def _slopes_at(self, y: Exact, s: acb) -> Slopes | None:
        for cut, tail in self._tails:
            if (found := tail.slopes(cut.xreplace({x: y}), s)) is not None:
                pace = ball(cut.diff(x).xreplace({x: y}))
                radius = None if found.radius is None else found.radius * abs(pace)
                return Slopes(found.slope * pace, radius, found.direction * self.outward, found.drift)
        return None

    def _reach(self, n: int, s: acb) -> None:
        while len(self.knots) <= n:
            self._extend(s)

    def _extend(self, s: acb) -> None:
        tick()
        here = self.knots[-1]
        with precision(ctx.prec + 64):
            start = ball(here)
            step = start * (1 - arb(1) / _SHRINK) if self._is_near else abs(start - ball(self.knots[0])) / 2
            step = step if self._is_near or len(self.knots) > 1 else abs(start) / 2 + 1
            step = step if self._is_near or step > 0 and len(self.knots) > 3 else 2 * step
            places = (arb(0.25), arb(0.625), arb(1))
            while any(step * self._gap(start + self.outward * step * p, s) > _MOST_FOLDS for p in places):
                tick()
                step *= 0.7
            stop = start + self.outward * step
            with precision(7 + max(0, math.ceil(log2(stop / step)))):
                knot = rational(+stop)
        self._lay(self._equation, knot)

    def _gap(self, y: arb, s: acb) -> arb:
        """About the rate at which the solutions part, at any s of this size."""
        equation = self._equation
        drift, vol, killing = (
            acb(equation.value(f, acb(y.mid()))) for f in (equation.drift, equation.vol, equation.killing)
        )
        return (2 * (abs(drift) + abs(vol) * (2 * (abs(killing) + abs(s))).sqrt()) / abs(vol) ** 2).mid()

    def _lay(self, equation: Equation, knot: Exact) -> None:
        self.stretches.append(Taylor(equation, *(self.knots[-1], knot)[:: self.outward]))
        self.knots.append(knot)


def _is_analytic(equation: Equation, low: Exact, high: Exact) -> bool:
    parts = equation.drift, equation.vol, 1 / equation.vol, equation.killing
    return all(singular_point(part, low, high) is None for part in parts)


def _carried(matrix: acb_mat, slopes: Slopes) -> tuple[acb, acb] | None:
    """A disc that holds the image of some slopes: its centre, and a number whose modulus is its radius."""
    a, b, c, d = matrix.entries()
    size, value = a * d - b * c, a + b * slopes.slope
    if slopes.radius is None:
        room = (value / (b * slopes.direction)).real
        return (d / b, size / (abs(b) ** 2 * room.lower())) if room > 0 else None
    room = abs(value) - abs(b) * slopes.radius
    if not room > 0:
        return None
    return (c + d * slopes.slope) / value, size * slopes.radius / (abs(value).lower() * room.lower())
