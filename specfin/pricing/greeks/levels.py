"""Theorem J5: the sum over ever wider intervals. See docs/bounds/sensitivities.md."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import sympy as sp
from flint import arb

from specfin.claims.lookback import Overshoot
from specfin.claims.stream import Flowing
from specfin.models.boundaries import own_rates
from specfin.numbers import decide
from specfin.numbers.context import tick
from specfin.numbers.exact import Exact, ball
from specfin.pricing.greeks.dynamics import Dynamics, OnClock
from specfin.pricing.greeks.ends import NoFlux, is_regular, no_flux
from specfin.pricing.greeks.moving import Moving, placed
from specfin.pricing.greeks.ruin import Ruin, ruin
from specfin.pricing.greeks.shells import Depth, Tail
from specfin.pricing.greeks.sizes import Box, Growth, NoBound, Sizes, Stretch, TooWide, inner_sizes, on_box
from specfin.symbolic.branches import joint_branches
from specfin.symbolic.growth import Unbounded
from specfin.symbolic.suprema import supremum
from specfin.symbolic.symbols import x
from specfin.transforms.payoff import Piece, within

_FIRST_LEVEL, _LAST_LEVEL = 8, 4096


class Shells:
    """Theorem J5, for one problem."""

    def __init__(self, dynamics: Dynamics, box: Box, problem: Any, moving: Moving = Moving()) -> None:  # noqa: B008
        self.dynamics, self.box, self.problem, self.moving = dynamics, box, problem, moving
        self.time, ends = ball(problem.time), dynamics.ends
        self.dates = [date for date in getattr(problem, "dates", None) or () if date != 0]
        self.discount = on_box(dynamics.discount, box)
        barriers = problem.lower, problem.upper
        is_open = problem.knock_in or getattr(problem, "dates", None) is not None
        limits = [end if b is None or is_open else b for b, end in zip(barriers, ends, strict=True)]
        given = [point for point in (problem.spot, *barriers) if point is not None]
        if not all(map(dynamics.holds, given)):
            raise NoBound("no bound is proved for a spot or a barrier on an end")
        stretches, self.pieces = dynamics.stretches(*limits), within(problem.payoff, *limits)
        penalty = joint_branches((("decay", getattr(problem, "penalty", sp.S.Zero)),), *limits)
        self.penalty = sum(abs(ball(decay)) for *_, (decay,) in penalty)
        spans = [(p.start, p.stop) for p in self.pieces] + [each[:2] for each in (*stretches, *penalty)]
        points = [point for span in spans for point in span if point not in ends]
        self.moved = placed(moving, box, stretches, self.pieces, points + given[len(moving.spot) :])
        points += [point for each in self.moved for point in each.span]
        self.edges = [decide.least(*given, *points), decide.greatest(*given, *points)]
        self.tails: list[tuple[Tail, Depth, Exact]] = []
        self.in_shares: arb | None = None  # a stock's growth, if Lemma J12 counts payments in it
        self.cells: dict[int, NoFlux] = {}
        self.ruin = self._ruin(stretches) if limits[0] == 0 else None
        for side in (0, -1):
            if self.ruin and not side:
                self.edges[0] = self.ruin.edge
            elif limits[side] == ends[side]:
                self._close(side, stretches[side][2])
        self.inner = [
            inner_sizes(stretch, box, decide.greatest(low, self.edges[0]), decide.least(high, self.edges[1]))
            for low, high, stretch in stretches
        ]
        self.inner += [(each.sizes, each.deficit) for each in self.moved]
        for side, cell in self.cells.items():
            self.inner.append((cell.sizes(self.time, self.penalty), cell.deficit))
            self.edges[side] = ends[side]
        if self.ruin:
            self.edges[0] = ends[0]
        self.curve = cache(self._inner_curve)

    def _ruin(self, stretches: Sequence[tuple[Exact, Exact, Stretch]]) -> Ruin | None:
        """Lemma J16, unless the payments next to 0 are level, where Lemma J4 gives less."""
        dynamics, problem = self.dynamics, self.problem
        is_plain = len(stretches) == 1 and not (self.moved or self.dates or own_rates(problem.model))
        if not (is_plain and dynamics.stops_at_zero and dynamics.ends[1] == sp.oo) or self._is_flat():
            return None
        return ruin(stretches[0][2], self.box, self.edges[0])

    def _close(self, side: int, stretch: Stretch) -> None:
        """Deal with an end of the state space, and set the edge on its side."""
        end, edge, kinds = self.dynamics.ends[side], self.edges[side], self.dynamics.sides[side]
        if decide.is_finite(end):
            absorbs = all(kind.absorbs for kind in kinds) and not own_rates(self.problem.model)
            if absorbs and is_regular(stretch, self.box, end):
                self.edges[side] = end
                return
            if all(kind.admits_start for kind in kinds):
                reflects = any(kind.kind == "reflecting" for kind in kinds)
                is_sought = getattr(self.problem, "side", 0) == (1 if side else -1)
                if cell := no_flux(stretch, self.box, end, edge, reflects, is_sought):
                    self.cells[side], self.edges[side] = cell, cell.edge
                    return
        if end == 0 and not side:
            edge *= sp.Rational(7, 8)
        elif decide.is_finite(end):
            raise TooWide(f"no bound is proved for the paths near {end}")
        elif decide.compare(edge, 0) != decide.compare(end, 0):
            edge = decide.compare(end, 0) * (decide.absolute(edge) or sp.Rational(1, 16))
        tail, depth = Tail(stretch, self.box, edge, end, self.time), None
        with suppress(NoBound):
            depth = tail.remote or self._near(tail)
        if depth is None and end == 0 and self.dynamics.value == 0:
            tail = Tail(stretch, self.box, edge, end, self.time, narrows=True)
            depth = tail.remote if self._is_bounded(stretch, edge) else None
        if depth is None:
            raise TooWide(tail.refusal)
        self.tails.append((tail, depth, edge))
        self.edges[side] = edge

    def _near(self, tail: Tail) -> Depth | None:
        """The depths towards an end that the noise alone could reach."""
        dynamics, model, dates = self.dynamics, self.problem.model, len(self.dates) + 1
        if tail.end == 0 and isinstance(dynamics, OnClock):
            return tail.emptied(ball(self.edges[1]))
        if tail.end == 0 and dynamics.stops_at_zero and not own_rates(model):
            is_flat, defaults = self._is_flat(), model.capabilities.default is not None
            found = None if is_flat is None else tail.absorbing(is_flat)
            return found or tail.fleeting(dates, defaults=defaults) or tail.repelling()
        found = tail.repelling()
        is_wanted = found is None or any(piece.slope and piece.stop == sp.oo for piece in self.pieces)
        growth = dynamics.growth if is_wanted and tail.end == sp.oo else None
        if growth is None or (depth := tail.fleeting(dates, in_shares=True)) is None:
            return found
        self.in_shares = (on_box(growth, self.box).real.upper().max(0) * self.time).exp()
        return depth

    def _is_bounded(self, stretch: Stretch, edge: Exact) -> bool:
        """Whether the payments and the rate are bounded all the way to 0, on the whole box."""
        tail = Tail(stretch, self.box, edge, sp.S.Zero, self.time)
        is_affine = all(piece.curve == 0 for piece in self.pieces if piece.start == 0)
        return is_affine and not own_rates(self.problem.model) and tail.is_bounded(stretch.killing)

    def _is_flat(self) -> bool | None:
        """Whether the payments next to 0 are constant. None unless they lie on a line through that at 0."""
        problem = self.problem
        if isinstance(problem, Overshoot):
            return problem.side > 0
        piece = next((piece for piece in self.pieces if piece.start == 0), Piece())
        if piece.curve != 0 or (getattr(problem, "early", False) and (piece.constant, piece.slope) != (0, 0)):
            return None
        return piece.slope == 0 if piece.constant == problem.absorbed_at(sp.S.Zero) else None

    def derivative(self, order: int, radius: arb) -> arb:
        if order != 3 and (narrowed := [tail for tail, *_ in self.tails if tail.narrows]):
            raise NoBound(narrowed[0].refusal)
        level, total = _FIRST_LEVEL, arb(0)
        while level < _LAST_LEVEL and total.is_finite():
            tick()
            term = self._term(order, radius, level + 1)
            total += term.value if level == _FIRST_LEVEL else 0
            first, fall = 4 * arb(-level).exp() * term.value, term.ratio / arb(1).exp()
            if fall < 1:
                return total + first / (1 - fall)
            count = 1 + level // 4
            level, total = level + count, total + count * first * fall.max(1) ** (count - 1)
        raise TooWide("no bound is proved, as paths come too near an end of the state space")

    def _term(self, order: int, radius: arb, level: int) -> Growth:
        """2 ε (2 K / ρ)^order on the interval of a level, without the chance of getting there."""
        time, problem = self.time, self.problem
        tails = [(tail, (depth(level), depth(level + 1)), edge) for tail, depth, edge in self.tails]
        parts = [sizes for sizes, _ in self.inner] + [tail.sizes(depths) for tail, depths, _ in tails]
        parts += [cell.passed(level) for cell in self.cells.values() if cell.is_sought]
        sizes = Sizes(*(sum(column, Growth(arb(0))) for column in zip(*parts, strict=True)))
        middle = sum((abs(ball(edge)) for edge in self.edges), arb(0))
        width = sum((tail.size(x, depths) for tail, depths, _ in tails), Growth(middle))
        floor = sum(deficit for _, deficit in self.inner) + (-self.discount.real.lower()).max(0)
        deficits = [time * sum((t.deficit(depths[i]) for t, depths, _ in tails), floor) for i in (0, 1)]
        exponent = Growth.concave(*(deficit + 1 for deficit in deficits))  # Λ T

        stops = [problem.absorbed_at(end) for end in self.dynamics.ends if decide.is_finite(end)]
        paid = sum((abs(ball(amount)) for amount in (*problem.rebates, *stops)), arb(0))
        height = Growth(paid * self.moving.weight(self.box) + sum(each.paid for each in self.moved))
        if isinstance(problem, Overshoot):
            passed = (
                tail.size(x, depths) for tail, depths, _ in tails if (tail.end == sp.oo) == (problem.side > 0)
            )
            height += sum(passed, Growth(middle + abs(ball(problem.level))))
        for piece in self.pieces:
            reached = [each for each in tails if each[0].end in (piece.start, piece.stop)]
            rising = (
                each for each in reached if piece.slope and (self.in_shares is None or each[0].end != sp.oo)
            )
            span = sum((tail.size(x, depths) for tail, depths, _ in rising), Growth(middle))
            height += span * abs(ball(piece.slope)) + abs(ball(piece.constant)) + self._curve(piece, reached)
        height *= 4 * (2 + self.discount.abs_upper() * time) * (time if isinstance(problem, Flowing) else 1)

        first = ball(self.dates[0]) if self.dates else time
        energy = width**2 * sizes.slowness * (exponent * (8 / time) + 1 / first)
        degree = (
            5 * len(self.dates)
            + 50
            + 16 * exponent
            + sizes.pull
            + 2 * Growth.concave(*map(arb, (level, level + 1)))
        )
        degree += 3 * (energy + (sizes.rate + self.penalty) * time).log()
        if self.in_shares is not None:
            height, degree = height * 2 * self.in_shares, degree + 2 * Growth.concave(*tails[-1][1])
        narrowing = (tail.size(edge / x, depths) for tail, depths, edge in tails if tail.narrows)
        steepness = sum(narrowing, Growth(arb(1))) * (1 / radius) + 8 * (
            sizes.pull_slope + sizes.spread_slope + sizes.rate_slope * time
        )
        if self.ruin:
            height, steepness = 2 * height, steepness + self.ruin.steepness(level, time, self.penalty)
            degree += 2 * (self.ruin.frequency(level, time, self.penalty) * time).log()
        return 2 * height * Growth.concave(*map(arb.exp, deficits)) * (2 * degree * steepness) ** order

    def _inner_curve(self, piece: Piece, *span: Exact) -> arb:
        """The most that a curve pays on a `span` that ends at an end, or else between the edges."""
        if span:
            return supremum(piece.curve, *span)
        low, high = decide.greatest(piece.start, self.edges[0]), decide.least(piece.stop, self.edges[1])
        return supremum(piece.curve, (low + high) / 2, low).max(supremum(piece.curve, (low + high) / 2, high))

    def _curve(self, piece: Piece, tails: Sequence[tuple[Tail, tuple[arb, arb], Exact]]) -> Growth:
        if piece.curve == 0:
            return Growth(arb(0))
        try:
            total = Growth(self.curve(piece))
            for tail, depths, edge in tails:
                with suppress(NoBound):
                    total += tail.size(piece.curve, depths)
                    continue
                total += self.curve(piece, edge, tail.end)
        except Unbounded:
            raise NoBound("no bound is proved for a payoff that grows as this one does") from None
        return total
