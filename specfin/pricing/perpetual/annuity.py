"""What 1 a year is worth, until the process is killed or stopped."""

from __future__ import annotations

import sympy as sp
from flint import acb

from specfin.claims.problem import Problem
from specfin.numbers.decide import equal, less
from specfin.numbers.exact import ball
from specfin.numbers.lazy_sum import LazySum
from specfin.pricing.perpetual.lifetime import Lifetime
from specfin.solutions.domain import Domain, Systems
from specfin.spectrum.ends import attracts, require_unreached
from specfin.transforms.longrun import Divergent, exit_transform, exits, mean_exit_time, side_of_spectrum
from specfin.transforms.payoff import resolvent


def perpetual_annuity(bond: Problem, order: int) -> LazySum:
    """The integral over all maturities of a claim that pays 1, or with `order` 1, its slope in the spot."""
    domain, spot, rate = Domain(bond.model, bond.lower, bond.upper), bond.spot, bond.rate
    require_unreached(domain, "a stream without a maturity")
    if domain.family.killing == 0 and equal(rate, 0):
        return mean_exit_time(domain, spot, order)
    # The spectrum does not see paths that drift away for good, and a negative rate makes those count.
    staying = (end for end in (domain.left, domain.right) if not end.absorbs)
    escapes = domain.family.killing == 0 and less(rate, 0) and any(attracts(domain, end) for end in staying)
    # On the edge of a continuum the transform of the time to an exit may still be finite.
    least = 0 if domain.family.killing == 0 and exits(domain) else 1
    if escapes or side_of_spectrum(domain, rate) < least:
        raise Divergent("the price grows without bound with the maturity", "maturity")
    if domain.family.killing == 0:
        stopped = sum(
            (exit_transform(domain, spot, point, rate, order) for point in exits(domain)), LazySum()
        )
        return (LazySum(sp.Integer(1 - order)) + stopped * -1) * (1 / rate)
    if None not in (bond.lower, bond.upper):
        transform = resolvent(domain, bond.payoff, spot, order)
        return LazySum.of(lambda: transform.value(Systems(acb(ball(rate)))).real)
    lifetime = Lifetime(bond.model)
    total = LazySum.of(lambda: lifetime(ball(spot), order))
    if (barrier := bond.lower or bond.upper) is None:
        return total
    return total + exit_transform(domain, spot, barrier, rate, order).times(lambda: -lifetime(ball(barrier)))
