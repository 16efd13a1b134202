"""Parameter derivatives against `mpmath.diff`, and U against Arb's own at large parameters."""

from collections.abc import Iterator
from functools import partial

import mpmath
from flint import acb, fmpq

import specfin as sf
from benchmarks.harness import Row, seconds
from specfin.numbers.loop import sharp
from specfin.special import kernels


def mpmath_slope(k: str, m: str, z: str) -> None:
    with mpmath.workdps(300):
        mpmath.diff(lambda t: mpmath.whitw(t, mpmath.mpmathify(m), mpmath.mpmathify(z)), mpmath.mpmathify(k))


def rows() -> Iterator[Row]:
    for k, m, z in [("2.3", "0.125", "1.7"), ("-7.3", "0.3", "25"), ("2.3", "0.5", "1.7")]:
        yield Row(
            f"dW/dk at k = {k}, m = {m}, z = {z}, 300 digits",
            seconds(partial(sf.special.whittaker_w, k, m, z, dk=1, digits=300)),
            "20 times mpmath.diff",
            "mpmath.diff",
            seconds(partial(mpmath_slope, k, m, z)),
        )
    a, b, z = acb(1000, 1000), fmpq(51, 2), acb(1000)
    yield Row(
        "U(1000 + 1000i, 25.5, 1000), 30 digits",
        seconds(lambda: sharp(lambda: kernels.kummer_u(a, b, z), 100)),
        "no slower than Arb's own",
        "acb.hypgeom_u",
        seconds(lambda: sharp(lambda: z.hypgeom_u(a, b), 100)),
    )
