"""Feller's class of an end, proved from the coefficients alone. See docs/bounds/far-ends.md."""

from __future__ import annotations

from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import sympy as sp

from specfin.models.family import End
from specfin.models.local import Operator
from specfin.numbers import decide
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact
from specfin.symbolic.branches import branches
from specfin.symbolic.germs import Unexpandable
from specfin.symbolic.growth import TailRegion, Unbounded, remote
from specfin.symbolic.limits import limit
from specfin.symbolic.symbols import x

SIDES = {-1: "left", 1: "right"}
REACHED = ("exit", "regular")


class Coefficients(NamedTuple):
    """A diffusion on (left, right), in formulas of x alone."""

    drift: sp.Expr
    vol: sp.Expr
    rate: sp.Expr
    left: Exact
    right: Exact

    @classmethod
    def of(cls, model: Any) -> Coefficients:
        family = model.family
        formulas = map(model.substitute, (family.drift, family.vol, family.killing))
        return cls._make((*formulas, family.left.point, family.right.point))

    def point(self, side: int) -> Exact:
        return self.right if side > 0 else self.left

    def outermost(self, side: int) -> list[sp.Expr]:
        """The branches that the drift, the vol and the rate follow next to an end."""
        split = (branches(f, self.left, self.right, n) for f, n in zip(self[:3], self._fields, strict=False))
        return [parts[-1 if side > 0 else 0][2] for parts in split]

    def end(self, side: int, reflects: bool = False) -> End:
        """As a family states it. Infinity is never a state, so its class waits until it is needed."""
        point = self.point(side)
        found = feller_class(self, side) if decide.is_finite(point) else None
        if reflects and found not in ("regular", "entrance"):
            what = "infinite" if decide.is_infinite(point) else found or "of no class that could be proved"
            raise InputError(
                f"only a regular end can reflect, and the {SIDES[side]} one, at {shorten(point)}, is {what}",
                "reflect",
            )
        kind: Any = ("reflecting" if reflects else "killing") if found == "regular" else found or "unclassed"
        return End(point, kind)


@lru_cache(maxsize=512)
def feller_class(coefficients: Coefficients, side: int) -> str | None:
    """Lemma F1, and else Lemma F2."""
    end = coefficients.point(side)
    try:
        drift, vol, rate = coefficients.outermost(side)
    except InputError:
        return None
    with suppress(Unbounded):
        near, gap = TailRegion(remote(end, side), end), x - end if decide.is_finite(end) else x
        if near.span(drift / gap).is_finite() and near.span(vol / gap).is_finite():
            return "natural"
    if decide.is_finite(end):
        with suppress(Unexpandable, decide.Undecided):
            return Operator.of(drift, vol, rate, end, -side).feller_class
    # Start-up does not pay for these.
    from specfin.models.feller_leads import Approaches, end_class
    from specfin.symbolic.leading.functions import plain
    from specfin.symbolic.leading.parameters import Cell, Parameters, Unconfirmed

    with suppress(Unconfirmed):
        ways = Approaches(Parameters({}), Cell(end, end), side)
        return ways.ask(lambda near: end_class(near, plain(drift), plain(vol), plain(rate)))
    return None


@lru_cache(maxsize=128)
def last_rate(coefficients: Coefficients, side: int) -> Exact | None:
    """The rate's limit at an end, if one is proved."""
    rate = coefficients.outermost(side)[2]
    return limit(rate, x, coefficients.point(side), -side) if rate.has(x) else rate


def written(point: Exact) -> str:
    """An end as a user types it."""
    return str(point).replace("oo", "inf")


def described(coefficients: Coefficients, side: int, reflects: bool) -> str:
    """What was found of an end, in words."""
    point, paths = coefficients.point(side), feller_class(coefficients._replace(rate=sp.S.Zero), side)
    words = paths or "of no class that could be proved"
    if paths in REACHED:
        fate = (
            "reflects" if reflects else "absorbs" if decide.is_finite(point) else "the process explodes there"
        )
        words += f", and {fate}"
    if (found := feller_class(coefficients, side)) not in (paths, None):
        words += f" ({found} if the rate is counted as killing)"
    return f"{SIDES[side]} end {written(point)}: {words}"
