"""Where a domain's continuous spectrum starts, and what lies below a level. See docs/bounds/spectrum.md."""

from __future__ import annotations

import math
from functools import lru_cache

import sympy as sp
from flint import arb

from specfin.models.base import Model
from specfin.models.family import End, Family
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.substitution import substitute
from specfin.solutions.domain import Domain
from specfin.spectrum.potential import Potential, normal_form
from specfin.spectrum.sturm import TooClose, approach, count_by_phase, inner_point
from specfin.symbolic.branches import branches, has_breaks
from specfin.symbolic.limits import limit
from specfin.symbolic.symbols import x

# Levels at round numbers may be eigenvalues, or points where the stated solutions are degenerate.
ODD_HALF = 0.49371


def continuum(domain: Domain) -> Exact | None:
    """Where the continuous spectrum starts, or None if there is none, or none that can be placed."""
    edge = _edge(domain)
    return None if edge is sp.oo else edge


def _edge(domain: Domain) -> Exact | None:
    """Where the continuous spectrum starts: infinity if there is none, and None if it cannot be placed."""
    if domain.model.capabilities.glued:
        return None
    natural = [end for end in (domain.left, domain.right) if end.is_open]
    if not domain.has_formulas:
        levels = [
            level for end in natural if (level := _proved_threshold(domain.model, end.point)) is not None
        ]
        lowest = decide.least(sp.oo, *levels)
        return None if lowest is sp.oo and len(levels) < len(natural) else lowest
    if domain.model.family.continuum is None or not natural:
        return sp.oo
    if len(natural) == 2:
        return domain.model.substitute(domain.model.family.continuum)
    return threshold(domain.model, natural[0])


def threshold(model: Model, end: End) -> sp.Expr | None:
    """The level above which waves leave through an end: infinity if none do, and None if it is not found.

    The stated continuum may be that of the other end. The model's parameters may be symbols.
    """
    family = model.family
    if family.psi is None and end.is_open:
        return _proved_threshold(model, end.point)
    if family.continuum is None or end.kind != "natural":
        return sp.oo
    stated, form = model.substitute(family.continuum), normal_form(family)
    if family.left.kind != family.right.kind:
        return stated
    if not _has_one_threshold(family):
        return _proved_threshold(model, end.point)

    def is_positive(expr: sp.Expr) -> bool:
        return bool(decide.is_positive(expr) or decide.is_positive(model.substitute(expr)))

    terms: dict[sp.Expr, sp.Expr] = {}
    growth = -1 if substitute(form.base, {x: end.point}) == 0 else 1
    for factor, power in form.powers or ():
        if is_positive(growth * power):  # two powers may be equal at these parameters, and cancel
            key = model.substitute(power)
            terms[key] = terms.get(key, 0) + factor
    return sp.oo if any(map(is_positive, terms.values())) else stated


def _has_one_threshold(family: Family) -> bool:
    """Whether both ends are plainly infinitely far in y, and Q can tend to its constant or infinity only."""
    form, ends = normal_form(family), (family.left.point, family.right.point)
    if form.powers is None:
        return False
    if ends == (0, sp.oo):
        return form.base == x and not (form.pace / x).has(x)
    return ends == (-sp.oo, sp.oo) and not form.pace.has(x)


def _proved_threshold(model: Model, end: Exact) -> sp.Expr | None:
    """From the limits of Q and of the distance at a natural end."""
    family, form = model.family, normal_form(model.family)
    potential, pace = map(model.substitute, (form.potential, form.pace))
    level = _from_limits(potential, pace, family.left.point, family.right.point, end)
    if level is None or family.continuum is None:
        return level
    stated = model.substitute(family.continuum)
    return stated if decide.order(level, stated) == 0 else level


@lru_cache(maxsize=128)
def _from_limits(potential: sp.Expr, pace: sp.Expr, low: Exact, high: Exact, end: Exact) -> sp.Expr | None:
    t, inward = sp.Dummy(positive=True), 1 if end == low else -1
    state = end + inward / t if decide.is_finite(end) else -inward * t

    def outermost(expr: sp.Expr) -> sp.Expr:
        if has_breaks(expr):
            expr = branches(expr, low, high, "model")[0 if end == low else -1][2]
        return substitute(expr, {x: state})

    try:
        if (level := limit(outermost(potential), t, sp.oo)) in (None, sp.oo):
            return level
        stride = -inward * t * state.diff(t) / outermost(pace)  # dy / d(log t)
    except InputError:
        return None
    if (far := limit(stride * sp.log(t), t, sp.oo)) is not None and decide.sign(far):  # it is infinitely far
        return level if decide.is_finite(level) else None
    order = limit(sp.log(stride**2) / sp.log(t), t, sp.oo)
    return sp.oo if order is not None and decide.is_negative(order) else None


def count_below(domain: Domain, level: Exact) -> int:
    """How many eigenvalues lie below `level`, which must be no eigenvalue, and not above the continuum."""
    is_kinked = None in (domain.lower, domain.upper) and has_breaks(domain.family.killing)
    if domain.is_solved(-1) and domain.is_solved(1) and not (is_kinked or domain.reflect):
        return count_by_phase(domain, level)
    # Start-up does not pay for these.
    from specfin.solutions.shooting import Shooting
    from specfin.spectrum.shot_count import count_by_shots

    return count_by_shots(Shooting(domain, continuum(domain)), level)


def is_uncounted(domain: Domain) -> bool:
    """Whether `bottom.spectral_bound` does without a count, which is dear here, and may be far too low."""
    is_whole = domain.lower is None and domain.upper is None and not domain.has_formulas
    return (is_whole or bool(domain.reflect)) and not domain.model.capabilities.glued


def is_below(domain: Domain, value: Exact) -> bool:
    """Whether `value` lies strictly below the whole spectrum. `PrecisionError` if it is too near to tell."""
    family, edge = domain.family, continuum(domain)
    if edge is not None and decide.at_most(edge, value):
        return False
    if decide.less(value, domain.model.substitute(family.bottom)):
        return True
    if domain.lower is None and domain.upper is None and family.eigenvalue is not None:
        if domain.model.substitute(family.bound_states) == 0:
            return True
        return decide.less(value, domain.model.substitute(family.eigenvalue(0)))
    is_killed = (domain.lower, domain.upper) != (None, None) and not domain.reflect
    if (
        is_killed
        and decide.equal(value, domain.model.substitute(family.bottom))
        and _edge(domain) is not None
    ):
        return True  # a barrier raises a lowest eigenvalue strictly
    for bits in (8, 40, 160, 640):
        with precision(bits + 64):
            level = ball(value)
            room = abs(level) + arb(2) ** -bits if edge is None else ball(edge - value)
            step = room * ODD_HALF * arb(2) ** -bits
            above, below = rational(level + step), rational(level - step)
            try:
                is_inside = decide.less(value, above) and (edge is None or decide.less(above, edge))
                if is_inside and count_below(domain, above) == 0:
                    return True
                if decide.less(below, value) and count_below(domain, below) > 0:
                    return False
            except TooClose:
                continue
    raise TooClose(f"{shorten(value)} could not be told from the lowest eigenvalue")


def expected_count(domain: Domain, height: float) -> float:
    """Weyl's guess at how many points of a discrete spectrum lie within `height` of its bottom."""
    if domain.lower is None and domain.upper is None and (stated := domain.family.eigenvalue):
        return 1 + height / max(float(domain.evaluate(stated(1) - stated(0))), 1e-300)
    ends = [end.point for end in (domain.left, domain.right)]
    if domain.lower is None or domain.upper is None:
        potential, start = Potential(domain), inner_point(domain)
        level = domain.evaluate(domain.family.bottom) + height
        start = start if domain.lower is domain.upper else domain.anchor

        def turning_point(end: Exact) -> Exact:
            if not domain.own_end(end):
                return end
            if not potential.confines(end):
                return (
                    end + (start - end) / 2**20
                    if decide.is_finite(end)
                    else decide.compare(end, 0) * (decide.absolute(start) + 1) * 2**20
                )
            return approach(
                end, start, lambda point: potential.span(*decide.ascending((point, end)))[0] >= level
            )

        ends = [turning_point(end) for end in ends]
    return 1 + float(domain.solutions.distance(*ends)) * math.sqrt(height) / math.pi
