"""A Gaussian, lognormal or square-root short rate with no barrier, from its density. It serves in a tail."""

from collections.abc import Mapping

import numpy as np
from mpmath import mp, mpf
from scipy.special import logsumexp, ndtr

from verification.oracles.bromwich import Array
from verification.oracles.contract import ON_BONDS, Contract, Function
from verification.oracles.densities import squared_bessel_density
from verification.oracles.rough import STEADY, AnyRate, gap, on_finer_bonds
from verification.oracles.states import Doubles, kinks_of

_PAID_AT_MATURITY = ("call", "put", "digital-call", "digital-put", "european", "survival", "density")


def by_density(case: Mapping[str, object]) -> mpf | None:
    """None for another model or claim."""
    c = Contract(case)
    if c.model == "shadow-rate" and c.claim in ("survival", "density") and not case.get("discounted"):
        c = c.but(model="vasicek")
    is_paid_then = c.claim in _PAID_AT_MATURITY or c.claim in (*ON_BONDS, "caplet")
    is_plain = c.lower is None and c.upper is None and "dates" not in c.case and is_paid_then
    is_law = c.claim in ("survival", "density")
    if not is_plain or " until " in str(c.case.get("sigma")):
        return None
    if c.model in ("shadow-rate", "black-karasinski") and not is_law:
        return _along_bridges(case) if c.tenor is None else on_finer_bonds(_along_bridges, case, STEADY)
    if c.model not in ("vasicek", "cir"):
        return None
    is_discounted = not is_law or bool(c.case.get("discounted"))
    density, mean, spread = (_gaussian if c.model == "vasicek" else _square_root)(c, is_discounted)
    a, b = c.affine_bond(c.maturity) if is_discounted else (1, 0)
    if c.claim == "density":
        return a * mp.exp(-b * c.spot) * density(c.point)
    low, high = 0 if c.model == "cir" else -mp.inf, mp.inf
    if is_law:
        low, high = (
            c.number(c.case[t]) if t in c.case else far for t, far in (("above", low), ("below", high))
        )
    marks = {mean + n * spread for n in (-8, -2, 2, 8)}
    for kink in (
        mpf(x)
        for x in (*kinks_of(Doubles(case)), low, high)
        if mp.isfinite(x) and (x > 0 or c.model != "cir")
    ):
        fold = 1 / (abs(mp.diff(lambda y: mp.log(density(y)), kink)) + 1 / spread)
        marks |= {kink + n * fold for n in (-30, -5, 0, 5, 30)}
    points = sorted({low, high, *(x for x in marks if low < x < high)})
    # The rule's tolerance is absolute.
    top = max(density(x) * (1 if is_law else abs(c.pays(x))) for x in points[1:-1])
    total = mp.quad(lambda y: density(y) * (1 if is_law else c.pays(y)) / top, points) if top else 0
    return a * mp.exp(-b * c.spot) * top * total


def _along_bridges(case: Mapping[str, object]) -> mpf | None:
    """The rate is a function of a Gaussian state, and each end is discounted at the mean rate of its bridge.

    That leaves out about half the variance of the rate's integral, so it is None unless that is slight.
    """
    c = (Doubles if case.get("tenor") is None else AnyRate)(case)
    is_log = c.model == "black-karasinski"
    place, level = (np.log, np.exp) if is_log else (np.asarray, np.asarray)
    rest, start, whole = place(c.theta), place(c.spot) - place(c.theta), -np.expm1(-2 * c.kappa * c.maturity)
    mean, spread = start * np.exp(-c.kappa * c.maturity), c.sigma * np.sqrt(whole / (2 * c.kappa))
    marks = [mean + spread * np.arange(-12, 13)]
    for kink in (place(x) - rest for x in kinks_of(c)):
        marks.append(kink + np.arange(-40, 41) / (abs(kink - mean) / spread**2 + 1 / spread))
    (ends, weights), (times, lengths) = (
        _rule(np.unique(np.concatenate(marks)), 6),
        _rule(np.array([0, c.maturity]), 200),
    )
    early, late = (-np.expm1(-2 * c.kappa * t) for t in (times, c.maturity - times))
    middle = (
        start * np.exp(-c.kappa * times) * late
        + ends[:, None] * np.exp(c.kappa * (times - c.maturity)) * early
    )
    middle, deviation = rest + middle / whole, spread * np.sqrt(early * late) / whole
    with np.errstate(all="ignore"):
        if is_log:
            rates = slopes = np.exp(middle + deviation**2 / 2)
        else:
            slopes, z = np.ones_like(middle), middle / deviation
            rates = middle * ndtr(z) + deviation * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        paid = weights * c.pays(level(rest + ends)) / (spread * np.sqrt(2 * np.pi))
        logs = np.log(abs(paid)) - ((ends - mean) / spread) ** 2 / 2 - rates @ lengths
        # The second has the most that the variance is likely to add.
        logs = (own[paid > 0] for own in (logs, logs + (slopes * deviation @ lengths) ** 2 / 2))
        low, high = (
            (mp.exp(logsumexp(own)) for own in logs) if paid.min() >= 0 < paid.max() else (mp.nan,) * 2
        )
    return low if gap(low, high) < STEADY else None


def _rule(edges: Array, count: int) -> tuple[Array, Array]:
    """Gauss's, on each panel."""
    (roots, weights), halves = np.polynomial.legendre.leggauss(count), np.diff(edges)[:, None] / 2
    return (np.array(edges[:-1])[:, None] + halves * (1 + roots)).ravel(), (halves * weights).ravel()


def _gaussian(c: Contract, is_discounted: bool) -> tuple[Function, mpf, mpf]:
    """The density, its mean and its deviation. Discounting moves the mean by the covariance with ∫ r."""
    settled = -mp.expm1(-c.kappa * c.maturity)
    mean = c.spot + (c.theta - c.spot) * settled - is_discounted * (c.sigma * settled / c.kappa) ** 2 / 2
    spread = c.sigma * mp.sqrt(-mp.expm1(-2 * c.kappa * c.maturity) / (2 * c.kappa))
    return lambda y: mp.npdf(y, mean, spread), mean, spread


def _square_root(c: Contract, is_discounted: bool) -> tuple[Function, mpf, mpf]:
    """The same: a squared Bessel process, under the forward measure if it is discounted."""
    gamma = mp.sqrt(c.kappa**2 + 2 * is_discounted * c.sigma**2)
    rho = 2 * gamma / (c.sigma**2 * mp.expm1(gamma * c.maturity))
    time = 1 / (2 * (rho + (c.kappa + gamma) / c.sigma**2))
    start, dimension = (
        (2 * rho * time) ** 2 * c.spot * mp.exp(gamma * c.maturity),
        4 * c.kappa * c.theta / c.sigma**2,
    )
    mean, spread = start + dimension * time, mp.sqrt(4 * start * time + 2 * dimension * time**2)
    return lambda y: squared_bessel_density(dimension, False, time, start, y), mean, spread
