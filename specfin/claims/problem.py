"""What every European claim comes down to, whatever its model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar

import sympy as sp

from specfin.models.base import Model
from specfin.models.boundaries import proved_class, rate_at_end, require_conservative
from specfin.models.family import require_inside
from specfin.numbers.context import Memo
from specfin.numbers.decide import at_most, equal, greatest, least, less
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact
from specfin.numbers.result import Result
from specfin.numbers.substitution import substitute
from specfin.solutions.domain import Domain
from specfin.symbolic.symbols import x
from specfin.transforms.kernel import GreenKernel
from specfin.transforms.payoff import Payoff, Piece, leaving, resolvent, within
from specfin.transforms.rational import Rational
from specfin.transforms.transform import Transform

Domains = Callable[[Model, Exact | None, Exact | None], Domain]
Kind = TypeVar("Kind", bound="Problem")


def shared_domains() -> Domains:
    """A maker of domains that hands out the same one again, so that claims share its work."""
    return Memo(Domain)


class Valuation(Protocol):
    """A valuation that is no `Problem`, and prices itself."""

    def solve(self, digits: int, method: str) -> Result:
        """The price."""

    def greeks(self, digits: int, method: str) -> list[Result]:
        """The price, delta, gamma and theta."""


class Setting(NamedTuple):
    """What decides a problem's spectrum, and how much of it counts."""

    model: Model
    time: Exact
    lower: Exact | None
    upper: Exact | None
    knock_in: bool


@dataclass(frozen=True, kw_only=True)
class Problem:
    """`factor` times the discounted expectation of these payments, from `spot`.

    - `payoff` at `time`, or `absorbed` then if the process has been absorbed at an end of its own;
      only if no barrier has been hit, or with `knock_in`, only if one has. Where two ends pay
      differently, `absorbed` is the line in x through both amounts.
    - `rebates[0]` on hitting `lower` first and `rebates[1]` on hitting `upper` first, before `time`.

    A claim that needs more terms states a subclass, which its reduction turns into plain problems.
    """

    has_formula: ClassVar[bool] = True  # false for a subclass that has a transform of its own

    model: Model
    spot: Exact
    time: Exact
    payoff: Payoff = ()
    absorbed: Exact = sp.S.Zero
    lower: Exact | None = None
    upper: Exact | None = None
    knock_in: bool = False
    rebates: tuple[Exact, Exact] = (sp.S.Zero, sp.S.Zero)
    factor: Exact = sp.S.One

    def __hash__(self) -> int:
        """It is kept, since a problem is looked up at every step of its plan."""
        if (found := vars(self).get("_hash")) is None:
            found = vars(self)["_hash"] = hash((self.spot, self.time, self.lower, self.upper, self.payoff))
        return found

    @classmethod
    def of(cls: type[Kind], problem: Problem, **terms: Any) -> Kind:
        """A problem of this class, with the plain terms of another."""
        return cls(**{field.name: getattr(problem, field.name) for field in fields(Problem)} | terms)

    @property
    def rate(self) -> Exact:
        """The constant part of the discount rate."""
        return self.model.substitute(self.model.family.discount)

    @property
    def multiplier(self) -> Exact:
        """What turns the inverse of `transform` into the price."""
        return self.factor * sp.exp(-self.rate * self.time)

    @property
    def setting(self) -> Setting:
        return Setting(self.model, self.time, self.lower, self.upper, self.knock_in)

    @property
    def vanilla(self) -> Problem:
        return replace(self, lower=None, upper=None, knock_in=False, rebates=(sp.S.Zero, sp.S.Zero))

    @property
    def unpaid(self) -> Problem:
        """What problems have in common that differ only in what they pay."""
        return replace(self, payoff=(), absorbed=sp.S.Zero, rebates=(sp.S.Zero, sp.S.Zero))

    @property
    def is_hit(self) -> bool:
        """Whether the spot is on or past a barrier."""
        below = self.lower is not None and not less(self.lower, self.spot)
        return below or (self.upper is not None and not less(self.spot, self.upper))

    def at(self, spot: Exact) -> Problem:
        """The same from another spot. It is as `replace`, which would take most of a list's time."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), spot=spot, _hash=None)
        return twin

    def is_inside(self, spot: Exact) -> bool:
        """Whether a point lies strictly between the barriers, and between the model's ends."""
        family = self.model.family
        lows, highs = (family.left.point, self.lower), (family.right.point, self.upper)
        return all(p is None or less(p, spot) for p in lows) and all(
            p is None or less(spot, p) for p in highs
        )

    def pays(self, point: Exact) -> Exact:
        """The payoff at a point."""
        pieces = (piece for piece in self.payoff if less(point, piece.stop) and not less(point, piece.start))
        paid = (p.constant + p.slope * point + substitute(p.curve, {x: point}) for p in pieces)
        return sum(paid, sp.S.Zero)

    def paying_at(self, amounts: Mapping[Exact, Exact]) -> Problem:
        """The problem that pays these amounts at the ends that absorb."""
        if not amounts:
            return self
        (low, below), *others = amounts.items()
        slopes = [(above - below) / (high - low) for high, above in others if not equal(above, below)]
        return replace(self, absorbed=below + sum(slopes) * (x - low))

    def absorbed_at(self, end: Exact) -> Exact:
        return self.absorbed.xreplace({x: end})

    def rate_at(self, end: Exact) -> Exact:
        """What is added to the constant `rate` once the process has been absorbed at an end."""
        return rate_at_end(self.model, -1 if end == self.model.family.left.point else 1)

    def aligned(self) -> Problem:
        """The same problem with equal points written the same way, so that `==` serves for them."""
        points = [self.spot, self.lower, self.upper, *(e for p in self.payoff for e in (p.start, p.stop))]
        if all(point is None or point.is_Number for point in points):
            return self
        form = written_alike(self.model, *points)
        if all(point is written for point, written in form.items()):
            return self
        payoff = tuple(replace(p, start=form[p.start], stop=form[p.stop]) for p in self.payoff)
        spot, lower, upper = (form.get(point) for point in (self.spot, self.lower, self.upper))
        return replace(self, spot=spot, lower=lower, upper=upper, payoff=payoff)

    def simplified(self) -> Problem | Exact:
        """The same problem without what cannot matter, or its exact value if nothing is left to chance."""
        if (aligned := self.aligned()) is not self:
            return aligned.simplified()
        family = self.model.family
        low, high = family.left.point, family.right.point
        check_state(self.model, self.spot, "spot")
        if self.is_hit:
            below = self.lower is not None and at_most(self.spot, self.lower)
            return self.vanilla.simplified() if self.knock_in else self.factor * self.rebates[not below]
        if sides := self.idle_sides(self.model):
            return self._up_to_end(sides[0])
        require_inside(family, self.lower, self.upper)
        end = Domain(self.model).own_end(self.spot)
        if end is not None and end.absorbs:
            if self.knock_in or not (amount := self.absorbed_at(end.point)):
                return sp.S.Zero
            return (
                self.multiplier * amount * (sp.exp(-self.rate_at(end.point) * self.time) if self.time else 1)
            )
        if self.time == 0 or self.factor == 0:
            return sp.S.Zero if self.knock_in else self.factor * self.pays(self.spot)
        reaches_end = (family.left.absorbs and (self.knock_in or self.lower is None)) or (
            family.right.absorbs and (self.knock_in or self.upper is None)
        )
        if not self.knock_in:
            low, high = low if self.lower is None else self.lower, high if self.upper is None else self.upper
        payoff = tuple(p for p in within(self.payoff, low, high) if p.constant or p.slope or p.curve)
        absorbed = self.absorbed if reaches_end else sp.S.Zero
        if not (payoff or absorbed != 0 or any(amount != 0 for amount in self.rebates)):
            return sp.S.Zero
        widest = self.vanilla if self.knock_in else self
        if not Domain(self.model).has_formulas:
            require_conservative(self.model, widest.lower, widest.upper, killing=self.time != sp.oo)
        is_same = payoff == self.payoff and absorbed is self.absorbed
        problem = self if is_same else replace(self, payoff=payoff, absorbed=absorbed)
        # The way to absorption at the left end leads through a lower barrier.
        certain = self.knock_in and self.lower is not None and not payoff and not family.right.absorbs
        return problem.vanilla if certain else problem

    def idle_sides(self, model: Model) -> list[int]:
        """Those whose barrier is on a model's own end, such as a price of 0. One that absorbs comes last."""
        ends = {-1: model.family.left, 1: model.family.right}
        barriers = (-1, self.lower), (1, self.upper)
        sides = (side for side, point in barriers if point is not None and ends[side].makes_idle(point))
        return sorted(sides, key=lambda side: ends[side].absorbs)

    def without_barrier(self: Kind, side: int) -> Kind:
        """Only a barrier that is left keeps its rebate: a claim states one for both sides."""
        lower, upper = (None, self.upper) if side < 0 else (self.lower, None)
        below = sp.S.Zero if lower is None else self.rebates[0]
        above = sp.S.Zero if upper is None else self.rebates[1]
        return replace(self, lower=lower, upper=upper, rebates=(below, above))

    def _up_to_end(self, side: int) -> Problem | Exact:
        """The same claim with no barrier on one of the `idle_sides`."""
        family, free = self.model.family, self.without_barrier(side)
        end, other = (family.right, family.left)[::side]
        has_barrier = free.lower is not None or free.upper is not None
        if not end.absorbs:  # it is never hit
            proved_class(self.model, side, "a barrier at an end")
            return sp.S.Zero if self.knock_in and not has_barrier else free.simplified()
        if self.rebates[side > 0] != 0 or other.absorbs or (self.knock_in and has_barrier):
            name, way = ("lower", "above") if side < 0 else ("upper", "below")
            raise InputError(
                f"{name} must lie {way} {shorten(end.point)} for this claim; leave it out for none", name
            )
        if self.knock_in:
            return replace(free, payoff=(), knock_in=False).simplified()
        return replace(free, absorbed=sp.S.Zero).simplified()

    def transform(self, domains: Domains, order: int = 0) -> Transform:
        """The transform in time of price / `multiplier`, or with `order` 1, of its derivative in the spot."""
        domain = domains(self.model, self.lower, self.upper)
        barriers = [(self.lower, 1, self.rebates[0]), (self.upper, -1, self.rebates[1])]
        total = Transform()
        if self.knock_in:
            for point, sign, _ in barriers:
                if point is not None:
                    onward = replace(self.vanilla, spot=point).transform(domains)
                    total += onward.after(GreenKernel(domain, self.spot, point, order, 1)) * sign
            return total
        total = resolvent(domain, self.payoff, self.spot, order)
        for point, _, amount in barriers:
            if point is not None and amount != 0:
                total += leaving(domain, point, Rational.of(amount, self.rate), self.spot, order)
        for barrier, end in ((self.lower, domain.left), (self.upper, domain.right)):
            amount = self.absorbed_at(end.point) if barrier is None and end.absorbs else 0
            if amount != 0 and (rate := self.rate_at(end.point)) != sp.oo:
                total += leaving(domain, end.point, Rational.of(amount, -rate), self.spot, order)
        return total


@dataclass(frozen=True, kw_only=True)
class Average(Problem):
    """An option on the average of the price `stock` of `underlying`, stated on another diffusion."""

    underlying: Model
    stock: Exact


def nearest(piece: Piece, point: Exact) -> Exact:
    """The point of a piece's closed span that is nearest to `point`."""
    return least(greatest(point, piece.start), piece.stop)


def written_alike(model: Model, *points: Exact | None) -> dict[Exact, Exact]:
    """One form for all the points that are equal: that of an end of the model's, a rational, or the first."""
    ends = model.family.left.point, model.family.right.point
    form = {point: point for point in (*ends, *points) if point is not None}
    known = [point for point in form if point.is_Number or point in ends]
    for point in [point for point in form if not (point.is_Number or point in ends)]:
        form[point] = next((other for other in known if equal(other, point)), point)
        known.append(form[point])
    return form


def check_state(model: Model, point: Exact, name: str) -> None:
    """Refuse a point at which the process cannot be."""
    left, right = model.family.left, model.family.right
    if less(point, left.point) or (left.is_open and equal(point, left.point)):
        raise InputError(f"{name} must be {'above' if left.is_open else 'at least'} {left.point}", name)
    if less(right.point, point) or (right.is_open and equal(point, right.point)):
        raise InputError(f"{name} must be {'below' if right.is_open else 'at most'} {right.point}", name)
    for side, end in ((-1, left), (1, right)):
        if end.admits_start and equal(point, end.point) and not Domain(model).is_solved(side):
            raise InputError(f"{name} must not be {end.point}: no solution is known at that end", name)
