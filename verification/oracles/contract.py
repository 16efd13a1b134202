"""A flat case as the oracles read it: their own statement of each model's dynamics and each claim's terms."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

from mpmath import mp, mpf

Function = Callable[[mpf], mpf]

_WORDS = ("model", "claim", "knock", "origin", "drift", "vol", "rate", "payoff")
_DEFAULTS = {"q": 0, "time": 0, "weight": 0, "elapsed": 0, "average": 0, "knock": "out", "rate": "0"}
_OPTIONAL = ("strike", "lower", "upper", "tenor", "origin")


def number(given: object) -> mpf:
    if given == "inf":
        return mp.inf
    fraction = Fraction(str(given))
    return mpf(fraction.numerator) / fraction.denominator


def formula(text: str) -> Function:
    """A formula in x from the list of comparisons, which is ours and so safe to evaluate."""
    code = compile(text, "<formula>", "eval")
    return lambda x: mpf(eval(code, {"exp": mp.exp, "sqrt": mp.sqrt, "cos": mp.cos, "log": mp.log, "x": x}))


class Contract:
    """The terms of a case as attributes."""

    def __init__(self, case: Mapping[str, object]) -> None:
        self.case = dict.fromkeys(_OPTIONAL) | _DEFAULTS | dict(case)

    def __getattr__(self, term: str) -> Any:
        given = self.case[term]
        return given if given is None or term in _WORDS else number(given)

    def but(self, **changes: object) -> "Contract":
        return Contract(self.case | changes)

    @property
    def vanilla(self) -> "Contract":
        return self.but(lower=None, upper=None, knock="out")

    def coefficients(self, x: mpf) -> tuple[mpf, mpf, mpf]:
        """The drift, the volatility and the discount rate. A CEV's sigma is its volatility at the spot."""
        match self.model:
            case "gbm":
                return (self.r - self.q) * x, self.sigma * x, self.r
            case "cev":
                return (self.r - self.q) * x, self.sigma * x * (x / self.spot) ** self.beta, self.r
            case "cash-dividend":
                return self.r * x - self.dividend, self.sigma * x, self.r
            case "cir":
                return self.kappa * (self.theta - x), self.sigma * mp.sqrt(x), x
            case "merton-rate":
                return self.a * x - self.b * x**2, self.sigma * x, x
            case "wong":
                return 2 * (self.nu + 1) * x + 1, 2 * x, mp.zero
            case "besq":
                return self.dimension, 2 * mp.sqrt(x), mp.zero
        return formula(self.drift)(x), formula(self.vol)(x), formula(self.rate)(x)

    def affine_bond(self, time: mpf) -> tuple[mpf, mpf]:
        """A and B of the bond A exp(-B r): Cox, Ingersoll and Ross (1985)."""
        gamma = mp.sqrt(self.kappa**2 + 2 * self.sigma**2)
        below = (gamma + self.kappa) * mp.expm1(gamma * time) + 2 * gamma
        base = 2 * gamma * mp.exp((self.kappa + gamma) * time / 2) / below
        return base ** (2 * self.kappa * self.theta / self.sigma**2), 2 * mp.expm1(gamma * time) / below

    def underlying(self, x: mpf) -> mpf:
        """The state, or the simple rate of the tenor."""
        if self.tenor is None:
            return x
        a, b = self.affine_bond(self.tenor)
        return (mp.exp(b * x) / a - 1) / self.tenor

    def state(self, level: mpf | None) -> mpf | None:
        """The inverse of `underlying`."""
        if self.tenor is None or level is None:
            return level
        a, b = self.affine_bond(self.tenor)
        return mp.log(a * (1 + self.tenor * level)) / b

    def pays(self, x: mpf) -> mpf:
        """The payment at maturity in the state x."""
        level = self.underlying(x)
        match self.claim:
            case "call" | "capped-call" | "perpetual-call":
                return max(level - self.strike, mp.zero)
            case "put" | "perpetual-put":
                return max(self.strike - level, mp.zero)
            case "caplet":
                return self.tenor * max(level - self.strike, mp.zero) / (1 + self.tenor * level)
            case "forward":
                return level - self.strike
            case "european":
                return formula(self.payoff)(level)
        return mpf({"bond": True, "bankruptcy": x == 0, "rebate": False}[self.claim])

    @property
    def rebates(self) -> tuple[mpf, mpf]:
        """What is paid at once on the lower barrier, and on the upper."""
        if self.claim == "capped-call":
            return mp.zero, self.upper - self.strike
        return (mpf(self.claim == "rebate"),) * 2
