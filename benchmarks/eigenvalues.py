"""Linetsky's thousand zeros, against mpmath's Whittaker function and root finder."""

from collections.abc import Iterator

import mpmath as mp

import specfin as sf
from benchmarks.harness import Row, seconds

NU, UPPER, COUNT, DIGITS = 3, 1, 1000, 200
SAMPLE = range(50, COUNT, 100)


def stock_zero(guess: float) -> mp.mpf:
    """The zero p of Linetsky (2001), (50), next to a guess. The eigenvalue is (nu² + p²) / 2."""
    with mp.workdps(DIGITS):
        index, argument = mp.mpf(1 - NU) / 2, mp.mpf(1) / (2 * UPPER)

        def levelled(p: mp.mpf) -> mp.mpf:
            return mp.whitw(index, mp.mpc(0, p / 2), argument).real * mp.exp(mp.pi * p / 4)

        return mp.findroot(levelled, (mp.mpf(guess), mp.mpf(guess) + mp.mpf("0.001")), verify=False)


def rows() -> Iterator[Row]:
    found: list[sf.Result] = []

    def ours() -> None:
        found[:] = sf.eigenvalues(sf.Wong(nu=NU), COUNT, upper=UPPER, digits=DIGITS)

    taken, zeros = seconds(ours), {}
    guesses = {n: round((2 * float(found[n]) - NU**2) ** 0.5, 3) for n in SAMPLE}
    sampled = seconds(lambda: zeros.update((n, stock_zero(guess)) for n, guess in guesses.items()))
    with mp.workdps(DIGITS):
        assert all(mp.almosteq((NU**2 + p**2) / 2, mp.mpf(found[n]), 1e-190) for n, p in zeros.items())
    yield Row(
        f"{COUNT:,} eigenvalues of Wong's diffusion, {DIGITS} digits, index proved",
        taken,
        "100 times stock",
        "stock",
        sampled * COUNT / len(SAMPLE),
        f"stock is timed on {len(SAMPLE)} zeros, from guesses good to 3 decimals",
    )
