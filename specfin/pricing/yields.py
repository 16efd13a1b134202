"""Yield curves."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import cast

import sympy as sp
from flint import arb, ctx

from specfin.claims.base import Bond
from specfin.claims.problem import Problem, check_state
from specfin.models.base import Model
from specfin.models.boundaries import has_flat_rate, rate_at_end
from specfin.models.feller import SIDES
from specfin.numbers.decide import equal, less
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact, Number, ball, exact
from specfin.numbers.lazy_sum import LazySum
from specfin.numbers.lists import Rows
from specfin.numbers.loop import GUARD_BITS, Enclosure, job, log2
from specfin.numbers.result import Result
from specfin.numbers.resuming import resumable
from specfin.numbers.substitution import substitute
from specfin.pricing.forms import price_of
from specfin.pricing.methods import check_method
from specfin.pricing.plan import solve_each
from specfin.pricing.price import check_model, reduce
from specfin.solutions.domain import Domain
from specfin.spectrum.eigenvalues import eigenvalues_of
from specfin.symbolic.symbols import x
from specfin.transforms.sources.tail import square_integrable


@resumable
def yield_curve(
    model: Model,
    maturities: Iterable[Number],
    spot: Number,
    digits: int = 30,
    method: str = "auto",
    *,
    budget: Number | None = None,
) -> list[Result]:
    """The continuously compounded yields -log(bond) / maturity, which share their nodes or eigenvalues.

    Maturity 0 gives the short rate, and `inf` the long yield. In the minimal market model a maturity is a
    date, and the yield is over the time left to it. `spot` may be a list, with one for each maturity.

    >>> import specfin as sf
    >>> model = sf.MertonRate(a="0.15", b=2, sigma="0.25")
    >>> [str(y) for y in sf.yield_curve(model, [0, 10, "inf"], spot="3%", digits=4)]
    ['0.03000', '0.04023', '0.05156']
    """
    check_method(method)
    if isinstance(maturities, str | bytes) or not isinstance(maturities, Iterable):
        raise InputError(f"maturities must be a list of numbers, not {shorten(maturities)}", "maturities")

    def read(maturity: Number, spot: Number) -> tuple[Bond, Exact]:
        check_state(model, spot := exact(spot, "spot"), "spot")
        return Bond(maturity=maturity), spot

    with job(digits, budget) as digits:
        check_model(model)
        cases = Rows(maturities=list(maturities), spot=spot).map(read)
        today = change.time if (change := model.capabilities.time_change) else sp.S.Zero
        results: dict[tuple[Bond, Exact], Result] = {}
        pending: list[tuple[Bond, Exact]] = []
        for bond, start in dict.fromkeys(cases):
            if bond.maturity == sp.oo and (level := _lowest_level(model)) is not None:
                results[bond, start] = level.solve(digits, method)
            elif (value := _exact_yield(model, bond.maturity, start)) is not None:
                results[bond, start] = LazySum(value).solve(digits, method)
            else:
                pending.append((bond, start))

        def as_yield(i: int, price: Enclosure) -> Enclosure:
            return replace(price, ball=-price.ball.log() / ball(pending[i][0].maturity - today))

        forms = [price_of(cast(Problem, reduce(model, *case))) for case in pending]
        results.update(zip(pending, solve_each(forms, digits, method, as_yield), strict=True))
        return [results[case] for case in cases]


def _exact_yield(model: Model, maturity: Exact, spot: Exact) -> Exact | None:
    if change := model.capabilities.time_change:
        # Its bond is exp(-r (T - t)) (1 - exp(-X / (2 clock))), and the clock grows at the rate eta.
        reduce(model, Bond(maturity=maturity), spot)  # it checks the spot and the date
        return change.r if equal(maturity, change.time) else {sp.oo: change.r + change.eta}.get(maturity)
    family = model.family
    discount, killing = model.substitute(family.discount), model.substitute(family.killing)
    ends = family.left, family.right
    if model.capabilities.default:
        return discount
    for side, end in zip(SIDES, ends, strict=True):
        if end.absorbs and equal(end.point, spot):
            return discount + rate_at_end(model, side)
    if maturity == 0 or has_flat_rate(model):
        return discount + substitute(killing, {x: spot})
    return discount + _long_yield(model) if maturity == sp.oo else None


def _lowest_level(model: Model) -> LazySum | None:
    """The long yield of a short rate whose eigenvalues have no formula."""
    family, law = model.family, model.capabilities.without_killing()
    if family.eigenvalue is not None or law in (None, model) or law.family.eigenvalue is None:
        return None
    # An eigenvalue 0 of the undiscounted law has a constant eigenfunction, so the speed measure is finite.
    settles = law.family.eigenvalue(0) == 0 and less(0, law.substitute(law.family.bound_states))
    if not (settles and (found := eigenvalues_of(Domain(model))).has(1)):
        return None

    def compute() -> arb:
        found.extend(1)
        return found.sharpen(0, max(log2(found.balls[0]), -4 * ctx.prec) - ctx.prec + GUARD_BITS / 2)

    return LazySum.of(compute, "spectral") + LazySum(model.substitute(family.discount))


def _long_yield(model: Model) -> Exact:
    """The lowest point of the spectrum, if the speed measure is finite: Lewis (1998), section 3.2."""
    family = model.family
    ends = (family.left, -1), (family.right, 1)
    if Domain(model).reaches_ends and all(
        not end.absorbs and square_integrable(model, sp.S.One, end.point, side) for end, side in ends
    ):
        if family.eigenvalue is not None:
            bound = less(0, model.substitute(family.bound_states))
            return model.substitute(family.eigenvalue(0) if bound else family.continuum)
    elif model.capabilities.sinking_slope is not None:
        return sp.S.Zero
    raise InputError(
        "the long yield needs a model that has an equilibrium and states its eigenvalues",
        "maturities",
    )
