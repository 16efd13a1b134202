"""The finite ends at which a series starts the solutions, and what it proves of them.

See docs/bounds/frobenius.md.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise

import sympy as sp
from flint import acb, arb

from specfin.models.base import Model, family_between
from specfin.models.family import End, Family, point_between
from specfin.models.local import Operator, halved
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.errors import InputError
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.loop import log2, sharp
from specfin.solutions.frobenius import Frobenius
from specfin.symbolic.branches import joint_branches, least_value
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.germs import Germ, Unexpandable
from specfin.symbolic.growth import TailRegion, Unbounded, remote
from specfin.symbolic.symbols import x

_LEAST_SHIFT = sp.Rational(1, 64)  # with less, a series is short only at distances too tiny to write down
_BOUND_BITS, _SIZE_BITS, _CELLS = 64, 16, 16


@dataclass(frozen=True)
class Start:
    """A finite end, the formulas that hold next to it, and how its own solution leaves it."""

    end: End
    drift: sp.Expr
    vol: sp.Expr
    killing: sp.Expr
    operator: Operator

    @property
    def exponents(self) -> tuple[Exact, Exact]:
        """The own solution's power of the distance and the other's: it is the greater, unless it reflects."""
        low, high = self.operator.exponents
        return (low, high) if self.end.kind == "reflecting" else (high, low)

    @property
    def drains(self) -> bool:
        """Whether the drift sweeps the process out. The own solution is then flat beyond all orders."""
        return self.operator.is_driven and self.end.absorbs

    @cached_property
    def solved(self) -> Operator:
        """The operator whose series is taken. In a drain that is the adjoint, which u dm/dx solves."""
        if not self.drains:
            return self.operator
        spread = self.vol**2 / 2
        drift, killing = 2 * spread.diff(x) - self.drift, self.killing + (self.drift - spread.diff(x)).diff(x)
        return Operator.of(drift, self.vol, killing, self.operator.point, self.operator.inward)

    def germ(self, expr: sp.Expr) -> Germ:
        return Germ.of(expr, self.operator.point, self.operator.inward)

    def integrates(self, power: Exact) -> bool:
        """Whether a power of the distance times the own solution is integrable against the speed measure."""
        return decide.less(self.least_power, power)

    @property
    def least_power(self) -> Exact:
        return self.exponents[1] - self.operator.shift

    def envelope(self, curve: sp.Expr, reach: Exact, limit: Exact) -> tuple[Exact, arb]:
        """(p, C) with |curve| <= C (t / reach)^p out to `reach`, or `Unbounded`.

        A logarithm lowers p, but not down to `limit`.
        """
        try:
            germ = self.germ(curve)
        except (Unexpandable, decide.Undecided):
            far = TailRegion(self.operator.place(reach), self.operator.point)
            shape = far.envelope(curve).shape
            power = -sp.sympify(shape.get(sp.S.Zero, 0)) if len(shape) <= 1 else sp.S.One
            return power, far.span(curve / self.operator.distance(x) ** power).abs_upper() * ball(
                reach
            ) ** ball(power)
        if not germ.terms:
            return sp.S.One, arb(0)
        if not germ.converges(reach):
            if decide.at_most(reach, remote(sp.S.Zero, -1)):
                raise Unbounded
            power, size = self.envelope(curve, reach / 2, limit)
            return power, (size * 2 ** ball(power)).max(self._largest(curve, reach) * 2 ** ball(power).max(0))
        room = decide.least(germ.power - limit, sp.S.One) if decide.less(limit, germ.power) else sp.S.One
        power = germ.power - (room / 4 if germ.terms[0].logs else 0)
        return power, germ.expanded(reach, _SIZE_BITS, germ.power + 1).largest(power)

    def _largest(self, curve: sp.Expr, reach: Exact) -> arb:
        """A bound of |curve| on the outer half of a reach."""
        function, found = compile_function(curve, (x,)), arb(0)
        knots = (ball(self.operator.place(reach * n / (2 * _CELLS))) for n in range(_CELLS, 2 * _CELLS + 1))
        for one, other in pairwise(knots):
            if not (value := acb(function(acb(one.union(other))))).is_finite():
                raise Unbounded
            found = found.max(value.abs_upper())
        return found

    def power_of(self, curve: sp.Expr, limit: Exact) -> Exact | None:
        """The p of an `envelope` next to the end, if there is one."""
        with precision(_BOUND_BITS), suppress(Unbounded):
            return self.envelope(curve, remote(sp.S.Zero, -1), limit)[0]
        return None

    def series(self, top: Exact) -> Frobenius:
        """The own solution's, out to the distance `top` at most."""
        return Frobenius(self.solved, top, sp.S.Zero if self.drains else self.exponents[0])


def _branches(model: Model, one: Exact, other: Exact, side: int) -> tuple[Exact, list[sp.Expr]]:
    """The formulas at the end on one side of an interval, and the point up to which they hold."""
    family = model.family
    named = zip(("drift", "vol", "rate"), (family.drift, family.vol, family.killing), strict=True)
    terms = tuple((name, model.substitute(expr)) for name, expr in named)
    start, stop, formulas = joint_branches(terms, *decide.ascending((one, other)))[-(side > 0)]
    return start if side > 0 else stop, formulas


@lru_cache(maxsize=256)
def start_at(model: Model, side: int) -> Start | None:
    """The left (-1) or right (+1) end, if a series starts there. A vol like the distance to it has none."""
    ends = model.family.left, model.family.right
    end, (low, high) = ends[side > 0], (model.substitute(end.point) for end in ends)
    if not decide.is_finite(point := high if side > 0 else low):
        return None
    with suppress(Unexpandable, InputError, decide.Undecided):
        drift, vol, killing = _branches(model, point, point_between(low, high), side)[1]
        start = Start(end, drift, vol, killing, Operator.of(drift, vol, killing, point, -side))
        stated = "regular" if end.kind in ("killing", "reflecting") else end.kind
        is_apt = stated == start.operator.feller_class and decide.at_most(_LEAST_SHIFT, start.operator.shift)
        if is_apt and start.solved:
            return start
    return None


def free_distance(model: Model, side: int, point: Exact) -> Exact:
    """The distance from an end to `point`, or to a break of the coefficients if that comes first."""
    end = (model.family.right if side > 0 else model.family.left).point
    return side * (end - _branches(model, end, point, side)[0])


@lru_cache(maxsize=256)
def top_of(model: Model, side: int, other: Exact) -> Exact:
    """A power of 2, as the distance from an end at which the steps begin. `other` is the other end."""
    start = start_at(model, side)
    assert start is not None
    room = free_distance(model, side, (3 * start.end.point + 2 * other) / 5)
    with precision(_BOUND_BITS):
        widest = sp.Integer(2) ** math.floor(log2(sharp(lambda: ball(room))) - 1e-6)
    return next(t for t in halved(widest) if start.operator.converges(t) and start.solved.converges(t))


def starts_of(model: Model, lower: Exact | None, upper: Exact | None) -> dict[int, tuple[Start, Exact]]:
    """For each side without a barrier, its end and the distance at which the steps begin."""
    low = model.family.left.point if lower is None else lower
    high = model.family.right.point if upper is None else upper
    sides = (side for side, barrier in ((-1, lower), (1, upper)) if barrier is None)
    starts = ((side, start_at(model, side)) for side in sides)
    return {side: (start, top_of(model, side, low if side > 0 else high)) for side, start in starts if start}


def core_between(
    tops: dict[int, tuple[Start, Exact]], lower: Exact | None, upper: Exact | None
) -> list[Exact]:
    places = {side: start.operator.place(top) for side, (start, top) in tops.items()}
    return [places.get(-1, lower), places.get(1, upper)]


@lru_cache(maxsize=256)
def family_to_ends(model: Model, lower: Exact | None, upper: Exact | None) -> Family:
    """The family, with a proved `bottom`, where a series starts on each side that has no barrier."""
    tops = starts_of(model, lower, upper)
    family = family_between(model, *core_between(tops, lower, upper))
    return replace(family, bottom=decide.least(family.bottom, *(_bottom(*near) for near in tops.values())))


def _bottom(start: Start, top: Exact) -> Exact:
    """Lemma R4: no spectrum lies below this between the end and `top`, if the process reflects there."""
    operator, rate = start.operator, start.killing
    if not rate.has(x):
        return rate
    with precision(_BOUND_BITS):
        for n, reach in enumerate(halved(top)):
            low, high = decide.ascending(map(operator.place, (reach, top)))
            outer = least_value(rate, low, high, "rate") if n else sp.oo
            with suppress(Unbounded):
                inner = TailRegion(operator.place(reach), operator.point).least(rate)
                if inner.is_finite() and (n > 8 or inner >= 0 or (n and 2 * inner > -abs(ball(outer)) - 1)):
                    return decide.least(outer, rational(inner))
            for factor in (1, 4, 2**n) if n and not (start.germ(rate).is_bounded or start.drains) else ():
                level = rational((abs(ball(outer)) * factor + 1).upper())
                series = start.series(reach).at(s := acb(ball(level)))[1]
                rises = series.value(s, series.point, 1).real * operator.inward > 0
                if rises and series.reach == reach == series.zero_free(s):
                    return decide.least(outer, -level)
    raise AssertionError("`halved` raises before it ends")
