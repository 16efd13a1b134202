"""`invert_laplace`: read a transform, split it by its delays, and give each part to a method."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import sympy as sp
from flint import acb, arb

from specfin.inversion.laplace import rewriting
from specfin.inversion.laplace.methods import Contours, Estimated, Stated
from specfin.inversion.laplace.reading import read_transform
from specfin.inversion.laplace.regions import ZERO, Unproved
from specfin.inversion.laplace.residues import Residues, as_ratio
from specfin.inversion.laplace.sector import Sector
from specfin.numbers import decide
from specfin.numbers.context import assume, precision
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact, Number, ball, exact
from specfin.numbers.lists import Rows
from specfin.numbers.loop import (
    GUARD_BITS,
    SELDOM_ZERO,
    Enclosure,
    Unprovable,
    bits_for,
    job,
    refine_all,
)
from specfin.numbers.resuming import resumable
from specfin.symbolic.compiler import constant
from specfin.symbolic.symbols import s as variable

Method = Callable[[sp.Expr, Sequence[Exact]], Contours]

_TIMES = sp.Rational(1, 10**100), sp.Integer(10**100)


@resumable
def invert_laplace(
    transform: Any,
    s: sp.Symbol | str,
    time: Number,
    digits: Number = 30,
    *,
    bound: Number | None = None,
    abscissa: Number = 0,
    angle: Number = "3*pi/4",
    budget: Number | None = None,
) -> Any:
    """The function whose Laplace transform in `s` is `transform`, a sympy expression or text, at `time`.

    The result is certified where a bound on the transform can be derived. Otherwise it is an estimate, which
    rests on `bound` if that is given: the transform is analytic and at most so large in modulus wherever
    |arg(s - abscissa)| <= `angle`. A list of times gives a list of results.

    >>> print(invert_laplace("1/sqrt(s^2 + 1)", "s", 1, digits=20))  # J_0(1)
    0.76519768655796655145
    """
    with job(digits, budget) as digits:
        expr, rows = read_transform(transform, s), Rows(time=time)
        stated = None if bound is None else _stated(bound, abscissa, angle)
        if not (times := rows.map(_time)):
            return []
        with precision(bits_for(digits) + GUARD_BITS):
            inverse = _inverse(expr, times, stated)
        return rows.shaped(refine_all(inverse.values, digits, inverse.method))


def _time(value: Number) -> Exact:
    time = exact(value, "time")
    if not (decide.at_most(_TIMES[0], time) and decide.at_most(time, _TIMES[1])):
        raise InputError(f"time must be positive, from 1e-100 to 1e100, not {shorten(value)}", "time")
    return time


def _stated(bound: Number, abscissa: Number, angle: Number) -> tuple[Sector, str]:
    bound, abscissa, angle = exact(bound, "bound"), exact(abscissa, "abscissa"), exact(angle, "angle")
    if not decide.less(0, bound):
        raise InputError("bound must be positive", "bound")
    if not (decide.less(sp.pi / 2, angle) and decide.less(angle, sp.pi)):
        raise InputError("angle must lie between pi/2 and pi, in radians", "angle")
    if not abs(ball(abscissa)) < 1e100:
        raise InputError("abscissa must be below 1e100 in size", "abscissa")
    vertex = math.nextafter(float(ball(abscissa).upper()), math.inf)
    slope = math.nextafter(float(ball(angle - sp.pi / 2).tan().lower()), 0)
    premise = (
        f"it rests on the stated bound: the transform is analytic and at most {bound} in modulus "
        f"where |arg(s - ({abscissa}))| <= {angle}"
    )
    return Sector(vertex, slope, ball(bound).log().upper()), premise


def _inverse(expr: sp.Expr, times: list[Exact], stated: tuple[Sector, str] | None) -> _Inverse:
    with precision(64):
        parts = {ZERO: (continued := rewriting.continued(expr))}
    try:
        with precision(64):
            parts = rewriting.delayed(continued, decide.ascending(times)[-1])
        return _Inverse(parts, times, Contours)
    except Unproved as error:
        obstacle = f"no bound was found for {shorten(error.args[0]) if error.args else 'the transform'}"
    if stated is not None:
        assume(stated[1])
        return _Inverse({ZERO: expr}, times, partial(Stated, where=stated[0]))
    assume(f"{obstacle}, so the error is taken from two contours that agree")
    try:
        return _Inverse(parts, times, partial(Estimated, obstacle=obstacle))
    except Unproved:
        raise Unprovable(f"{obstacle}, so it is not known that the inverse is 0 before a delay") from None


class _Inverse:
    """At each time, a sum of constants times the inverses of parts, at the time less their delays."""

    def __init__(self, parts: rewriting.Delayed, times: list[Exact], method: Method) -> None:
        self.count, self.stays_real = len(times), all(rewriting.is_real(part) for part in parts.values())
        self.uses: dict[sp.Expr, list[tuple[int, Exact, Exact]]] = defaultdict(list)
        for delay, whole in parts.items():
            weight, part = whole.as_independent(variable, as_Add=False)
            sides = [decide.compare(time, delay) for time in times]
            with precision(64):
                if min(sides) <= 0:
                    rewriting.require_causal(part)
                if 0 in sides and not rewriting.starts_from_zero(part):
                    raise InputError(
                        f"the inverse may jump at time {delay}: ask just before or after", "time"
                    )
            for row, time in enumerate(times):
                if sides[row] > 0 and weight != 0:
                    self.uses[part].append((row, weight, time - delay))
        self.rational = {part: Residues(*ratio) for part in self.uses if (ratio := as_ratio(part))}
        self.contours = {
            part: method(part, [time for *_, time in uses])
            for part, uses in self.uses.items()
            if part not in self.rational
        }
        self.stays_real &= all(contours.stays_real for contours in self.contours.values())
        self.method = "laplace" if self.contours else "residues"

    def values(self) -> list[Enclosure]:
        totals = [Enclosure(acb(0))] * self.count
        polynomials = [ZERO] * self.count
        for part, residues in self.rational.items():
            others = residues.elsewhere([ball(time) for *_, time in self.uses[part]])
            for (row, weight, time), terms in zip(self.uses[part], others, strict=True):
                polynomials[row] += weight * residues.at_origin(time)
                for term in (constant(weight) * term for term in terms):
                    totals[row] += Enclosure(term, 1)
        for part, contours in self.contours.items():
            found = contours()
            for row, weight, time in self.uses[part]:
                totals[row] += found[time].scaled(acb(constant(weight)))
        results = []
        for total, polynomial in zip(totals, polynomials, strict=True):
            value = total.ball + constant(polynomial)
            value = (value.real if self.stays_real else value) if value.is_finite() else arb.nan()
            results.append(Enclosure(value, total.terms, patience=SELDOM_ZERO))
        return results
