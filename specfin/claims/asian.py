"""Asian options: arithmetic ones on Wong's diffusion, and geometric ones on a lognormal state."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar

import sympy as sp

from specfin.claims.base import Claim
from specfin.claims.dates import times_of
from specfin.claims.problem import Average, Problem, check_state
from specfin.models.base import Model
from specfin.models.capabilities import Lognormal
from specfin.models.gbm import GBM
from specfin.models.wong import Wong
from specfin.numbers.decide import at_most, equal, greatest, less
from specfin.numbers.errors import InputError, shorten, unknown
from specfin.numbers.exact import Exact, Number
from specfin.numbers.sealed import Sealed
from specfin.numbers.substitution import build
from specfin.transforms.payoff import Payoff, Piece

_MEANS = ("arithmetic", "geometric")


@dataclass(frozen=True, kw_only=True)
class Homogeneous(Average):
    """An average whose `factor` goes as the stock to the `degree`, and its `spot` to the `power`."""

    degree: int
    power: Exact
    today: Exact = sp.S.Zero  # the part of the power that a fixing today gives


@dataclass(frozen=True, kw_only=True)
class Fixings(Problem):
    """Pays (sign (A - strike))+ for the sum A of the prices on some dates times their `weights`.

    With no strike it pays (sign (S - A - accrued))+.
    """

    __hash__ = Problem.__hash__

    weights: tuple[tuple[Exact, Exact], ...]
    sign: int
    strike: Exact | None
    accrued: Exact = sp.S.Zero


class _Asian(Claim):
    textual = ("mean",)
    _sign: ClassVar[int]

    strike: Number = None
    maturity: Number
    weight: Number = 0
    elapsed: Number = None
    average: Number = None
    mean: str = "arithmetic"
    dates: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (at_most(0, self.weight) and at_most(self.weight, 1)):
            raise InputError(f"weight must lie from 0 to 1, and is {shorten(self.weight)}", "weight")
        for name in ("strike", "elapsed", "average"):
            if less(getattr(self, name) or 0, 0):
                raise InputError(f"{name} must not be negative, and is {shorten(getattr(self, name))}", name)
        if self.elapsed and self.average is None:
            raise InputError("elapsed needs average, the average price so far", "average")
        if self.average is not None and self.elapsed is None:
            raise InputError("average needs elapsed, the time that it covers", "elapsed")
        if self.maturity == sp.oo:
            raise InputError("an Asian option needs a finite maturity", "maturity")
        if self.maturity and self.dates == (0,):
            raise InputError("dates must have a time after today: this average is known already", "dates")
        if not isinstance(self.mean, str) or self.mean not in _MEANS:
            raise unknown("mean", self.mean, _MEANS)
        if self.mean == "geometric" and self.elapsed and equal(self.average, 0):
            raise InputError("average must be positive where mean is geometric", "average")
        if self.mean == "geometric" and self.strike is not None and self.weight not in (0, 1):
            raise InputError(
                "with a strike and a geometric mean, weight must be 0 or 1: the sum of the final price and "
                "that mean is neither lognormal nor a diffusion",
                "weight",
            )

    def problem(self, model: Model, spot: Exact) -> Problem:
        if not isinstance(law := model.capabilities.law, Lognormal):
            raise self.lacking(model, "Asian options need geometric Brownian motion")
        check_state(model, spot, "spot")
        if not less(0, spot):  # the stated space may reach below 0
            raise InputError("spot must be above 0", "spot")
        if self.maturity == 0 or equal(self.weight, 1):
            return Problem(model=model, spot=spot, time=self.maturity, payoff=self._on_final_price())
        if self.dates is not None and self.mean == "arithmetic":
            return self._on_dates(model, spot)
        if self.strike is None and not self.elapsed and self._times == (self.maturity,):
            return Problem(model=model, spot=spot, time=self.maturity)  # the mean is the final price
        rate = model.substitute(model.family.discount)
        terms = {"underlying": model, "stock": spot, "factor": sp.exp(-rate * self.maturity)}
        if self.strike is None:  # the stock is the numeraire
            terms["factor"] = (1 - self.weight) * spot * sp.exp((law.growth - rate) * self.maturity)
        if self.mean == "geometric":
            return self._geometric(law, spot, terms)
        return self._floating(law, spot, terms) if self.strike is None else self._fixed(law, spot, terms)

    @property
    def _period(self) -> Exact:
        return (self.elapsed or 0) + self.maturity

    @property
    def _times(self) -> tuple[Exact, ...]:
        """The fixings, with one at maturity written as that is."""
        times = () if self.dates is None else times_of(self.dates, self.maturity)
        return (*times[:-1], self.maturity) if times and equal(times[-1], self.maturity) else times

    @property
    def _accrued(self) -> Exact:
        """What the past adds to the arithmetic average."""
        return self.elapsed * self.average / self._period if self.elapsed else sp.S.Zero

    def _on_final_price(self) -> Payoff:
        """The payoff where nothing is left to average."""
        weight = self.weight if self._period else sp.S.One
        known = (1 - weight) * self._accrued
        if self.strike is None:
            return _option(self._sign, 1 - weight, known)
        return _option(self._sign, weight, self.strike - known)

    def _on_dates(self, model: Model, spot: Exact) -> Problem:
        """The fixings share equally what the past leaves of the average."""
        times, rest = self._times, 1 - self.weight
        share = self.maturity / (self._period * len(times))
        terms = {"model": model, "spot": spot, "time": self.maturity, "sign": self._sign}
        if self.strike is None:
            weights = tuple((time, share) for time in times)
            return Fixings(weights=weights, strike=None, accrued=self._accrued, factor=rest, **terms)
        summed = dict.fromkeys(times, rest * share)
        if self.weight:
            summed[self.maturity] = summed.get(self.maturity, 0) + self.weight
        return Fixings(weights=tuple(summed.items()), strike=self.strike - rest * self._accrued, **terms)

    def _moments(self) -> tuple[Exact, Exact]:
        """Over the time left, the means of the share of the fixings yet to come, and of its square."""
        if not (times := self._times):
            return sp.S.Half, sp.Rational(1, 3)
        steps = [(after - before) / self.maturity for before, after in pairwise((0, *times))]
        first, second = (
            sp.Add(*(step * sp.Rational(len(times) - i, len(times)) ** n for i, step in enumerate(steps)))
            for n in (1, 2)
        )
        return first, second

    def _fixed(self, law: Lognormal, spot: Exact, terms: dict[str, Any]) -> Problem:
        """Linetsky (2001), (11) to (14), with the seasoning of his section 2.2."""
        slope = 4 * spot * (1 - self.weight) / (self._period * law.vol**2)
        return Average(
            model=Wong(nu=2 * law.growth / law.vol**2 - 1),
            spot=self.weight * spot / slope,
            time=law.vol**2 * self.maturity / 4,
            payoff=_option(self._sign, slope, self.strike - (1 - self.weight) * self._accrued),
            **terms,
        )

    def _floating(self, law: Lognormal, spot: Exact, terms: dict[str, Any]) -> Problem:
        """The integral of the stock so far, over the stock, is Wong's diffusion too."""
        slope = 4 / (self._period * law.vol**2)
        return Homogeneous(
            model=Wong(nu=-2 * law.growth / law.vol**2 - 1),
            spot=self._accrued / (spot * slope),
            time=law.vol**2 * self.maturity / 4,
            payoff=_option(-self._sign, slope, sp.S.One),
            degree=1,
            power=-sp.S.One,
            **terms,
        )

    def _geometric(self, law: Lognormal, spot: Exact, terms: dict[str, Any]) -> Problem:
        """The mean is lognormal (Kemna and Vorst 1990), and so is the mean over the final price."""
        share, variance, floats = self.maturity / self._period, law.vol**2, int(self.strike is None)
        first, second = self._moments()
        drift = (law.growth + (floats - sp.S.Half) * variance) * (share * first - floats)
        clock = share**2 * second + floats * (1 - 2 * share * first)
        start = sp.S.One if floats else spot
        if self.elapsed and not equal(self.average, spot):
            start = Sealed(start * build(sp.Pow, self.average / spot, 1 - share))
        sign, strike = (-self._sign, sp.S.One) if floats else (self._sign, self.strike)
        return Homogeneous(
            model=GBM(r=0, q=-drift / clock - variance / 2, sigma=law.vol),
            spot=start,
            time=clock * self.maturity,
            payoff=_option(sign, sp.S.One, strike),
            degree=floats,
            power=share - floats,
            today=share / len(self._times) if self._times[:1] == (0,) else sp.S.Zero,
            **terms,
        )


def _option(sign: int, slope: Exact, strike: Exact) -> Payoff:
    """The positive part of sign (slope x - strike), for a slope that is not negative."""
    strike = sp.S.Zero if equal(strike, 0) else strike
    if equal(slope, 0):
        return (Piece(constant=greatest(-sign * strike, sp.S.Zero)),)
    span = {"start" if sign > 0 else "stop": strike / slope}
    return (Piece(**span, constant=-sign * strike, slope=sign * slope),)


class AsianCall(_Asian):
    """Pays (weight S + (1 - weight) A - strike)+ at maturity, A being the average price.

    `maturity` is the time left. A seasoned option has averaged `average` over the time `elapsed`. `mean` is
    "arithmetic" or "geometric". With no `strike`, it pays (1 - weight) (S - A)+. With `dates`, the time left
    is averaged on those dates only, which have equal weights.

    >>> AsianCall(strike=2, maturity=1, elapsed="1/2", average="2.1")
    AsianCall(strike=2, maturity=1, elapsed='1/2', average='21/10')
    """

    name = "asian-call"
    _sign = 1


class AsianPut(_Asian):
    """Pays (strike - weight S - (1 - weight) A)+ at maturity. The terms are those of `AsianCall`."""

    name = "asian-put"
    _sign = -1
