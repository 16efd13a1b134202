"""Ever wider intervals, and the sizes of a model's coefficients towards an end.

The paths leave the interval of level l with a chance of about exp(-l). See docs/bounds/sensitivities.md.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, cached_property, lru_cache, reduce
from itertools import pairwise

import sympy as sp
from flint import acb, arb, fmpq

from specfin.numbers.balls import interval
from specfin.numbers.exact import Exact, ball
from specfin.pricing.greeks.powers import EDGE, FADING, Term, tail_terms, unsettled
from specfin.pricing.greeks.sizes import (
    INTEGRATED,
    Box,
    Growth,
    NoBound,
    Sizes,
    Stretch,
    TooWide,
    on_box,
    size_formulas,
)
from specfin.symbolic.symbols import x

Depth = Callable[[int], arb]  # of each level

_KEPT = fmpq(63, 64)  # Lemma J3's θ, over the push
_FLAT_POWER = 16  # Lemma J4's θ


@lru_cache(maxsize=256)
def _motion(stretch: Stretch, end: Exact) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """The depth's volatility v and drift μ, and v times the drift of ∫ d(depth)/v."""
    way, vol = (-1 if end == 0 else 1), stretch.vol / x * (-1 if end == -sp.oo else 1)
    drift = way * (stretch.drift / x - vol**2 / 2)
    return vol, drift, drift - way * x * vol * vol.diff(x) / 2


class Tail:
    """The states from `edge` out to an `end`, up to a `time`.

    If it `narrows`, a box round 0 is smaller by exp(-depth) at each depth: Lemma J15.
    """

    def __init__(self, stretch: Stretch, box: Box, edge: Exact, end: Exact, time: arb, narrows: bool = False):
        self.stretch, self.end, self.time, self.narrows = stretch, end, time, narrows
        self.box = {**box, EDGE: acb(abs(ball(edge)))}
        self.refusal = f"no bound is proved for the paths near {str(end).replace('oo', 'inf')}"
        self.terms = cache(self._on_box)

    def _range(self, factor: sp.Expr) -> acb:
        if not (loose := unsettled(factor)):
            return on_box(factor, self.box)
        box = self.box | dict.fromkeys(loose, acb(interval(1)))
        if FADING not in loose:
            return on_box(factor, box)
        points = [arb(0), *(arb(2) ** (-arb(n) / 4) for n in range(96, -1, -1))]
        spans = (acb(low.union(high)) for low, high in pairwise(points))
        return reduce(acb.union, (on_box(factor, box | {FADING: span}) for span in spans))

    def _on_box(self, formula: sp.Expr, as_one: bool = False) -> list[Term]:
        """On the box, with a real power. Those that are 0 are left out."""
        if self.narrows:
            formula = formula.xreplace({self.stretch.free: self.stretch.free * x / EDGE})
        if (found := tail_terms(formula, self.end, as_one)) is None:
            raise NoBound(self.refusal)
        values = [(self._range(factor), on_box(power, self.box), logs) for factor, power, logs in found]
        if not all(factor.is_finite() and power.is_finite() for factor, power, _ in values):
            raise TooWide(self.refusal)
        return [Term(factor, power.real, logs) for factor, power, logs in values if not factor.is_zero()]

    def size(self, formula: sp.Expr, depths: tuple[arb, arb]) -> Growth:
        """Of a formula, or the sum of several, down to the depths of this level and the next."""
        total, (now, then) = Growth(arb(0)), depths
        parts = formula if isinstance(formula, sp.Tuple) else [formula]
        for factor, power, logs in (term for part in parts for term in self.terms(part)):
            rise = power.upper().max(0)
            value = factor.abs_upper() * (rise * now).exp() * now**logs
            total += Growth(value, (rise * (then - now)).exp() * (then / now) ** logs)
        return total

    @cached_property
    def _formulas(self) -> Sizes:
        """A positive killing rate that grows without bound counts by the derivative of its logarithm."""
        stretch, formulas = self.stretch, size_formulas(self.stretch)
        steady, rising = stretch.killing.as_independent(x, as_Add=True)
        terms = self.terms(rising)
        if len(terms) != 1 or not (terms[0].factor.real > 0 and terms[0].power > 0):
            return formulas
        slopes = formulas.spread_slope, rising.diff(stretch.free) / rising
        return formulas._replace(
            spread_slope=sp.Tuple(*slopes), rate_slope=(steady + stretch.discount).diff(stretch.free)
        )

    def sizes(self, depths: tuple[arb, arb]) -> Sizes:
        formulas, length = self._formulas, Growth.concave(*depths)
        integrals = (self.size(x * formula, depths) * length for formula in formulas[:INTEGRATED])
        return Sizes(*integrals, *(self.size(formula, depths) for formula in formulas[INTEGRATED:]))

    def deficit(self, depth: arb) -> arb:
        """How far the killing rate falls below 0: a concave function of the level."""
        total = arb(0)
        for factor, power, logs in self.terms(self.stretch.killing):
            if not factor.real >= 0:
                is_concave = power <= 0 or (self.remote and power.upper() <= self._vol[1].lower())
                if logs or not is_concave:
                    raise TooWide(self.refusal)
                total -= factor.real.lower() * (power.upper().max(0) * depth).exp()
        return total

    @cached_property
    def _vol(self) -> tuple[arb, arb]:
        """v0 and γ, where v = v0 exp(-γ depth)."""
        speed = _motion(self.stretch, self.end)[0]
        terms = self.terms(speed, len(self.terms(speed)) > 1)
        if len(terms) != 1 or terms[0].logs or not terms[0].factor.real > 0:
            raise TooWide(self.refusal)
        return terms[0].factor.real, -terms[0].power

    def _outward(self, formula: sp.Expr) -> Iterator[tuple[arb, arb]]:
        """The terms that may be positive, as factor and power. One with a logarithm counts as unbounded."""
        for factor, power, logs in self.terms(formula):
            if not factor.real <= 0:
                yield factor.real.upper(), arb(1) if logs else power

    def _most(self, formula: sp.Expr) -> arb | None:
        """An upper bound that is not negative."""
        terms = list(self._outward(formula))
        return sum((factor for factor, _ in terms), arb(0)) if all(power <= 0 for _, power in terms) else None

    def _split(self, formula: sp.Expr) -> tuple[arb, sp.Expr]:
        """The formula as a constant times v², and the rest."""
        spread = _motion(self.stretch, self.end)[0] ** 2
        terms = tail_terms(formula / spread, self.end) or ()
        share = sum((term.factor for term in terms if (term.power, term.logs) == (0, 0)), sp.S.Zero)
        share = share if share.free_symbols <= self.box.keys() - {EDGE} else sp.S.Zero
        return on_box(share, self.box).real, formula - share * spread

    def is_bounded(self, formula: sp.Expr) -> bool:
        return all(term.power <= 0 and not term.logs for term in self.terms(formula))

    def _is_constant(self, formula: sp.Expr) -> bool:
        terms = tail_terms(formula, self.end)
        return terms is not None and all(
            term.factor == 0 or (term.power == term.logs == 0 and term.factor.free_symbols <= self.box.keys())
            for term in terms
        )

    @cached_property
    def remote(self) -> Depth | None:
        """Lemma J2: the end is infinitely far, and the drift towards it is at most linear."""
        (vol, decay), time, drift = self._vol, self.time, _motion(self.stretch, self.end)[2]
        if not (decay > 0 or decay.is_zero()) or self._most(drift) is None:
            return None
        terms = list(self._outward(drift))
        steady = sum((factor for factor, _ in terms), arb(0)) / vol.lower()
        linear = sum((factor for factor, power in terms if not power + decay <= 0), arb(0)) * decay.upper()
        linear *= vol.upper() / vol.lower()

        def depth(level: int) -> arb:
            reach = vol.upper() * (linear * time).exp() * (steady * time + (2 * time * (level + 1)).sqrt())
            return reach if decay.is_zero() else (decay.upper() * reach).log1p() / decay.lower()

        return depth

    def repelling(self) -> Depth | None:
        """Lemma J3: the end is near, but the drift keeps the paths from it."""
        (vol, decay), (push, drift) = self._vol, self._split(_motion(self.stretch, self.end)[1])
        power, rest = (-push * _KEPT).lower(), self._most(drift)
        if not (decay < 0 and power > 0) or rest is None:
            return None
        power = power.min(8)
        source = power * rest / 2 + 9 * (power * vol) ** 2 * arb(33) ** (-2 * decay.lower() / power)
        start = 2 * power * rest * self.time + (source * self.time).upper().sqrt().log1p()
        return lambda level: (start + arb(level) / 2) / power

    def emptied(self, start: arb) -> Depth:
        """Lemma J11: a squared Bessel process of dimension 0 seldom ends just above 0."""
        crowd = 4 * start / (self.box[EDGE].real * self._vol[0].lower() ** 4)
        return lambda level: 2 * (level + crowd.upper().log1p())

    def absorbing(self, is_flat: bool) -> Depth | None:
        """Lemma J4: paths that come near 0 stay there, and the claim's payments there may be flat in x."""
        stretch, speed = self.stretch, _motion(self.stretch, self.end)[0]
        if not self._is_constant(stretch.killing):
            return None
        rise = stretch.drift / x + (_FLAT_POWER - 1) * speed**2 / 2
        if is_flat and (steep := self._most(rise)) is not None:
            start = steep * self.time
            for factor, power, logs in self.terms(rise):  # a pull that grows may end the rise sooner
                if factor.real < 0 and power > 0 and not logs:
                    start = start.min((steep / -factor.real.upper()).log1p() / power.lower())
            return lambda level: arb(level) / _FLAT_POWER + start
        if (growth := self._most(stretch.drift / x)) is None:
            return None
        return lambda level: 2 * (level + 1 + growth * self.time)

    def fleeting(self, dates: int, *, defaults: bool = False, in_shares: bool = False) -> Depth | None:
        """Lemma J12: paths that come near the end soon stop. The killing rate may be that of `defaults`."""
        (vol, decay), (speed, drift, _), time = self._vol, _motion(self.stretch, self.end), self.time
        drift, killing = (drift + speed**2, sp.S.Zero) if in_shares else (drift, self.stretch.killing)
        kill, killing = self._split(killing) if defaults else (arb(0), killing)
        if not (decay < 0 and kill >= 0 and self.is_bounded(killing)):
            return None
        push, rest = self._split(drift)
        power = ((push + (push * push + 2 * kill).upper().sqrt()) / 2).min(-2 * decay).min(2).lower()
        pace, growth = (power * push + kill - power**2 / 2).lower(), self._most(-rest)
        if not (power > 0 and pace > 0) or growth is None:
            return None
        pull, spread = (self.size(f, (arb(1), arb(1))).value for f in (2 * drift / speed**2, speed**2))
        lingering = (power * growth * time).exp() * (1 + 1 / (pace * vol.lower() ** 2 * time))
        lingering += 2 * self.size(killing, (arb(1), arb(1))).value * time
        start = (2 + 14 * dates * spread * (1 + pull) ** 2 * time + lingering).upper().log()
        return lambda level: 2 * (level + start) / power
