"""Piecewise payoffs, and their resolvents on a domain."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from specfin.numbers import decide
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact
from specfin.numbers.substitution import substitute
from specfin.solutions.domain import Domain
from specfin.solutions.ends import free_distance
from specfin.symbolic.branches import joint_branches
from specfin.symbolic.lines import as_line
from specfin.symbolic.symbols import x
from specfin.transforms.kernel import GreenKernel, Kernel
from specfin.transforms.rational import Rational
from specfin.transforms.sources import powers
from specfin.transforms.sources.drain import DrainKernel, EntranceKernel, brink, drains, lifted, pivot
from specfin.transforms.sources.source import SourceKernel, boundary_terms, reaches
from specfin.transforms.transform import Term, Transform

_DEEPEST = 32  # the most poles that are peeled off one power
_MOST_LIFTS = 12


@dataclass(frozen=True)
class Piece:
    """constant + slope x + curve(x) for start <= x < stop, where `curve` is analytic."""

    start: Exact = -sp.oo
    stop: Exact = sp.oo
    constant: Exact = sp.S.Zero
    slope: Exact = sp.S.Zero
    curve: sp.Expr = sp.S.Zero


Payoff = tuple[Piece, ...]  # their sum: a payoff that has been cut short has pieces that overlap
_Line = tuple[Exact, Exact, Exact]  # the drift's intercept and slope, and a constant killing rate


def within(payoff: Payoff, low: Any, high: Any) -> Payoff:
    """The part of a payoff between two points."""
    # Of two equal points the domain's is kept, since ends and barriers are recognised by their form.
    pieces = []
    for p in payoff:
        start = p.start if decide.less(low, p.start) else low
        stop = p.stop if decide.less(p.stop, high) else high
        if decide.less(start, stop):
            is_whole = start is p.start and stop is p.stop
            pieces.append(p if is_whole else Piece(start, stop, p.constant, p.slope, p.curve))
    return tuple(pieces)


class OutOfReach(InputError):
    """A piece's curve has no resolvent that reaches `end`. A price then cuts the curve short of it."""

    end: Exact

    @classmethod
    def at(cls, end: Exact, message: str, term: str) -> OutOfReach:
        error = cls(message, term)
        error.end = end
        return error


def resolvent(domain: Domain, payoff: Payoff, spot: Exact, order: int = 0) -> Transform:
    """The transform of E[payoff(X_t); still alive at t], or of its derivative in the spot."""
    total = Transform()
    for piece in within(payoff, domain.left.point, domain.right.point):
        piece = _readied(domain, piece, spot)
        if _has_shortcut(domain, piece):
            total += _affine_resolvent(domain, piece, spot, order)
        elif stretches := _affine_stretches(domain, piece):
            for part, line in stretches:
                total += _affine_resolvent(domain, part, spot, order, line)
            continue
        if (curve := curved_part(domain, piece)) != 0:
            total += _Curves(domain, piece.start, piece.stop, spot, order).resolvent(curve)
    return total


def levelled(domain: Domain, piece: Piece) -> Piece:
    """The same piece, with a curve that vanishes at a finite end where it was not square-integrable."""
    for end in (piece.start, piece.stop) if piece.curve != 0 else ():
        if decide.is_finite(end) and domain.own_end(end) and not reaches(domain, piece.curve, end):
            level = substitute(piece.curve, {x: end})
            if decide.is_real(level):
                return replace(piece, constant=piece.constant + level, curve=piece.curve - level)
    return piece


def _readied(domain: Domain, piece: Piece, spot: Exact) -> Piece:
    """A piece that needs a kernel of its own at an end is left whole, since levelling may spoil it."""
    if spot in (piece.start, piece.stop) and (end := domain.own_end(spot)) and domain.has_inverse_scale(end):
        return Piece(piece.start, piece.stop, curve=piece.constant + piece.slope * x + piece.curve)
    level = levelled(domain, piece)
    for side, point in ((-1, piece.start), (1, piece.stop)) if level != piece else ():
        is_missed = domain.own_end(point) and not reaches(domain, level.curve, point)
        if is_missed and drains(domain.model, piece.curve, side):
            return piece
    return level


def curved_part(domain: Domain, piece: Piece) -> sp.Expr:
    """What the affine shortcut leaves of a piece."""
    if _has_shortcut(domain, piece):
        return piece.curve
    return piece.curve + piece.constant + piece.slope * x


def _has_shortcut(domain: Domain, piece: Piece) -> bool:
    """Without killing, a constant needs no affine drift."""
    return domain.family.affine_drift is not None or (domain.family.killing == 0 and piece.slope == 0)


def _affine_stretches(domain: Domain, piece: Piece) -> list[tuple[Piece, _Line]]:
    """A piece, cut at the coefficients' breaks, if G maps lines to lines on every part."""
    if piece.curve != 0 or (not domain.has_formulas and any(map(domain.own_end, (piece.start, piece.stop)))):
        return []
    model, family = domain.model, domain.family
    drift = sp.S.Zero if piece.slope == 0 else model.substitute(family.drift)
    terms, found = (("drift", drift), ("rate", model.substitute(family.killing))), []
    for start, stop, (drift, killing) in joint_branches(terms, piece.start, piece.stop):
        if killing.has(x) or (line := as_line(drift)) is None:
            return []
        found.append((replace(piece, start=start, stop=stop), (*line, killing)))
    return found


def leaving(domain: Domain, point: Exact, amount: Rational, spot: Exact, order: int = 0) -> Transform:
    """`amount` times the transform of the time at which the process leaves through `point`."""
    sign = 1 if point == domain.left.point else -1
    return Transform([Term(amount * sign, (GreenKernel(domain, spot, point, order, 1),))])


def _affine_resolvent(
    domain: Domain, piece: Piece, spot: Exact, order: int, line: _Line | None = None
) -> Transform:
    """Green's identity for a particular solution P of (s - G) P = payoff: docs/bounds/kernels.md."""
    intercept, growth, killing = line or (*domain.affine_drift, sp.S.Zero)
    flat, rising = -killing, growth - killing
    slope = Rational.of(piece.slope, rising)
    level = Rational([(piece.constant, (flat,)), (piece.slope * intercept, (flat, rising))])

    boundary = boundary_terms(domain, piece.start, piece.stop, spot, order, own_ends=True)
    terms = [Term((slope if n else level + slope * y) * sign, kernels) for y, n, sign, kernels in boundary]
    # Towards such an end the payoff's integral need not converge.
    diverges = any(
        end.is_open or (end.kind == "exit" and decide.is_infinite(end.point))
        for end in filter(None, map(domain.own_end, (piece.start, piece.stop)))
    )
    return Transform(terms, level.poles | slope.poles if diverges else ())


def _alone(kernel: Kernel) -> Transform:
    return Transform([Term(Rational.of(1), (kernel,))])


class _Curves:
    """Resolvents of analytic curves on one interval: docs/bounds/sources.md."""

    def __init__(self, domain: Domain, start: Exact, stop: Exact, spot: Exact, order: int) -> None:
        self.domain, self.start, self.stop, self.spot, self.order = domain, start, stop, spot, order
        self.ends = [point for point in (start, stop) if domain.own_end(point)]

    def resolvent(self, curve: sp.Expr) -> Transform:
        family = self.domain.family
        if self.spot in self.ends and (end := self.domain.own_end(self.spot)):
            is_plain = (
                family.affine_drift is not None
                and not self.domain.has_inverse_scale(end)
                and curve.is_polynomial(x)
            )
            return (is_plain and self._by_powers(curve, _DEEPEST)) or self._entered(curve)
        missed = self._missed(curve)
        # Near an Euler end, a quadrature takes as many steps as the drift has e-folds.
        if missed or ((self.ends or family.left.euler) and family.affine_drift is not None):
            found = self._by_powers(curve, _DEEPEST)
            if found is not None:
                return found
        for end in missed:
            if drains(self.domain.model, curve, side := 1 if end == self.stop else -1):
                return self._drained(curve, side)
        if missed:
            message = f"only the price is available for {shorten(curve)} out to {missed[0]} under this model"
            raise OutOfReach.at(missed[0], message, "payoff")
        return self._kernel(curve)

    def _drained(self, curve: sp.Expr, side: int) -> Transform:
        """The part next to an end has a kernel of its own."""
        inner, cut = (self.stop, self.start)[side > 0], brink(self.domain.model, curve, side, self.spot)
        cut = decide.greatest(inner, cut) if side > 0 else decide.least(inner, cut)
        near = _alone(DrainKernel(self.domain, self.spot, cut, curve, self.order, side))
        return near if cut == inner else near + self._between(inner, cut).resolvent(curve)

    def _entered(self, curve: sp.Expr, depth: int = _MOST_LIFTS) -> Transform:
        """From a spot on an end that the piece touches: docs/bounds/frobenius.md, Lemmas R6 and R7."""
        domain, spot, side = self.domain, self.spot, 1 if self.spot == self.stop else -1
        far = (self.stop, self.start)[side > 0]
        if self.order or not depth or (parts := lifted(domain.model, curve, side)) is None:
            message = f"spot must not be {spot} for this method, since the claim pays there"
            raise (
                InputError(message, "spot")
                if self.order or not depth
                else OutOfReach.at(spot, message, "spot")
            )
        milder, rest = parts
        if milder == 0 and (far not in self.ends or reaches(domain, rest, far)):
            return Transform() if rest == 0 else _alone(EntranceKernel(domain, spot, far, rest))
        if far in self.ends or free_distance(domain.model, side, far) != side * (spot - far):
            cut = pivot(domain.model, curve, side, far)
            return self._between(spot, cut)._entered(curve) + self._between(cut, far).resolvent(curve)
        brackets = self._boundary(milder, at_spot=False) * -1
        return self._entered(milder, depth - 1).time_derivative() + brackets + self._entered(rest, depth - 1)

    def _between(self, *points: Exact) -> _Curves:
        start, stop = decide.ascending(points)
        return _Curves(self.domain, start, stop, self.spot, self.order)

    def _missed(self, curve: sp.Expr) -> list[Exact]:
        return [end for end in self.ends if not reaches(self.domain, curve, end)]

    def _kernel(self, curve: sp.Expr) -> Transform:
        if self.spot in self.ends:
            return self._entered(curve)
        return _alone(SourceKernel(self.domain, self.spot, self.start, self.stop, curve, self.order))

    def _by_powers(self, curve: sp.Expr, depth: int) -> Transform | None:
        """The resolvent of a sum of powers of x, term by term."""
        if (decide.less(self.start, 0) and not curve.is_polynomial(x)) or (
            terms := powers.terms(curve)
        ) is None:
            return None
        total = Transform()
        for coefficient, power in terms:
            if (found := self._power(power, depth)) is None:
                return None
            total += found * coefficient
        return total

    def _power(self, power: sp.Expr, depth: int) -> Transform | None:
        affine = self.domain.family.affine_drift is not None
        if affine and power in (1, x):
            line = {"slope" if power == x else "constant": sp.S.One}
            return _affine_resolvent(self.domain, Piece(self.start, self.stop, **line), self.spot, self.order)
        missed = self._missed(power)
        step = powers.peel(self.domain, power, missed or self.ends[-1:], self.ends) if depth else None
        if not missed and (step is None or not affine or not powers.lowers(power, step[1])):
            return self._kernel(power)
        rest = None if step is None else self._by_powers(step[1], depth - 1)
        found = None if step is None or rest is None else self._divided(self._boundary(power) + rest, step[0])
        if found is None:
            return None if missed else self._kernel(power)
        # Unless its integral diverges at a natural end, a resolvent has no pole off the spectrum.
        diverges = any(decide.is_infinite(end) or self.domain.left.is_open for end in missed)
        return found if diverges else Transform(found.terms, ())

    def _boundary(self, power: sp.Expr, at_spot: bool = True) -> Transform:
        """R (s - G) power, by Green's identity. Nothing is left of it at the ends that `peel` allows."""
        derivatives = power, sp.diff(power, x)
        terms = boundary_terms(self.domain, self.start, self.stop, self.spot, self.order)
        return Transform(
            Term(Rational.of(sign * substitute(derivatives[n], {x: point})), kernels)
            for point, n, sign, kernels in terms
            if kernels or at_spot
        )

    @staticmethod
    def _divided(transform: Transform, pole: Exact) -> Transform | None:
        """A transform over s - pole, unless that makes a pole of order three."""
        return transform.over(pole) if transform.order_at(pole) < 2 else None
