"""Lyapunov functions, which bound a claim's value without solving for it. See docs/bounds/far-ends.md.

V = exp(c t + θ(t) φ(x)), where θ is linear in the time left t. On each side of a centre φ is a gauge that is
0 nearby and grows towards the end, so the two sides are found one at a time.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import islice

import sympy as sp
from flint import acb, arb

from specfin.models.feller import Coefficients, feller_class
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import log2
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.growth import Shape, TailRegion, Unbounded, remote
from specfin.symbolic.suprema import supremum
from specfin.symbolic.symbols import x

_ZERO, _ONE, _HALF = sp.S.Zero, sp.S.One, sp.S.Half
_SOURCE = _HALF**24  # ε T in Lemma F4
_MOST_PROOFS = 4  # for one gauge
_REMOTE_BITS = 1024
_SLOW, _WIDER = 16, (4, 8)  # e-folds of V's growth in time that cost little; bits by which φ is moved out


@dataclass(frozen=True)
class Half:
    """V on one `side` of the `centre`, out to `limit`: a barrier or the end.

    φ grows as z^power, or for power 0 as log z, where z is 1/2 or less at the centre and infinite at the end.
    θ runs from `first` to `last`. The payoff is bounded by a multiple of exp(`paid` φ).
    Towards infinity φ starts to rise 2^`wider` times as far out as it could.
    """

    coefficients: Coefficients
    side: int
    centre: Exact
    limit: Exact
    time: Exact
    power: Exact = _ZERO
    paid: Exact = _ZERO
    first: Exact = _ZERO
    last: Exact = _ZERO
    wider: int = 0

    @cached_property
    def unit(self) -> Exact:
        """z is the variable of `TailRegion` over this."""
        if decide.is_finite(self.limit):
            return 2 * self.side / (self.limit - self.centre)
        with precision(64):
            deviation = abs(_at(self.coefficients.vol, self.centre)) * ball(self.time).sqrt()
            size = math.floor(log2(deviation.max(self.side * ball(self.centre))))
            return sp.Integer(2) ** (2 + self.wider + size)

    @cached_property
    def zones(self) -> list[tuple[Exact, Exact, sp.Expr]]:
        """(inner, outer, φ). It is 0 up to z = 1/2 and a parabola up to z = 1, with no kink."""
        if self.paid == self.last == 0:
            return [(self.centre, self.limit, _ZERO)]
        side, end, unit = self.side, self.limit, self.unit
        if decide.is_finite(end):
            z, bend, join = side / (unit * (end - x)), self.centre, end - side / unit
        else:
            z, bend, join = side * x / unit, side * unit / 2, side * unit
        slope, far = (self.power, z**self.power - 1) if self.power else (_ONE, sp.log(z))
        zones = (
            (self.centre, bend, _ZERO),
            (bend, join, slope * (z - _HALF) ** 2),
            (join, end, far + slope / 4),
        )
        return [zone for zone in zones if zone[0] != zone[1]]

    def exponent(self, point: Exact | arb) -> arb:
        """An upper bound for θ φ at a point of this side."""
        (inner, _, gauge), point = self.zones[-1], point if isinstance(point, arb) else ball(point)
        return ball(self.last) * _at(gauge, (point.max if self.side > 0 else point.min)(ball(inner)))

    @cached_property
    def growth(self) -> arb:
        """A c that serves on this side. The excess is convex in θ, so the first and the last θ tell."""
        return max(
            supremum(self.excess(gauge, theta), inner, outer, 1 / float(self.time))
            for inner, outer, gauge in self.zones
            for theta in {self.first, self.last}
        )

    def excess(self, gauge: sp.Expr, theta: sp.Expr) -> sp.Expr:
        """(G V - ∂V/∂t) / V without c, and with the source of Lemma F4 if the payoff outgrows V."""
        drift, vol, rate = self.coefficients[:3]
        slope, rise = theta * gauge.diff(x), (self.last - self.first) / self.time
        total = drift * slope + vol**2 / 2 * (slope.diff(x) + slope**2) - rate - rise * gauge
        if decide.less(self.first, self.paid):
            total += _SOURCE / self.time * sp.exp((self.paid - self.first) * gauge)
        return total

    def height(self, formula: sp.Expr, start: Exact, stop: Exact) -> arb:
        """An upper bound for |formula| exp(-paid φ) on the part of a span that lies on this side."""
        top = arb(0)
        for inner, outer, gauge in self.zones:
            low, high = (inner, outer)[:: self.side]
            if decide.less(low := decide.greatest(low, start), high := decide.least(high, stop)):
                damping = sp.exp(-self.paid * gauge) if outer == self.limit else _ONE
                top = max(top, _size(formula * damping, *(low, high)[:: self.side]))
        return top


@dataclass(frozen=True)
class Lyapunov:
    """Lemma F3 bounds a claim's value. If `averaged`, Lemma F4 bounds only its integral over time."""

    halves: tuple[Half, Half]
    averaged: bool

    def weight(self, side: int, point: Exact | arb) -> arb:
        """The bound at a point, up to maturity, for a payoff of `height` 1."""
        time, growth = ball(self.halves[0].time), max(arb(0), *(half.growth for half in self.halves))
        value = (growth * time + self.halves[side > 0].exponent(point)).exp()
        return value * ball(_SOURCE).exp() * time / ball(_SOURCE) if self.averaged else value

    def height(self, formula: sp.Expr, start: Exact, stop: Exact) -> arb:
        return max(half.height(formula, start, stop) for half in self.halves)


@lru_cache(maxsize=128)
def half_for(plain: Half, payoffs: frozenset[sp.Expr], averaged: bool) -> Half:
    """The gentlest V that is proved to serve, given the formulas that are paid next to the limit."""
    is_end = plain.limit == plain.coefficients.point(plain.side)
    with precision(_REMOTE_BITS):
        shape = _steepest(plain, payoffs) if is_end else {}
    families = _gauges(plain, shape) if is_end else [iter([plain])]
    if averaged and shape.keys() == {0} and _descends(plain):
        thetas = (shape[_ZERO] * j / 16 for j in range(1, 16))
        families.insert(0, (replace(plain, paid=shape[_ZERO], first=theta, last=theta) for theta in thetas))
    for family in families:
        for half in islice(filter(_is_promising, family), _MOST_PROOFS):
            with suppress(Unbounded):
                if half.growth.is_finite():
                    return _settled(half)
    raise Unbounded


def _settled(half: Half) -> Half:
    """With φ flat as far as the drift leads outwards and no further, where V would grow for a long time."""
    if half.power == 0 and half.first != 0 and decide.is_infinite(half.limit):
        with suppress(Unbounded):
            for further in [replace(half, wider=bits) for bits in _WIDER]:
                if half.growth * ball(half.time) > _SLOW and further.growth < half.growth / 2:
                    half = further
            # Where vol outgrows x it is the bend of φ that makes V grow, and less so further in.
            while half.wider <= 0 and half.growth * ball(half.time) > _SLOW and _has_room(half, 1):
                if not (nearer := replace(half, wider=half.wider - 1)).growth < half.growth / 2:
                    break
                half = nearer
    elif half.power != 0 and decide.is_infinite(half.limit):
        with suppress(Unbounded):
            while half.growth * ball(half.time) > _SLOW and _has_room(half, 2):
                if not (nearer := _narrowed(half)).growth < half.growth / 2:
                    break
                half = nearer
    return half


def _has_room(half: Half, bits: int) -> bool:
    """Whether φ is still flat at the centre if it starts to rise so many bits further in."""
    return decide.less(2 ** (bits + 1) * half.side * half.centre, half.unit)


def _narrowed(half: Half) -> Half:
    """As steep far out, with a flat part a quarter as wide: a rate that falls outwards makes V grow there."""
    paid, first, last = (theta / 4**half.power for theta in (half.paid, half.first, half.last))
    return replace(half, wider=half.wider - 2, paid=paid, first=first, last=last)


def _descends(half: Half) -> bool:
    """Whether the process soon comes in from the end, or is killed there: it forgets how far out it was."""
    return feller_class(half.coefficients._replace(rate=_ZERO), half.side) in ("entrance", "exit", "regular")


def _steepest(half: Half, payoffs: frozenset[sp.Expr]) -> Shape:
    """The shape of the payoff that grows most, or none if all are bounded."""
    far, top = TailRegion(remote(half.limit, half.side), half.limit), Shape()
    for payoff in payoffs:
        shape = {p: c for p, c in far.envelope(payoff).shape.items() if not decide.is_zero(c)}
        if far.trend({p: shape.get(p, 0) - top.get(p, 0) for p in shape.keys() | top.keys()}) > 0:
            top = shape
    return top


def _gauges(plain: Half, shape: Shape) -> list[Iterator[Half]]:
    """For each gauge that outgrows the payoff, ever larger θ: a steady one, and one that rises with time."""

    def ladder(power: Exact) -> Iterator[Half]:
        if not shape or power != top:
            paid = _HALF**3 if shape else _ZERO
        else:
            paid = shape[top] * plain.unit**top * (1 if len(shape) == 1 else sp.Rational(17, 16))
        least = replace(plain, power=power, paid=paid, first=paid, last=paid)
        yield least
        for last in (paid + sp.Integer(2) ** j for j in range(-10, 13)):
            yield replace(least, first=last, last=last)
            yield replace(least, last=last)

    top = decide.greatest(_ZERO, *shape)
    return [
        ladder(power) for power in decide.distinct((_ZERO, _ONE, 2 * _ONE, top)) if decide.at_most(top, power)
    ]


def _is_promising(half: Half) -> bool:
    """Whether the excess is moderate at one remote point. It only spares proofs that would fail."""
    if half.paid == half.last == 0 and not half.coefficients.rate.has(x):
        return True
    if half.limit != half.coefficients.point(half.side):
        return True
    with precision(_REMOTE_BITS):
        gauge, pull, spread, rate = _remote_terms(replace(half, paid=_ONE, first=_ZERO, last=_ZERO))
        time, first, last = ball(half.time), ball(half.first), ball(half.last)
        rest = rate + (last - first) / time * gauge
        if decide.less(half.first, half.paid):
            rest -= ball(_SOURCE) / time * ((ball(half.paid) - first) * gauge).exp()
        return not any((theta * (pull + theta * spread) - rest) * time > 2**20 for theta in (first, last))


@lru_cache(maxsize=64)
def _remote_terms(half: Half) -> list[arb]:
    """φ, G φ, (vol φ')² / 2 and the rate."""
    gauge, (drift, vol, rate) = half.zones[-1][2], half.coefficients.outermost(half.side)
    slope = gauge.diff(x)
    terms = gauge, drift * slope + vol**2 / 2 * slope.diff(x), (vol * slope) ** 2 / 2, rate
    return [_at(term, remote(half.limit, half.side)) for term in terms]


_size = lru_cache(maxsize=256)(supremum)


def _at(formula: sp.Expr, point: Exact | arb) -> arb:
    return acb(compile_function(formula, (x,))(acb(point if isinstance(point, arb) else ball(point)))).real
