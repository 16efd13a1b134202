"""Piecewise payoffs, and their resolvents on a domain."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from specfin.numbers.exact import Exact
from specfin.spectral.green import Domain
from specfin.spectral.kernel import GreenKernel
from specfin.spectral.rational import Rational
from specfin.spectral.source import SourceKernel
from specfin.spectral.transform import Term, Transform
from specfin.symbolic.symbols import x


@dataclass(frozen=True)
class Piece:
    """constant + slope x + curve(x) for start <= x < stop, where `curve` is analytic."""

    start: Exact = -sp.oo
    stop: Exact = sp.oo
    constant: Exact = sp.S.Zero
    slope: Exact = sp.S.Zero
    curve: sp.Expr = sp.S.Zero


Payoff = tuple[Piece, ...]


def within(payoff: Payoff, low: Any, high: Any) -> Payoff:
    """The part of a payoff between two points."""
    pieces = (replace(piece, start=max(piece.start, low), stop=min(piece.stop, high)) for piece in payoff)
    return tuple(piece for piece in pieces if piece.start < piece.stop)


def resolvent(domain: Domain, payoff: Payoff, spot: Exact, order: int = 0) -> Transform:
    """The transform of E[payoff(X_t); still alive at t], or of its derivative in the spot."""
    total = Transform()
    for piece in within(payoff, sp.sympify(domain.left.point), sp.sympify(domain.right.point)):
        curve = piece.curve
        if domain.family.affine_drift is None:
            curve += piece.constant + piece.slope * x
        else:
            total += _affine_resolvent(domain, piece, spot, order)
        if curve != 0:
            kernel = SourceKernel(domain, spot, piece.start, piece.stop, curve, order)
            total += Transform([Term(Rational.of(1), (kernel,))])
    return total


def leaving(domain: Domain, point: Exact, amount: Rational, spot: Exact, order: int = 0) -> Transform:
    """`amount` times the transform of the time at which the process leaves through `point`."""
    sign = 1 if point == domain.left.point else -1
    return Transform([Term(amount * sign, (GreenKernel(domain, spot, point, order, 1),))])


def _affine_resolvent(domain: Domain, piece: Piece, spot: Exact, order: int) -> Transform:
    """Green's identity for a particular solution P of (s - G) P = payoff: docs/bounds/kernels.md."""
    intercept, growth = (domain.model.substitute(part) for part in domain.family.affine_drift or ())
    slope = Rational.of(piece.slope, growth)
    level = Rational.of(piece.constant, 0) + Rational.of(piece.slope * intercept, 0, growth)

    terms, poles = [], set[Exact]()
    if piece.start <= spot < piece.stop:
        terms.append(Term(slope if order else level + slope * spot))
    for point, sign in ((piece.start, 1), (piece.stop, -1)):
        end, barrier = domain.own_end(point), point in (domain.lower, domain.upper)
        if end is not None and end.kind in ("natural", "exit"):
            poles |= level.poles | slope.poles  # the payoff need not be square-integrable there
        if not barrier and (end is None or (end.admits_start and end.inverse_scale != 0)):
            terms.append(Term(slope * sign, (GreenKernel(domain, spot, point, order, 0),)))
        if end is None or end.absorbs:
            terms.append(Term((level + slope * point) * -sign, (GreenKernel(domain, spot, point, order, 1),)))
    return Transform(terms, poles)
