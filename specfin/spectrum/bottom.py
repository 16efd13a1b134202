"""A lower bound for a domain's spectrum, near its lowest point. See docs/bounds/spectrum.md."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from functools import partial
from itertools import count, pairwise

import sympy as sp
from flint import arb, ctx

from specfin.numbers import decide
from specfin.numbers.context import OutOfTime, precision
from specfin.numbers.errors import PrecisionError
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.loop import log2
from specfin.solutions.domain import Domain
from specfin.solutions.glued import Glued
from specfin.spectrum import layers
from specfin.spectrum.essential import ODD_HALF, continuum, count_below, is_uncounted
from specfin.spectrum.potential import Potential, has_normal_form
from specfin.spectrum.sturm import between, inner_point

# A spectral lower bound this many times 1 / time below the spectrum costs a contour next to nothing.
_SLACK = 4
_DEAR_SLACK = 32  # and so many cost less than a count by Taylor steps does
_FAR_ABOVE = 300
_MOST_HALVINGS = 40


def spectral_bound(domain: Domain, time: float, ample: Callable[[], float] = lambda: math.inf) -> arb:
    """A number that no point of the spectrum lies below: within a few times 1 / `time` of the lowest.

    Far above the level `ample()`, the spectrum hardly counts, and a rough lower bound serves as well.
    """
    if domain.reflect and domain.family.bottom == -sp.oo:
        return _below_all(domain, time)
    stated = domain.evaluate(domain.family.bottom).lower()
    if glued := domain.model.capabilities.glued:
        return _glued_bound(glued, time, ample)
    if (domain.lower is None and domain.upper is None) or domain.reflect:
        return stated
    low, high = bottom_bracket(domain, _SLACK / time)
    # A count out to an end that has no formula costs more than so many extra digits do.
    is_open = not domain.has_formulas and None in (domain.lower, domain.upper)
    if (high - stated) * time <= (_DEAR_SLACK if is_open else _SLACK):
        return stated
    with precision(ctx.prec + max(0, math.ceil(log2((abs(high) + 1) * time)))):
        low, high = bottom_bracket(domain, _SLACK / time)
        if not (domain.has_formulas or is_open) and has_normal_form(domain.family):
            from specfin.spectrum.staircase import staircase

            if found := staircase(domain, low, _SLACK / time):
                low, high = found[0], high.min(found[1])
                if (high - low) * time < _DEAR_SLACK:
                    return low
        return _climbed(low, high, time, ample, lambda level: count_below(domain, level) == 0)


def counted_bound(domain: Domain, time: float, ample: Callable[[], float] = lambda: math.inf) -> arb:
    """As `spectral_bound`, but by a count in any case."""
    low = spectral_bound(domain, time, ample)
    if not (is_uncounted(domain) and low.is_finite()):
        return low
    high = low + 2**40 / time if (edge := continuum(domain)) is None else ball(edge).lower()
    return _climbed(low, high, time, ample, lambda level: count_below(domain, level) == 0)


def _glued_bound(model: Glued, time: float, ample: Callable[[], float]) -> arb:
    """That of the whole state space, which holds with barriers too."""
    slack, most = _DEAR_SLACK / time, max(ball(layer.rate).upper() for layer in model.layers)
    bounds = (lambda layer: bottom_bracket(layer, slack)[0]), partial(spectral_bound, time=time, ample=ample)
    with precision(ctx.prec + math.ceil(log2(most * time + 1))):
        low = Domain(model).evaluate(model.family.bottom).lower()
        high = layers.fenced_bottom(model, slack, bounds)
        return (
            _climbed(low, high, time, ample, partial(layers.is_clear, model)) if high - low > slack else low
        )


def _climbed(
    low: arb, high: arb, time: float, ample: Callable[[], float], is_clear: Callable[[Exact], bool]
) -> arb:
    """About the highest level from `low` to `high` that `is_clear` of spectrum. `low` is."""
    start = low - 1 / time
    rough = max(ample(), 0) + _FAR_ABOVE / time if low * time > _FAR_ABOVE else math.inf
    try:
        while (high - low) * time > _SLACK and not (low > rough and 5 * low > 4 * high):
            # Counts cost more the higher the level, so climb to the bottom from below.
            near, far = low - start, high - start
            step = (near * far).sqrt().min(32 * near) - near if far > 4 * near else (high - low) / 2
            level = (low + 2 * ODD_HALF * step).mid()
            low, high = (level, high) if is_clear(rational(level)) else (low, level)
    except OutOfTime:
        raise
    except PrecisionError:
        pass  # what is proved so far still holds
    return low


def _below_all(domain: Domain, time: float) -> arb:
    """A level with no eigenvalue below it, where the rate has no lower bound."""
    step = rational(ODD_HALF / arb(time))
    level = decide.least(continuum(domain) or 0, 0) - step
    while count_below(domain, level):
        level, step = level - step, 2 * step
    return ball(level).lower()


def bottom_bracket(domain: Domain, enough: float = 0) -> tuple[arb, arb]:
    """A proved lower bound of the spectrum, and a guess from above at its lowest point.

    Neither needs a solution.
    The guess is sought no further once it is within `enough` of the spectral lower bound.
    """
    family = domain.family
    low = domain.evaluate(family.bottom).lower()
    edge = continuum(domain)
    high = arb.pos_inf() if edge is None else ball(edge).lower()
    if high - low <= enough:
        return low, high
    potential = Potential(domain)
    start, stop = domain.left.point, domain.right.point
    least, most = potential.span(start, stop)
    if domain.lower is not None and domain.upper is not None:
        rise = (arb.pi() / domain.solutions.distance(start, stop)) ** 2
        if potential.form.powers is None:  # its ranges are proved, but may be too wide to steer by
            most = max(potential.at(start + (stop - start) * i / 16).mid() for i in range(17))
        low, high = max(low, (least + rise).lower()) if least.is_finite() else low, (most + rise).upper()
        if potential.form.powers is None or high - low <= enough:
            return low, high
        return low, min(high, _lowest_box(potential, start, stop, low + enough))
    if "reflecting" not in (domain.left.kind, domain.right.kind):
        low = max(low, least)
    near = inner_point(domain) if domain.lower is domain.upper else domain.anchor
    end = stop if domain.upper is None else start
    for steps in (1, 6, 32, 256):
        if not high - low <= enough:
            far = (
                end + (near - end) / 2**steps
                if decide.is_finite(end)
                else near + decide.compare(end, 0) * (decide.absolute(near) or 1) * 2**steps
            )
            high = min(
                high,
                _lowest_box(potential, decide.least(near, far), decide.greatest(near, far), low + enough),
            )
    return low, high if high.is_finite() else (abs(low) + 1) * 2**40


def _lowest_box(potential: Potential, start: Exact, stop: Exact, enough: arb) -> arb:
    """A box has a higher bottom than its domain. Halve the most promising one while that can help."""
    best, boxes, fresh, order = arb.pos_inf(), list[tuple[arb, int, Exact, Exact]](), [(start, stop)], count()
    for _ in range(_MOST_HALVINGS):
        for box in fresh:
            rise, (least, most) = (
                (arb.pi() / potential.domain.solutions.distance(*box)) ** 2,
                potential.span(*box),
            )
            if most.is_finite() and rise.is_finite():
                best = min(best, (most + rise).upper())
            # Q may plunge in a stretch that is too narrow to hold a state: it counts only down to `enough`.
            if (hope := (max(least, enough) + 2 * rise).mid()) < best:
                heapq.heappush(boxes, (hope, next(order), *box))
        if best <= enough or not (boxes and boxes[0][0] < best):
            break
        *_, start, stop = heapq.heappop(boxes)
        fresh = list(pairwise((start, between(start, stop), stop)))
    return best
