"""The user's own diffusion: eigenvalues against shooting with mpmath, and double-barrier prices."""

from collections.abc import Iterator

import mpmath
import sympy as sp

import specfin as sf
from benchmarks.harness import Row, seconds

DIGITS = 30
COUNT = 10
Q = 5


def mathieu() -> list[sf.Result]:
    model = sf.Diffusion(drift=0, vol="sqrt(2)", rate=f"{2 * Q} * cos(2 * x)")
    return sf.eigenvalues(model, count=COUNT, lower=0, upper=sp.pi, digits=DIGITS)


def shoot(guess: float) -> mpmath.mpf:
    """The secant method on u(π), from a guess that is given two decimals for free."""

    def miss(eigenvalue: mpmath.mpf) -> mpmath.mpf:
        def slopes(x: mpmath.mpf, u: list[mpmath.mpf]) -> list[mpmath.mpf]:
            return [u[1], (2 * Q * mpmath.cos(2 * x) - eigenvalue) * u[0]]

        return mpmath.odefun(slopes, 0, [0, 1])(mpmath.pi)[0]

    with mpmath.workdps(DIGITS + 2):
        old, new = mpmath.mpf(guess), mpmath.mpf(guess) + 0.01
        old_miss = miss(old)
        # The secant's order is 1.6, so a step this short leaves an error below the digits asked for.
        while abs(new - old) > mpmath.mpf(10) ** (-DIGITS * 2 // 3):
            new_miss = miss(new)
            old, new, old_miss = new, new - new_miss * (new - old) / (new_miss - old_miss), new_miss
        return new


def rows() -> Iterator[Row]:
    ours, shot = mathieu(), []
    baseline = seconds(lambda: shot.extend(shoot(round(float(value), 2)) for value in ours), repeats=1)
    with mpmath.workdps(2 * DIGITS):
        gap = max(abs(root / mpmath.mpf(value) - 1) for root, value in zip(shot, ours, strict=True))
    yield Row(
        f"{COUNT} Mathieu eigenvalues, {DIGITS} digits",
        seconds(mathieu),
        "5 s, and 20 times the baseline",
        "shooting with mpmath.odefun",
        baseline,
        f"they agree to {mpmath.nstr(gap, 1)}",
    )
    claim = sf.Call(strike=100, maturity="1/2", lower=80, upper=130)
    for kind, vol in (("power", "2.5 * sqrt(x)"), ("exponential", "x * (0.2 + 0.1 * exp(-x / 100))")):
        yield Row(
            f"custom double-barrier call, {kind} vol, {DIGITS} digits",
            seconds(lambda vol=vol: sf.price(sf.Diffusion("0.05 * x", vol, "0.05"), claim, 100, DIGITS)),
            "3 s",
        )
