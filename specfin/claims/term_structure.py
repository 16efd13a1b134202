"""Models that follow one another in time, with cash dividends, and the problems of claims on them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import sympy as sp

from specfin.claims.dates import MOST_DATES, Dated, require_rising
from specfin.claims.problem import Problem
from specfin.models import CEV
from specfin.models.base import Model
from specfin.models.boundaries import proved_class
from specfin.models.custom import for_prices
from specfin.numbers.decide import at_most, equal, less
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact, exact
from specfin.numbers.literals import in_years
from specfin.numbers.terms import Terms, literal


class TermStructure(Terms):
    """Parameters that change with time. `pieces` maps an end time to the model that holds until then.

    `dividends` maps a time to a cash amount, by which the price falls then, or to 0 if it is less.

    >>> import specfin as sf
    >>> model = sf.TermStructure({"1/2": sf.GBM(r="5%", sigma="0.2"), 1: sf.GBM(r="5%", sigma="0.3")})
    >>> print(sf.price(model, sf.Call(strike=100, maturity=1, lower=80, upper=130), spot=100, digits=12))
    1.82420853739
    """

    pieces: Any
    dividends: Any = None

    def __post_init__(self) -> None:
        self._set("pieces", _by_time(self.pieces, "pieces", "a model", _model))
        if not self.pieces:
            raise InputError("pieces must hold at least one model", "pieces")
        if self.dividends is not None:
            paid = _by_time(self.dividends, "dividends", "an amount", _amount)
            self._set("dividends", tuple(pair for pair in paid if pair[1] != 0) or None)
        first, *others = (model.family for _, model in self.pieces)
        for family in others:
            for a, b in ((first.left, family.left), (first.right, family.right)):
                if not equal(a.point, b.point):
                    raise InputError("the models of pieces must live on one interval", "pieces")
        stops = [point for _, model in self.pieces for point in model.capabilities.stops]
        for ends in zip(*((family.left, family.right) for family in (first, *others)), strict=True):
            if any(end.point in stops for end in ends) and any(end.admits_start for end in ends):
                raise InputError(
                    f"the end {ends[0].point} absorbs in some pieces, and not in others", "pieces"
                )
        is_price = (first.left.point, first.right.point) == (0, sp.oo)
        if self.dividends and (not is_price or any(family.left.admits_start for family in (first, *others))):
            raise InputError(
                "dividends need a price that is positive, and that stays at 0 once there", "dividends"
            )

    def __repr__(self) -> str:
        def shown(pairs: Any) -> str:
            return f"{{{', '.join(f'{literal(time)}: {literal(value)}' for time, value in pairs)}}}"

        paid = f", dividends={shown(self.dividends)}" if self.dividends else ""
        return f"TermStructure({shown(self.pieces)}{paid})".replace("{oo:", "{'inf':").replace(
            " oo:", " 'inf':"
        )

    @property
    def first(self) -> Model:
        return self.pieces[0][1]

    def require_numbers(self) -> None:
        for _, model in self.pieces:
            model.require_numbers()

    def stated(self, claim: Any, state: Callable[[Model], Any]) -> Any:
        """A claim's problem. `state` gives that under one model."""
        task, last = state(self.first), self.pieces[-1][0]
        is_plain = type(task) in (Problem, Dated) and getattr(claim, "tenor", None) is None
        horizon = task.time if is_plain else getattr(claim, "maturity", sp.oo)
        if (tenor := getattr(claim, "tenor", None)) is not None:  # its bonds need the model until they pay
            horizon += tenor * getattr(claim, "periods", 1)
        if less(last, horizon):
            raise InputError(
                f"pieces end at {shorten(last)}, before the claim does, at {shorten(horizon)}", "pieces"
            )
        count = next((n for n, (end, _) in enumerate(self.pieces, 1) if at_most(horizon, end)), None)
        pieces = tuple((end, for_prices(model)) for end, model in self.pieces[:count])
        dividends = tuple(pair for pair in self.dividends or () if at_most(pair[0], horizon))
        if len({model for _, model in pieces}) == 1 and not dividends:
            return task
        if not is_plain or horizon == sp.oo or task.model != pieces[0][1]:
            raise InputError(
                f"a term structure has no such {getattr(claim, 'name', 'claim')}: it takes a payoff of the "
                "state at a finite maturity, with or without barriers, or a Bermudan",
                "claim",
            )
        # What is paid at an end is known from a model that can stop there.
        models = [model for _, model in pieces]
        # An end with no proved class may stop it too. Each model refuses a claim that rests on that.
        for model in dict.fromkeys(model for model in models if model.family.psi is None):
            state(model)
            for side in task.idle_sides(model):
                proved_class(model, side, "a barrier at an end")
        stopping = max(models, key=lambda model: len(model.capabilities.stops))
        if any(set(model.capabilities.stops) - set(stopping.capabilities.stops) for model in models):
            raise InputError("the models of pieces stop at different ends, and none at both", "pieces")
        if dividends and not stopping.capabilities.stops:
            stopping = CEV(r=0, beta=-1, delta=1)
        task = replace(task, absorbed=state(stopping).absorbed)
        return replace(task if type(task) is Dated else Dated.of(task), pieces=pieces, dividends=dividends)


def _by_time(given: Any, name: str, what: str, read: Callable[[Any], Any]) -> tuple[tuple[Exact, Any], ...]:
    pairs = list(given.items()) if isinstance(given, Mapping) else given
    if not isinstance(pairs, list | tuple) or not all(
        isinstance(p, list | tuple) and len(p) == 2 for p in pairs
    ):
        raise InputError(f"{name} must map each time to {what}, not {shorten(given)}", name)
    if len(pairs) > MOST_DATES:
        raise InputError(f"{name} may have {MOST_DATES:,} times at most", name)
    times = tuple(exact(in_years(time, name), name, infinite=name == "pieces") for time, _ in pairs)
    if times and at_most(times[0], 0):
        raise InputError(f"{name} has the time {shorten(times[0])}, which is not after today", name)
    if times:
        require_rising(times, name)
    return tuple((time, read(value)) for time, (_, value) in zip(times, pairs, strict=True))


def _model(given: Any) -> Model:
    if not isinstance(given, Model):
        raise InputError(f"pieces must hold models such as specfin.GBM(...), not {shorten(given)}", "pieces")
    if given.capabilities.time_change:
        raise InputError(f"pieces cannot hold {given.name}: its volatility depends on the date", "pieces")
    return given


def _amount(given: Any) -> Exact:
    if less(amount := exact(given, "dividends"), 0):
        raise InputError(f"dividends must not be negative, and one is {shorten(amount)}", "dividends")
    return amount
