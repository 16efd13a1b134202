"""What a worker does: price a group of cases that share a model and a spot."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

from specfin.cases.flat import parse
from specfin.numbers.errors import InputError, PrecisionError
from specfin.numbers.exact import Number
from specfin.numbers.result import Result
from specfin.pricing.price import price, prices


@dataclass(frozen=True)
class Request:
    """A flat case, its `digits` among its terms, and how to price it."""

    case: dict[str, str]
    method: str
    budget: Number | None


@dataclass(frozen=True)
class Outcome:
    """A price as text. With an `error`, it is the best ball found, if any; `term` is the term at fault."""

    value: str | None = None
    radius: str | None = None
    certified: bool = False
    method: str | None = None
    digits: int = 0
    error: str | None = None
    term: str | None = None

    @classmethod
    def of(cls, found: Result | Exception) -> Outcome:
        if isinstance(found, Result):
            return cls(found.value, found.radius, found.certified, found.method, found.digits)
        if isinstance(found, InputError):
            return cls(error=headline(found), term=found.term)
        if isinstance(found, PrecisionError):
            return replace(cls() if found.best is None else cls.of(found.best), error=str(found))
        return cls(error=f"a fault in specfin, please report it: {found!r}")


def headline(error: Exception) -> str:
    """A message in one line. A formula's error has two more, which only point at the place it names."""
    return str(error).partition("\n")[0]


def price_group(requests: list[Request]) -> list[Outcome]:
    """The requests differ only in their claims. No failure of one reaches another."""
    outcomes, claims = {}, {}
    for index, request in enumerate(requests):
        try:
            case = parse(request.case)
            claims[index] = case.claim
        except Exception as error:
            outcomes[index] = Outcome.of(error)
    if len(claims) > 1:
        with suppress(Exception):  # the claim at fault shows itself below
            results = prices(
                case.model,
                list(claims.values()),
                case.spot,
                digits=case.digits,
                method=request.method,
                budget=request.budget,
            )
            outcomes |= dict(zip(claims, map(Outcome.of, results), strict=True))
    for index in claims.keys() - outcomes.keys():
        try:
            result = price(
                case.model,
                claims[index],
                case.spot,
                digits=case.digits,
                method=request.method,
                budget=request.budget,
            )
            outcomes[index] = Outcome.of(result)
        except Exception as error:
            outcomes[index] = Outcome.of(error)
    return [outcomes[index] for index in range(len(requests))]
