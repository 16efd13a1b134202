"""A stream that has no maturity: the resolvent of its payoff, at the rate. See docs/bounds/lookbacks.md."""

from __future__ import annotations

import sympy as sp
from flint import acb, arb, ctx

from specfin.claims.problem import Problem, nearest
from specfin.inversion.contour.lines import TransformMajorant
from specfin.inversion.contour.residue import principal_part
from specfin.models.boundaries import SIDES, proved_class
from specfin.models.family import End
from specfin.models.feller import Coefficients
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.error_terms import error_term
from specfin.numbers.errors import InputError, PrecisionError
from specfin.numbers.exact import Exact, ball
from specfin.numbers.lazy_sum import LazySum
from specfin.numbers.loop import LN2
from specfin.pricing.perpetual.annuity import perpetual_annuity
from specfin.pricing.perpetual.perpetuity import limit_at
from specfin.pricing.reductions.far_edge import far_edge
from specfin.pricing.reductions.far_ends import is_elementary
from specfin.solutions.domain import Domain, Systems
from specfin.solutions.unbroken import require_unbroken
from specfin.spectrum import ends as feller
from specfin.spectrum import essential
from specfin.symbolic.growth import Unbounded
from specfin.symbolic.suprema import supremum
from specfin.symbolic.symbols import x
from specfin.transforms.longrun import Divergent, exit_transform, exits, side_of_spectrum
from specfin.transforms.majorant import KPlane
from specfin.transforms.payoff import OutOfReach, Piece, resolvent, within
from specfin.transforms.transform import Transform

_MOST_HALVINGS = 64


def perpetual_stream(paid: Problem, order: int) -> LazySum:
    """The integral of a price over all maturities, or with `order` 1, its slope in the spot."""
    domain, rate, first = Domain(paid.model, paid.lower, paid.upper), paid.rate, paid.payoff[0]
    require_unbroken(domain)
    span = domain.left.point, domain.right.point
    is_level = within(paid.payoff, *span) == (Piece(*span, first.constant),)
    has_annuity = paid.model.capabilities.default or domain.family.killing == 0
    if is_level and has_annuity and (len(exits(domain)) < 2 or not decide.equal(rate, 0)):
        if (annuity := perpetual_annuity(paid, order)).exact == sp.oo:
            raise _infinite()
        return annuity * first.constant
    if not (all(map(domain.is_solved, SIDES)) or is_elementary(paid)):
        return _between_far_barriers(paid, domain, order)
    if side_of_spectrum(domain, rate) <= 0:
        raise _unknown("the discount rate is at or past the bottom of the spectrum, and it may be infinite")
    try:
        for piece in paid.payoff:
            _require_finite(domain, piece, paid.spot, rate)
        transform = resolvent(domain, paid.payoff, paid.spot, order)
    except OutOfReach as error:
        raise _unknown(f"the payoff has no resolvent out to {error.end}") from None
    if not transform.domains and rate not in transform.term_poles:
        parts = (part for term in transform.terms for part in term.coefficient.parts)
        return LazySum(sum((c / sp.prod(rate - pole for pole in poles) for c, poles in parts), sp.S.Zero))
    return LazySum.of(lambda: _value(transform, domain, rate))


def _between_far_barriers(paid: Problem, domain: Domain, order: int) -> LazySum:
    """From a barrier the stream is worth at most its greatest payoff over its least rate."""
    spot, rate, least = paid.spot, paid.rate, paid.rate + domain.least_rate
    try:
        with precision(64):
            most = max(_height(piece, spot) for piece in paid.payoff) / ball(least)
    except Unbounded:
        most = arb.pos_inf()
    if not (decide.less(0, least) and most.is_finite()):
        raise _unknown("this model needs barriers, or a bounded payoff and a rate that stays above 0")

    def compute() -> arb:
        nats, region = ctx.prec * LN2, [paid.lower, paid.upper]
        sides = [side for side in SIDES if not domain.is_solved(side)]
        for side in sides:
            end, coefficients = (domain.right if side > 0 else domain.left).point, Coefficients.of(paid.model)
            edge = far_edge(coefficients, side, spot, nats / float(least), lambda _: nats / 4, 64 * nats, end)
            if edge is None:
                raise PrecisionError(f"the end {end} cannot be cut off, and no solution is known there")
            region[side > 0] = edge.point
        fenced = Domain(paid.model, region[0], region[1])
        exits = sum(abs(exit_transform(fenced, spot, region[side > 0], rate, order).ball()) for side in sides)
        value = _value(resolvent(fenced, paid.payoff, spot, order), fenced, rate)
        return value + error_term("stream.far", exits * most)

    return LazySum.of(compute)


def _height(piece: Piece, spot: Exact) -> arb:
    paid, inner = piece.constant + piece.slope * x + piece.curve, nearest(piece, spot)
    if not paid.has(x):
        return ball(paid).abs_upper()
    return max(supremum(paid, inner, outer) for outer in (piece.start, piece.stop) if outer != inner)


def _require_finite(domain: Domain, piece: Piece, spot: Exact, rate: Exact) -> None:
    """A pole at or past the rate is growth that outruns the discount, unless the piece is seen to be tame."""
    orders = (0,) if domain.own_end(spot) else (0, 1)  # what grows may have a mean of 0 at this one spot
    if all(decide.less(pole, rate) for n in orders for pole in resolvent(domain, (piece,), spot, n).poles):
        return
    ends = [end for end in map(domain.own_end, (piece.start, piece.stop)) if end]
    is_bounded = all(
        (piece.slope == 0 or decide.is_finite(end.point)) and limit_at(piece.curve, domain, end) is not None
        for end in ends
    )
    if is_bounded and decide.less(0, rate):
        return
    if not is_bounded and piece.curve == 0:
        slope_growth = domain.affine_drift[1]
        # From an entrance at infinity the mean falls short of that growth.
        is_martingale = all(_is_natural(domain, end) for end in ends if decide.is_infinite(end.point))
        if is_martingale and decide.less(0, slope_growth) and decide.at_most(rate, slope_growth):
            raise _infinite()
    is_undiscounted = decide.equal(rate, 0) and domain.family.killing == 0
    if not (
        is_bounded and is_undiscounted and all(e.absorbs or not feller.attracts(domain, e) for e in ends)
    ):
        raise _unknown("what is paid near an end may outgrow the discount")


def _is_natural(domain: Domain, end: End) -> bool:
    return proved_class(domain.model, -1 if end is domain.left else 1, "an unbounded stream") == "natural"


def _value(transform: Transform, domain: Domain, rate: Exact) -> arb:
    """Where its terms or the solutions degenerate, it is the residue of the transform over s - rate."""
    if rate not in transform.term_poles:
        found = transform.value(Systems(acb(ball(rate)))).real
        if found.is_finite():
            return found
    bottom, room = domain.model.substitute(domain.family.bottom), sp.S.One
    if not decide.less(-rate, bottom):
        while not essential.is_below(domain, 2 * room - rate):
            if (room := room / 4) < sp.S.Half**_MOST_HALVINGS:
                raise PrecisionError("the discount rate is too near the bottom of the spectrum")
        bottom = room - rate
    with precision(KPlane.bits):
        plane = KPlane(ball(bottom), 1 / float(bottom + rate))
        majorant = TransformMajorant(transform.over(rate), plane)
    return principal_part(majorant, rate, -4.0 * ctx.prec)[0]


def _infinite() -> InputError:
    return Divergent("the price grows without bound with the maturity", "maturity")


def _unknown(reason: str) -> InputError:
    return InputError(f"the value of a stream without a maturity is not known, as {reason}", "maturity")
