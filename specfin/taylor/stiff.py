"""One step of any number of e-folds, where s is small beside them. See docs/bounds/taylor.md, Lemma T4.

Under heavy killing or a strong drift, each solution is the exponential of a polynomial times a slow factor.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from flint import arb, arb_mat, arb_poly, arb_series, ctx

from specfin.numbers.context import foresee, precision, tick
from specfin.numbers.error_terms import error_term
from specfin.numbers.loop import LN2, log2
from specfin.numbers.polynomials import norm, padded, product
from specfin.taylor.series import BOUND_BITS, PIECES, Growth, Local, Polynomial, Row, integers

STEEPEST = 5  # a slow factor's e-folds in a half-step
APART = 32  # so many times faster is the other solution: the series in z then gains three bits a term
SPARE_BITS = 128
_ROOT_TERMS = 16
_MOST_FOLDS = 2.0**32
_SECONDS_A_BIT = 4e-11  # of one product in the inverse of a matrix


def terms_for(bits: int) -> int:
    """Powers of t. They leave the fast solution out only if that has more e-folds in a half-step."""
    return bits // 2 + 8


class Slow(NamedTuple):
    """Σ z^k rows[k](t), and a bound of its residual for |z| <= 1."""

    rows: list[arb_poly]
    residual: arb


def slow_series(
    local: Local, count: int, allowed: float, powers: int | None = None, drifts: bool = True
) -> Slow | None:
    """With no source, the slow solution that is 1 at t = 0. With one, a slow particular solution. If the
    equation `drifts` there are many, and it is the one that is 0 there.

    None if the residual exceeds 2^allowed, unless the series is to be cut short at so many `powers` of z.
    """
    fixed = int(drifts)
    foresee(count**3 * ctx.prec * _SECONDS_A_BIT)
    # Solved for all terms at once, the first equations admit no fast solution.
    columns = (_operator(local, arb_poly([1]).left_shift(n + fixed)) for n in range(count))
    matrix = arb_mat([padded(column.coeffs(), count) for column in columns]).transpose().mid()
    inverse = matrix.solve(matrix**0, nonstop=True, algorithm="approx").mid()
    rows, source, residual = list[arb_poly](), -local.c if local.f is None else -local.f, arb(0)
    while not rows or (len(rows) != powers and log2(norm(source)) > allowed):
        tick()
        terms = (inverse * arb_mat(count, 1, padded(source.coeffs(), count))).mid().entries()
        residual += norm(_operator(local, row := arb_poly(terms).left_shift(fixed)) - source)
        rows.append(row if rows else row + int(local.f is None))
        source = product(local.d, rows[-1])
        if powers is None and (len(rows) > 2 * count or not log2(residual) < allowed):
            return None
    return Slow(rows, error_term("stiff.residual", residual + norm(source)).abs_upper())


def _operator(local: Local, u: arb_poly) -> arb_poly:
    slope = u.derivative()
    return product(local.a, slope.derivative()) + product(local.b, slope) + product(local.c, u)


def is_stiff(local: Local, bits: int) -> bool:
    """A guess that such a step serves, and pays."""
    with precision(BOUND_BITS):
        for t in PIECES:
            a, b, c, d = (float(p(t.mid())) for p in (local.a, local.b, local.c, local.d))
            gap = math.sqrt(max(0, b * b - 4 * a * c))
            pace = max(1, abs(d) / gap) if gap else math.inf
            if not (max(1.5 * bits, APART * pace) < gap / a < _MOST_FOLDS and pace < STEEPEST - 1):
                return False
            if local.f is not None and 2 * STEEPEST < abs(gap - abs(b)) / a < 1.5 * bits:
                return False
    return True


class _Mode(NamedTuple):
    """A solution within `error` exp(∫ root) of exp(∫ root) slow."""

    root: arb_poly
    slow: Slow
    error: arb


class Stiff:
    """The rising and the falling solution, each to a relative error, and with a source a slow third one.

    Their Wronskian depends on z. The z of their samples is `scale` times that of the equation.
    """

    bytes = 0

    def __init__(self, modes: list[_Mode], steep: arb, bits: int) -> None:
        self._modes, self._steep, self._bits = modes, steep, bits
        self.columns, self.length, self.scale = len(modes), max(len(m.slow.rows) for m in modes), arb(1)

    @staticmethod
    def of(local: Local, bits: int, powers: int | None = None) -> Stiff | None:
        """None if the step is too long or too short. The coefficients want `SPARE_BITS` more bits."""
        roots = _roots(local)
        a, b, c = local.a, local.b, local.c
        gauged = [
            Local(
                a,
                b + 2 * product(a, w),
                product(a, w.derivative()) + product(product(a, w) + b, w) + c,
                local.d,
            )
            for w in roots
        ]
        with precision(BOUND_BITS + 34):
            gap = min((a(t) * (roots[0] - roots[1])(t)).lower() for t in PIECES)
            pace = ((max(norm(each.c) for each in gauged) + norm(local.d)) / gap).upper()
            steep, least = (
                max(map(norm, roots)),
                min(min(roots[0](t).lower(), -roots[1](t).upper()) for t in PIECES),
            )
            if not (local.spread < 1 and gap > 0 and pace < STEEPEST):
                return None
            # Along a drift one root is small, and an error grows little in one of the two directions.
            small = min(map(norm, roots))
            drifts = small < 2 * STEEPEST
            if local.f is not None and not (drifts or least > 4 * pace):
                return None
            gains = [4 * (4 * pace).exp() / gap] * 2
        goals = [-bits - log2(gains[0] * steep) - float(pace) / LN2] * 2
        if local.f is not None:
            gain, inertia = (gains[0] * (2 * small).exp(), gap) if drifts else (4 / (gap * least), norm(c))
            gauged, roots, gains = [*gauged, local], [*roots, arb_poly()], [*gains, gain]
            goals.append(log2(norm(local.f)) - bits - log2(gain * steep * inertia))
        modes = []
        for root, each, gain, goal in zip(roots, gauged, gains, goals, strict=True):
            if (slow := slow_series(each, terms_for(bits), goal, powers, drifts or each.f is None)) is None:
                return None
            modes.append(_Mode(root, slow, (gain * slow.residual).abs_upper()))
        return Stiff(modes, steep, bits + SPARE_BITS)

    @property
    def growth(self) -> Growth:
        return Growth(0, 0, float(self.scale.lower()) * (1 - 1e-12))

    def at(self, t: arb, stretch: arb) -> tuple[Row, Row]:
        values, slopes = Row(), Row()
        with precision(self._bits):
            for root, slow, error in self._modes:
                tick()
                size, rise, terms = root.integral()(t).exp(), root(t), [row(t) for row in slow.rows]
                changes = [
                    rise * term + row.derivative()(t) for term, row in zip(terms, slow.rows, strict=True)
                ]
                values.append(self._polynomial(terms, size, error))
                slopes.append(self._polynomial(changes, size * stretch, error * self._steep))
        return values, slopes

    def _polynomial(self, terms: list[arb], factor: arb, error: arb) -> Polynomial:
        """`factor` Σ terms[k] (z / scale)^k, in fixed point."""
        sizes = [self.scale**k for k in range(len(terms))]
        least = max(log2(error), log2(norm(arb_poly(terms))) - self._bits)
        point = math.ceil(log2(sum(sizes)) - least) if math.isfinite(least) else 0
        whole, _ = integers(arb_poly([term / size for term, size in zip(terms, sizes, strict=True)]), point)
        unit = arb(2) ** -point
        slip = norm(
            arb_poly(terms) - arb_poly([n * unit * size for n, size in zip(whole, sizes, strict=False)])
        )
        return Polynomial(whole, factor * unit, ((error + slip) * factor).abs_upper())


def _roots(local: Local) -> list[arb_poly]:
    """Guesses at the two roots of a w² + b w + c, the greater first. Nothing rests on them."""
    with precision(64, cap=_ROOT_TERMS):
        a, b, c = (
            arb_series([t.mid() for t in p.coeffs()], prec=_ROOT_TERMS) for p in (local.a, local.b, local.c)
        )
        gap = (b * b - 4 * a * c).sqrt()
        roots = [(sign * gap - b) / (2 * a) for sign in (1, -1)]
    return [arb_poly([term.mid() for term in root.coeffs()]) for root in roots]
