"""An option on bonds, between two plain claims that pay polynomials: Lemma O6.

The recursion gives the bonds only where the option's value comes from, and only to its digits. The plain
claims then have all the engine's ways with short expiries, strong drifts and tiny prices.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import sympy as sp
from flint import arb

from specfin.claims.problem import Problem
from specfin.numbers import decide
from specfin.numbers.context import precision, tick
from specfin.numbers.error_terms import error_term
from specfin.numbers.errors import PrecisionError
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.loop import HARDLY_ZERO, LN2, log2, shortfall
from specfin.numbers.rounding import BITS_PER_DIGIT
from specfin.pricing import plan
from specfin.pricing.bonds.fit import fitted
from specfin.pricing.bonds.outlook import Outlook
from specfin.pricing.bonds.spans import Span, clipped, common, hull, is_inside
from specfin.pricing.dated.reaching import reaching
from specfin.pricing.dated.recursion import working_bits
from specfin.pricing.forms import Form, combined, price_of
from specfin.transforms.payoff import Payoff, Piece, within

_SPARE_BITS, _GRADE = 4, 16
_TRIES = 3
_LENIENCE = 1.2  # of a normal law's tail


def by_plain_claims(outlook: Outlook, spots: Sequence[Exact], bits: int) -> list[arb]:
    """The prices, to about so many bits of their own size."""
    more = _SPARE_BITS
    for attempt in range(_TRIES):
        found = between(outlook, spots, bits, bits + more, _LENIENCE * 2**attempt)
        missing = max(shortfall(value, bits) for value in found)
        if missing <= 0 or any(log2(value) < -HARDLY_ZERO * bits for value in found):
            break
        more += math.ceil(min(missing, bits / 2)) + 2 * _SPARE_BITS
    return found


def between(outlook: Outlook, spots: Sequence[Exact], wanted: int, bits: int, lenience: float) -> list[arb]:
    """One try, with `bits` for the bonds and the paths."""
    option = outlook.option
    window, starts, cone, lost = _window(outlook, spots, bits, lenience)
    for level in outlook.met(spots, cone):
        span = level.around(point := clipped(level.low, cone), 1 / 8)
        gap = min(float(span[1] - span[0]) / 8, *(abs(float(spot - point)) for spot in spots))
        level.probe(span, bits + max(lost, level.lost_bits(gap)))
    chance = cache(partial(_chance, outlook))

    def spared(part: Span) -> int:
        """The bits that a part can do without, in coarse grades, since it is seldom reached."""
        return max(0, int(-log2(chance(starts, part))) - _SPARE_BITS) // _GRADE * _GRADE

    payoff, slack = _payoffs(outlook, window, bits + lost, spared)
    forms = [
        combined((1, _plain(outlook, spot, one, payoff)), (1, _plain(outlook, spot, other, None)))
        for spot in spots
        for one, other in outlook.extremes()
    ]
    values = _solved(forms, max(1, math.ceil(wanted / BITS_PER_DIGIT) - 1))
    found = [low.union(high) for low, high in zip(values[::2], values[1::2], strict=True)]
    roughly = sum((ball(p.constant) * chance(hull(spots), (p.start, p.stop)) for p in slack), arb(0))
    errors = [roughly] * len(spots)
    if any(log2(roughly) > log2(value) - wanted for value in found):
        best = outlook.corridor(-1 if option.knock_in else 1)
        errors = _solved([_plain(outlook, spot, best, slack) for spot in spots], 1)
    return [value + error_term("bonds.slack", error) for value, error in zip(found, errors, strict=True)]


def _window(
    outlook: Outlook, spots: Sequence[Exact], bits: int, lenience: float
) -> tuple[Span | None, Span, Span, int]:
    """Where the value comes from, where its paths pass, their cone, and the payoff's smallness in bits."""
    option, strike, cone = outlook.option, outlook.strike, outlook.cone(spots, bits)
    starts = list(spots)
    if option.knock_in or outlook.rebate != 0:  # paths go on from a barrier, however far
        starts += [own.low for own in outlook.barriers.values() if own.is_found]
    is_faint = not outlook.is_exercised(spots, hull([*cone, *starts])) and not (
        strike.is_found or outlook.sure_sign
    )
    if (support := outlook.support()) is None or (is_faint and not option.knock_in):
        return None, hull(starts), outlook.cone(starts, bits), 0
    first, last = map(outlook.forward, hull(spots))
    low, high = (clipped(forward.centre, support) for forward in (first, last))
    lost = 0 if outlook.sure_sign else strike.lost_bits(float(first.beside(low, 1) - low))
    starts += [centre for centre in (low, high) if not is_inside(centre, cone)]
    window = cone = outlook.cone(starts, (bits + lost) * 9 // 8)
    reach = lenience * math.sqrt(2 * (bits + lost) * LN2)
    normal, wider = ((first.beside(low, -r), last.beside(high, r)) for r in (reach, 1.5 * reach))
    if not (option.knock_in or any(is_inside(spot, wider) for spot in spots)):  # the noise is small
        window = common(cone, normal) or cone
    if not outlook.sure_sign:
        strike.locate(low, window)
    paid = common(outlook.support(), window)
    return (
        paid and (strike.around(paid[0], 1 / 8)[0], strike.around(paid[1], 1 / 8)[1]),
        hull([*starts, low, high]),
        cone,
        lost,
    )


def _payoffs(
    outlook: Outlook, window: Span | None, bits: int, spared: Callable[[Span], int]
) -> tuple[Payoff, Payoff]:
    """One that stands for the option's, and one that bounds their difference."""
    sign, coupons = outlook.option.sign, outlook.option.coupons
    if not coupons.periods:
        return (Piece(constant=-sign * coupons.price),), ()
    values = outlook.strike.learn(window, bits, spared) if window else []
    if (support := outlook.support()) is None:
        return (), ()
    paid, slack, done = list[Piece](), list[Piece](), support[0]
    for whole, value in values:
        if not (value.error.is_finite() and (part := common(whole, support))):
            continue
        with precision(working_bits(bits)):
            pieces, error = fitted(value, *part, value.error.max(arb(2) ** (spared(whole) - bits - 8)) / 4)
            error += value.error
            if not outlook.sure_sign:  # the payoff is least at this edge
                error += (-sign * value.over(part[sign > 0], part[sign > 0])).max(0)
            slack += Piece(done, part[0], coupons.most), Piece(*part, rational((error * 1.01).upper()))
        paid += (replace(piece, curve=sign * piece.curve) for piece in within(pieces, *part))
        done = part[1]
    return tuple(paid), within((*slack, Piece(done, support[1], coupons.most)), *support)


def _chance(outlook: Outlook, starts: Span, part: Span) -> arb:
    """A bound for that of reaching some states from any start."""
    model, time = outlook.option.model, outlook.option.time
    if decide.less(starts[1], part[0]):
        return reaching(model, starts[1], part[0], time)
    return reaching(model, starts[0], part[1], time) if decide.less(part[1], starts[0]) else arb(1)


def _plain(outlook: Outlook, spot: Exact, corridor: Span, payoff: Payoff | None) -> Form:
    """A payoff, or with None the rebate, where the edges of a corridor are the barriers."""
    lower, upper = (edge if is_inside(edge, outlook.ends) else None for edge in corridor)
    rebates = tuple(sp.S.Zero if b is None or payoff is not None else outlook.rebate for b in (lower, upper))
    if not (payoff or any(rebates)) or (outlook.option.knock_in and lower is None and upper is None):
        return {}
    terms = {"lower": lower, "upper": upper, "payoff": payoff or (), "rebates": rebates}
    return price_of(Problem.of(outlook.option, spot=spot, **terms))


def _solved(forms: list[Form], digits: int) -> list[arb]:
    try:
        results = plan.solve(plan.simplified(forms, "auto"), digits, "auto")
    except PrecisionError as error:
        tick()
        raise PrecisionError("the plain claims that bound this option could not be priced") from error
    return [result.ball if result.certified else arb.nan() for result in results]
