"""The user's own diffusion, given by formulas for its coefficients."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, replace
from functools import lru_cache
from html import escape
from typing import Any, ClassVar, TypeVar

import sympy as sp

from specfin.models.base import Model, is_built_in, is_doubted, is_stated_by, taking_as_stated
from specfin.models.family import End, Family, Stop, unsolved
from specfin.models.feller import SIDES, Coefficients, described, last_rate
from specfin.models.ranges import RATE, VOLATILITY, Chooser, Flat, Range
from specfin.numbers import decide
from specfin.numbers.context import time_left, time_limit
from specfin.numbers.errors import InputError, PrecisionError, shorten, unknown
from specfin.numbers.exact import Exact, Number, exact
from specfin.numbers.sealed import Opaque
from specfin.numbers.substitution import substitute
from specfin.symbolic.parser import as_text, formula
from specfin.symbolic.symbols import x

T = TypeVar("T")

_FORMULAS = ("drift", "vol", "rate")
_REFLECT = ("left", "right", "both")
_HIGHEST_ROOT = 1000


class Diffusion(Model):
    """Any diffusion: dX = drift dt + vol dW between `left` and `right`, discounted at `rate`.

    A coefficient is a number, a formula in x, or a sympy expression. The generator is
    vol²/2 u'' + drift u' - rate u. An end that the process reaches absorbs it, unless `reflect` names that
    end as "left", "right" or "both". Printing the model shows Feller's class of each end.
    A sympy expression may hold other symbols than x, for work with `specfin.green`.

    >>> Diffusion(drift="0.5 * (1 - x)", vol="0.2 * sqrt(1 + x^2)", rate="5%")
    Diffusion(drift='1/2 - x/2', vol='sqrt(x**2 + 1)/5', rate='1/20')
    >>> print(Diffusion(drift="0.01 - x", vol="0.2 * sqrt(x)", rate="x", left=0, reflect="left"))
    Diffusion(drift='1/100 - x', vol='sqrt(x)/5', rate='x', left='0', reflect='left')
    left end 0: regular, and reflects
    right end inf: natural
    """

    name = "custom"
    textual: ClassVar[tuple[str, ...]] = (*_FORMULAS, "reflect")
    _killing_term = "rate"

    drift: Number
    vol: Number
    rate: Number = 0
    left: Number = -sp.oo
    right: Number = sp.oo
    reflect: str | None = None

    def __post_init__(self) -> None:
        for name in _FORMULAS:
            self._set(name, formula(getattr(self, name), name, symbolic=True))
        if taken := self._inner_symbols().keys() & {field.name for field in fields(self)}:
            raise InputError(f"a symbol must not be named {min(taken)}, as a term is: rename it", min(taken))
        if decide.is_zero(self.vol):
            raise InputError("vol must not be zero", "vol")
        for name in SIDES.values():
            self._set(name, exact(getattr(self, name), name, infinite=True))
        if not decide.less(self.left, self.right):
            raise InputError(
                f"left ({shorten(self.left)}) must be below right ({shorten(self.right)})", "left"
            )
        if self.reflect is not None:
            if not isinstance(self.reflect, str) or self.reflect not in _REFLECT:
                raise unknown("reflect", self.reflect, _REFLECT)
            _ = self.family  # which refuses an end that cannot reflect

    def __repr__(self) -> str:
        given = (
            name for name in (*SIDES.values(), "reflect") if getattr(self, name) != getattr(Diffusion, name)
        )
        shown = (f"{name}={as_text(getattr(self, name))!r}" for name in _FORMULAS)
        rest = (f"{name}={str(getattr(self, name))!r}" for name in given)
        return f"{type(self).__name__}({', '.join([*shown, *rest])})"

    def __str__(self) -> str:
        return "\n".join([repr(self), *self._ends()])

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_()}<br><small>{escape('; '.join(self._ends()))}</small>"

    def _inner_symbols(self) -> dict[str, sp.Symbol]:
        held = self.drift.free_symbols | self.vol.free_symbols | self.rate.free_symbols
        return {symbol.name: symbol for symbol in held - {x}}

    def at_values(self, values: dict[sp.Symbol, Exact]) -> Diffusion:
        return replace(self, **{name: substitute(getattr(self, name), values) for name in _FORMULAS})

    def _ends(self) -> list[str]:
        if self._inner_symbols():
            return []
        coefficients = Coefficients.of(self)
        return [described(coefficients, side, self.reflect in (name, "both")) for side, name in SIDES.items()]

    def regime(self) -> tuple[Any, ...]:
        return self.drift, self.vol, self.rate, self.left, self.right, self.reflect

    @staticmethod
    def state(*regime: Any) -> Family:
        """Davydov and Linetsky (2003), section 2. It states no psi and phi, so the engine solves for them."""
        drift, vol, rate, left, right, reflect = regime
        coefficients = Coefficients(drift, vol, rate, left, right)
        is_symbolic = sp.Tuple(drift, vol, rate).free_symbols - {x}  # then no end has a class yet
        ends: dict[str, Any] = {
            name: End(coefficients.point(side), "unclassed")
            if is_symbolic
            else coefficients.end(side, reflect in (name, "both"))
            for side, name in SIDES.items()
        }
        # `family_between` proves the true bottom, and nothing is solved without it.
        return Family(drift=drift, vol=vol, killing=rate, bottom=0, **ends, **unsolved(drift, vol))

    class Capabilities(Model.Capabilities):
        regimes = (
            {"drift": "(1 - x) / 2", "vol": "sqrt(1 + x^2) / 2", "rate": "x^2 / 10", "lower": -1, "upper": 2},
        )

        @classmethod
        def draw(cls, pick: Chooser) -> Flat:
            """Coefficients that are analytic for every positive x, or a local volatility from 0 up."""
            mu, sigma, r = pick(RATE), pick(VOLATILITY), pick(RATE)
            spot = pick(Range((1, 2), (0.5, 3), (0.2, 5)))
            if pick.one_of(False, False, True):
                skew = pick.one_of("(1 + 1/(1 + x))/2", "(1 - 1/(2 + 2*x^2))")
                return {
                    "drift": f"({mu})*x",
                    "vol": f"{sigma}*x*{skew}",
                    "rate": f"({r})",
                    "left": 0,
                    "spot": spot,
                }
            drift = pick.one_of("{}*x", "{}*(1 - x)", "{}*sin(x)").format(f"({mu})")
            vol = pick.one_of("{}*x", "{}", "{}*sqrt(x)", "{}*sqrt(1 + x^2)")
            rate = pick.one_of("{}", "{}*x", "{}/(1 + x^2)")
            ends = {"left": 0} if pick.unfenced and (vol in ("{}*x", "{}*sqrt(x)") or rate == "{}*x") else {}
            if pick.unfenced and rate == "{}*x":  # it must be bounded below
                r = abs(r)
            return {
                "drift": drift,
                "vol": vol.format(sigma),
                "rate": rate.format(f"({r})"),
                **ends,
                "spot": spot,
            }


class _Discounted(Diffusion):
    """A `Diffusion` whose constant rate is left out of its generator, as a stock model's is."""

    @staticmethod
    def state(*regime: Any) -> Family:
        return replace(Diffusion.state(*regime), killing=0, discount=regime[2])


class _Stopping(Diffusion):
    """A `Diffusion` whose `rate` gives way to one of `stops` at an end, while `discount` goes on."""

    textual = (*Diffusion.textual, "stops")

    discount: Number = 0
    stops: tuple[tuple[str, Exact], ...] = ()

    def regime(self) -> tuple[Any, ...]:
        return *super().regime(), self.discount, self.stops

    @staticmethod
    def state(*regime: Any) -> Family:
        family, (discount, stops) = Diffusion.state(*regime[:-2]), regime[-2:]
        ends: dict[str, Any] = {
            name: Stop(**vars(end), rate=rate)
            for name, rate in stops
            if (end := getattr(family, name)).absorbs
        }
        return replace(family, discount=discount, **ends)


def for_prices(model: Model) -> Model:
    """The model in the form that prices best."""
    if is_stated_by(model, Diffusion) and model.rate != 0 and not model.rate.has(x):
        return _discounted(model)
    return model


@lru_cache(maxsize=256)
def _discounted(model: Diffusion) -> Model:
    return _Discounted(**{field.name: getattr(model, field.name) for field in fields(Diffusion)})


def through_coefficients(model: Model, compute: Callable[[Model], T]) -> T:
    """Where a user's statement cannot be confirmed, its coefficients alone may still prove the result."""
    if isinstance(model, Model) and not is_built_in(type(model)) and is_doubted(model):
        with suppress(InputError, PrecisionError), time_limit(time_left() / 2):
            with taking_as_stated():
                twin = typed_in(model)
            return compute(twin)
    return compute(model)


def undiscounted(model: Model) -> Model:
    """A model's probability law: the model with no killing."""
    return model.capabilities.without_killing() or typed_in(model, rate=0)


def typed_in(model: Model, penalty: sp.Expr = sp.S.Zero, **changes: Any) -> Diffusion:
    """A model as its coefficients alone, with more killing by `penalty`. A new `rate` is its whole rate."""
    family, own = model.family, Coefficients.of(model)
    ends = {side: getattr(family, name) for side, name in SIDES.items()}
    reflecting = [SIDES[side] for side, end in ends.items() if end.kind == "reflecting"]
    reflect = "both" if len(reflecting) == 2 else next(iter(reflecting), None)
    terms = own._asdict() | {"reflect": reflect} | changes
    discount = sp.S.Zero if "rate" in changes else model.substitute(family.discount)
    stops = tuple(
        (SIDES[side], end.rate + last_rate(own._replace(rate=penalty), side))
        for side, end in ends.items()
        if end.rate is not None and terms["rate"] == own.rate
    )
    terms["rate"] += penalty if stops else penalty + discount
    atoms = _high_roots(sp.Tuple(*(term for term in terms.values() if isinstance(term, sp.Expr))))
    terms = {
        name: term.xreplace(atoms) if isinstance(term, sp.Expr) else term for name, term in terms.items()
    }
    return _Stopping(**terms, discount=discount, stops=stops) if stops else Diffusion(**terms)


def _high_roots(terms: sp.Tuple) -> dict[sp.Expr, sp.Expr]:
    """A model's own constants, such as at^0.123457, as atoms: a typed formula may hold no such root.

    A root's square is that atom's square, so that the two still cancel.
    """
    written = {atom: atom.value for atom in terms.atoms(Opaque)} | {p: p for p in terms.atoms(sp.Pow)}
    roots = {
        (power.base, power.exp): atom
        for atom, power in written.items()
        if power.is_Pow and power.base.is_Rational and power.exp.is_Rational and power.exp.q > _HIGHEST_ROOT
    }
    atoms: dict[sp.Expr, sp.Expr] = {}
    for base, exponent in sorted(roots, key=lambda root: abs(root[1])):
        root, half = roots[base, exponent], roots.get((base, exponent / 2))
        atoms[root] = Opaque(written[root]) if half is None else atoms[half] ** 2
    return atoms
