"""The terms of a transform that come from reaching an end of the state space.

They are the costly ones to bound in the complex plane, and are often too unlikely to matter.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from flint import arb, ctx

from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import log2
from specfin.solutions.domain import Systems
from specfin.symbolic.symbols import x
from specfin.transforms.euler import euler_plane
from specfin.transforms.exit_bound import exit_bound
from specfin.transforms.kernel import GreenKernel, Kernel
from specfin.transforms.sources.source import SourceKernel
from specfin.transforms.transform import Term, Transform


def _ends_outside(kernel: Kernel) -> bool:
    return isinstance(kernel, GreenKernel) and kernel.domain.own_end(kernel.y) is not None


def separate(
    transform: Transform, reaches: Callable[[Kernel], bool] = _ends_outside
) -> tuple[Transform, Transform]:
    """The terms that stay inside, and those that reach an end. Each part keeps all of its own poles."""
    reaching = [term for term in transform.terms if any(map(reaches, term.kernels))]
    if not reaching or len(reaching) == len(transform.terms):
        return transform, Transform()
    return Transform(term for term in transform.terms if term not in reaching), Transform(reaching)


def is_better_apart(ends: Transform, time: Exact) -> bool:
    """Whether these terms are unlikely, or have a sharp bound in a plane of their own."""
    with precision(64):
        sharp = len(ends.domains) == 1 and euler_plane(ends.domains[0], float(time)) is not None
    unlikely = log2(sum(_a_priori_bound(term, time) for term in ends.terms)) - ctx.prec / 2
    return sharp or (math.isfinite(unlikely) and log2(chernoff(ends, time, unlikely)) <= unlikely)


def chernoff(ends: Transform, time: Exact, wanted: float) -> arb:
    """An upper bound for the inverse at `time`: infinite where there is none, and no better than 2^wanted."""
    if not all(has_one_sign(kernel) for term in ends.terms for kernel in term.kernels):
        return arb.pos_inf()
    with precision(64):
        sizes = {term: _a_priori_bound(term, time) for term in ends.terms}
        converges = all(domain.evaluate(domain.family.bottom) > -1 / ball(time) for domain in ends.domains)
        if not (converges and math.isfinite(whole := log2(sum(sizes.values())))):
            return arb.pos_inf()

        def masses(systems: Systems) -> arb:
            return sum(size * math.prod(abs(systems[k]) for k in t.kernels) for t, size in sizes.items())

        best, rate = arb.pos_inf(), 2.0
        while log2(best) > wanted:
            found = exit_bound(masses, (rate / ball(time)).mid(), time)
            if not found < best:
                break
            gained = max(whole - log2(found), 1.0)  # it grows as the root of the rate, at first
            best, rate = found, rate * min(16.0, max(2.0, (1 + (log2(found) - wanted) / gained) ** 2))
        return best


def _a_priori_bound(term: Term, time: Exact) -> arb:
    """An upper bound for the inverse of the term's coefficient, up to `time`."""
    span, total = ball(time), arb(0)
    for coefficient, poles in term.coefficient.parts:
        if not poles:
            return arb.pos_inf()
        total += (
            abs(ball(coefficient))
            * span ** (len(poles) - 1)
            * (ball(decide.greatest(*poles)).max(0) * span).exp()
        )
    return total


def has_one_sign(kernel: object) -> bool:
    """Whether a kernel is the Laplace transform of a measure of one sign."""
    if type(kernel) is SourceKernel:
        is_power = kernel.curve.as_independent(x, as_Add=False)[1].as_base_exp()[0] in (1, x)
        return not kernel.order and is_power and decide.at_most(0, kernel.start)
    if not isinstance(kernel, GreenKernel):
        return getattr(kernel, "is_positive", False)  # one of a higher layer answers for itself
    if kernel.x_order:
        return False
    return kernel.y_order == 0 or kernel.y in (kernel.domain.left.point, kernel.domain.right.point)
