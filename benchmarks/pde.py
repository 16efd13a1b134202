"""Time against correct digits: Davydov and Linetsky's Table 7 case, beside QuantLib's finite differences."""

from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec

from mpmath import mpf

import specfin as sf
from benchmarks.harness import Row, seconds
from paper_tables.davydov_linetsky import BARRIERS, cev
from verification.judge import shared_digits
from verification.oracles.contract import Contract

MATURITIES = ("1/12", "2")
GRIDS = ((200, 100), (1600, 800), (6400, 3200))  # steps in the price, and in time


def rows() -> Iterator[Row]:
    """On each grid, specfin is asked for one digit more than the grid gets right."""
    for maturity in MATURITIES:
        case = cev("-4", "call", maturity, **BARRIERS["double"])
        job, truth = f"CEV double-barrier call, T = {maturity}", mpf(sf.evaluate(case, 30))
        for points, steps in GRIDS if find_spec("QuantLib") else ():
            from verification.quantlib import local_volatility

            solve = partial(local_volatility, Contract(case), points, steps)
            correct = shared_digits(truth, mpf(solve()))
            yield Row(
                f"{job}, {correct + 1} digits",
                seconds(partial(sf.evaluate, case, correct + 1)),
                "none",
                f"QuantLib's Crank-Nicolson, {points} by {steps}",
                seconds(solve),
                f"the grid gets {correct} digits right",
            )
        yield Row(
            f"{job}, 30 digits", seconds(partial(sf.evaluate, case, 30)), "none", note="beyond any grid"
        )
