"""The user's own diffusion, given by formulas for its coefficients."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import sympy as sp

from specfin.models.base import Model
from specfin.models.family import Family
from specfin.numbers.errors import InputError
from specfin.numbers.exact import Exact, Number
from specfin.symbolic.parser import formula
from specfin.symbolic.ranges import lower_bound
from specfin.symbolic.symbols import x


class Diffusion(Model):
    """Any diffusion between two barriers: dX = drift dt + vol dW, discounted at `rate`.

    Each is a number, a formula in x, or a sympy expression, and must be analytic from barrier to barrier.
    The generator is vol²/2 u'' + drift u' - rate u.

    >>> Diffusion(drift="0.5 * (1 - x)", vol="0.2 * sqrt(1 + x^2)", rate="5%")
    Diffusion(drift='1/2 - x/2', vol='sqrt(x**2 + 1)/5', rate='1/20')
    """

    name = "custom"
    textual = ("drift", "vol", "rate")
    _killing_term = "rate"

    drift: Number
    vol: Number
    rate: Number = 0

    def __post_init__(self) -> None:
        for name in self.textual:
            self._set(name, formula(getattr(self, name), name))
        if self.vol.is_zero:
            raise InputError("vol must not be zero", "vol")

    def __repr__(self) -> str:
        return f"Diffusion({', '.join(f'{name}={str(getattr(self, name))!r}' for name in self.textual)})"

    def regime(self) -> tuple[Any, ...]:
        return self.drift, self.vol, self.rate

    @staticmethod
    def state(*regime: Any) -> Family:
        """Davydov and Linetsky (2003), section 2. It states no psi and phi, so the engine solves for them."""
        drift, vol, rate = regime
        return Family(
            drift=drift,
            vol=vol,
            killing=rate,
            bottom=0,  # `between` proves the true one, and nothing is solved without it
            scale=sp.exp(-sp.Integral(2 * drift / vol**2, x)),
            coordinate=sp.Integral(sp.sqrt(2) / vol, x),
        )

    def between(self, lower: Exact, upper: Exact) -> Family:
        """The spectrum lies above the least rate there."""
        return replace(super().between(lower, upper), bottom=lower_bound(self.rate, lower, upper))
