"""Perpetual American options. See docs/models/american.md."""

from __future__ import annotations

from dataclasses import dataclass

from specfin.claims.base import Claim
from specfin.claims.problem import check_state, written_alike
from specfin.models.base import Model
from specfin.models.boundaries import require_conservative
from specfin.numbers.decide import less
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact, Number
from specfin.solutions.domain import Domain
from specfin.solutions.unbroken import require_unbroken


@dataclass(frozen=True)
class Exercise:
    """The right to take `side` (x - `strike`) at any time."""

    model: Model
    spot: Exact
    strike: Exact
    side: int


class _Perpetual(Claim):
    strike: Number

    def _exercise(self, model: Model, spot: Exact, side: int) -> Exercise:
        family = model.family
        if not (domain := Domain(model)).has_formulas:
            require_conservative(model, None, None)
            require_unbroken(domain)
        if (default := model.capabilities.default) and (side > 0 or default.is_idle):
            model = default.survivor
        elif default and not less(0, spot):
            raise InputError("spot must be above 0", "spot")
        check_state(model, spot, "spot")
        low, high = family.left.point, family.right.point
        if less(self.strike, low) or less(high, self.strike):
            raise InputError(f"strike must lie from {low} to {high}, and is {shorten(self.strike)}", "strike")
        form = written_alike(model, spot, self.strike)
        return Exercise(model, form[spot], form[self.strike], side)


class PerpetualCall(_Perpetual):
    """Pays S - strike whenever the holder chooses.

    The price's `threshold` is the level at or above which to exercise: inf if waiting is always better.
    A negative rate can give two thresholds, and then it is the one that the price meets first.

    >>> import specfin as sf
    >>> found = sf.price(sf.CEV(r="0.06", q="0.05", beta=-1, sigma="0.2", at=100), PerpetualCall(100), 100, 8)
    >>> print(found, found.threshold)
    24.105374 170.38825
    """

    name = "perpetual-call"

    def problem(self, model: Model, spot: Exact) -> Exercise:
        return self._exercise(model, spot, 1)


class PerpetualPut(_Perpetual):
    """Pays strike - S whenever the holder chooses.

    The price's `threshold` is the level at or below which to exercise: 0 for a put held to bankruptcy.
    A negative rate can give two thresholds, and then it is the one that the price meets first.

    >>> import specfin as sf
    >>> found = sf.price(sf.GBM(r="0.08", sigma="0.2"), PerpetualPut(100), 100, 4)
    >>> print(found, found.threshold)
    8.192 80.00
    """

    name = "perpetual-put"

    def problem(self, model: Model, spot: Exact) -> Exercise:
        return self._exercise(model, spot, -1)
