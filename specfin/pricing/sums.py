"""In a sum, a part that is far smaller than the whole needs no digits of its own.

The whole's size is first guessed from the weights. That only steers: each part keeps its proved error.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from flint import acb, arb, ctx

from specfin.numbers.context import precision
from specfin.numbers.exact import ball
from specfin.numbers.loop import GUARD_BITS, Enclosure, log2, shortfall
from specfin.pricing.forms import Compute, Derivative, Form
from specfin.pricing.reductions.base import Aim

_SMALL_BITS = 22  # few sums lie further below their least weight


def with_floor(forms: Sequence[Form], aim: Aim, solver: Callable[[Aim], Compute]) -> Compute:
    """Under a floor on the parts' sizes, until a sum that is smaller than that lacks digits."""
    floor = min(map(_floor, forms), default=-math.inf) if aim.method == "laplace" else -math.inf
    if not math.isfinite(floor):
        return solver(aim)
    compute, is_floored = solver(replace(aim, floor=floor)), True

    def either() -> list[Enclosure]:
        nonlocal compute, is_floored
        found = compute()
        if is_floored and any(_is_blurred(e.ball, floor) for e in found):
            compute, is_floored = solver(aim), False
            return compute()
        return found

    return either


def _is_blurred(value: arb | acb, floor: float) -> bool:
    return log2(value) < floor and shortfall(value, ctx.prec - GUARD_BITS) > 0


def _floor(form: Form) -> float:
    """There is none unless the form has parts that are computed apart."""
    if len(form) < 2 or len({isinstance(k, Derivative) and (k.problem.unpaid, k.method) for k in form}) < 2:
        return -math.inf
    with precision(64):
        weights = (ball(c * k.problem.multiplier) for k, c in form.items() if isinstance(k, Derivative))
        return min(map(log2, weights)) - _SMALL_BITS
