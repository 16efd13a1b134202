"""The base class of models."""

from __future__ import annotations

import inspect
from collections.abc import Hashable
from dataclasses import fields
from functools import cache, lru_cache
from typing import Any, ClassVar

import sympy as sp

from specfin.models.family import Family
from specfin.numbers.errors import InputError
from specfin.numbers.exact import Exact, exact
from specfin.numbers.terms import Terms
from specfin.symbolic.branches import has_breaks
from specfin.symbolic.ranges import singular_point

_PLAIN_FACTS = ("positive", "negative", "nonnegative", "nonpositive", "nonzero", "integer")


class Model(Terms):
    """A scalar diffusion. A subclass lists its parameters as fields, and states its mathematics in `state`.

    Parameters are exact numbers, or sympy symbols for work with `specfin.green`.
    """

    positive: ClassVar[tuple[str, ...]] = ()
    nonnegative: ClassVar[tuple[str, ...]] = ()
    textual: ClassVar[tuple[str, ...]] = ()
    _killing_term: ClassVar[str] = "killing"  # what the user calls it

    def __post_init__(self) -> None:
        for name, given in self._terms().items():
            if name in self.textual:
                continue
            value = given if getattr(given, "free_symbols", None) else exact(given, name)
            if name in self.positive and value.is_positive is False:
                raise InputError(f"{name} must be positive, not {given}", name)
            if name in self.nonnegative and value.is_negative:
                raise InputError(f"{name} must not be negative, and is {given}", name)
            self._set(name, value)

    @staticmethod
    def state(*regime: Any) -> Family:
        """The mathematics for one regime, with a symbol for each parameter. It is compiled once."""
        raise NotImplementedError("a model states its mathematics in a static method `state`")

    def regime(self) -> tuple[Hashable, ...]:
        """The arguments of `state`, for a model whose formulas change with its parameters."""
        return ()

    @property
    def family(self) -> Family:
        return _family(self)

    def between(self, lower: Exact, upper: Exact) -> Family:
        """The family between two barriers, for a model that can say more there."""
        if self.family.psi is None:
            self._require_analytic(lower, upper)
        return self.family

    def _require_analytic(self, lower: Exact, upper: Exact) -> None:
        """Without psi and phi, Taylor steps must cross the whole interval."""
        family, singular = self.family, "is singular or not real"
        for name, stated, fault in (
            ("drift", family.drift, singular),
            ("vol", family.vol, singular),
            (self._killing_term, family.killing, singular),
            ("vol", 1 / family.vol, "vanishes"),
        ):
            expr = self.substitute(stated)
            if (point := singular_point(expr, lower, upper)) is not None:
                broken = "has a kink or a jump, or " if has_breaks(expr) else ""
                raise InputError(
                    f"{name} {broken}{fault} at or near x = {point}: "
                    f"move the barriers, now {lower} and {upper}, so that it is not between or on them",
                    name,
                )

    def values(self) -> dict[sp.Symbol, Exact]:
        """The value of each symbol of the family."""
        terms = self._terms()
        for symbol in self.family.parameters:
            if symbol.name not in terms:
                raise InputError(f"{type(self).__name__} states a symbol {symbol} that is no parameter")
        return {symbol: terms[symbol.name] for symbol in self.family.parameters}

    def substitute(self, expr: Any) -> sp.Expr:
        """An expression of the family, at this model's parameters."""
        return sp.sympify(sp.sympify(expr).xreplace(self.values()))

    def require_numbers(self) -> None:
        self.values()  # it refuses a symbol that is no parameter
        for name, value in self._terms().items():
            if name not in self.textual and value.free_symbols:
                raise InputError(f"{name} is symbolic ({value}): this needs a number", name)
        require_assumptions(self)

    def _terms(self) -> dict[str, Any]:
        terms = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in terms.items() if value is not None}


def require_assumptions(model: Model) -> None:
    """sympy has simplified the formulas by what their symbols assume, so they hold for no other values."""
    for symbol, value in model.values().items():
        if unmet := _unmet_assumption(symbol, value):
            raise InputError(
                f"{symbol} is {value}, but {type(model).__name__} states it as a {unmet} symbol", symbol.name
            )


@lru_cache(maxsize=1024)
def _unmet_assumption(symbol: sp.Symbol, value: Exact) -> str | None:
    facts = symbol.assumptions0
    for fact in sorted(facts, key=lambda fact: (not facts[fact], fact not in _PLAIN_FACTS, len(fact), fact)):
        if getattr(value, f"is_{fact}") is (not facts[fact]):
            return fact if facts[fact] else f"non-{fact}"
    return None


@lru_cache(maxsize=256)
def _family(model: Model) -> Family:
    return _stated(type(model), model.regime())


@cache
def _stated(model: type[Model], regime: tuple[Hashable, ...]) -> Family:
    takes_self = "self" in inspect.signature(model.state).parameters
    if takes_self or not isinstance(family := model.state(*regime), Family):
        raise InputError(f"{model.__name__}.state must be a static method that returns a Family", "model")
    return family


def require_solutions(model: Model, lower: Any, upper: Any) -> None:
    """A model without psi and phi says nothing of what lies beyond two barriers, not even of its ends."""
    if model.family.psi is None and None in (lower, upper):
        raise InputError(
            "this model is solved between two barriers only: it needs both lower and upper, "
            "and has no knock-in",
            "lower" if lower is None else "upper",
        )


def sign(value: sp.Expr, default: int) -> int:
    """The sign of a parameter. A symbol whose assumptions leave it open has the `default` one."""
    if value.is_zero:
        return 0
    return 1 if value.is_positive else -1 if value.is_negative else default
