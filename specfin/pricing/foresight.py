"""Bits that a reduction's first error would lack, and that can be seen before any value. Floats only steer.

Each that is missed costs a second inversion, between wider barriers.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import sympy as sp
from flint import acb, arb

from specfin.claims.problem import Problem
from specfin.numbers.context import precision
from specfin.numbers.exact import ball
from specfin.numbers.loop import LN2, log2
from specfin.pricing.forms import Derivative, Form, undiscounted
from specfin.pricing.reductions.base import INTERIOR_BITS, Aim
from specfin.solutions.domain import Domain
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.symbols import x

_ABSORBED = 10  # bits that the guard takes up
_MOST_DISCOUNT = 150  # bits: paths shun a heavier one
_STRIDES, _HALVINGS = 60, 8


def foreseen_bits(forms: Iterable[Form], aim: Aim) -> int:
    """For the discount, which makes a value small, and for the gain from a price's error to a Greek's."""
    keys = [key for form in forms for key in form if isinstance(key, Derivative) and not key.method]
    if not keys:
        return 0
    with precision(64):
        bits = _discount(keys[0].problem) if all(_is_paid_last(key.problem) for key in keys) else 0
        if aim.derivatives:
            lowered = undiscounted({key: sp.S.One for key in keys if aim.can_bound(key.problem)})
            gains = (log2(aim.interior(key.problem).gain(key)) for key in lowered)
            bits += max(0, min(max(gains, default=0) - INTERIOR_BITS, _MOST_DISCOUNT))
    return math.ceil(bits) if bits > _ABSORBED else 0


def _is_paid_last(problem: Problem) -> bool:
    return type(problem) is Problem and problem.absorbed == 0 and not any(problem.rebates)


def _discount(problem: Problem) -> float:
    """-log2 of that along the drift's own path, which stops where the drift does, or at a knock-out."""
    family, left = problem.model.family, float(problem.time)
    if family.killing == 0 or left < 1:
        return 0
    parameters, symbols = Domain(problem.model).parameters(), (x, *family.parameters)
    ends = (family.left.point, problem.lower), (family.right.point, problem.upper)
    low, high = (float(end if barrier is None or problem.knock_in else barrier) for end, barrier in ends)

    def at(point: float) -> list[float]:
        parts = (compile_function(sp.sympify(part), symbols) for part in (family.drift, family.killing))
        return [float(acb(part(acb(arb(point)), *parameters)).real) for part in parts]

    here, total, halvings = float(ball(problem.spot)), 0.0, 0
    if not low < here < high:
        return 0
    drift, rate = at(here)
    step = left / _STRIDES
    for _ in range(_STRIDES):
        if left <= 0 or halvings > _HALVINGS:
            break
        onward = here + drift * (step := min(step, left))
        if low < onward < high and (ahead := at(onward))[0] * drift > 0:
            here, total, left, (drift, rate) = onward, total + rate * step, left - step, ahead
            step *= 1.25
        else:
            step, halvings = step / 4, halvings + 1
    bits = (total + rate * left) / LN2
    return bits if 0 < bits < _MOST_DISCOUNT else 0
