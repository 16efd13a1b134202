"""What a model can do beyond its `Family`. The engine asks this, and never which model it has."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import sympy as sp

from specfin.models.family import point_between
from specfin.models.ranges import Chooser, Flat, Range
from specfin.numbers import decide
from specfin.numbers.exact import Exact
from specfin.symbolic.symbols import x

# No check covers these, so only a built-in model may state them: the tests check its own.
FORMULAS = (
    "law",
    "bond",
    "default",
    "time_change",
    "without_killing",
    "stopped_at_origin",
    "between",
    "glued",
    "elasticity",
    "exponential_drift",
    "sinking_slope",
    "vanishing",
    "nearly_lognormal",
)


@dataclass(frozen=True)
class Lognormal:
    """dS = growth S dt + vol S dW for all S > 0, with no killing."""

    growth: Exact
    vol: Exact


@dataclass(frozen=True, kw_only=True)
class ChiSquare:
    """A state with no killing, whose relative volatility is v = vol (x / at)^beta.

    With its `growth` taken out, and on another clock, 1 / (beta v)² is a squared Bessel process of this
    `dimension`, whose origin `absorbs` it or does not.
    """

    dimension: Exact
    absorbs: bool
    beta: Exact = -sp.S.Half
    vol: Exact = sp.Integer(2)
    at: Exact = sp.S.One
    growth: Exact = sp.S.Zero


@dataclass(frozen=True)
class AffineBond:
    """A bond that is worth exp(level - duration r) at the short rate r."""

    level: Exact
    duration: Exact


@dataclass(frozen=True)
class ChiSquareBond(AffineBond):
    """Under this bond's measure, the rate at maturity is `scale` times a gamma variable.

    Its shape is `shape` plus a Poisson variable of mean `carry` r.
    """

    shape: Exact
    scale: Exact
    carry: Exact


@dataclass(frozen=True)
class ForwardChiSquare:
    """A short rate that is chi-square under the measure of the `bond` of each maturity."""

    bond: Callable[[Exact], ChiSquareBond]


@dataclass(frozen=True)
class GaussianBond(AffineBond):
    """Under this bond's measure, the state at maturity is normal, with the mean `shift` + `carry` x."""

    shift: Exact
    carry: Exact
    variance: Exact


@dataclass(frozen=True)
class ForwardGaussian:
    """A state that is normal under the measure of each maturity's `bond`, which is 1 if nothing kills."""

    bond: Callable[[Exact], GaussianBond]


@dataclass(frozen=True)
class TiltedChiSquare:
    """A killed state whose density from x to y is exp(-`decay` t) (x / y)^`power` times that of `base`."""

    base: ChiSquare
    power: Exact
    decay: Exact


Law = Lognormal | ChiSquare | ForwardChiSquare | ForwardGaussian | TiltedChiSquare


@dataclass(frozen=True, kw_only=True)
class Elasticity:
    """dS = (r - q) S dt + vol (S / at)^beta S dW, discounted at r, with no default."""

    r: Exact
    q: Exact
    beta: Exact
    vol: Exact
    at: Exact


@dataclass(frozen=True)
class Default:
    """The family's killing is no discount rate: it is the rate of a jump to the left end, for good.

    `survivor` is the simplest model that prices what is paid before that jump. `at_rate(r)` is the model
    itself with another constant discount rate. The state, with its jump, grows at the rate `growth`; without
    that it is a local martingale, and may be a true one. A rate that is 0 everywhere `is_idle`.
    """

    survivor: Any
    at_rate: Callable[[Exact], Any]
    growth: Exact
    is_martingale: bool
    is_idle: bool

    @staticmethod
    def of(model: Any) -> Default:
        """Of a model that is known to have one."""
        return model.capabilities.default

    @property
    def undiscounted_survivor(self) -> Any:
        return Default.of(self.at_rate(sp.S.Zero)).survivor


@dataclass(frozen=True, kw_only=True)
class TimeChange:
    """The state is `savings` times the model `base`, on `clock`: Hulley and Platen (2008), (26) and (27).

    Prices are expectations under `benchmarked`. `time` is today's date.
    """

    base: Any
    benchmarked: Any
    alpha: Exact
    eta: Exact
    r: Exact
    time: Exact

    def clock(self, date: Exact) -> Exact:
        """The base model's time from today until `date`."""
        return (self.clock_rate(date) - self.clock_rate(self.time)) / self.eta

    def clock_rate(self, date: Exact) -> Exact:
        return self.alpha / 4 * sp.exp(self.eta * date)

    def savings(self, date: Exact) -> Exact:
        """The savings account, which is the state's unit at `date`."""
        return sp.exp(self.r * date) if self.r != 0 else sp.S.One


class Capabilities:
    """What follows from the coefficients alone. A model adds to it in a nested subclass of the same name."""

    # For the tests: the range of each parameter and of the spot, the claims to draw beside those that every
    # model has, and the terms of a model in each regime, with any barriers that `verify` needs.
    ranges: ClassVar[Mapping[str, Range]] = {}
    claims: ClassVar[tuple[str, ...]] = ()
    regimes: ClassVar[Sequence[Flat]] = ()
    # For `verify`: the parameter that leaves a lognormal stock as it goes to 0.
    vanishing: ClassVar[str | None] = None

    def __init__(self, model: Any) -> None:
        self.model = model

    @cached_property
    def law(self) -> Law | None:
        """The law of the state at a date, if it has a closed form."""
        family, at = self.model.family, self.model.substitute
        if family.killing != 0 or decide.less(0, family.left.point) or decide.is_finite(family.right.point):
            return None
        growth, vol = at(family.drift / x), at(family.vol / x)
        return None if growth.has(x) or vol.has(x) else Lognormal(growth, vol)

    def bond(self, time: Exact) -> AffineBond | None:
        """The bond of a finite maturity, if the state is a short rate and the bond is affine in it."""
        return self.law.bond(time) if isinstance(self.law, ForwardChiSquare) else None

    @property
    def default(self) -> Default | None:
        """How the state jumps to its left end, if it can."""
        return None

    @property
    def has_continuous_law(self) -> bool:
        """Whether Lemma J8 lists it: its paths move continuously with each parameter, ends and all."""
        return False

    @property
    def stops(self) -> list[Exact]:
        """The ends at which the state can come to stay."""
        left, right = self.model.family.left, self.model.family.right
        return [end.point for end in (left, right) if end.absorbs or (end is left and self.default)]

    @property
    def time_change(self) -> TimeChange | None:
        """How a model whose coefficients depend on the date is one whose coefficients do not."""
        return None

    @property
    def elasticity(self) -> Elasticity | None:
        """The terms of a stock whose local volatility is a power of its price."""
        return None

    @property
    def exponential_drift(self) -> Exact | None:
        """The ν for which the state from 0 has the law of ∫ exp(2 (W + νt)) dt, if there is one."""
        return None

    @property
    def sinking_slope(self) -> sp.Expr | None:
        """For a short rate that has no equilibrium, and may sink to 0: psi' / scale there, at s = 0."""
        return None

    @property
    def glued(self) -> Any:
        """The model itself, if it takes the solutions of a `plain` one on each of its `layers`."""
        return None

    def nearly_lognormal(self, size: Exact, spot: Exact, time: Exact) -> Any:
        """The model with its `vanishing` parameter at this relative size. At 0 it is the limit."""
        return None

    def without_killing(self) -> Any:
        """The same diffusion with no state-dependent rate, as a model that states psi and phi, or None."""
        return self.model if self.model.family.killing == 0 else None

    def stopped_at_origin(self) -> Any:
        """The model with a killing end in place of its reflecting one, or None."""
        return None

    def between(self, lower: Exact | None, upper: Exact | None) -> Any:
        """A plainer model with the same parameters, and the same equation between these barriers, or None."""
        return None

    @property
    def usual_spot(self) -> Exact:
        """A simple point inside the state space, at which the model is neither frozen nor wild."""
        return point_between(self.model.family.left.point, self.model.family.right.point)

    @classmethod
    def draw(cls, pick: Chooser) -> Flat:
        """Valid parameters and a spot. A model whose terms depend on one another draws them itself."""
        return {name: pick(span) for name, span in cls.ranges.items()}
