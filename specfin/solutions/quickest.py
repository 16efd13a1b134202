"""Between two barriers, the choice between a model's special functions and the Taylor method."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache
from itertools import pairwise

import sympy as sp
from flint import acb, arb, ctx

from specfin.numbers.context import precision
from specfin.numbers.exact import Exact, ball
from specfin.solutions.base import FundamentalSystem, Interval
from specfin.solutions.lengths import argument_sizes
from specfin.solutions.stated import StatedSolutions
from specfin.solutions.stepped import SteppedSolutions, SteppedSystem
from specfin.taylor.batch import current_batch
from specfin.taylor.form import Form
from specfin.taylor.mesh import largest_rate

_SAMPLES = 6
_MOST_STEPS = 2000
_MOST_STRAYS = 2
_SHORT_FOLDS, _LONG_FOLDS = 40, 400
_TERMS_PER_STEP = 15
_LONGEST_SERIES = 1500  # a longer one gives way to quadrature


class QuickestSolutions(SteppedSolutions):
    """At each s, the fundamental system that should be quicker. Both routes give the same functions of s."""

    def __init__(self, domain: Interval) -> None:
        super().__init__(domain)
        self.stated, self._strays = StatedSolutions(domain), 0
        self._lengths: dict[tuple[float, bool], float] = {}

    def at(self, s: acb) -> FundamentalSystem:
        if flow := self.taylor.ready(s):
            return SteppedSystem(self, flow)
        return super().at(s) if self._steps_pay(s) and not self._is_stray(s) else self.stated.at(s)

    @property
    def may_carry(self) -> bool:
        """A source's own steps would cross the e-folds of a strong drift a second time."""
        return self._shape is not None and self._shape[1] > _LONG_FOLDS

    def _scale(self, point: Exact) -> arb:
        return self.stated.scale(point)

    def distance(self, start: Exact, stop: Exact) -> arb:
        return self.stated.distance(start, stop)

    def _steps_pay(self, s: acb) -> bool:
        """Steps pay for the e-folds between the barriers, special functions for those from their origin."""
        if self._shape is None:
            return False
        least_steps, folds, length, reach = self._shape
        root = math.sqrt(batch.largest if (batch := current_batch()) else float(s.abs_upper()))
        steps = least_steps + (folds + root * length) / (2 * largest_rate(ctx.prec, dense=False))
        # Under a strong drift the special functions turn to asymptotic series, which are short.
        terms = min(min(max(root * reach - 3 * folds, 0), self._asymptotic_from) / 100, _MOST_STEPS)
        return steps <= 6 or steps <= min(
            6 + terms**2 + self._length(root, 2 * s.real < -abs(s)) / _TERMS_PER_STEP, _MOST_STEPS
        )

    @cached_property
    def _asymptotic_from(self) -> float:
        """The e-folds past which a series grows no longer at any s: Hankel's expansion takes over."""
        with precision(64):
            orders = (self.domain.evaluate(f.args[0]) for f in self.domain.family.psi.atoms(sp.besseli))
            return max((float(order) ** 2 for order in orders), default=math.inf)

    def _length(self, root: float, is_negative: bool) -> float:
        """The terms of U at |s| = root²: b at least, and for a contour z, unless it is asymptotic there.

        Near the negative axis no quadrature takes over from a long series.
        """
        if (key := (root, is_negative)) not in self._lengths:
            with precision(64):
                length = argument_sizes(self.domain, self.taylor.lower, acb(0))[1]
                for point in (self.taylor.lower, self.taylor.upper) if current_batch() or is_negative else ():
                    a, b, z = argument_sizes(self.domain, point, acb(0, root * root))
                    if 8 * z < a * abs(b - a) and (current_batch() or z > _LONGEST_SERIES):
                        length = max(length, z if is_negative else min(z, _LONGEST_SERIES))
            self._lengths[key] = length
        return self._lengths[key]

    def _is_stray(self, s: acb) -> bool:
        """Whether this is one of the first few s, and the special functions are short there."""
        assert self._shape is not None
        _, folds, _, reach = self._shape
        self._strays += 1
        short = folds + reach * math.sqrt(float(s.abs_upper())) < _SHORT_FOLDS
        return short and self._strays <= _MOST_STRAYS and not (s.imag.contains(0) or current_batch())

    @cached_property
    def _shape(self) -> tuple[float, float, float, float] | None:
        """Guesses, or None if steps never pay.

        They are the steps that the singular point at 0 calls for, the e-folds at s = 0, and the Liouville
        distances between the barriers and from the origin of that coordinate.
        """
        domain, equation = self.domain, self.taylor.equation
        if _is_elementary(domain.family.psi):
            return None
        with precision(64):
            lower, upper = ball(self.taylor.lower), ball(self.taylor.upper)
            form = Form(equation, positive=lower > 0)
            if form.polynomials is None:
                return None
            ratio = upper / lower if lower > 0 else arb(1)
            shares = [arb(i) / _SAMPLES for i in range(_SAMPLES + 1)]
            points = [lower * ratio**t if lower > 0 else lower + (upper - lower) * t for t in shares]
            rates = []
            for y in map(form.variable, points):
                a, b, c, _ = (abs(p(y)) for p in form.polynomials)
                rates.append((y, b / a + (c / a).sqrt()))
            folds = sum(abs(y1 - y0) * (r0 + r1) / 2 for (y0, r0), (y1, r1) in pairwise(rates))
            coordinate = domain.family.liouville_coordinate
            ends = [
                float(domain.evaluate(coordinate, point)) for point in (self.taylor.lower, self.taylor.upper)
            ]
            least_steps = 1 + 2 * abs(float(ratio.log() * form.power))
        return least_steps, float(folds), abs(ends[1] - ends[0]), max(map(abs, ends))


@lru_cache(maxsize=64)
def _is_elementary(expr: sp.Expr) -> bool:
    return all(type(f).__module__.startswith("sympy.functions.elementary") for f in expr.atoms(sp.Function))
