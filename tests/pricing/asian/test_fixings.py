"""Asian options on dates."""

import mpmath
import pytest
import sympy as sp
from flint import arb

import specfin as sf
from specfin.numbers.context import precision
from specfin.pricing.fixings import atoms
from specfin.pricing.fixings import reduction as fixings
from tests.enclosures import holds
from verification.oracles.rough import gap, rough_price

MODEL = sf.GBM(r="0.05", q="0.02", sigma="0.3")
BASE = {"model": "gbm", "r": "0.05", "q": "0.02", "sigma": "0.3", "spot": 100, "maturity": 1}
SEASONED = {"elapsed": "1/2", "average": 93}
TERMS = [
    {"strike": 100, "dates": 3},
    {"strike": 105, "dates": "0 1/10 1/2 4/5", **SEASONED},
    {"strike": 95, "dates": "1/4 3/4", "weight": "1/4"},
    {"strike": 20, "dates": "0 1/2 1"},
    {"dates": 3},
    {"dates": "0 1/3 3/4", "weight": "1/4", **SEASONED},
    {"dates": 1, **SEASONED},
    {"strike": 100, "dates": "0 1/4 2/3", "mean": "geometric", **SEASONED},
    {"dates": "0 1/2 1", "mean": "geometric", **SEASONED},
]


def test_twelve_dates_by_a_separate_program():
    found = sf.price(sf.GBM(r="0.0367", sigma="0.17801"), sf.AsianCall(100, 1, dates=12), 100, 20)
    assert found.value == "5.2887917514376286983"


@pytest.mark.parametrize("claim", ["asian-call", "asian-put"])
@pytest.mark.parametrize("terms", TERMS)
def test_against_quadrature(claim, terms):
    case = BASE | terms | {"claim": claim}
    assert gap(rough_price(case), float(sf.evaluate(case))) < 1e-7


@pytest.mark.parametrize("terms", TERMS)
def test_greeks_against_differences(terms):
    step, claim = sp.Rational(1, 10**8), sf.AsianCall(maturity=1, **terms)
    low, middle, high = sf.price(MODEL, claim, [100 - step, 100, 100 + step], 40)
    found = sf.greeks(MODEL, claim, 100, 12)
    with mpmath.workdps(40):
        low, middle, high = map(mpmath.mpf, (low.value, middle.value, high.value))
        assert float(found.delta) == pytest.approx(float((high - low) * 10**8 / 2), rel=1e-11)
        assert float(found.gamma) == pytest.approx(
            float((high - 2 * middle + low) * 10**16), rel=1e-11, abs=1e-20
        )


@pytest.mark.parametrize("strike", [100, None])
@pytest.mark.parametrize("mean", ["arithmetic", "geometric"])
def test_theta_leaves_a_fixing_today_behind(strike, mean):
    """A moment later, today's price is the past: one of three fixings."""
    step = sp.Rational(1, 10**12)
    now = sf.greeks(MODEL, sf.AsianCall(strike, 1, mean=mean, dates="0 1/2 1"), 100, 25)
    left = 1 - step
    later = sf.AsianCall(strike, left, 0, left / 2, 100, mean, [sp.S.Half - step, left])
    assert float((sf.price(MODEL, later, 100) - now.price) / step) == pytest.approx(
        float(now.theta), rel=1e-9
    )


@pytest.mark.parametrize("mean", ["arithmetic", "geometric"])
def test_one_date_is_european(mean):
    assert (
        sf.price(MODEL, sf.AsianPut(90, 1, mean=mean, dates=1), 100).value
        == sf.price(MODEL, sf.Put(90, 1), 100).value
    )
    assert sf.price(MODEL, sf.AsianCall(maturity=1, mean=mean, dates=1), 100).ball == 0


def test_many_dates_tend_to_the_continuous_average():
    few, more, most = (float(sf.price(MODEL, sf.AsianCall(100, 1, dates=n), 100, 12)) for n in (20, 40, 80))
    limit = float(sf.price(MODEL, sf.AsianCall(100, 1), 100, 12))
    assert (few - 6 * more + 8 * most) / 3 == pytest.approx(limit, rel=2e-6)


def test_refusals():
    with pytest.raises(sf.InputError, match="after today"):
        sf.AsianCall(100, 1, dates=[0])
    with pytest.raises(sf.InputError, match="does not apply"):
        sf.price(MODEL, sf.AsianCall(100, 1, dates=4), 100, method="spectral")


RETURNS = (atoms.Return(sp.S.Zero, sp.Rational(1, 25), sp.Rational(1, 3)),) * 3


def put(bits):
    with precision(160):
        return atoms.atoms(RETURNS, bits, arb(0)).put(RETURNS[0], arb(0.5))


@pytest.mark.error_term("fixings.aliasing")
def test_a_coarse_grid(monkeypatch):
    truth = put(100)
    monkeypatch.setattr(atoms, "_grid", lambda sharpness, nats: (0.5, 0.4))
    assert holds(put(60), truth)


@pytest.mark.error_term("fixings.band")
def test_a_narrow_band(monkeypatch):
    truth = put(100)
    monkeypatch.setattr(atoms, "_grid", lambda sharpness, nats: (1.0, 0.02))
    monkeypatch.setattr(atoms, "_trimmed", lambda found, faint: found)
    assert holds(put(1), truth)


@pytest.mark.error_term("fixings.trimmed")
def test_atoms_that_are_dropped_too_soon(monkeypatch):
    truth, trimmed = put(100), atoms._trimmed
    monkeypatch.setattr(atoms, "_trimmed", lambda found, faint: trimmed(found, arb("0.1")))
    assert holds(put(80), truth)


@pytest.mark.error_term("fixings.difference")
def test_a_long_difference():
    option = fixings._Sum(RETURNS[:1], sp.Integer(3), sp.S.One, -1, False)
    with precision(8):
        coarse = option._put(atoms.atoms, 1).ball
    with precision(60):
        assert holds(coarse, option._put(atoms.atoms, 1).ball)
