"""Compare two balls against the size of the terms that they came from."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from flint import acb, arb

from specfin.numbers.context import precision
from specfin.numbers.loop import GUARD_BITS, bits_for
from specfin.numbers.result import Result


@dataclass(frozen=True)
class Comparison:
    """`residual` bounds |lhs - rhs| over the size of the terms. `reason` says why a verdict is undecided."""

    verdict: Literal["holds", "refuted", "undecided"]
    residual: float
    reason: str = ""


def compare(lhs: Any, rhs: Any, digits: int, terms: Iterable[Any] = ()) -> Comparison:
    """Refuted if two balls are disjoint; holds if they overlap and are narrow against the largest term.

    The sides and the `terms` are balls, results or rationals. The sides count as terms.

    >>> compare(arb(1), arb(1, 1e-40), 30).verdict, compare(arb(1), arb(1, 1e-20), 30).verdict
    ('holds', 'undecided')
    """
    with precision(2 * bits_for(digits) + GUARD_BITS):
        left, right, *others = (acb(v.ball if isinstance(v, Result) else v) for v in (lhs, rhs, *terms))
        if not (left.is_finite() and right.is_finite()):
            return Comparison("undecided", math.inf, "a side has no finite value")
        gap = (left - right).abs_upper()
        if gap.is_zero():
            return Comparison("holds", 0.0)
        size = max(term.abs_lower() for term in (left, right, *others) if term.is_finite())
        # The smallest float stands for any smaller residual, which 0.0 would call exact.
        residual = (
            max(math.nextafter(float((gap / size).upper()), math.inf), 5e-324) if size > 0 else math.inf
        )
        if not left.overlaps(right):
            return Comparison("refuted", residual)
        if gap <= size * arb(10) ** -digits:
            return Comparison("holds", residual)
        if size == 0:
            return Comparison("undecided", residual, "no term is known to differ from zero")
        reached = max(0, math.floor(float((size / gap).log_base(10))))
        return Comparison(
            "undecided", residual, f"the balls are too wide: {reached} of {digits} digits agree"
        )
