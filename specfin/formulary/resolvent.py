"""A knock-out's transform in time, as a linear functional of the Green's function: docs/bounds/kernels.md.

The work is done in the family's own symbols, and `shown` puts in the user's. With `named`, the solutions
are the letters of a "where" list.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import sympy as sp

from specfin.claims.problem import Problem
from specfin.formulas import display
from specfin.formulas.green import Green
from specfin.formulas.implicit import substituted
from specfin.formulas.pair import Pair, pair
from specfin.models.family import End, point_between
from specfin.numbers import decide
from specfin.solutions.domain import Domain
from specfin.symbolic.lines import as_line
from specfin.symbolic.symbols import s, x
from specfin.transforms.payoff import Piece
from specfin.transforms.sources.moment import exponential_terms

LEFT, RIGHT = -1, 1
SCALE, SPEED = (sp.Function(rf"\mathfrak{{{letter}}}") for letter in "sm")


class Probe(NamedTuple):
    """`weight`(s) times the `order`-th derivative of G_s(x, y) in y, over the scale density, at `point`."""

    weight: sp.Expr
    point: Any
    order: int


class Resolvent:
    """F(s, x) is the affine pieces' `particular` solutions, the `probes`, and an integral for each curve."""

    def __init__(
        self, problem: Problem, form: str = "kummer", named: bool = False, label: int | None = None
    ) -> None:
        self.label = label  # it tells the named parts of one leg from those of another
        self.problem, self.named, self.family = problem, named, problem.model.family
        self.green = Green(problem.model, problem.lower, problem.upper, form)
        self.domain = Domain(problem.model, problem.lower, problem.upper)
        self.names = display.Names(problem.lower, problem.upper)
        self.ends = {LEFT: self.domain.left, RIGHT: self.domain.right}
        self._held: dict[sp.Expr, sp.Dummy] = {}
        self.time = self.held(problem.time)
        self.pieces = [self._readied(piece) for piece in problem.payoff]
        self.curves = [piece for piece in self.pieces if piece.curve != 0]
        self.variable = sp.Dummy("y", **self.green.x.assumptions0)

    def held(self, term: sp.Expr) -> sp.Expr:
        """A term whose symbols cannot be taken for the family's, whatever they are named."""
        symbols = term.free_symbols - {x}
        return term.xreplace(
            {own: self._held.setdefault(own, sp.Dummy(**own.assumptions0)) for own in symbols}
        )

    def shown(self, expr: sp.Expr, values: dict[Any, Any] | None = None) -> sp.Expr:
        own = {dummy: symbol for symbol, dummy in self._held.items()}
        if self.green.form == "whittaker" and self.own_end(self.problem.spot) is None:
            expr = display.in_whittaker_form(expr)
        return substituted(
            expr, {**self.problem.model.values(), **own, x: self.problem.spot, **(values or {})}
        )

    def own_end(self, point: Any) -> End | None:
        return self.domain.own_end(point)

    @cached_property
    def pair(self) -> Pair:
        if self.named:
            return Pair(self.names.left(x), self.names.right(x), display.WRONSKIAN(s), self.names.determinant)
        lower, upper = (point and self.held(point) for point in (self.problem.lower, self.problem.upper))
        return pair(self.problem.model, lower, upper, ())

    def here(self, side: int) -> sp.Expr:
        """The solution of one side, at the state."""
        if self.problem.spot == self.ends[side].point and self.own_end(self.problem.spot):
            return self.ends[side].limit
        return self.pair.psi if side == LEFT else self.pair.phi

    def flux(self, side: int, probe: Probe) -> sp.Expr:
        """What a probe makes of the solution of one side."""
        weight, point, order = probe
        if point == self.ends[side].point:
            if (end := self.own_end(point)) is None:
                return -side * self.pair.factor * weight
            return weight * end.limit * (1 if end.absorbs else end.inverse_scale)
        solution, scale = self.pair.psi if side == LEFT else self.pair.phi, self.family.scale_density
        if self.named:
            solution, scale = display.slope_of(solution) if order else solution, SCALE(x)
        elif order:
            solution = solution.diff(x)
        return weight * (solution / scale).xreplace({x: point})

    def integral(self, side: int, curve: sp.Expr, start: Any, stop: Any) -> sp.Expr:
        """A curve against the solution of one side, and the speed measure."""
        if side == RIGHT and (moments := self.moments(curve, start, stop)) is not None:
            return moments
        speed, y = SPEED(x) if self.named else self.family.speed_density, self.variable
        body = sp.powsimp(curve * (self.pair.psi if side == LEFT else self.pair.phi) * speed, combine="exp")
        tests = [test for test in body.atoms(sp.Rel) if test.free_symbols == {x} and x in test.args]
        if not tests or x in (start, stop):
            return sp.Integral(body.xreplace({x: y}), (y, start, stop))
        # Quadrature needs each branch of a solution by itself.
        breaks = {edge for test in tests for edge in test.args if edge != x}
        points = decide.ascending(
            {start, stop} | {b for b in breaks if decide.less(start, b) and decide.less(b, stop)}
        )
        total = sp.S.Zero
        for low, high in pairwise(points):
            truths = {test: test.xreplace({x: point_between(low, high)}) for test in tests}
            total += sp.Integral(body.xreplace(truths).xreplace({x: y}), (y, low, high))
        return total

    def moments(self, curve: sp.Expr, start: Any, stop: Any) -> sp.Expr | None:
        """The integral against phi over the whole half-line, if the model states it."""
        is_whole = (start, stop) == (0, sp.oo) and self.family.moment is not None and not self.named
        terms = exponential_terms(curve) if is_whole else None
        return terms and sp.Add(*(c * self.family.moment(p, q) for c, p, q in terms))  # type: ignore[misc]

    @cached_property
    def transform(self) -> sp.Expr:
        """F, for a state inside the domain."""
        probes = self.probes(self.pieces) + self.payments
        edges = {edge for piece in self.pieces for edge in (piece.start, piece.stop)}
        inner = decide.ascending(edges - {end.point for end in self.ends.values()})
        points = [self.ends[LEFT].point, *inner, self.ends[RIGHT].point]
        if self.problem.spot == points[0]:
            return self._between(points, 0, probes)
        branches = [self._between(points, place, probes) for place in range(len(points) - 1)]
        return sp.Piecewise(*zip(branches, [*(x < point for point in inner), True], strict=True))

    def _between(self, points: Sequence[Any], place: int, probes: Sequence[Probe]) -> sp.Expr:
        """Where the state lies from `points[place]` to the next."""
        sides = {point: LEFT if i <= place else RIGHT for i, point in enumerate(points)}
        parts = {LEFT: sp.S.Zero, RIGHT: sp.S.Zero}
        for probe in probes:
            parts[sides[probe.point]] += self.flux(sides[probe.point], probe)
        for piece in self.curves:
            if sides[piece.start] == LEFT:
                parts[LEFT] += self.integral(
                    LEFT, piece.curve, piece.start, x if sides[piece.stop] > 0 else piece.stop
                )
            if sides[piece.stop] == RIGHT:
                parts[RIGHT] += self.integral(
                    RIGHT, piece.curve, x if sides[piece.start] < 0 else piece.start, piece.stop
                )
        if self.problem.spot == points[0]:  # nothing lies to the left
            parts[LEFT] = sp.S.Zero
        local = sum(
            self.particular(piece) for piece in self.pieces if sides[piece.start] != sides[piece.stop]
        )
        return local + self.crossed(parts) / self.pair.wronskian

    def crossed(self, parts: dict[int, sp.Expr]) -> sp.Expr:
        """Each side's part times the other side's solution at the state."""
        return sp.Add(*(self.here(-side) * part for side, part in parts.items() if part != 0))

    def particular(self, piece: Piece) -> sp.Expr:
        """The line P with (s - G) P = constant + slope x."""
        if piece.constant == piece.slope == 0:
            return sp.S.Zero
        intercept, growth = as_line(self.family.drift) or (0, 0)
        flat = s + self.family.killing
        return piece.constant / flat + piece.slope * (x + intercept / flat) / (flat - growth)

    @property
    def line_poles(self) -> list[sp.Expr]:
        """Those that a `particular` solution may have."""
        if self.family.killing.has(x):
            return []
        return [rate - self.family.killing for rate in (0, (as_line(self.family.drift) or (0, 0))[1])]

    def probes(self, pieces: Sequence[Piece]) -> list[Probe]:
        """Green's identity for the pieces' particular solutions."""
        weights: dict[tuple[Any, int], sp.Expr] = {}
        for weight, *key in (probe for piece in pieces for probe in self._at_edges(piece)):
            weights[key[0], key[1]] = weights.get((key[0], key[1]), 0) + weight
        return [Probe(weight, *key) for key, weight in weights.items() if sp.cancel(weight) != 0]

    def _at_edges(self, piece: Piece) -> Iterator[Probe]:
        line = self.particular(piece)
        for point, sign in ((piece.start, 1), (piece.stop, -1)):
            end, is_barrier = self.own_end(point), point in (self.problem.lower, self.problem.upper)
            if not is_barrier and (end is None or self.domain.has_inverse_scale(end)):
                yield Probe(sign * line.diff(x), point, 0)
            if end is None or end.absorbs:
                yield Probe(-sign * line.xreplace({x: point}), point, 1)

    @cached_property
    def _payments(self) -> list[tuple[Probe, sp.Expr]]:
        problem, found = self.problem, []
        for (side, end), rebate in zip(self.ends.items(), problem.rebates, strict=True):
            amount, pole = rebate, self.family.discount
            if self.own_end(end.point):
                amount = problem.absorbed_at(end.point) if end.absorbs else sp.S.Zero
                pole = amount and (
                    -self.held(problem.rate_at(end.point))
                    if self.family.killing.has(x) or end.rate is not None
                    else -self.family.killing
                )
            if amount != 0 and pole != -sp.oo:
                found.append((Probe(-side * self.held(amount) / (s - pole), end.point, 1), pole))
        return found

    @property
    def payments(self) -> list[Probe]:
        """What is paid for reaching a barrier, or an end that absorbs."""
        return [probe for probe, _ in self._payments]

    @property
    def poles(self) -> list[sp.Expr]:
        """Those that the weight of a probe may have."""
        return self.line_poles + [pole for _, pole in self._payments]

    def _readied(self, piece: Piece) -> Piece:
        """A line is left apart only if G maps lines to lines."""
        piece = Piece(*map(self.held, vars(piece).values()))
        if not self.family.killing.has(x) and (piece.slope == 0 or as_line(self.family.drift)):
            return piece
        whole = piece.constant + piece.slope * x + piece.curve
        return replace(piece, constant=sp.S.Zero, slope=sp.S.Zero, curve=whole)
