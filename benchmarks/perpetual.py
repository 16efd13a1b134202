"""Perpetual CEV options, beside the formulas typed into mpmath."""

from collections.abc import Iterator
from functools import partial

import mpmath as mp

import specfin as sf
from benchmarks.harness import Row, seconds

CASES = [  # side, r, q, beta, sigma
    (1, "0.06", "0.05", "-1", "0.2"),
    (1, "0.06", "0.08", "0.5", "0.2"),
    (-1, "0.06", "0.05", "-0.75", "0.3"),
    (-1, "0.06", "0.06", "-0.5", "0.2"),
]


def plain(side: int, *terms: str, spot: int = 100, strike: int = 100) -> mp.mpf:
    """Davydov and Linetsky's psi and phi, with smooth pasting by `diff` and `findroot`."""
    with mp.workdps(35):
        r, q, beta, sigma = map(mp.mpf, terms)
        mu, m, regular = r - q, 1 / (4 * abs(beta)), side * beta < 0

        def u(price: mp.mpf) -> mp.mpf:
            if mu == 0:
                z = mp.sqrt(2 * r) / (sigma * abs(beta)) * (price / spot) ** -beta
                return mp.sqrt(price) * (mp.besseli if regular else mp.besselk)(2 * m, z)
            z, epsilon = abs(mu / beta) / sigma**2 * (price / spot) ** (-2 * beta), mp.sign(mu * beta)
            k = epsilon * (0.5 + 1 / (4 * beta)) - r / (2 * abs(mu * beta))
            whittaker = mp.whitm if regular else mp.whitw
            return price ** (beta + 0.5) * mp.exp(epsilon * z / 2) * whittaker(k, m, z)

        nu = mu / sigma**2 - 0.5
        power = side * mp.sqrt(nu**2 + 2 * r / sigma**2) - nu
        level = mp.findroot(lambda y: y - strike - u(y) / mp.diff(u, y), strike * power / (power - 1))
        return side * (level - strike) * u(spot) / u(level)


def certified(side: int, r: str, q: str, beta: str, sigma: str) -> sf.Result:
    claim = sf.PerpetualCall(100) if side > 0 else sf.PerpetualPut(100)
    return sf.price(sf.CEV(r=r, q=q, beta=beta, sigma=sigma, at=100), claim, 100)


def rows() -> Iterator[Row]:
    for case in CASES:
        with mp.workdps(35):
            assert mp.almosteq(mp.mpf(certified(*case)), plain(*case), 1e-29)
        yield Row(
            f"perpetual {'call' if case[0] > 0 else 'put'}, r {case[1]}, q {case[2]}, beta {case[3]}",
            seconds(partial(certified, *case)),
            "within 0.2 s; aim at 10 times mpmath",
            "plain mpmath",
            seconds(partial(plain, *case)),
        )
