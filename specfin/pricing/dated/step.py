"""One step back in time, by the resolvent at the nodes of a contour. See docs/bounds/dates.md."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

from flint import acb, acb_mat, arb, arb_mat, arb_poly

from specfin.numbers.context import tick
from specfin.numbers.error_terms import complex_error_term, error_term
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import LN2, Unprovable, log2
from specfin.pricing.dated.end_panel import EndPanel
from specfin.pricing.dated.expansion import UNIT, largest
from specfin.pricing.dated.operator import Operator
from specfin.pricing.dated.panel import Panel
from specfin.pricing.dated.rule import WINDOW, Rule
from specfin.pricing.dated.sweep import sweeps
from specfin.pricing.dated.value import ZERO, Segment, ValueFunction

# What is paid on reaching an edge: each (amount, pole) is amount exp(pole t), with t left, before discount.
# With no pole it is that multiple of the operator's `ruin`.
Payments = list[tuple[arb, arb | None]]
SIDES = (-1, 1)


class Step:
    """exp(time · operator), to about 2^-bits of the function's size."""

    def __init__(self, operator: Operator, time: Exact, bits: int) -> None:
        self.operator, self.time = operator, ball(time)
        self._first = int(-1 in operator.ends)  # the place of the first inner cell in a value function
        inner = list({id(panel): panel for panel in operator.panels}.values())
        self.count, top, step = inner[0].count, operator.top, self.time
        steady = largest(p.tilt + (p.loss + p.inertia * top).sqrt() for p in inner)
        wave = (largest(p.inertia for p in inner) / step).sqrt()
        for end in filter(None, [operator.ruin, *(panel for _, panel in operator.ends.values())]):
            more, faster = end.growth(top, step)
            steady, wave = steady + more / 2, wave + faster / 2
        # Lemma B2: the integrand is at most `_front` times the data's `_reach`, times the rule's majorant.
        self._front = 20 * (top * step + 2 * steady).exp() * (1 + steady + wave) ** 2 / step
        self._panels = [*inner, *(panel for _, panel in operator.ends.values())]
        self._bounds = sweeps(operator, self._table([acb(top + 1 / step)]))
        self._gains, self._steepest = self._bounds.gains(operator.measures, step)
        self._gain = largest(self._gains)
        mass = sum(2 * n * p.heaviest for n, p in zip(operator.measures, operator.panels, strict=True))
        usual = self._gain * arb(mass).sqrt() + step  # the reach of a function of size 1
        if not math.isfinite(nats := (bits + log2(self._front * usual)) * LN2):
            raise Unprovable("the coefficients could not be bounded between the dates")
        self.rule = Rule(nats, 2 * wave)
        self._discount = (-operator.level * step).exp()
        self._front *= self._discount
        self._quadrature = self.rule.error * self._front
        self._nodes = [top + node * node / step for node in self.rule.nodes]
        pairs = zip(self.rule.weights, self.rule.nodes, strict=True)
        self._weights = [(top * step).exp() * self._discount / step * weight * node for weight, node in pairs]
        table = self._table(self._nodes)
        self._sweeps, self._powers = sweeps(operator, table), table.transpose()
        rows = zip(self._weights, table.tolist(), strict=True)
        weighted = acb_mat([[weight * power for power in row] for weight, row in rows])
        self._real, self._imag = weighted.real, weighted.imag

    def _table(self, nodes: list[acb]) -> acb_mat:
        """A row for each node: its powers, and then the error of any panel's solutions there."""
        unit, columns = self.operator.unit, zip(*(panel.errors for panel in self._panels), strict=True)
        errors = arb_poly([largest(column) for column in columns])
        if not all(panel.serves(largest(nodes)) for panel in self._panels):
            errors = arb_poly([arb.pos_inf()])
        tails = [complex_error_term("dates.taylor", errors(abs(s) / unit)) for s in nodes]
        pairs = zip(nodes, tails, strict=True)
        return acb_mat([[*((s / unit) ** n for n in range(self.count)), tail] for s, tail in pairs])

    def __call__(
        self, value: ValueFunction, payments: tuple[Payments, Payments], wanted: range
    ) -> tuple[list[list[Segment]], arb]:
        """The segments on the `wanted` cells after the step, and the error that it adds."""
        operator, sweep, first = self.operator, self._sweeps, self._first
        inner = value.segments[first : first + len(operator.cells)]
        fed = [i for i, segments in enumerate(inner) if segments]
        moments = self._transformed([(operator.panels[i], inner[i]) for i in fed])
        sources = {i: moments[2 * n : 2 * n + 2] for n, i in enumerate(fed)}
        places = [i - first for i in wanted if 0 <= i - first < len(inner)]
        if not places:
            return [[] for _ in value.cells], arb(0)
        starts = [self._entering(side, value, payments[side > 0]) for side in SIDES]
        values, slopes = sweep.resolved(sources, starts, places)
        found = self._summed([*values, *slopes])
        segments: list[list[Segment]] = [[] for _ in value.cells]
        radii, quadrature = [], self._quadrature * self._reach(value, payments)
        tolerance = (quadrature / 2).abs_upper()
        for i, a, b in zip(places, found, found[len(places) :], strict=False):
            polynomial, radius = operator.panels[i].combined(a[:-1] + b[:-1], tolerance)
            segments[first + i] = operator.cells[i].whole({ZERO: polynomial})
            radii.append(radius + abs(a[-1] + b[-1]))
        for side, (cell, panel) in operator.ends.items():
            if (place := 0 if side < 0 else len(value.cells) - 1) in wanted:
                amplitudes = sweep.at_end(side, values[-(side > 0)], slopes[-(side > 0)])
                (terms,) = self._summed([amplitudes])
                polynomial, radius = panel.combined(terms[:-1], arb(0))
                segments[place] = cell.whole({panel.exponent: polynomial})
                size = value.size + sum(abs(amount) for paid in payments for amount, _ in paid)
                radii.append(radius + abs(terms[-1]) + self._forgotten(panel, amplitudes, size))
                quadrature *= (operator.top * self.time).exp()
        return segments, (error_term("dates.rounding", largest(radii)) + quadrature * UNIT).abs_upper()

    def smoothing(self, place: int, near: range) -> arb:
        """Lemma B5: at most these first two derivatives in t come from a function within 1 on some cells."""
        operator, first = self.operator, self._first
        size = arb(
            sum(2 * operator.measures[i - first] * operator.panels[i - first].heaviest for i in near)
        ).sqrt()
        reach = self._gains[place - first] * size + 2 * operator.panels[place - first].heaviest
        return self._front * reach * self.rule.line(arb(0.5))

    def _transformed(self, parts: Sequence[tuple[Panel, list[Segment]]]) -> list[list[acb]]:
        """The integral of the segments against each solution of their panel, at each node."""
        rows, count = [], self.count
        for panel, segments in parts:
            tick()
            moments = sum(map(panel.moments, segments[1:]), panel.moments(segments[0])).entries()
            mass = largest(segment.size for segment in segments) * panel.mass(panel.exponent)
            rows += [[*moments[i : i + count], mass] for i in range(0, len(moments), count)]
        if not rows:
            return []
        return (acb_mat(arb_mat(rows)) * self._powers).tolist()

    def _summed(self, amplitudes: list[list[acb]]) -> list[list[arb]]:
        """Re Σ weight · amplitude · (s / unit)^n for each n, and last the error of the solutions."""
        table = acb_mat(amplitudes)
        return (table.real * self._real - table.imag * self._imag).tolist()

    def _entering(self, side: int, value: ValueFunction, payments: Payments) -> list[acb]:
        """What an edge, or the cell at a singular end, adds to the sum that runs from it."""
        if side in self.operator.ends and (segments := value.segments[-(side > 0)]):
            (moments,) = self._transformed([(self.operator.ends[side][1], segments)])
            measure = self.operator.end_measure(side)
            return self._sweeps.from_end(side, [moment * measure for moment in moments])
        paid = [acb(0)] * len(self._nodes)
        for amount, pole in payments:
            row = self._drained if pole is None else [1 / (s - pole) for s in self._nodes]
            paid = [total + amount * term for total, term in zip(paid, row, strict=True)]
        return self._sweeps.from_edge(side, paid) if payments else paid

    @cached_property
    def _drained(self) -> list[acb]:
        assert self.operator.ruin is not None
        return list(map(self.operator.ruin.transform, self._nodes))

    def _reach(self, value: ValueFunction, payments: tuple[Payments, Payments]) -> arb:
        """C of Lemma B2."""
        operator, square, local = self.operator, arb(0), []
        for measure, panel, segments in zip(
            operator.measures, operator.panels, value.segments[self._first :], strict=False
        ):
            size = largest(segment.size for segment in segments)
            local.append(2 * size * panel.heaviest)
            square += measure * size * local[-1]
        for side, (_, panel) in operator.ends.items():
            measure = operator.end_measure(side) * operator.measures[-(side > 0)]
            weight = sum(map(panel.weight, value.segments[-(side > 0)]), arb(0))
            square += measure * weight.abs_upper() ** 2
        reach = self._gain * square.abs_upper().sqrt() + largest(local)
        for side in SIDES:
            if paid := payments[side > 0]:
                edge = -(side > 0)
                flux = (
                    self._bounds.edge_slope(side)
                    * operator.measures[edge]
                    / operator.panels[edge].scale(side)
                )
                lift = self._gain * (self.time * flux).sqrt() + self.time * self._steepest
                reach += lift * sum(
                    abs(amount) * (8 * self.time if pole is None else 1) for amount, pole in paid
                )
        return reach

    def _forgotten(self, panel: EndPanel, amplitudes: list[acb], size: arb) -> arb:
        """Lemma B4: what is left, at a singular end, of the sum's error at the start of the window."""
        heights = (panel.basis * arb_mat([[UNIT]] * panel.order)).entries()
        majorant = arb_poly([abs(a) + b for a, b in zip([*heights, arb(0)], panel.errors, strict=True)])
        earlier = sum(
            abs(weight * amplitude) * (WINDOW * node.imag**2).exp() * majorant(abs(s) / self.operator.unit)
            for weight, amplitude, node, s in zip(
                self._weights, amplitudes, self.rule.nodes, self._nodes, strict=True
            )
        )
        growth = (self.operator.top * self.time).exp()
        return growth * (earlier + growth * self._discount * size) * panel.staying(WINDOW * self.time)
