"""Rebates in the minimal market model, against the formulas of Hulley and Platen (2008) in mpmath."""

from collections.abc import Callable, Iterator
from functools import partial

import mpmath as mp

import specfin as sf
from benchmarks.harness import Row, seconds

DIGITS = 30
SPOT, LEVEL, MATURITY = 30, 50, 10


def stieltjes(shift: mp.mpc) -> mp.mpc:
    """The integral in (30) and (33) with its factor, at alpha = 1, eta = 0.05 and r = 0.04."""
    rho, rate = mp.mpf(4) / 5, mp.mpf(1) / 5

    def integrand(v: mp.mpf) -> mp.mpc:  # s = v^(1 / rho) takes away the singularity at 0
        s = v ** (1 / rho)
        root = mp.sqrt(2 * (shift + rate * s))
        return mp.exp(-s) * mp.besseli(1, root * mp.sqrt(SPOT)) / mp.besseli(1, root * mp.sqrt(LEVEL))

    return mp.sqrt(mp.mpf(SPOT) / LEVEL) / mp.gamma(rho + 1) * mp.quad(integrand, [0, 5, 35])


def mpmath_perpetual() -> mp.mpf:
    return stieltjes(mp.mpf(0))


def mpmath_finite() -> mp.mpf:
    clock = 5 * mp.expm1(mp.mpf(MATURITY) / 20)
    return mp.invertlaplace(lambda beta: stieltjes(beta) / beta, clock, method="talbot")


def row(job: str, maturity: object, target: str, baseline: Callable[[], mp.mpf]) -> Row:
    model = sf.MinimalMarket(alpha=1, eta="0.05", r="0.04")
    price = partial(sf.price, model, sf.Rebate(maturity=maturity, upper=LEVEL), SPOT, digits=DIGITS)
    found = []
    with mp.workdps(DIGITS):
        theirs = seconds(lambda: found.append(baseline()))
        agreed = -mp.log10(abs(found[0] / mp.mpf(price()) - 1) + mp.mpf(10) ** -DIGITS)
    return Row(job, seconds(price), target, "plain mpmath", theirs, f"mpmath has {int(agreed)} digits right")


def rows() -> Iterator[Row]:
    yield row("Minimal market perpetual rebate, 30 digits", "inf", "10 times mpmath", mpmath_perpetual)
    yield row(
        "Minimal market rebate, 10 years, 30 digits", MATURITY, "5 s, and 10 times mpmath", mpmath_finite
    )
