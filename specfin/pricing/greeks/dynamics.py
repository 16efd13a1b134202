"""A model's coefficients, as formulas in the parameter that varies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import fields
from typing import Any

import sympy as sp
from flint import acb, arb

from specfin.models.base import Model, is_built_in
from specfin.numbers import decide
from specfin.numbers.balls import interval
from specfin.numbers.exact import Exact, ball, scalar
from specfin.pricing.greeks.sizes import NoBound, Stretch
from specfin.pricing.greeks.varied import Varied
from specfin.symbolic.branches import KINKS, joint_branches
from specfin.symbolic.symbols import x

_SHIFT = sp.Dummy("shift", real=True)


class Dynamics:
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
        self.sides = [f.left for f in families], [f.right for f in families]
        self.stops_at_zero = self.ends[0] == 0 and not any(f.left.admits_start for f in families)

    @property
    def growth(self) -> sp.Expr | None:
        """The constant rate at which a stock grows, with its defaults, if it does."""
        drift, _, killing = self.formulas
        rate = sp.expand(drift / x - killing)
        return rate if self.ends[1] == sp.oo and self.stops_at_zero and not rate.has(x) else None

    def holds(self, point: Exact) -> bool:
        """Whether a point lies strictly between the ends."""
        return decide.less(self.ends[0], point) and decide.less(point, self.ends[1])

    def box(self, radius: arb) -> dict[sp.Symbol, Any]:
        free = acb(ball(self.value) + interval(2 * radius), interval(radius))
        return {symbol: scalar(value) for symbol, value in self.values.items()} | {self.free: free}

    def stretches(self, low: Exact, high: Exact) -> list[tuple[Exact, Exact, Stretch]]:
        named = tuple(zip(("drift", "vol", "rate"), self.formulas, strict=True))
        pieces = joint_branches(named, low, high)
        return [(a, b, Stretch(drift, vol, k, self.discount, self.free)) for a, b, (drift, vol, k) in pieces]


class OnClock(Dynamics):
    """Lemma J11: the minimal market model's index at the maturity's prices, with the claim's life as 1."""

    def __init__(self, varied: Varied, models: Sequence[Model]) -> None:
        model: Any = in_symbols(type(varied.model))
        change, self.value, self.free = (
            model.capabilities.time_change,
            varied.value,
            getattr(model, varied.term),
        )
        self.values = {getattr(model, name): value for name, value in varied.model._terms().items()}
        family = change.benchmarked.family
        self.ends, self.sides = (family.left.point, family.right.point), ([family.left], [family.right])
        self.change, self.stops_at_zero = change, True

    def until(self, date: Exact) -> Dynamics:
        change, twin = self.change, copy(self)
        twin.formulas = [
            sp.S.Zero,
            2 * sp.sqrt(change.clock(date) * change.savings(date)) * sp.sqrt(x),
            sp.S.Zero,
        ]
        twin.discount = change.r * (date - change.time)
        return twin


def in_symbols(kind: type[Model]) -> Model:
    """A built-in model with a symbol for each parameter. The formulas taken from it hold for either sign."""
    return kind(**{field.name: sp.Symbol(field.name, positive=True) for field in fields(kind)})


def _values(model: Model, symbols: Mapping[str, sp.Symbol]) -> dict[sp.Symbol, Exact]:
    return {symbol: model._terms()[name] for name, symbol in symbols.items()}


def _agree(these: Sequence[sp.Expr], those: Sequence[sp.Expr], values: Mapping[sp.Symbol, Exact]) -> bool:
    """Whether two regimes have the same coefficients at one model, as where r = q."""
    return all(sp.expand((a - b).xreplace(values)) == 0 for a, b in zip(these, those, strict=True))
