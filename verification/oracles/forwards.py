"""A forward that is far smaller than its call and its put, under a linear drift and a constant rate.

With no ends it is a formula. By Dynkin's identity, each end takes off what that formula is worth there.
"""

import math
from fractions import Fraction

import numpy as np
from mpmath import mp

from verification.oracles.bromwich import Array, Inverter, LogTransform
from verification.oracles.cells import log_sum, resolvent, sides
from verification.oracles.contract import Contract, number
from verification.oracles.states import Refinements, chart_of, grids, process_of

_LINEAR = ("gbm", "cev", "cash-dividend", "bachelier", "besq", "wong", "jacobi")
_REMOTE, _FURTHEST = 15, 280  # e-folds of the volatility, and of the state


class _Fractions(Contract):
    library = math
    number = staticmethod(lambda given: Fraction(str(given)))


def is_linear(c: Contract) -> bool:
    return c.claim == "forward" and c.model in _LINEAR and not c.rebate


def linear_forward(c: Contract) -> Refinements:
    """Of a knock-out, from a spot between its barriers."""
    if c.model == "cev" and c.beta > 0 and c.upper is None:  # it loses part of its mean at infinity
        c = c.but(upper=c.spot * math.exp(min(_REMOTE / c.beta, _FURTHEST)))
    exact, process, place = _Fractions(c.case), process_of(c), chart_of(c)[0]
    (low, _, rate), (high, _, _) = (exact.coefficients(Fraction(n, 4)) for n in (1, 2))
    slope = 4 * (high - low)

    def drift(x: Fraction) -> Fraction:
        return 2 * low - high + slope * x

    span = mp.expm1(number(slope) * c.maturity) / number(slope) if slope else c.maturity
    free = (number(exact.spot - exact.strike) + number(drift(exact.spot)) * span) * mp.exp(-rate * c.maturity)
    # On each end the formula, less what is paid there, is an amount and a drift that has acted since.
    ends = [(0, 0) if x is None else (x - exact.strike, drift(x)) for x in (exact.lower, exact.upper)]
    if c.lower is None and process.origin == "absorbing":
        ends[0] = 0, drift(Fraction(0))
    walls = [None if x is None else place(x) for x in (c.lower, c.upper)]
    inverses = {sign: Inverter(c.maturity) for sign in (1, -1)}

    def part(nodes: Array, sign: int) -> float:
        def paid(amount: float, flow: float) -> LogTransform | None:
            def transform(s: Array) -> Array:
                logs = np.log(amount) + 0 * s, np.log(flow) - np.log(s + float(rate - slope))
                return log_sum(np.array(logs[not amount : 1 + bool(flow)])) - np.log(s + float(rate))

            return transform if amount or flow else None

        own = [paid(*(float(max(-sign * term, 0)) for term in end)) for end in ends]
        both = sides(process, nodes, place(c.spot), walls)
        taken = inverses[sign](resolvent(both, own, None)) if any(own) else -np.inf
        return np.logaddexp(taken, float(mp.log(max(sign * free, 0))))

    knots = [place(c.spot), *(wall for wall in walls if wall is not None)]
    for nodes in grids(process, knots, walls, c.maturity):
        yield np.array([part(nodes, 1), part(nodes, -1)])
