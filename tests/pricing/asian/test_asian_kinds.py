"""Asian options on the geometric mean, and with a floating strike."""

from dataclasses import replace

import numpy as np
import pytest
from mpmath import mp

import specfin as sf
from verification.oracles.averages import geometric_asian
from verification.oracles.contract import Contract

MARKET = {"r": "0.05", "q": "0.02", "sigma": "0.3"}
GBM = sf.GBM(**MARKET)
SEASONED = {"elapsed": "1/2", "average": 95}


@pytest.mark.parametrize("claim", ["asian-call", "asian-put"])
@pytest.mark.parametrize("terms", [{"strike": 105}, {"strike": 105, "weight": 1}, {}, {"weight": "0.3"}])
@pytest.mark.parametrize("past", [{}, SEASONED])
def test_the_geometric_mean_is_an_exchange(claim, terms, past):
    case = (
        {"model": "gbm", "claim": claim, "mean": "geometric", "spot": 100, "maturity": 2}
        | MARKET
        | terms
        | past
    )
    with mp.workdps(35):
        assert mp.almosteq(mp.mpf(sf.evaluate(case)), geometric_asian(Contract(case)), 1e-29)


@pytest.mark.parametrize(("floating", "fixed"), [(sf.AsianCall, sf.AsianPut), (sf.AsianPut, sf.AsianCall)])
@pytest.mark.parametrize("mean", ["arithmetic", "geometric"])
def test_a_new_floating_strike_is_a_fixed_one_with_the_rates_exchanged(floating, fixed, mean):
    """Henderson and Wojakowski (2002)."""
    mirror = sf.GBM(r=GBM.q, q=GBM.r, sigma=GBM.sigma)
    assert str(sf.price(GBM, floating(None, 1, mean=mean), 100)) == str(
        sf.price(mirror, fixed(100, 1, mean=mean), 100)
    )


def test_a_seasoned_floating_strike_by_simulation():
    """The geometric mean is the control."""
    steps = np.random.default_rng(0).normal((0.03 - 0.045) / 64, 0.3 / 8, (40_000, 64))
    logs = np.log(100) + np.cumsum(np.pad(steps, ((0, 0), (1, 0))), axis=1)
    weights, final = np.array([0.5, *[1] * 63, 0.5]) / 64, np.exp(logs[:, -1])
    means = (95 / 2 + np.exp(logs) @ weights) / 1.5, np.exp((np.log(95) / 2 + logs @ weights) / 1.5)
    gaps = np.exp(-0.05) * (np.maximum(final - means[0], 0) - np.maximum(final - means[1], 0))
    arithmetic, geometric = (
        float(sf.price(GBM, sf.AsianCall(maturity=1, mean=mean, **SEASONED), 100, 8))
        for mean in ("arithmetic", "geometric")
    )
    assert abs(arithmetic - geometric - gaps.mean()) < 4 * gaps.std() / 200 < 0.03


@pytest.mark.parametrize("terms", [{}, {"mean": "geometric"}, {"mean": "geometric", "strike": 100}])
def test_greeks_are_differences(terms):
    """As time passes, the spot joins the average."""
    claim = sf.AsianPut(maturity=1, **SEASONED, **terms)

    def value(spot=100, later=0):
        join, part = (mp.log, mp.exp) if "mean" in terms else (mp.mpf, mp.mpf)
        average = part((join(95) / 2 + later * join(100)) / (0.5 + later))
        aged = replace(claim, maturity=1 - later, elapsed=0.5 + later, average=average)
        return mp.mpf(sf.price(GBM, aged, spot, 22))

    found = sf.greeks(GBM, claim, 100, 10)
    with mp.workdps(25):
        h = mp.mpf(2) ** -18
        up, down = value(100 + h), value(100 - h)
        expected = (
            (up - down) / (2 * h),
            (up + down - 2 * value()) / h**2,
            (value(later=h) - value(later=-h)) / (2 * h),
        )
    assert [float(g) for g in (found.delta, found.gamma, found.theta)] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("mean", ["arithmetic", "geometric"])
def test_at_maturity(mean):
    assert sf.price(GBM, sf.AsianCall(maturity=0, mean=mean, **SEASONED), 100).ball == 5
    assert sf.price(GBM, sf.AsianPut(97, 0, mean=mean, **SEASONED), 100).ball == 2
    assert sf.price(GBM, sf.AsianCall(maturity=0, mean=mean), 100).ball == 0


@pytest.mark.parametrize(
    ("terms", "term"),
    [
        ({"mean": "harmonic"}, "mean"),
        ({"mean": ["geometric"]}, "mean"),
        ({"mean": "geometric", "weight": "1/2"}, "weight"),
        ({"mean": "geometric", "elapsed": 1, "average": 0}, "average"),
    ],
)
def test_mistakes_are_named(terms, term):
    with pytest.raises(sf.InputError) as caught:
        sf.AsianCall(100, 1, **terms)
    assert caught.value.term == term


def test_a_seasoned_geometric_mean_takes_times_of_many_digits():
    """Its past is a root of an order near 10^17, which sympy would work out in whole numbers."""
    case = {"model": "gbm", "claim": "asian-call", "mean": "geometric", "spot": 39, "strike": 40} | MARKET
    case |= {"maturity": "0.9342465753424657", "elapsed": "0.0657534246575343", "average": 44}
    expected = float(geometric_asian(Contract(case)))
    assert float(sf.evaluate(case)) == pytest.approx(expected, rel=1e-12)
