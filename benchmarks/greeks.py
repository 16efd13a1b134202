"""The price with its three Greeks, beside the price alone."""

from collections.abc import Iterator
from functools import partial

import specfin as sf
from benchmarks.harness import Row, seconds

GBM = sf.GBM(r="0.05", q="0.02", sigma="0.25")
CEV = sf.CEV(r="0.1", beta=-4, sigma="0.25", at=100)
CIR = sf.CIR(kappa="0.2", theta="0.07", sigma="0.1")
CORRIDOR = sf.Call(strike=100, maturity="1/12", lower=90, upper=120)

CASES = {
    "CEV double-barrier call": (CEV, CORRIDOR, 100),
    "the same at 100 digits": (CEV, CORRIDOR, 100, 100),
    "the same by the series": (CEV, CORRIDOR, 100, 30, "spectral"),
    "CEV call by Cox's formula": (CEV, sf.Call(strike=100, maturity=1), 100),
    "GBM double-barrier call by images": (GBM, CORRIDOR, 100),
    "GBM double-barrier call by the contour": (GBM, CORRIDOR, 100, 30, "laplace"),
    "Asian call": (sf.GBM(r="0.05", sigma="0.5"), sf.AsianCall(strike=2, maturity=1), 2),
    "CIR knock-out bond": (CIR, sf.Bond(maturity=1, lower="0.02", upper="0.11"), "0.06"),
    "custom double-barrier call": (sf.Diffusion("1 - x", "sqrt(1 + x^2)", "5%"), sf.Call(1, 1, 0, 2), 1),
    "perpetual CEV put": (
        sf.CEV(r="0.06", q="0.05", beta=-1, sigma="0.2", at=100),
        sf.PerpetualPut(100),
        100,
    ),
    "minimal market rebate": (sf.MinimalMarket(alpha=1, eta="0.05", r="0.04"), sf.Rebate(10, upper=50), 30),
}


def rows() -> Iterator[Row]:
    for name, case in CASES.items():
        alone = seconds(partial(sf.price, *case))
        yield Row(
            f"Greeks: {name}",
            seconds(partial(sf.greeks, *case)),
            "at most twice the price",
            "the price",
            alone,
        )
