"""Limits. Each is read off a sequence that has settled, so its radius is an estimate."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import sympy as sp
from flint import acb, arb, ctx

from specfin.claims.base import Call, Put
from specfin.claims.step import StepCall
from specfin.identities.catalogue.entry import (
    DAVYDOV_LINETSKY,
    LEWIS,
    STATED,
    Assumption,
    Identity,
    Sides,
    settled,
)
from specfin.identities.subject import Subject
from specfin.models.capabilities import Lognormal
from specfin.models.family import End
from specfin.numbers import decide
from specfin.numbers.exact import Exact
from specfin.numbers.loop import sharp
from specfin.solutions.domain import Domain, Systems
from specfin.transforms.kernel import GreenKernel

_FURTHEST = 2**18  # halvings of the distance to an end


def _towards(subject: Subject, end: End) -> Iterator[Exact]:
    """Points that approach an end ever faster."""
    point = end.point
    start, halvings = subject.lower if end is subject.family.left else subject.upper, 1
    while halvings < _FURTHEST:
        yield (
            point + (start - point) / 2**halvings
            if decide.is_finite(point)
            else start + (start - subject.spot) * 2**halvings
        )
        halvings += 1 + halvings // 4


def _far_barriers(subject: Subject) -> Iterator[Sides]:
    """It shows that psi and phi are the right solutions for their ends."""

    def green(domain: Domain) -> acb:
        return sharp(lambda: Systems(subject.node)[GreenKernel(domain, subject.spot, subject.point)])

    def cut_at(point: Exact, name: str, end: End) -> Domain:
        lower, upper = (point, None) if name == "lower" else (None, point)
        if end.admits_start:
            return Domain(subject.model, lower, upper, (name,))
        return Domain(subject.model, lower, upper)

    for name, end in (("lower", subject.family.left), ("upper", subject.family.right)):
        limit = settled(green(cut_at(point, name, end)) for point in _towards(subject, end))
        yield Sides(f"the {name} barrier", limit, green(subject.whole), certified=False)


def _end_values(subject: Subject) -> Iterator[Sides]:
    family, solutions = subject.family, subject.whole.solutions
    system = solutions.at(subject.node)
    for end, solution in ((family.left, system.left), (family.right, system.right)):
        if not end.is_open:
            points = _towards(subject, end)
            limit = settled(
                solution(p, 1) / solutions.scale(p) if end.absorbs else solution(p) for p in points
            )
            yield Sides(f"at {end.point}", limit, solution(end.point), certified=False)


def _tiny() -> list[Exact]:
    return [sp.Rational(1, 10 ** (ctx.prec * 3 // 10 + n)) for n in (0, 1)]


def _nearly_lognormal(subject: Subject) -> tuple[Iterator[Subject], Subject]:
    """The subject as its model's vanishing parameter falls, and in the limit."""

    def at(size: Exact) -> Subject:
        model = subject.model.capabilities.nearly_lognormal(size, subject.spot, subject.time)
        return replace(subject, model=model)

    return map(at, _tiny()), at(sp.S.Zero)


def _vanishing_beta(subject: Subject) -> Iterator[Sides]:
    nearby, limit = _nearly_lognormal(subject)
    prices = (near.price(Call, "laplace", subject.time, **subject.both) for near in nearby)
    lognormal = limit.price(Call, "auto", subject.time, **subject.both)
    yield Sides("a double-barrier call", settled(prices), lognormal, certified=False)


def _vanishing_dividend(subject: Subject) -> Iterator[Sides]:
    nearby, limit = _nearly_lognormal(subject)
    prices = (near.price(Put, "laplace", subject.time) for near in nearby)
    lognormal = limit.price(Put, "closed-form", subject.time)
    yield Sides("a put", settled(prices), lognormal, certified=False)


def _extreme_decay(subject: Subject) -> Iterator[Sides]:
    """The price is a series in a small decay, and in 1 / √decay for a large one. Each is extrapolated."""
    time, level, step = subject.time, {"lower": subject.lower}, sp.Rational(1, 10**9)

    def extrapolated(power: int, order: int) -> arb:
        decays = ((k * step) ** power / time for k in range(1, order + 1))
        prices = (subject.price(StepCall, "laplace", time, decay=decay, **level) for decay in decays)
        return -sum((-1) ** k * math.comb(order, k) * price for k, price in enumerate(prices, 1))

    for case, power, barrier in (("no decay", 1, {}), ("infinite decay", -2, level)):
        limit = settled(extrapolated(power, order) for order in range(1, ctx.prec // 16 + 3))
        yield Sides(case, limit, subject.price(Call, "closed-form", time, **barrier), certified=False)


def _has_an_end(subject: Subject) -> bool:
    return not (subject.family.left.is_open and subject.family.right.is_open)


IDENTITIES = (
    Identity(
        "limit-barriers",
        "as a barrier goes to the end of the state space, G_s tends to that with no barrier",
        f"{DAVYDOV_LINETSKY}, section 2.2",
        _far_barriers,
        open=True,
    ),
    Identity(
        "limit-ends",
        "psi and phi have their stated limits at the ends",
        f"{DAVYDOV_LINETSKY}, section 2.2",
        _end_values,
        (STATED, Assumption("an end that is not natural", _has_an_end)),
    ),
    Identity(
        "limit-beta",
        "as beta goes to 0, the price tends to the lognormal one",
        f"{DAVYDOV_LINETSKY}, section 3",
        _vanishing_beta,
        (Assumption("the CEV model", lambda subject: subject.model.capabilities.vanishing == "beta"),),
    ),
    Identity(
        "limit-dividend",
        "as the dividend goes to 0, the price tends to Black and Scholes's",
        f"{LEWIS}, section 2",
        _vanishing_dividend,
        (
            Assumption(
                "the cash-dividend model", lambda subject: subject.model.capabilities.vanishing == "dividend"
            ),
        ),
    ),
    Identity(
        "limit-decay",
        "a step option tends to the plain one as its decay goes to 0, and to the knock-out as it grows",
        f"{DAVYDOV_LINETSKY}, section 6",
        _extreme_decay,
        (
            Assumption(
                "the lognormal model", lambda subject: isinstance(subject.model.capabilities.law, Lognormal)
            ),
        ),
        open=True,
    ),
)
