"""The two solutions between two barriers, from the Taylor method instead of special functions."""

from __future__ import annotations

from functools import cached_property

import sympy as sp
from flint import acb, arb, ctx

from specfin.numbers import decide
from specfin.numbers.balls import integral
from specfin.numbers.context import Sharpest
from specfin.numbers.exact import Exact, ball
from specfin.numbers.many import Many
from specfin.solutions.base import FundamentalSystem, Interval
from specfin.symbolic.branches import branch_slope
from specfin.taylor import Equation, Flow, Taylor
from specfin.taylor.form import Form

LONG_MESH = 48  # steps: on more, a run of nodes is no quicker than each alone, and much is lost if it fails
_WIDE = 2**20  # a ratio of the ends
_DISTANCE_BITS = 128  # a distance only enters bounds and plans


def equation_of(domain: Interval, source: sp.Expr | None = None) -> Equation:
    """G u = s u - source, for a domain's model."""
    family = domain.family
    drift, vol, killing = map(sp.sympify, (family.drift, family.vol, family.killing))
    return Equation(drift, vol, killing, tuple(domain.model.values().items()), source)


class SteppedSolutions:
    """Fundamental systems on a domain with two barriers. The scale density is 1 at the lower one."""

    def __init__(self, domain: Interval) -> None:
        self.domain = domain
        self.taylor = Taylor(equation_of(domain), domain.lower, domain.upper)
        self._scales = Sharpest()

    def at(self, s: acb) -> FundamentalSystem:
        return SteppedSystem(self, self.taylor.at(s))

    @property
    def may_carry(self) -> bool:
        """Whether these steps are the quickest way for a source too."""
        return True

    def carry(self, source: sp.Expr) -> None:
        """From now on let the same steps integrate a source, unless they have one already."""
        if self.taylor.equation.source is None:
            self.taylor = Taylor(equation_of(self.domain, source), self.taylor.lower, self.taylor.upper)

    def along(self, nodes: Many) -> FundamentalSystem | None:
        """One system with `Many` values for a run of a contour's nodes, if the first is taken by steps."""
        first = self.at(nodes.items[0])
        if not isinstance(first, SteppedSystem) or len(first.flow.mesh.steps) > LONG_MESH:
            return None
        return _ManySystems(self, Flow(first.flow.mesh, nodes))

    def scale(self, point: Exact) -> arb:
        return self._scales.at(point, self._scale)

    def _scale(self, point: Exact) -> arb:
        return self.taylor.scale(self.taylor.lower, point)

    def distance(self, start: Exact, stop: Exact) -> arb:
        return liouville_distance(self.taylor.equation, start, stop)


def liouville_distance(equation: Equation, start: Exact, stop: Exact) -> arb:
    return sum((_distance(*piece) for piece in equation.pieces(start, stop)), arb(0))


def _distance(start: Exact, stop: Exact, equation: Equation) -> arb:
    """Over many powers of ten it is taken in log x, where a power of x needs no bisection."""
    if not (decide.less(0, start) and decide.less(_WIDE * start, stop)):
        return _quadrature(ball(start), ball(stop), equation)
    form, middle = Form(equation, positive=False), decide.least(decide.greatest(start, sp.S.One), stop)
    parts = [(a, b) for a, b in ((start, middle), (middle, stop)) if a != b]
    return sum(
        (
            _quadrature(ball(a).log(), ball(b).log(), form.in_logarithms(decide.less(1, b)).equation)
            for a, b in parts
        ),
        arb(0),
    )


def _quadrature(start: arb, stop: arb, equation: Equation) -> arb:
    derivative = branch_slope(equation.vol)

    def slowness(point: acb, analytic: bool) -> acb:
        vol = acb(equation.value(equation.vol, point))
        if vol.is_finite() and vol.contains(0):  # its terms cancel: the mean value form is tighter
            slope = equation.value(derivative, point)
            vol = equation.value(equation.vol, point.mid()) + slope * (point - point.mid())
        return 1 / vol

    tolerance = arb((1, -min(ctx.prec, _DISTANCE_BITS)))
    return abs(integral(slowness, start, stop, rel_tol=tolerance).real) * arb(2).sqrt()


class SteppedSystem:
    """`left` and `right` vanish at their barriers, where their slopes are plus and minus the scale density.

    So they, and their Wronskian, are entire in s.
    """

    def __init__(self, solutions: SteppedSolutions, flow: Flow) -> None:
        self._solutions, self.flow = solutions, flow
        self._known: dict[tuple[bool, Exact, int], acb] = {}

    def left(self, point: Exact, order: int = 0) -> acb:
        return self._from(True, point, order)

    def right(self, point: Exact, order: int = 0) -> acb:
        return self._from(False, point, order)

    @cached_property
    def wronskian(self) -> acb:
        return self.left(self._solutions.taylor.upper)

    def _from(self, upwards: bool, point: Exact, order: int) -> acb:
        value = self._known.get(key := (upwards, point, order))
        if value is None:
            solutions, flow = self._solutions, self.flow
            slope = (
                solutions.scale(solutions.taylor.lower)
                if upwards
                else -solutions.scale(solutions.taylor.upper)
            )
            value = self._known[key] = (
                flow.vanishing(upwards, flow.mesh.place(point, not upwards), order) * slope
            )
        return value


class _ManySystems(SteppedSystem):
    @cached_property
    def wronskian(self) -> acb:
        """From where the last step begins: `right` has crossed that step anyway."""
        point = self.flow.mesh.steps[-1].left
        cross = self.left(point, 1) * self.right(point) - self.left(point) * self.right(point, 1)
        return cross * (1 / self._solutions.scale(point))
