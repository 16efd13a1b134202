"""How fast a price can bend in a parameter. See docs/bounds/sensitivities.md."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import sympy as sp
from flint import acb, arb

from specfin.claims.asian import AsianCall, AsianPut
from specfin.claims.base import Bond, Claim
from specfin.claims.dates import Dated
from specfin.claims.lookback import Overshoot
from specfin.claims.perpetual import PerpetualCall, PerpetualPut
from specfin.claims.portfolio import Portfolio
from specfin.claims.problem import Problem
from specfin.claims.step import Penalised
from specfin.claims.stream import Flowing
from specfin.models.base import Model, is_built_in
from specfin.models.boundaries import own_rates
from specfin.numbers import decide
from specfin.numbers.balls import interval
from specfin.numbers.exact import Exact, ball, scalar
from specfin.pricing.greeks import moduli
from specfin.pricing.greeks.shells import (
    Box,
    Growth,
    NoBound,
    Sizes,
    Stretch,
    Tail,
    TooWide,
    inner_sizes,
    on_box,
)
from specfin.pricing.greeks.varied import Varied
from specfin.symbolic.branches import KINKS, joint_branches
from specfin.symbolic.growth import Unbounded
from specfin.symbolic.suprema import supremum
from specfin.symbolic.symbols import x
from specfin.transforms.payoff import Piece, within

_SHIFT = sp.Dummy("shift", real=True)
_ENDLESS = "no bound is proved for this claim with no maturity"
_RADII = (5, 12, 24, 48)  # in bits below the parameter
_LEVELS = (8, 32, 128, 512, 2048)
_MOST_BITS = 1000


class TwoSided(NoBound):
    """A sum is not convex in one sense if it has a choice on both sides. Each of its `sides` is."""


class Bend(NamedTuple):
    """Within `radius`, |V'''| ≤ `size` if `order` is 3. If it is 2, ±V + `size` p²/2 is convex."""

    order: int
    size: arb
    radius: arb


def bend(varied: Varied, models: Sequence[Model], claim: Claim, spot: Exact, order: int = 3) -> Bend:
    """For the price of a claim. `models` are those at which it is computed, and the varied one."""
    require_steady(varied.model)
    dynamics, legs = _Dynamics(varied, models), list(legs_of(varied.model, claim, spot))
    bounds = [(weight, _leg(dynamics, leg, models, spot)) for weight, leg in legs]
    signs = {decide.compare(weight, 0) for weight, leg in bounds if leg.has_choice}
    if len(signs) > 1:
        raise TwoSided("no bound is proved for options that are both bought and sold")
    order = 2 if signs else order
    unit = abs(ball(varied.value)) if varied.stays_positive else abs(ball(varied.value)).max(arb(2) ** -2)
    for bits in _RADII:
        radius = (unit * arb(2) ** -bits).mid()
        box = dynamics.box(radius)
        try:
            size = sum((abs(ball(weight)) * leg.size(box, radius, order) for weight, leg in bounds), arb(0))
            if size < arb(2) ** _MOST_BITS:
                return Bend(order, size.abs_upper(), radius)
            failure: NoBound = NoBound("the bound on the remainder is too large to be of use")
        except TooWide as error:
            failure = error
    raise failure


def require_steady(model: Any) -> None:
    if not isinstance(model, Model) or model.capabilities.time_change:
        raise NoBound("no bound is proved for coefficients that depend on the date")


def sides(model: Model, claim: Claim, spot: Exact) -> list[Claim]:
    """What is bought, and what is sold."""
    legs = list(legs_of(model, claim, spot))
    return [Portfolio(legs=[leg for leg in legs if decide.compare(leg[0], 0) == sign]) for sign in (1, -1)]


def legs_of(model: Model, claim: Claim, spot: Exact) -> Iterator[tuple[Exact, Claim]]:
    if (parts := claim.parts(model, spot)) is None:
        yield sp.S.One, claim
    for weight, part in parts or ():
        yield from ((weight * share, leg) for share, leg in legs_of(model, part, spot) if weight != 0)


class _Leg(NamedTuple):
    """`size(box, radius, order)` bounds a derivative: under each rule, if the holder has a choice."""

    size: Callable[[Box, arb, int], arb]
    has_choice: bool = False


def _leg(dynamics: _Dynamics, claim: Any, models: Sequence[Model], spot: Exact) -> _Leg:
    def by_cauchy(modulus: Callable[[Box], arb]) -> Callable[[Box, arb, int], arb]:
        return lambda box, radius, order: math.factorial(order) * modulus(box) / radius**order

    if type(claim) in (AsianCall, AsianPut):
        law = moduli.lognormal(
            dynamics.formulas, dynamics.discount, "the model is lognormal only at this value"
        )
        return _Leg(by_cauchy(partial(moduli.of_average, law, claim, spot)), True)
    is_stock = dynamics.ends == (0, sp.oo) and dynamics.formulas[2] == 0
    if is_stock and type(claim) in (PerpetualCall, PerpetualPut):
        law = moduli.lognormal(dynamics.formulas, dynamics.discount, _ENDLESS)
        side = 1 if type(claim) is PerpetualCall else -1
        return _Leg(by_cauchy(partial(moduli.of_perpetual, law, side, claim.strike, spot)), True)
    is_plain = (
        type(claim) is Bond and claim == Bond(maturity=claim.maturity) and claim.maturity not in (0, sp.oo)
    )
    if is_plain and is_ours(type(models[0])) and all(m.capabilities.bond(claim.maturity) for m in models):
        return _Leg(by_cauchy(partial(moduli.of_bond, type(models[0]), claim.maturity, spot)))
    if (problem := payments(claim, models, spot)) is None:
        return _Leg(lambda box, radius, order: arb(0))
    return _Leg(
        lambda box, radius, order: _Shells(dynamics, box, problem).derivative(order, radius),
        getattr(problem, "early", False),
    )


def is_ours(thing: Any) -> bool:
    return bool(thing.__module__.partition(".")[0] == "specfin")


def payments(claim: Any, models: Sequence[Model], spot: Exact) -> Problem | None:
    """A problem that does not move with the parameter, or None for a constant."""
    if getattr(claim, "maturity", sp.oo) == sp.oo:
        raise NoBound(_ENDLESS)
    if not is_ours(type(claim).problem):
        raise NoBound("no bound is proved for a claim of your own, whose payments may depend on the model")
    if getattr(claim, "tenor", None) is not None:
        barriers = (getattr(claim, name, None) for name in ("lower", "upper"))
        if not hasattr(claim, "coupons") or any(barrier is not None for barrier in barriers):
            raise NoBound("no bound is proved for a payoff or a barrier in the simple rate")
        # The best of all the ways to choose whether to take the coupons.
        amounts, times = zip((0, 0), *claim.coupons.flows, strict=True)
        dates, payoff = tuple(claim.maturity + t for t in times), Piece(constant=sum(map(sp.Abs, amounts)))
        return Dated(model=models[0], spot=spot, time=dates[-1], payoff=(payoff,), dates=dates, early=True)
    first, *others = (claim.problem(model, spot) for model in models)
    if type(first) not in (Problem, Dated, Penalised, Flowing, Overshoot):
        raise NoBound("no bound is proved for exercise at any time")
    is_watched = getattr(first, "dates", None) is None
    unreached = (
        {"absorbed": first.absorbed} if first.lower is not None and is_watched and not first.knock_in else {}
    )
    if any(replace(other, model=first.model, **unreached) != first for other in others):
        raise NoBound("the class of an end changes at this value")
    return None if first.time == 0 or (first.is_hit and is_watched and not first.knock_in) else first


class _Dynamics:
    """The coefficients, as formulas in the parameter that hold for all the models."""

    def __init__(self, varied: Varied, models: Sequence[Model]) -> None:
        model, self.value = varied.model, varied.value
        families = [each.family for each in models]
        stated = [(f.drift, f.vol, f.killing, f.discount) for f in families]
        formulas, terms = list(stated[0]), model._terms()
        symbols = {symbol.name: symbol for formula in formulas for symbol in formula.free_symbols - {x}}
        self.values = {symbol: terms[name] for name, symbol in symbols.items()}
        self.free = symbols.get(varied.term, _SHIFT)
        self.ends = families[0].left.point, families[0].right.point
        if varied.term in model.textual and is_built_in(type(model)):  # a coefficient itself
            formulas = list(stated[-1])
            formulas[("drift", "vol", "rate").index(varied.term)] += _SHIFT - self.value
        elif any(
            each != stated[0] and not _agree(each, stated[0], at.values() | _values(at, symbols))
            for each, at in zip(stated, models, strict=True)
        ):
            raise NoBound("the model's coefficients change their form at this value")
        kinks = (kink for formula in formulas for kink in formula.atoms(*KINKS))
        is_moving = any((family.left.point, family.right.point) != self.ends for family in families)
        if is_moving or any(part.free_symbols - {x} for part in (*kinks, *self.ends)):
            raise NoBound("no bound is proved where a kink or an end depends on a parameter")
        *self.formulas, self.discount = formulas
        self.stops_at_zero = self.ends[0] == 0 and not any(f.left.admits_start for f in families)

    def box(self, radius: arb) -> dict[sp.Symbol, Any]:
        free = acb(ball(self.value) + interval(2 * radius), interval(radius))
        return {symbol: scalar(value) for symbol, value in self.values.items()} | {self.free: free}

    def stretches(self, low: Exact, high: Exact) -> list[tuple[Exact, Exact, Stretch]]:
        named = tuple(zip(("drift", "vol", "rate"), self.formulas, strict=True))
        pieces = joint_branches(named, low, high)
        return [(a, b, Stretch(drift, vol, k, self.discount, self.free)) for a, b, (drift, vol, k) in pieces]


def _values(model: Model, symbols: Mapping[str, sp.Symbol]) -> dict[sp.Symbol, Exact]:
    return {symbol: model._terms()[name] for name, symbol in symbols.items()}


def _agree(these: Sequence[sp.Expr], those: Sequence[sp.Expr], values: Mapping[sp.Symbol, Exact]) -> bool:
    """Whether two regimes have the same coefficients at one model, as where r = q."""
    return all(sp.expand((a - b).xreplace(values)) == 0 for a, b in zip(these, those, strict=True))


class _Shells:
    """Theorem J5, for one problem."""

    def __init__(self, dynamics: _Dynamics, box: Box, problem: Any) -> None:
        self.problem, self.time, ends = problem, ball(problem.time), dynamics.ends
        self.dates = [date for date in getattr(problem, "dates", None) or () if date != 0]
        self.discount = on_box(dynamics.discount, box)
        barriers = problem.lower, problem.upper
        is_open = problem.knock_in or getattr(problem, "dates", None) is not None
        limits = [end if b is None or is_open else b for b, end in zip(barriers, ends, strict=True)]
        given = [point for point in (problem.spot, *barriers) if point is not None]
        if not all(decide.less(ends[0], point) and decide.less(point, ends[1]) for point in given):
            raise NoBound("no bound is proved for a spot or a barrier on an end")
        stretches, self.pieces = dynamics.stretches(*limits), within(problem.payoff, *limits)
        penalty = joint_branches((("decay", getattr(problem, "penalty", sp.S.Zero)),), *limits)
        self.penalty = sum(abs(ball(decay)) for *_, (decay,) in penalty)
        spans = [(p.start, p.stop) for p in self.pieces] + [each[:2] for each in (*stretches, *penalty)]
        points = [point for span in spans for point in span if point not in ends]
        edges = [decide.least(*given, *points), decide.greatest(*given, *points)]
        self.tails: list[tuple[Tail, Any, Exact]] = []
        for side in (0, -1):
            if (end := limits[side]) != ends[side]:
                continue
            if end == 0 and not side:
                edges[side] *= sp.Rational(7, 8)
            elif decide.is_finite(end):
                raise NoBound(f"no bound is proved for the paths near {end}")
            elif decide.compare(edges[side], 0) != decide.compare(end, 0):
                edges[side] = decide.compare(end, 0) * (decide.absolute(edges[side]) or sp.Rational(1, 16))
            tail = Tail(stretches[side][2], box, edges[side], end, self.time)
            depth = tail.depth(self._is_flat() if end == 0 and dynamics.stops_at_zero else None)
            self.tails.append((tail, depth, edges[side]))
        self.edges = edges
        self.inner = [
            inner_sizes(stretch, box, decide.greatest(low, edges[0]), decide.least(high, edges[1]))
            for low, high, stretch in stretches
        ]

    def _is_flat(self) -> bool | None:
        """Whether the payments next to 0 are constant. None unless they lie on a line through that at 0."""
        problem = self.problem
        if own_rates(problem.model):
            return None
        if isinstance(problem, Overshoot):
            return False
        piece = next((piece for piece in self.pieces if piece.start == 0), Piece())
        if getattr(problem, "early", False) or piece.curve != 0:
            return None
        return piece.slope == 0 if piece.constant == problem.absorbed_at(sp.S.Zero) else None

    def derivative(self, order: int, radius: arb) -> arb:
        for level in _LEVELS:
            term = self._term(order, radius, level + 1)
            if (fall := term.ratio / arb(1).exp()) < 1:
                return term.value * (1 + 4 * arb(-level).exp() / (1 - fall))
        raise TooWide("no bound is proved, as paths come too near an end of the state space")

    def _term(self, order: int, radius: arb, level: int) -> Growth:
        """2 ε (2 K / ρ)^order on the interval of a level, without the chance of getting there."""
        time, problem = self.time, self.problem
        tails = [(tail, (depth(level), depth(level + 1)), edge) for tail, depth, edge in self.tails]
        parts = [sizes for sizes, _ in self.inner] + [tail.sizes(depths) for tail, depths, _ in tails]
        sizes = Sizes(*(sum(column, Growth(arb(0))) for column in zip(*parts, strict=True)))
        middle = sum((abs(ball(edge)) for edge in self.edges), arb(0))
        width = sum((tail.size(x, depths) for tail, depths, _ in tails), Growth(middle))
        floor = sum(deficit for _, deficit in self.inner) + (-self.discount.real.lower()).max(0)
        deficits = [time * sum((t.deficit(depths[i]) for t, depths, _ in tails), floor) for i in (0, 1)]
        exponent = Growth.concave(*(deficit + 1 for deficit in deficits))  # Λ T

        paid = sum(abs(ball(amount)) for amount in (*problem.rebates, problem.absorbed_at(sp.S.Zero)))
        height = Growth(paid)
        if isinstance(problem, Overshoot):
            height += width + abs(ball(problem.level))
        for piece in self.pieces:
            reached = [each for each in tails if each[0].end in (piece.start, piece.stop)]
            span = sum((tail.size(x, depths) for tail, depths, _ in reached if piece.slope), Growth(middle))
            height += span * abs(ball(piece.slope)) + abs(ball(piece.constant)) + self._curve(piece, reached)
        height *= 4 * (2 + self.discount.abs_upper() * time) * (time if isinstance(problem, Flowing) else 1)

        first = ball(self.dates[0]) if self.dates else time
        energy = width**2 * sizes.slowness * (exponent * (8 / time) + 1 / first)
        degree = (
            4 * len(self.dates)
            + 40
            + 15 * exponent
            + sizes.pull
            + 2 * Growth.concave(*map(arb, (level, level + 1)))
        )
        degree += 3 * (energy + (sizes.rate + self.penalty) * time).log()
        steepness = 1 / radius + 8 * (sizes.pull_slope + sizes.spread_slope + sizes.rate_slope * time)
        return 2 * height * Growth.concave(*map(arb.exp, deficits)) * (2 * degree * steepness) ** order

    def _curve(self, piece: Piece, tails: Sequence[tuple[Tail, tuple[arb, arb], Exact]]) -> Growth:
        if piece.curve == 0:
            return Growth(arb(0))
        size = partial(supremum, piece.curve)
        low, high = decide.greatest(piece.start, self.edges[0]), decide.least(piece.stop, self.edges[1])
        try:
            total = Growth(size(low, high))
            for tail, depths, edge in tails:
                with suppress(NoBound):
                    total += tail.size(piece.curve, depths)
                    continue
                total += size(edge, tail.end)
        except Unbounded:
            raise NoBound("no bound is proved for a payoff that grows as this one does") from None
        return total
