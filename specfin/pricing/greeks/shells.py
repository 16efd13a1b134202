"""Ever wider intervals, and the sizes of a model's coefficients on them, for a box of complex parameters.

The paths leave the interval of level l with a chance of about exp(-l). See docs/bounds/sensitivities.md.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import sympy as sp
from flint import acb, arb, fmpq

from specfin.numbers import decide
from specfin.numbers.balls import interval
from specfin.numbers.context import tick
from specfin.numbers.exact import Exact, ball
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.symbols import x

Box = Mapping[sp.Symbol, Any]  # a number for each parameter, and a complex ball for the one that varies

# A tail starts at |x| = _EDGE, and |log(|x| / _EDGE)| = _DEPTH in it.
_EDGE, _DEPTH = sp.Dummy("edge", positive=True), sp.Dummy("depth", positive=True)
# What is bounded there is a formula in exp(-_DEPTH), and in the value of a sine or a cosine.
_FADING, _WAVE = sp.Dummy("fading", positive=True), "wave"
_MOST_CELLS = 2000
_KEPT = fmpq(63, 64)  # Lemma J3's θ, over the push
_FLAT_POWER = 16  # Lemma J4's θ


class NoBound(Exception):
    """No bound is proved. It holds the reason, for the user."""


class TooWide(NoBound):
    """A smaller box may serve."""


@dataclass(frozen=True)
class Growth:
    """A size that is at most `value` at one level, and grows by at most `ratio` with each further one."""

    value: arb
    ratio: arb = arb(1)  # noqa: RUF009

    def __add__(self, other: Any) -> Growth:
        other = other if isinstance(other, Growth) else Growth(arb(other))
        return Growth(self.value + other.value, self.ratio.max(other.ratio))

    def __mul__(self, other: Any) -> Growth:
        other = other if isinstance(other, Growth) else Growth(arb(other))
        return Growth(self.value * other.value, self.ratio * other.ratio)

    __radd__, __rmul__ = __add__, __mul__

    def __pow__(self, power: int) -> Growth:
        return Growth(self.value**power, self.ratio**power)

    def log(self) -> Growth:
        """A bound for log(3 + size)."""
        value = (3 + self.value).log()
        return Growth(value, 1 + self.ratio.log() / value)

    @staticmethod
    def concave(now: arb, then: arb) -> Growth:
        """A rising size whose logarithm is concave in the level, from its first two values."""
        return Growth(now, then / now)


class Sizes(NamedTuple):
    """With a = vol²/2 and the whole rate k: each is a formula, or a bound for its integral or modulus."""

    pull: Any  # of b/a, integrated
    pull_slope: Any  # its derivative in the parameter, integrated
    spread_slope: Any  # the derivative of log a
    rate_slope: Any
    rate: Any
    slowness: Any  # 1/a


_INTEGRATED = 2


@dataclass(frozen=True)
class Stretch:
    """The coefficients between two breaks, in x and the parameters. `free` is the one that varies."""

    drift: sp.Expr
    vol: sp.Expr
    killing: sp.Expr
    discount: sp.Expr
    free: sp.Symbol


@lru_cache(maxsize=256)
def size_formulas(stretch: Stretch) -> Sizes:
    spread, rate, free = stretch.vol**2 / 2, stretch.killing + stretch.discount, stretch.free
    pull = stretch.drift / spread
    return Sizes(pull, pull.diff(free), spread.diff(free) / spread, rate.diff(free), rate, 1 / spread)


@lru_cache(maxsize=4096)
def _compiled(formula: sp.Expr) -> tuple[Callable[..., Any], tuple[sp.Symbol, ...]]:
    symbols = tuple(sp.ordered(formula.free_symbols))
    return compile_function(formula, symbols, True), symbols


def on_box(formula: sp.Expr, box: Box) -> acb:
    """A finite value proves that the formula is analytic on the box."""
    function, symbols = _compiled(formula)
    try:
        return acb(function(*(box[symbol] for symbol in symbols)))
    except ZeroDivisionError:
        return acb("nan")


def inner_sizes(stretch: Stretch, box: Box, low: Exact, high: Exact) -> tuple[Sizes, arb]:
    """The sizes between two points, and how far the killing rate falls below 0."""
    formulas, totals, deficit = size_formulas(stretch), [arb(0)] * len(Sizes._fields), arb(0)
    cells = [(ball(low), ball(high))]
    for tries in range(_MOST_CELLS):
        tick()
        start, stop = cells.pop()
        here, first = {**box, x: acb(start.union(stop))}, {**box, x: acb(start)}
        found = [on_box(formula, here) for formula in reversed(formulas)][::-1]
        is_bounded = all(value.is_finite() for value in found) and not found[-1].contains(0)
        # Next to a pole, a ball that only just misses it would give a vast bound.
        is_rough = not found[-1].rad() < 2 * found[-1].abs_lower() + on_box(formulas[-1], first).rad() * 4
        if is_bounded and not (is_rough and tries < _MOST_CELLS / 2):
            sizes = [value.abs_upper() for value in found]
            totals[:_INTEGRATED] = (t + size * (stop - start) for t, size in zip(totals, sizes[:_INTEGRATED]))  # noqa: B905
            totals[_INTEGRATED:] = map(arb.max, totals[_INTEGRATED:], sizes[_INTEGRATED:])
            deficit = deficit.max(-on_box(stretch.killing, here).real.lower())
        elif (stop - start) * 2**40 > (abs(start) if start * stop > 0 else ball(high - low)):
            middle = ((start * stop).sqrt() if start > 0 else (start + stop) / 2).mid()
            cells += [(start, middle), (middle, stop)]
        else:
            break
        if not cells:
            return Sizes(*totals), deficit
    raise TooWide("the coefficients could not be bounded next to this value")


class Term(NamedTuple):
    """factor · exp(power · depth) · depth^logs."""

    factor: Any
    power: Any
    logs: int


@lru_cache(maxsize=1024)
def _terms(formula: sp.Expr, end: Exact) -> tuple[Term, ...] | None:
    """A formula in x as a sum of such terms, towards an end that is 0 or infinite."""
    if (found := _powers(formula, end)) is not None:
        return found
    try:
        return (Term(*_leading(formula, end), 0),)
    except NoBound:
        return None


def _leading(formula: sp.Expr, end: Exact) -> tuple[sp.Expr, sp.Expr]:
    """The formula as factor · exp(power · depth), with a factor that may still change with the depth."""
    if not formula.has(x):
        return formula, sp.S.Zero
    if formula == x:
        return (_EDGE, -sp.S.One) if end == 0 else (decide.compare(end, 0) * _EDGE, sp.S.One)
    if (
        isinstance(formula, sp.sin | sp.cos)
        and formula.free_symbols == {x}
        and formula.args[0].is_polynomial(x)
    ):
        is_small = end == 0 and isinstance(formula, sp.sin) and formula.args[0].xreplace({x: 0}) == 0
        factor, power = _leading(formula.args[0], end) if is_small else (sp.S.One, sp.S.Zero)
        return factor * sp.Dummy(_WAVE), power
    factors, powers = zip(*(_leading(part, end) for part in formula.args), strict=True)
    if formula.is_Mul:
        return sp.Mul(*factors), sp.Add(*powers)
    if formula.is_Pow and formula.exp.is_Rational:
        return factors[0] ** formula.exp, powers[0] * formula.exp
    power = decide.greatest(*powers)
    if not (formula.is_Add or (isinstance(formula, sp.exp | sp.log | sp.tanh | sp.atan) and power <= 0)):
        raise NoBound
    power = power if formula.is_Add else sp.S.Zero
    return formula.func(*(f * _FADING ** (power - p) for f, p in zip(factors, powers, strict=True))), power


def _powers(formula: sp.Expr, end: Exact) -> tuple[Term, ...] | None:
    place = _EDGE * sp.exp(-_DEPTH) if end == 0 else decide.compare(end, 0) * _EDGE * sp.exp(_DEPTH)
    found: dict[tuple[sp.Expr, int], sp.Expr] = {}
    for term in sp.Add.make_args(sp.expand(formula.xreplace({x: place}))):
        (factor, rest), power, logs = term.as_independent(_DEPTH, as_Add=False), sp.S.Zero, 0
        for base, exponent in (part.as_base_exp() for part in sp.Mul.make_args(rest) if part.has(_DEPTH)):
            if base is sp.E and not (exponent / _DEPTH).has(_DEPTH):
                power += exponent / _DEPTH
            elif base == _DEPTH and exponent.is_Integer and exponent > 0:
                logs += int(exponent)
            else:
                return None
        found[power, logs] = found.get((power, logs), sp.S.Zero) + factor
    return tuple(Term(factor, *shape) for shape, factor in found.items())


@lru_cache(maxsize=256)
def _motion(stretch: Stretch, end: Exact) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """The depth's volatility v and drift μ, and v times the drift of ∫ d(depth)/v."""
    way, vol = (-1 if end == 0 else 1), stretch.vol / x * (-1 if end == -sp.oo else 1)
    drift = way * (stretch.drift / x - vol**2 / 2)
    return vol, drift, drift - way * x * vol * vol.diff(x) / 2


class Tail:
    """The states from `edge` out to an `end`, up to a `time`."""

    def __init__(self, stretch: Stretch, box: Box, edge: Exact, end: Exact, time: arb):
        self.stretch, self.end, self.time = stretch, end, time
        self.box = {**box, _EDGE: acb(abs(ball(edge)))}
        self.refusal = f"no bound is proved for the paths near {str(end).replace('oo', 'inf')}"

        self.terms = cache(self._on_box)

    def _range(self, factor: sp.Expr) -> acb:
        box = self.box | {wave: acb(interval(1)) for wave in factor.atoms(sp.Dummy) if wave.name == _WAVE}
        if not factor.has(_FADING):
            return on_box(factor, box)
        points = [arb(0), *(arb(2) ** (-arb(n) / 4) for n in range(96, -1, -1))]
        spans = (acb(low.union(high)) for low, high in pairwise(points))
        return reduce(acb.union, (on_box(factor, box | {_FADING: span}) for span in spans))

    def _on_box(self, formula: sp.Expr) -> list[Term]:
        """On the box, with a real power. Those that are 0 are left out."""
        if (found := _terms(formula, self.end)) is None:
            raise NoBound(self.refusal)
        values = [(self._range(factor), on_box(power, self.box), logs) for factor, power, logs in found]
        if not all(factor.is_finite() and power.is_finite() for factor, power, _ in values):
            raise TooWide(self.refusal)
        return [Term(factor, power.real, logs) for factor, power, logs in values if not factor.is_zero()]

    def size(self, formula: sp.Expr, depths: tuple[arb, arb]) -> Growth:
        """Of a formula, down to the depths of this level and the next."""
        total, (now, then) = Growth(arb(0)), depths
        for factor, power, logs in self.terms(formula):
            rise = power.upper().max(0)
            value = factor.abs_upper() * (rise * now).exp() * now**logs
            total += Growth(value, (rise * (then - now)).exp() * (then / now) ** logs)
        return total

    def sizes(self, depths: tuple[arb, arb]) -> Sizes:
        formulas, length = size_formulas(self.stretch), Growth.concave(*depths)
        integrals = (self.size(x * formula, depths) * length for formula in formulas[:_INTEGRATED])
        return Sizes(*integrals, *(self.size(formula, depths) for formula in formulas[_INTEGRATED:]))

    def deficit(self, depth: arb) -> arb:
        """How far the killing rate falls below 0: a concave function of the level."""
        total = arb(0)
        for factor, power, logs in self.terms(self.stretch.killing):
            if not factor.real >= 0:
                is_concave = power <= 0 or (self._remote and power.upper() <= self._vol[1].lower())
                if logs or not is_concave:
                    raise TooWide(self.refusal)
                total -= factor.real.lower() * (power.upper().max(0) * depth).exp()
        return total

    @cached_property
    def _vol(self) -> tuple[arb, arb]:
        """v0 and γ, where v = v0 exp(-γ depth)."""
        terms = self.terms(_motion(self.stretch, self.end)[0])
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

    def depth(self, is_flat: bool | None) -> Callable[[int], arb]:
        """The depth of each level. `is_flat` is as for `_absorbing`."""
        if found := self._remote or self._repelling() or (is_flat is not None and self._absorbing(is_flat)):
            return found
        raise TooWide(self.refusal)

    @cached_property
    def _remote(self) -> Callable[[int], arb] | None:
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

    def _repelling(self) -> Callable[[int], arb] | None:
        """Lemma J3: the end is near, but the drift keeps the paths from it."""
        (vol, decay), (speed, drift, _) = self._vol, _motion(self.stretch, self.end)
        relative = _terms(drift / speed**2, self.end) or ()
        push = sum((term.factor for term in relative if (term.power, term.logs) == (0, 0)), sp.S.Zero)
        if not push.free_symbols <= self.box.keys() - {_EDGE}:
            return None
        power, rest = (-on_box(push, self.box).real * _KEPT).lower(), self._most(drift - push * speed**2)
        if not (decay < 0 and power > 0) or rest is None:
            return None
        power = power.min(8)
        source = power * rest / 2 + 9 * (power * vol) ** 2 * arb(33) ** (-2 * decay.lower() / power)
        start = 2 * power * rest * self.time + (source * self.time).upper().sqrt().log1p()
        return lambda level: (start + arb(level) / 2) / power

    def emptied(self, start: arb) -> Callable[[int], arb]:
        """Lemma J11: a squared Bessel process of dimension 0 is seldom near 0 at the time 1, and not on it."""
        crowd = 4 * start / (self.box[_EDGE].real * self._vol[0].lower() ** 4)
        return lambda level: 2 * (level + crowd.upper().log1p())

    def _absorbing(self, is_flat: bool) -> Callable[[int], arb] | None:
        """Lemma J4: paths that come near 0 stay there, and the claim's payments there may be flat in x."""
        stretch, speed = self.stretch, _motion(self.stretch, self.end)[0]
        if any(term.logs or not term.power.is_zero() for term in self.terms(stretch.killing)):
            return None
        steep = self._most(stretch.drift / x + (_FLAT_POWER - 1) * speed**2 / 2) if is_flat else None
        if steep is not None:
            return lambda level: arb(level) / _FLAT_POWER + steep * self.time
        if (growth := self._most(stretch.drift / x)) is None:
            return None
        return lambda level: 2 * (level + 1 + growth * self.time)
