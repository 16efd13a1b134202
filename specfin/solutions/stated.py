"""The two solutions, from the psi and phi that a model states."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

from flint import acb, arb, ctx

from specfin.models.family import LEFT_LIMIT, PHI, PSI, RIGHT_LIMIT, WRONSKIAN
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact, scalar
from specfin.numbers.loop import sharp, shortfall
from specfin.solutions.base import FundamentalSystem, Interval
from specfin.solutions.tabulated import tabulated_program
from specfin.taylor.batch import current_batch

_TABLES_FROM = 24  # values of s


class StatedSolutions:
    """Fundamental systems from the psi and phi that the model states."""

    def __init__(self, domain: Interval) -> None:
        self.domain = domain
        self._programs: list[_Program] = []
        self._coordinates: dict[tuple[Exact, int], arb] = {}

    def at(self, s: acb) -> FundamentalSystem:
        family, batch = self.domain.family, current_batch()
        many = batch is not None and batch.count >= _TABLES_FROM
        program = self._program(tabulated_program(family) if many else family.program)
        system = StatedSystem(self.domain, program, s)
        return system if self.domain.lower is None or self.domain.upper is None else _Normalised(system)

    def scale(self, point: Exact) -> arb:
        return self._program(self.domain.family.program).scale(point)

    def distance(self, start: Exact, stop: Exact) -> arb:
        def difference() -> arb:  # it cancels where the coordinate's origin is far away
            return abs(self._coordinate(stop) - self._coordinate(start))

        plain = difference()
        if not (plain.is_finite() and shortfall(plain, ctx.prec // 2) > 0):
            return plain
        return arb(0) if decide.equal(start, stop) else sharp(difference)  # a break may be written otherwise

    def _coordinate(self, point: Exact) -> arb:
        if (known := self._coordinates.get(key := (point, ctx.prec))) is None:
            known = self._coordinates[key] = self.domain.evaluate(
                self.domain.family.liouville_coordinate, point
            )
        return known

    def _program(self, compiled: Callable[..., Any]) -> _Program:
        bits = ctx.prec
        for program in self._programs:
            # Much longer numbers would slow the work.
            if program.compiled is compiled and bits <= program.bits <= 4 * bits + 320:
                return program
        self._programs.append(_Program(self.domain, compiled))
        return self._programs[-1]


class _Program:
    """The family's compiled functions at a model's parameters, with the work for each point kept."""

    def __init__(self, domain: Interval, compiled: Callable[..., Any]) -> None:
        self.domain, self.compiled, self.bits = domain, compiled, ctx.prec + ctx.prec // 16 + 24
        with precision(self.bits):
            self.at_point, self.at_node, self.functions = compiled(*domain.parameters())
        self._points: dict[Exact, Any] = {}
        self._scales: dict[Exact, arb] = {}

    def point(self, point: Exact) -> Any:
        if (known := self._points.get(point)) is None:
            with precision(self.bits):
                known = self._points[point] = self.at_point(scalar(point))
        return known

    def scale(self, point: Exact) -> arb:
        if (known := self._scales.get(point)) is None:
            with precision(self.bits):
                density = self.domain.family.scale_density
                value = self.domain.evaluate_complex(density, point)
            if value.real < 0 or not value.imag.contains(0):
                raise InputError(
                    f"the scale density {shorten(density)} is not positive at x = {point}: "
                    "state a scale that is",
                    "scale",
                )
            known = self._scales[point] = value.real
        return known


class StatedSystem:
    """psi and phi at one s, and their combinations that vanish at the barriers.

    At the model's own end on its side, `left` or `right` gives the limit that the end states.
    """

    def __init__(self, domain: Interval, program: _Program, s: acb) -> None:
        self.domain, self._program, self._node = domain, program, program.at_node(s)
        self._known: dict[Exact, dict[Any, Any]] = {}

    def psi(self, point: Exact, order: int = 0) -> acb:
        return self._output(PSI + order, point)

    def phi(self, point: Exact, order: int = 0) -> acb:
        return self._output(PHI + order, point)

    def left(self, point: Exact, order: int = 0) -> acb:
        return self._side(self.psi, self.phi, self.domain.lower, 1, point, order)

    def right(self, point: Exact, order: int = 0) -> acb:
        return self._side(self.phi, self.psi, self.domain.upper, -1, point, order)

    @cached_property
    def stated_wronskian(self) -> acb:
        """The Wronskian of psi and phi."""
        if self.domain.family.wronskian is None:
            self._program.scale(self.domain.anchor)  # it divides by this, which is refused unless positive
        return self._output(WRONSKIAN, self.domain.anchor)

    @cached_property
    def characteristic(self) -> acb:
        """The Wronskian of `left` and `right` over that of psi and phi."""
        lower, upper = self.domain.lower, self.domain.upper
        if upper is not None:
            return self.left(upper)
        return acb(1) if lower is None else self.right(lower)

    @cached_property
    def wronskian(self) -> acb:
        return self.stated_wronskian * self.characteristic

    def _side(
        self,
        own: Callable[..., acb],
        other: Callable[..., acb],
        barrier: Any,
        sign: int,
        point: Exact,
        order: int,
    ) -> acb:
        if barrier is None:
            if point == (self.domain.left if sign > 0 else self.domain.right).point:
                return self._output(LEFT_LIMIT if sign > 0 else RIGHT_LIMIT, self.domain.anchor)
            return own(point, order)
        if point == barrier:
            return sign * self.stated_wronskian * self.domain.solutions.scale(point) if order else acb(0)
        return own(point, order) * other(barrier) - other(point, order) * own(barrier)

    def _output(self, index: int, point: Exact) -> acb:
        known = self._known.setdefault(point, {})
        if index not in known:
            known[index] = acb(self._program.functions[index](self._program.point(point), self._node, known))
        return known[index]


class _Normalised:
    """A stated system, scaled as a stepped one is."""

    def __init__(self, system: StatedSystem) -> None:
        self._system, self._factor = system, 1 / system.stated_wronskian

    def left(self, point: Exact, order: int = 0) -> acb:
        return self._system.left(point, order) * self._factor

    def right(self, point: Exact, order: int = 0) -> acb:
        return self._system.right(point, order) * self._factor

    @property
    def wronskian(self) -> acb:
        return self._system.characteristic * self._factor
