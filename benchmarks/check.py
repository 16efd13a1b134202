"""The time that `sf.check` takes over a Whittaker recurrence."""

from collections.abc import Iterator

import mpmath
import sympy as sp
from sympy.core.cache import clear_cache

import specfin as sf
from benchmarks.harness import Row, seconds
from specfin.identities.sampling import Range, sample
from specfin.symbolic.compiler import compile_function

DIGITS = 100


def rows() -> Iterator[Row]:
    k, m, z = sp.symbols("k m z")
    ranges = {k: (-2, 2), m: (0, 2), z: ("1/10", 10)}

    def sides(w, k, m, z):  # DLMF 13.15.11
        return w(k + 1, m, z) + (2 * k - z) * w(k, m, z), (m**2 - (2 * k - 1) ** 2 / 4) * w(k - 1, m, z)

    def with_specfin() -> None:
        clear_cache()
        compile_function.cache_clear()
        assert sf.check(*sides(sf.WhittakerW, k, m, z), ranges, digits=DIGITS).verdict == "proved"

    points = sample([Range.read(symbol, ends, whole=False) for symbol, ends in ranges.items()], [])

    def with_mpmath() -> None:
        with mpmath.workdps(DIGITS + 20):
            for point in points:
                sides(lambda *args: mpmath.whitw(*args, zeroprec=1000), *map(mpmath.mpmathify, point))

    yield Row(
        f"check a Whittaker recurrence to {DIGITS} digits",
        seconds(with_specfin),
        "within 2 s",
        "mpmath at the same points, with no bound and no proof",
        seconds(with_mpmath),
        f"{len(points)} points",
    )
