"""Where a domain's eigenvalues come from. See docs/bounds/spectrum.md."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import sympy as sp
from flint import acb, arb, fmpq

from specfin.models.base import is_built_in
from specfin.numbers import decide
from specfin.numbers.context import precision, tick
from specfin.numbers.errors import InputError
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.loop import Unprovable, escalate, log2
from specfin.numbers.substitution import substitute
from specfin.solutions.domain import Domain
from specfin.spectrum import shots
from specfin.spectrum.bottom import bottom_bracket
from specfin.spectrum.essential import count_below
from specfin.spectrum.indexed import OFF_CENTRE, Accuracy, Eigenvalues, Searched, roughly, shortened
from specfin.spectrum.phase import HighEigenvalues, laurent_form
from specfin.spectrum.potential import normal_form
from specfin.spectrum.roots import Characteristic
from specfin.spectrum.shot_count import count_by_shots
from specfin.spectrum.sturm import TooClose
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.symbols import INDEX, s, x

_BIRTH_BITS = 64  # how near the continuum, in bits, an eigenvalue is looked for when one may be born there


def eigenvalues_of(domain: Domain) -> Eigenvalues:
    """From a formula; or from the model's own solutions where they are quicker; or by shooting."""
    barriers = (domain.lower, domain.upper)
    if barriers == (None, None) and domain.has_formulas and domain.family.eigenvalue is not None:
        return _Stated(domain)
    if domain.reflect or (None in barriers and not domain.has_formulas):
        return ByShooting(domain)
    # At a natural end a user's solution may have any factor in s, with its poles and zeros.
    is_tame = is_built_in(type(domain.model)) and normal_form(domain.family).powers is not None
    if not is_tame and "natural" in (domain.left.kind, domain.right.kind):
        with suppress(Unprovable, InputError):
            return ByShooting(domain)
    return _Solved(domain)


class _Stated(Eigenvalues):
    """From the formula that the family states."""

    @cached_property
    def available(self) -> float:
        number = self.domain.model.substitute(self.domain.family.bound_states)
        return math.inf if number == sp.oo else decide.floor(number)

    def extend(self, count: int, accuracy: Accuracy = roughly, past: arb | None = None) -> None:
        while self._wants(count, past):
            tick()
            self.balls.append(self._value(len(self.balls)))

    def _sharper(self, n: int, radius: float) -> arb:
        start = math.ceil(max(0, log2(self.balls[n]) - radius)) + 32
        return escalate(lambda: self._value(n), lambda value: log2(value.rad()) - radius, start)

    def _value(self, n: int) -> arb:
        return acb(self._formula(fmpq(n), *self.domain.parameters())).real

    @cached_property
    def _formula(self) -> Callable[..., acb]:
        family = self.domain.family
        assert family.eigenvalue is not None
        return compile_function(sp.sympify(family.eigenvalue(INDEX)), (INDEX, *family.parameters))


class _Solved(Searched):
    """From the domain's own solutions.

    Between two barriers the high ones come from the phase, which proves their index itself.
    """

    def __init__(self, domain: Domain) -> None:
        super().__init__(domain)
        low, high = bottom_bracket(domain)
        if domain.lower is not None and domain.upper is not None:
            high = low + (3 * arb.pi() / 2 / domain.solutions.distance(domain.lower, domain.upper)) ** 2
            high = high if high.is_finite() else low  # it only steers
        self._begin(Characteristic(domain), high - low)
        self._mark(0, rational(low) - self._step / 67)

    @cached_property
    def available(self) -> float:
        if self.edge is None:
            return math.inf
        if decide.at_most(self.edge, self.domain.model.substitute(self.domain.family.bottom)):
            return 0
        try:
            number = count_below(self.domain, self.edge)
        except TooClose:
            number = _count_at_birth(self.domain, self.edge)
        self._mark(number, self.edge)
        return number

    @cached_property
    def _high(self) -> HighEigenvalues | None:  # type: ignore[override]
        form = laurent_form(self.domain)
        return None if form is None else HighEigenvalues(form)

    def _count_below(self, level: Exact) -> int:
        return count_below(self.domain, level)


class ByShooting(Searched):
    """From the coefficients alone, between any ends."""

    def __init__(self, domain: Domain) -> None:
        super().__init__(domain)
        self.solved = solved = shots.ShotDomain.like(domain)
        self.shooting = shooting = solved.solutions
        self._begin(shots.ShotWronskian(shooting), arb(shooting.well.rise))
        level = rational(ball(shooting.shift) + shooting.well.level) - self._step * OFF_CENTRE
        drop, self._tries = self._step, 2
        while self._count(level, drop):
            level, drop = level - drop * OFF_CENTRE * 2, 4 * drop

    @cached_property
    def available(self) -> float:
        if self.edge is None or any(arm.oscillates for arm in self.shooting.arms):
            return math.inf
        domain = self.domain
        if not domain.reflect and decide.at_most(self.edge, domain.model.substitute(domain.family.bottom)):
            return 0
        with precision(64):
            with suppress(TooClose, Unprovable):
                return count_by_shots(self.shooting, self.edge, _BIRTH_BITS // 2)
            if domain.has_formulas and not domain.reflect:
                with suppress(TooClose, Unprovable):
                    return _count_at_birth(domain, self.edge)
            level = self.edge - self._step * OFF_CENTRE / 2**_BIRTH_BITS
            number, self.horizon = count_by_shots(self.shooting, level), level
        return number

    def has(self, count: int) -> bool:
        """A count at the continuum reaches furthest out, so a few are tried below it first."""
        while self.edge is not None and self._marks[-1][0] < count and self._tries > 0:
            step, self._tries = shortened(self.edge - self._marks[-1][1]), self._tries - 1
            self._count(self._marks[-1][1] + 3 * step * OFF_CENTRE / 2, step)
        return self._marks[-1][0] >= count or super().has(count)

    def room(self, n: int) -> arb:
        """A distance from eigenvalue n within which there is no other point of the spectrum."""
        known = self.balls[n]
        with precision(known.bits() + 64):
            above = self.balls[n + 1] if n + 1 < len(self.balls) else ball(self._top(n))
            return (above - known).min(known - self.balls[n - 1] if n else above - known).lower()

    def _count_below(self, level: Exact) -> int:
        return count_by_shots(self.shooting, level)


def _count_at_birth(domain: Domain, edge: Exact) -> int:
    """The bound states where one more is being born: the solution at the edge vanishes at the barrier."""
    side = 1 if domain.upper is not None else -1
    barrier, own = (domain.upper, domain.family.psi) if side > 0 else (domain.lower, domain.family.phi)
    if barrier is not None and decide.is_zero(
        sp.expand_func(substitute(domain.model.substitute(own), {s: -edge, x: barrier}))
    ):
        moved = [barrier + way * side * (decide.absolute(barrier) or 1) / 2**40 for way in (-1, 1)]
        barriers = ((None, point)[::side] for point in moved)
        inner, outer = (count_below(Domain(domain.model, low, high), edge) for low, high in barriers)
        if outer == inner + 1:
            return inner
    raise TooClose("a bound state could not be told from the start of the continuum")
