"""`Claim`, its registry, and the plain claims. `parts` needs `Bond`, and stored pickles name this module."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, ClassVar, TypeVar

import sympy as sp

from specfin.claims.dates import Dated, read_dates, times_of
from specfin.claims.problem import Problem
from specfin.claims.simple_rate import SimpleRate
from specfin.models.base import Model
from specfin.models.boundaries import proved_class
from specfin.numbers.decide import at_most, equal, less
from specfin.numbers.errors import InputError, shorten, unknown
from specfin.numbers.exact import Exact, Number, exact
from specfin.numbers.literals import refuse_date
from specfin.numbers.terms import Terms
from specfin.transforms.payoff import Piece

CLAIMS: dict[str, type[Claim]] = {}
Kind = TypeVar("Kind", bound="Claim")
Legs = Sequence[tuple[Exact, "Claim"]]

_NO_BARRIER = {"lower": -sp.oo, "upper": sp.oo}
_KNOCKS = ("out", "in")


class Claim(Terms):
    """A contract. A subclass lists its terms as fields, and says in `problem` what it comes down to."""

    textual: ClassVar[tuple[str, ...]] = ("knock",)
    pays_at_barrier: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            CLAIMS.setdefault(cls.name, cls)

    def __post_init__(self) -> None:
        terms = {field.name: getattr(self, field.name) for field in fields(self)}
        for name, given in terms.items():
            if given is not None and name not in (*self.textual, "dates"):
                if name in ("maturity", "tenor", "elapsed"):
                    refuse_date(given, name)
                terms[name] = exact(given, name, infinite=name in ("maturity", "lower", "upper"))
                if terms[name] is _NO_BARRIER.get(name):
                    terms[name] = None
                self._set(name, terms[name])
        if less(terms.get("maturity", sp.S.Zero), sp.S.Zero):
            raise InputError(
                f"maturity must not be negative, and is {shorten(terms['maturity'])}", "maturity"
            )
        if terms.get("dates") is not None:
            self._set("dates", read_dates(terms["dates"], terms["maturity"]))
            if "lower" in terms and terms["lower"] is None and terms.get("upper") is None:
                raise InputError(
                    "dates are when a barrier is watched: give lower or upper, or for a Bermudan use an "
                    "american-call or american-put",
                    "dates",
                )
        if terms.get("tenor") is not None and at_most(terms["tenor"], 0):
            raise InputError(f"tenor must be positive, and is {shorten(terms['tenor'])}", "tenor")
        lower, upper = terms.get("lower"), terms.get("upper")
        if lower is not None and upper is not None and not less(lower, upper):
            raise InputError(f"lower ({shorten(lower)}) must be below upper ({shorten(upper)})", "lower")
        if terms.get("knock", "out") not in _KNOCKS:
            raise unknown("knock", terms["knock"], _KNOCKS)
        if terms.get("knock") == "in" and lower is None and upper is None:
            raise InputError("a knock-in needs a barrier: give lower or upper", "knock")
        if terms.get("rebate") == 0:
            self._set("rebate", None)
        elif terms.get("rebate") is not None and lower is None and upper is None:
            raise InputError("rebate needs a barrier: give lower or upper", "rebate")

    def parts(self, model: Model, spot: Exact) -> Legs | None:
        """Weights and simpler claims that add up to this one, or None if it states its own `problem`."""
        terms: dict[str, Any] = {"rebate": None}
        if getattr(self, "knock", None) == "in" and (rebate := getattr(self, "rebate", None)):
            return [(sp.S.One, replace(self, **terms)), (rebate, self.no_touch(model))]
        return None

    def no_touch(self, model: Model) -> Claim:
        """The claim that pays 1 at maturity unless this one's barriers have been hit."""
        return self.restated_as(Bond, knock="out", rebate=None)

    def restated_as(self, kind: type[Kind], **changes: Any) -> Kind:
        """A claim of another kind, with the terms that the two share."""
        return kind(**{field.name: getattr(self, field.name, None) for field in fields(kind)} | changes)

    def problem(self, model: Model, spot: Exact) -> Any:
        """A `Problem`, or a `Valuation`, or the record that one is made from."""
        raise NotImplementedError

    def in_parts(self) -> InputError:
        """The error where one `problem` is needed of a claim that has `parts`."""
        return InputError(f"this needs a single claim, and {shorten(self)} is a sum of claims", "claim")

    def whole_problem(self, model: Model, spot: Exact) -> Any:
        """The same for Greeks, which need the payoff round the spot even of a claim that is due."""
        return self.problem(model, spot)

    def lacking(self, model: Model, reason: str) -> InputError:
        """The error for a model that has no such claim."""
        return InputError(
            f"{getattr(model, 'name', type(model).__name__)} has no {self.name}: {reason}", "claim"
        )


def at_maturity(claim: Any, model: Model, spot: Exact, *payoff: Piece) -> Problem:
    """A claim that pays at maturity. An absorbed process pays as the point where it stopped.

    The rebate of a knock-in is left to `Claim.parts`.
    """
    if (rebate := getattr(claim, "rebate", None) or sp.S.Zero) and claim.knock == "in":
        raise claim.in_parts()
    problem = Problem(
        model=model,
        spot=spot,
        time=claim.maturity,
        payoff=payoff,
        lower=claim.lower,
        upper=claim.upper,
        knock_in=claim.knock == "in",
        rebates=(rebate, rebate),
    )
    if getattr(claim, "tenor", None) is not None:
        problem = SimpleRate(model, claim.tenor).barriers(problem)
    if getattr(claim, "dates", None) is not None:
        problem = Dated.of(problem, dates=times_of(claim.dates, claim.maturity))
    ends = model.capabilities.stops
    return problem.paying_at({point: problem.pays(point) for point in ends})


class _Struck(Claim):
    strike: Number
    maturity: Number
    lower: Number = None
    upper: Number = None
    knock: str = "out"
    tenor: Number = None
    dates: Any = None
    rebate: Number = None

    def _excess(self, model: Model, sign: int = 1) -> tuple[Exact, Piece]:
        """The state at which the underlying is at the strike, and `sign` times their difference."""
        if self.tenor is not None:
            return SimpleRate(model, self.tenor).excess(self.strike, sign)
        return self._strike_on(model), Piece(constant=-sign * self.strike, slope=sp.Integer(sign))

    def _strike_on(self, model: Model) -> Exact:
        if less(self.strike, 0) and at_most(0, model.family.left.point):
            raise InputError(f"strike must not be negative, and is {shorten(self.strike)}", "strike")
        return self.strike


class Call(_Struck):
    """Pays (S - strike)+ at maturity.

    >>> Call(strike=100, maturity="1/12", lower=90, upper=120)
    Call(strike=100, maturity='1/12', lower=90, upper=120)
    """

    name = "call"

    def problem(self, model: Model, spot: Exact) -> Problem:
        strike, excess = self._excess(model)
        return at_maturity(self, model, spot, replace(excess, start=strike))


class Put(_Struck):
    """Pays (strike - S)+ at maturity."""

    name = "put"

    def problem(self, model: Model, spot: Exact) -> Problem:
        strike, shortfall = self._excess(model, -1)
        return at_maturity(self, model, spot, replace(shortfall, stop=strike))


class Forward(_Struck):
    """Pays S - strike at maturity. A strike of 0 gives the modified forward of Lewis (1998)."""

    name = "forward"

    def problem(self, model: Model, spot: Exact) -> Problem:
        return at_maturity(self, model, spot, self._excess(model)[1])


class DigitalCall(_Struck):
    """Pays 1 at maturity if S > strike.

    >>> import specfin as sf
    >>> print(sf.price(sf.GBM(r="5%", sigma="0.2"), DigitalCall(strike=100, maturity=1), 100, digits=12))
    0.532324815454
    """

    name = "digital-call"

    def problem(self, model: Model, spot: Exact) -> Problem:
        """A piece holds its start, which matters only where the state is sure to be there."""
        problem = self.whole_problem(model, spot)
        is_level = self.maturity == 0 and equal(spot, problem.payoff[0].start)
        return replace(problem, payoff=()) if is_level else problem

    def whole_problem(self, model: Model, spot: Exact) -> Problem:
        strike = self._excess(model)[0]
        problem = at_maturity(self, model, spot, Piece(start=strike, constant=sp.S.One))
        return problem.paying_at({end: sp.Integer(less(strike, end)) for end in model.capabilities.stops})


class DigitalPut(_Struck):
    """Pays 1 at maturity if S < strike."""

    name = "digital-put"

    def problem(self, model: Model, spot: Exact) -> Problem:
        return at_maturity(self, model, spot, Piece(stop=self._excess(model)[0], constant=sp.S.One))


class _Unit(Claim):
    maturity: Number
    lower: Number = None
    upper: Number = None
    knock: str = "out"
    tenor: Number = None
    dates: Any = None
    rebate: Number = None


class Bond(_Unit):
    """Pays 1 at maturity. With barriers it is a no-touch."""

    name = "bond"

    def problem(self, model: Model, spot: Exact) -> Problem:
        return at_maturity(self, model, spot, Piece(constant=sp.S.One))


class Bankruptcy(_Unit):
    """Pays 1 at maturity if the price has stopped at 0."""

    name = "bankruptcy"

    def problem(self, model: Model, spot: Exact) -> Problem:
        is_discounted = model.family.killing != 0 and not model.capabilities.default
        if is_discounted or model.family.left.point != 0:
            raise self.lacking(model, "its state is not a price that can stop at 0")
        proved_class(model, -1, "bankruptcy")
        problem = at_maturity(self, model, spot)
        return problem.paying_at({end: sp.Integer(end == 0) for end in model.capabilities.stops})


class Rebate(_Unit):
    """Pays 1 at the first hit of a barrier before maturity, which may be inf."""

    name = "rebate"
    pays_at_barrier = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lower is None and self.upper is None:
            raise InputError("a rebate needs a barrier: give lower or upper", "upper")
        if self.knock == "in":
            raise InputError("a rebate has no knock-in", "knock")
        if self.rebate is not None:
            raise InputError(
                "the claim rebate pays 1, and takes no rebate of its own: for another amount, give it a "
                "weight in a Portfolio, or use european with payoff 0",
                "rebate",
            )

    def problem(self, model: Model, spot: Exact) -> Problem:
        return replace(at_maturity(self, model, spot), rebates=(sp.S.One, sp.S.One))


class _Capped(_Struck):
    """An option that is exercised at once on its cap. Its other barrier knocks it out, with any rebate."""

    pays_at_barrier = True
    _option: ClassVar[type[Call | Put]]
    _side: ClassVar[int]

    def __post_init__(self) -> None:
        super().__post_init__()
        (other, cap), kind = ("lower", "upper")[:: self._side], f"a capped {self._option.name}"
        if getattr(self, cap) is None or at_most(self._gain(), 0):
            where = "above" if self._side > 0 else "below"
            raise InputError(f"{kind} needs {cap}, its cap, {where} the strike", cap)
        if self.knock == "in":
            raise InputError(f"{kind} has no knock-in", "knock")
        if self.rebate is not None and getattr(self, other) is None:
            raise InputError(f"rebate needs {other}: at {cap}, {kind} is exercised", "rebate")

    def _gain(self) -> Exact:
        return self.upper - self.strike if self._side > 0 else self.strike - self.lower

    def problem(self, model: Model, spot: Exact) -> Problem:
        below, above = (self.rebate or sp.S.Zero, self._gain())[:: self._side]
        return replace(self.restated_as(self._option).problem(model, spot), rebates=(below, above))


class CappedCall(_Capped):
    """Pays upper - strike on hitting upper, and else the call. `lower` knocks it out."""

    name = "capped-call"
    _option, _side = Call, 1


class CappedPut(_Capped):
    """Pays strike - lower on hitting lower, and else the put. `upper` knocks it out."""

    name = "capped-put"
    _option, _side = Put, -1
