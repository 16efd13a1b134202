"""A formula with kinks and jumps, as analytic formulas between exact breakpoints."""

from __future__ import annotations

from itertools import combinations, pairwise

import sympy as sp
from flint import acb
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from specfin.numbers.context import precision, tick
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.loop import log2, sharp
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.lines import as_line
from specfin.symbolic.ranges import singular_point
from specfin.symbolic.symbols import x

Branch = tuple[Exact, Exact, sp.Expr]

_KINKS = (sp.Max, sp.Min, sp.Abs, sp.sign, sp.Heaviside, sp.Piecewise, sp.floor, sp.ceiling)
_INVERSES = {
    sp.exp: sp.log,
    sp.log: sp.exp,
    sp.atan: sp.tan,
    sp.tanh: lambda y: sp.log((1 + y) / (1 - y)) / 2,
    sp.sinh: lambda y: sp.log(y + sp.sqrt(y * y + 1)),
}
_MOST_BREAKPOINTS = 200
_HIGHEST_DEGREE = 64


def branches(expr: sp.Expr, low: Exact, high: Exact, term: str) -> list[Branch]:
    """(start, stop, formula) from `low` to `high`, where no formula has a kink.

    >>> branches(sp.Max(x**2 - 2, 0), sp.S.Zero, sp.oo, "payoff")
    [(0, sqrt(2), 0), (sqrt(2), oo, x**2 - 2)]
    """
    done: list[Branch] = []
    pending = [(low, high, expr)]
    while pending:
        tick()
        start, stop, part = pending.pop()
        kink = next((e for e in sp.postorder_traversal(part) if isinstance(e, _KINKS) and e.has(x)), None)
        if kink is None:
            merged = done and done[-1][2] == part
            done.append((done.pop()[0] if merged else start, stop, part))
        else:
            cells = pairwise([start, *_breakpoints(kink, start, stop, term), stop])
            chosen = [(a, b, part.xreplace({kink: _branch(kink, between(a, b), term)})) for a, b in cells]
            pending += reversed(chosen)
        if len(done) + len(pending) > _MOST_BREAKPOINTS:
            raise InputError(f"{term} has more than {_MOST_BREAKPOINTS} breakpoints", term)
    return done


def has_breaks(expr: sp.Basic) -> bool:
    """Whether a formula may have a kink or a jump in x."""
    return any(part.has(x) for part in expr.atoms(*_KINKS))


def has_periodic_breaks(expr: sp.Basic) -> bool:
    """Whether a circular function of x places a kink or a jump."""
    switches = sp.Tuple(*(switch for kink in expr.atoms(*_KINKS) for switch in _switches(kink)))
    return any(part.has(x) for part in switches.atoms(TrigonometricFunction))


def branch_slope(expr: sp.Expr) -> sp.Expr:
    """The derivative away from the breaks. It leaves out the point mass at a jump, however that is written.

    >>> branch_slope(sp.sign(x) - x)
    -1
    """
    return expr.diff(x).replace(sp.DiracDelta, lambda *_: sp.S.Zero)


def between(start: Exact, stop: Exact) -> Exact:
    """A rational number strictly between two others."""
    if start.is_infinite or stop.is_infinite:
        finite = [sp.floor(point) for point in (start, stop) if point.is_finite] or [sp.S.Zero]
        return finite[0] + (sp.Rational(22, 7) if stop.is_infinite else -sp.Rational(22, 7))
    with precision(64):
        width = sharp(lambda: ball(stop - start))
        bits = 64 + max(0, int(log2(abs(ball(start)) / width + 1)))
    with precision(bits):
        return rational(ball(start) + width * 0.4567)


def _switches(kink: sp.Expr) -> list[sp.Expr]:
    """Formulas, one of which changes sign wherever a kink changes its branch."""
    if isinstance(kink, sp.Max | sp.Min):
        return [a - b for a, b in combinations(kink.args, 2)]
    if isinstance(kink, sp.Piecewise):
        return [rel.lhs - rel.rhs for _, condition in kink.args for rel in condition.atoms(sp.Rel)]
    if isinstance(kink, sp.floor | sp.ceiling):
        return [sp.sin(sp.pi * kink.args[0], evaluate=False)]
    return [kink.args[0]]


def _breakpoints(kink: sp.Expr, start: Exact, stop: Exact, term: str) -> list[Exact]:
    points = set[Exact]()
    for switch in _switches(kink):
        found = _zeros(switch, start, stop)
        if found is None:
            raise InputError(
                f"{term} changes its formula where {shorten(switch)} is 0, and those points cannot be found "
                "exactly: give them as numbers, as in (x > 100)",
                term,
            )
        points.update(point for point in found if point.is_real and start < point < stop)
    return sorted(points)


def _zeros(expr: sp.Expr, start: Exact, stop: Exact) -> list[Exact] | None:
    """Points among which are all zeros and poles of a formula on an interval, or None."""
    tick()
    found = _solved(expr, start, stop)
    if found is None and start.is_finite and stop.is_finite and singular_point(1 / expr, start, stop) is None:
        return [] if singular_point(expr, start, stop) is None else None
    return found


def _solved(expr: sp.Expr, start: Exact, stop: Exact) -> list[Exact] | None:
    if not expr.has(x) or isinstance(expr, sp.exp | sp.cosh):
        return []
    if expr.is_Mul or (expr.is_Pow and not expr.exp.has(x)):
        return _joined([_zeros(part, start, stop) for part in expr.args])
    level, varying = expr.as_independent(x, as_Add=True)
    factor, core = varying.as_independent(x, as_Add=False)
    if core == x:
        return [-level / factor]
    if (levels := _inverted(core, -level / factor, start, stop)) is not None:
        return _joined([_zeros(part, start, stop) for part in levels])
    top, bottom = expr.as_numer_denom()
    if bottom.has(x):
        return _joined([_zeros(part, start, stop) for part in (top, bottom)])
    if any(p.exp.is_Integer and abs(p.exp) > _HIGHEST_DEGREE for p in expr.atoms(sp.Pow)):
        return None
    factors = [part for part, _ in sp.factor_list(top)[1] if part.has(x)] if top.is_polynomial(x) else []
    if len(factors) > 1 or (factors and sp.degree(factors[0], x) < sp.degree(top, x)):
        return _joined([_zeros(part, start, stop) for part in factors])
    if factors and sp.degree(factors[0], x) <= 2:
        return list(sp.roots(factors[0], x))
    if (common := sp.factor_terms(sp.expand_mul(expr))).is_Mul and sum(f.has(x) for f in common.args) > 1:
        return _solved(common, start, stop)
    return None


def _inverted(core: sp.Expr, value: Exact, start: Exact, stop: Exact) -> list[sp.Expr] | None:
    """Formulas, one of which is 0 wherever `core` equals `value` or has a pole."""
    if core.is_Pow and not core.exp.has(x):
        root = abs(value) ** (1 / core.exp) if value != 0 else value
        return [core.base - root, core.base + root] + [core.base] * bool(core.exp < 0)
    if core.is_Pow and core.base.is_positive and not core.base.has(x):
        return [core.exp - sp.log(value) / sp.log(core.base)] if value > 0 else []
    if type(core) in _INVERSES:
        inverse = _INVERSES[type(core)](value)
        # Where the argument has a pole the function may jump, so its denominator counts too.
        return [core.args[0].as_numer_denom()[1]] + [core.args[0] - inverse] * bool(inverse.is_real)
    if isinstance(core, sp.sin | sp.cos) and value == 0 and as_line(core.args[0]):
        shift = sp.S.Half if isinstance(core, sp.cos) else 0
        low, high = sorted(core.args[0].subs(x, point) / sp.pi for point in (start, stop))
        if high - low < _MOST_BREAKPOINTS:
            return [core.args[0] - (n + shift) * sp.pi for n in range(sp.floor(low) - 1, sp.floor(high) + 1)]
    return None


def _joined(lists: list[list[Exact] | None]) -> list[Exact] | None:
    return None if None in lists else [point for found in lists for point in found or ()]


def _branch(kink: sp.Expr, point: Exact, term: str) -> sp.Expr:
    """The formula that a kink follows round a point that is no breakpoint."""

    def sign(expr: sp.Expr) -> int:
        for bits in (64, 512, 4096):
            with precision(bits):
                value = acb(compile_function(expr, (x,))(acb(ball(point))))
                if value.is_finite() and value.imag.contains(0) and not value.real.contains(0):
                    return 1 if value.real > 0 else -1
        raise InputError(f"{term}: {shorten(expr)} has no definite real sign at x = {float(point):g}", term)

    if isinstance(kink, sp.Max | sp.Min):
        best, better = kink.args[0], 1 if isinstance(kink, sp.Max) else -1
        for other in kink.args[1:]:
            best = other if sign(other - best) == better else best
        return best
    if isinstance(kink, sp.Piecewise):
        for value, condition in kink.args:
            if condition.xreplace({r: r.func(sign(r.lhs - r.rhs), 0) for r in condition.atoms(sp.Rel)}):
                return value
        raise InputError(f"{term} has no value at x = {float(point):g}", term)
    if isinstance(kink, sp.floor | sp.ceiling):
        return kink.subs(x, point)
    side = sp.Integer(sign(kink.args[0]))
    return side * kink.args[0] if isinstance(kink, sp.Abs) else kink.func(side)
