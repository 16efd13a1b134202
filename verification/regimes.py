"""A model for each regime: every sign, boundary class and kind of spectrum that changes the formulas."""

from itertools import product

import specfin as sf

Regime = tuple[sf.Model, dict[str, object]]  # a model, and where `sf.verify` is to test it

_CEV = [
    sf.CEV(r="0.05", q=q, beta=beta, sigma="0.3", at=100)
    for beta, q in product((-2, "-1/2", 1), ("0.02", "0.05", "0.09"))
]
_MODELS = [
    sf.GBM(r="0.05", q="0.02", sigma="0.3"),
    sf.GBM(r="0.1", sigma="0.2"),
    *_CEV,
    sf.CEV(r="0.05", q="0.02", beta="-1/3", sigma="0.3", at=100),
    sf.CEV(r="0.05", q="0.02", beta="1/3", sigma="0.3", at=100),
    sf.CashDividend(r="0.02", dividend=5, sigma="0.3"),  # bankruptcy is sure
    sf.CashDividend(r="0.05", dividend=5, sigma="0.2"),
    sf.CashDividend(r="0.12", dividend=4, sigma="0.2"),  # bound states
    sf.CIR(kappa="0.2", theta="0.07", sigma="0.1"),
    sf.CIR(kappa="0.2", theta="0.05", sigma="0.1"),  # Kummer's b is an integer
    sf.CIR(kappa="0.2", theta="0.05", sigma="0.2"),  # it reaches 0
    sf.MertonRate(a="0.15", b=2, sigma="0.25"),
    sf.MertonRate(a="0.15", b=2, sigma="0.75"),  # no equilibrium
    *(sf.Wong(nu=nu) for nu in (3, "-0.6", -5)),
    *(sf.SquaredBessel(dimension=dimension) for dimension in (-1, 1, 2, 4)),
    sf.SquaredBessel(dimension=1, origin="killing"),
    sf.MinimalMarket(alpha=1, eta="0.05", r="0.04", time=2),
]
REGIMES: list[Regime] = [
    *((model, {}) for model in _MODELS),
    (sf.Diffusion(drift="(1 - x) / 2", vol="sqrt(1 + x^2) / 2", rate="x^2 / 10"), {"lower": -1, "upper": 2}),
]
