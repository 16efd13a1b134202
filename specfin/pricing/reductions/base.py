"""What a reduction is."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from typing import Any, NamedTuple, Protocol, TypeVar, cast

import sympy as sp
from flint import arb, ctx

from specfin.claims.problem import Domains, Problem, shared_domains
from specfin.numbers.context import Memo
from specfin.numbers.exact import Exact
from specfin.pricing.forms import Derivative, Form, combined
from specfin.pricing.reductions.interior import InteriorEstimate

F = TypeVar("F", bound=Callable[..., Any])

INTERIOR_BITS = 32  # about what the interior estimate's gains lose


@dataclass(frozen=True)
class Aim:
    """What a reduction is asked for. `more` is the bits by which its last try fell short.

    That is only a guess if it `is_blind`, having seen no value yet.
    A method that `is_chosen` by the plan, and not by the caller, may leave a part to another.
    A form that is smaller than 2^`floor` may err as much as one of that size.
    """

    method: str = "auto"
    derivatives: bool = False
    more: int = 0
    domains: Domains = field(default_factory=shared_domains)
    _caches: dict[object, Any] = field(default_factory=dict, compare=False)
    is_chosen: bool = False
    is_blind: bool = True
    floor: float = -math.inf

    @property
    def bits(self) -> int:
        return ctx.prec + INTERIOR_BITS * self.derivatives

    def by(self, method: str) -> Aim:
        is_chosen = self.is_chosen or self.method == "auto"
        return Aim(
            method, self.derivatives, self.more, self.domains, self._caches, is_chosen, floor=self.floor
        )

    def cached(self, function: F) -> F:
        """The function, with a cache that lasts for this call."""
        if function not in self._caches:
            self._caches[function] = Memo(function)
        return cast(F, self._caches[function])

    def can_bound(self, problem: Problem) -> bool:
        """An error in value bounds one in derivatives only inside the state space."""
        family = problem.model.family
        return not self.derivatives or problem.spot not in (family.left.point, family.right.point)

    def interior(self, problem: Problem) -> InteriorEstimate:
        return self.cached(InteriorEstimate)(problem.unpaid)

    def spots(self, problem: Problem) -> tuple[Exact, ...]:
        """The spots from which an error must be bounded."""
        return self.interior(problem).edges if self.derivatives else (problem.spot,)


class Split(NamedTuple):
    """One problem as simpler ones.

    `parts` gives the price or a derivative as a form, or None for a derivative that it cannot give. `error`,
    from `error_term`, holds the change in price / multiplier: from `Aim.spots`, at any time up to maturity.
    If it `is_final`, the value is too small to be sought, and only more bits make the error less.
    `lost_bits` is a guess at what the parts' own methods will cancel.
    """

    parts: Callable[[Derivative], Form | None]
    error: arb | None = None
    is_final: bool = False
    lost_bits: int = 0

    @staticmethod
    def into(*problems: Problem, error: arb | None = None) -> Split:
        """The sum of problems that move with the spot and the date as the whole does."""
        return Split(lambda key: {key.of(part): sp.Integer(problems.count(part)) for part in problems}, error)


class Reduction(Protocol):
    """A module or an object that turns problems into simpler ones. It gets many at once, to share work."""

    @property
    def EXACT(self) -> bool:
        """An exact reduction splits once. Any other splits afresh at each precision, and may decline."""

    def takes(self, problems: Sequence[Problem], aim: Aim) -> Sequence[Problem]:
        """Those of the problems to which it applies."""

    def split(self, problems: Sequence[Problem], aim: Aim) -> Mapping[Problem, Split]:
        """Problems that it takes. Unless it is exact, they differ only in what they pay.

        One that sets `ACROSS_SPOTS` gets those of neighbouring spots together.
        """


class OnDemand:
    """The exact reduction in a module of `pricing` that takes no plain `Problem`, loaded on first use."""

    EXACT = True

    def __init__(self, module: str) -> None:
        self.module = module

    @cached_property
    def _loaded(self) -> Reduction:
        return cast(Reduction, import_module(f"specfin.pricing.{self.module}"))

    def takes(self, problems: Sequence[Problem], aim: Aim) -> Sequence[Problem]:
        special = [problem for problem in problems if type(problem) is not Problem]
        return special and self._loaded.takes(special, aim)

    def split(self, problems: Sequence[Problem], aim: Aim) -> Mapping[Problem, Split]:
        return self._loaded.split(problems, aim)


def substituted(form: Form, splits: Mapping[Problem, Split]) -> Form | None:
    """The form in terms of the parts, or None if it is left as it is."""
    split = [key for key in form if isinstance(key, Derivative) and not key.method and key.problem in splits]
    parts: dict[object, Form] = {}
    for key in split:
        if (part := splits[key.problem].parts(key)) is None:
            return None
        parts[key] = part
    return combined(*((c, parts.get(key, {key: sp.S.One})) for key, c in form.items())) if parts else None
