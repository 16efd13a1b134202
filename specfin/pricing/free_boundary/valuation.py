"""An American put's price and derivatives, as near as they are wanted or can be proved."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache, cached_property, partial

from flint import arb, ctx

from specfin.numbers import decide
from specfin.numbers.context import OutOfTime, current, precision, reach_limit, time_left, time_limit
from specfin.numbers.errors import PrecisionError
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import GUARD_BITS, Enclosure
from specfin.pricing.free_boundary.embedding import embedded
from specfin.pricing.free_boundary.layered import Layered
from specfin.pricing.free_boundary.march import March
from specfin.pricing.free_boundary.mesh import Ruler
from specfin.pricing.free_boundary.put import Put, Weight
from specfin.pricing.free_boundary.ranges import BITS
from specfin.pricing.free_boundary.solution import Solution

# Tolerances are 10^-level of a price at the money. Past the finest, floats propose no better.
COARSEST, FINEST, FINEST_MASSES = 4, 11, 13
_GREEK_DIGITS = 3  # about what Lemma U4 loses
_DEEPEST = 150  # nats, of the weight
_TIE_DIGITS = 2  # more, for a price that had its digits and is asked again
_DEARER = 1.45  # about what a level multiplies the time of a march by
_SHORT_OF_TIME = "the time budget ran out, and a larger one may help"


class Valuation:
    """One put, from any spot. Neighbouring spots share its solutions."""

    def __init__(self, put: Put) -> None:
        self.put, self.has_greeks = put, False
        self._solutions: dict[Weight | None, dict[int, Solution | PrecisionError]] = {}  # None is for masses
        self._chosen, self._found = cache(self._choose), cache(self._values)
        self._latest: dict[Weight | None, tuple[int, float]] = {}  # the last level made, and its seconds
        self._met: dict[Exact, float] = {}

    def value(self, point: Exact, place: int) -> Enclosure:
        """The price, delta, gamma or the derivative in the time left, by their places."""
        digits = (ctx.prec - GUARD_BITS) * math.log10(2) + _GREEK_DIGITS * self.has_greeks
        with precision(BITS):
            solution, limit = self._chosen(point, digits)
            if solution is not None:
                if limit:
                    reach_limit(limit)
                return Enclosure(self._found(solution, point, place > 0)[place], solution.terms)
        return Enclosure([ball(-point), arb(-1), arb(0), arb(0)][place])

    def _choose(self, point: Exact, digits: float) -> tuple[Solution | None, str]:
        """The best solution, or None at a spot of exercise, and why there can be no better."""
        digits = min(digits, self._met.get(point, math.inf) + _TIE_DIGITS)
        limit = self._by_masses(point, digits)
        if limit is None:
            limit = self._by_slabs(point, digits)
        known = (each for own in self._solutions.values() for each in own.values())
        best = min((s for s in known if isinstance(s, Solution)), key=lambda s: s.error(ball(point)).upper())
        self._met[point] = max(digits, self._digits(best, point))
        return None if best.is_exercised(point) else best, limit

    def _by_masses(self, point: Exact, digits: float) -> str | None:
        """None if they do not apply, or fall short where slabs may not."""
        if not (self.put.is_lognormal and self.put.sign > 0 and decide.less(0, self.put.equation.rate)):
            return None
        distance = math.log1p(min(max(0, float(point / self.put.strike)), 1e300))
        deviations = distance / math.sqrt(self.put.variance * self.put.time)
        level = max(COARSEST, math.ceil(digits + math.log10(1 + deviations)))
        while True:
            level = min(level, FINEST_MASSES)
            found = self._solution(None, level, lambda tolerance: embedded(self.put, tolerance))
            if isinstance(found, Solution):
                if (lacking := digits - self._digits(found, point)) <= 0 or found.is_exercised(point):
                    return ""
                if level == FINEST_MASSES and found.error(arb(0)) < self._size / 10 ** (FINEST - 2):
                    return _ceiling(FINEST_MASSES - 2)
            if isinstance(found, PrecisionError) or level == FINEST_MASSES:
                return None
            level += math.ceil(min(lacking + 0.3, 3))

    def _by_slabs(self, point: Exact, digits: float) -> str:
        """A coarse solution shows how fine one must be. For a few digits, it is likely to serve itself."""
        weight = self._weight(point, digits)
        solution = partial(self._solution, weight, make=partial(self._marched, weight))
        first = max(COARSEST, math.ceil(digits - 0.6)) if digits < COARSEST + 3.6 else COARSEST
        if isinstance(coarse := solution(first), PrecisionError):
            if any(isinstance(each, Solution) for each in self._solutions.get(None, {}).values()):
                return str(coarse)
            raise coarse
        if coarse.is_exercised(point):
            return ""
        if (lacking := digits - max(0, self._digits(coarse, point))) <= 0:
            return ""
        level = first + math.ceil(lacking + 0.6)
        reached, wanted = 0, min(level, FINEST)
        while reached < wanted:  # each march shows better than the last what the time left can buy
            if (most := math.floor(min(wanted, self._affordable(weight)))) <= reached:
                return _SHORT_OF_TIME
            if isinstance(fine := solution(reached := most), PrecisionError):
                return str(fine)
            if fine.is_spent:
                return "floats can propose no better a value for exercise at any time"
        return _ceiling(FINEST - 2) if level >= FINEST else ""

    def _affordable(self, weight: Weight) -> float:
        """The finest level to try where no digits are named. A march that is cut short leaves nothing."""
        level, seconds = self._latest[weight]
        times = time_left() / max(seconds, 1e-3) / 1.5 if current().is_open else math.inf
        return level + math.log(max(times, 1), _DEARER)

    def _digits(self, solution: Solution, point: Exact) -> float:
        return self._found(solution, point, False)[0].rel_accuracy_bits() * math.log10(2)

    def _values(self, solution: Solution, point: Exact, has_greeks: bool) -> list[arb]:
        price = solution.price(ball(point))
        return [price, *(solution.derivatives(ball(point), price) if has_greeks else ())]

    @cached_property
    def _ruler(self) -> Ruler:
        return Ruler(self.put)

    @cached_property
    def _size(self) -> float:
        """Somewhat below the price at the money."""
        if self.put.is_lognormal:  # which needs no ruler
            vol, variance = math.sqrt(self.put.variance), float(self.put.variance)
            vol, drift = vol * float(self.put.strike), (self.put.equation.floats[1] - variance / 2) / vol
        else:
            vol, drift = self._ruler.vol(0.0), self._ruler.drift(0.0)
        return vol * min(math.sqrt(self.put.time), 1 / max(2 * drift, 1e-300)) / 8

    def _solution(
        self, kind: Weight | None, level: int, make: Callable[[float], Solution]
    ) -> Solution | PrecisionError:
        """The coarsest of its kind in hand that is fine enough, or a new one."""
        known = self._solutions.setdefault(kind, {})
        for n, each in sorted(known.items()):  # where one has failed, a finer one would too
            if n >= level or isinstance(each, PrecisionError) or each.is_spent:
                return each
        started = time.monotonic()
        try:
            with time_limit(0.9 * time_left()) if level > COARSEST else nullcontext():  # leave time to answer
                known[level] = make(self._size / 10**level)
            self._latest[kind] = level, time.monotonic() - started
        except OutOfTime:
            if level == COARSEST:
                raise
            known[level] = PrecisionError(_SHORT_OF_TIME)
        except PrecisionError as error:
            known[level] = error
        return known[level]

    def _marched(self, weight: Weight, tolerance: float) -> Solution:
        found = Layered(weight, March(self._ruler, weight, tolerance).layers())
        is_between = self._size / 10**FINEST < tolerance < self._size / 10**COARSEST
        found.is_spent = is_between and found.layers[-1].foot > 10 * tolerance
        return found

    def _weight(self, point: Exact, digits: float) -> Weight:
        """Far out of the money, Chernoff's exponent makes the error fall with the price."""
        if not self.put.is_lognormal or float(point) <= 0:
            return Weight(self.put)
        strike, ruler = float(self.put.strike), self._ruler
        vol, drift, time = ruler.vol(0.0) / strike, ruler.drift(0.0), ruler.root**2
        distance, step = math.log1p(float(point) / strike) / vol, min(ruler.root, 1 / max(drift, 1e-300))
        distance = step * round(distance / step)  # so that neighbours share it
        tilt = max(distance / time + drift, 2 * drift, 0)
        gain = tilt * distance - max(0, tilt * time * (tilt / 2 - drift))
        if gain < max(3, (FINEST - 3 - digits) * math.log(10)) or tilt * distance > _DEEPEST:
            return Weight(self.put)
        return Weight(self.put, tilt / vol, math.exp(-tilt * distance))


def _ceiling(digits: int) -> str:
    return f"exercise at any time is proved here to about {digits} digits at best, and Greeks to fewer"
