"""A model's probability law: the same diffusion, without its state-dependent discount rate."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import sympy as sp

from specfin.models.base import Model
from specfin.models.besq import SquaredBessel
from specfin.models.cir import CIR
from specfin.models.custom import Diffusion
from specfin.models.family import End, Family
from specfin.models.merton_rate import MertonRate
from specfin.numbers.errors import InputError
from specfin.numbers.exact import Number
from specfin.symbolic.functions import KummerM
from specfin.symbolic.symbols import s, x


class SquareRoot(Model):
    """The short rate of `CIR` as a plain diffusion, whose `origin` may be "killing" where it is reached."""

    textual = ("origin",)

    kappa: Number
    theta: Number
    sigma: Number
    origin: str | None = None

    def regime(self) -> tuple[Any, ...]:
        return *CIR(kappa=self.kappa, theta=self.theta, sigma=self.sigma).regime(), self.origin

    @staticmethod
    def state(*regime: Any) -> Family:
        family = CIR.state(*regime[:-1], weight=0)
        if regime[-1] != "killing":
            return family
        kappa, theta, sigma = sp.symbols("kappa theta sigma", positive=True)
        b = 2 * kappa * theta / sigma**2
        a = s / kappa + 1 - b
        return replace(
            family,
            left=End(0, "killing", limit=1 - b),
            psi=x ** (1 - b) * KummerM(a, 2 - b, 2 * kappa * x / sigma**2),
            wronskian=sp.gamma(2 - b) / sp.gamma(a),
            bottom=kappa * (1 - b),
            eigenvalue=lambda n: kappa * (n + 1 - b),
        )


class Logistic(Model):
    """The short rate of `MertonRate` as a plain diffusion."""

    a: Number
    b: Number
    sigma: Number

    @staticmethod
    def state(*regime: Any) -> Family:
        return MertonRate.state(weight=0)


def undiscounted(model: Model, *, between_barriers: bool) -> Model:
    """The model with no killing. Without formulas for that, the Taylor method needs two barriers."""
    family = model.family
    if family.killing == 0:
        return model
    if type(model) is CIR:
        return SquareRoot(kappa=model.kappa, theta=model.theta, sigma=model.sigma)
    if type(model) is MertonRate:
        return Logistic(a=model.a, b=model.b, sigma=model.sigma)
    if family.psi is not None and not between_barriers:
        raise InputError(
            f"{type(model).__name__} states its solutions with the discount rate {family.killing}, "
            "so its undiscounted law is known only between two barriers",
            "model",
        )
    return Diffusion(drift=model.substitute(family.drift), vol=model.substitute(family.vol))


def stopped_at_origin(model: Model) -> Model:
    """An undiscounted model whose origin reflects, stopped there instead."""
    if type(model) not in (SquaredBessel, SquareRoot):
        raise InputError(
            f"level is a reflecting end of {type(model).__name__}: state the model with a killing end",
            "level",
        )
    return replace(model, origin="killing")  # type: ignore[call-arg]
