"""Infinite maturities."""

import mpmath as mp
import pytest

import specfin as sf

CASH = sf.CashDividend(r="0.05", dividend=5, sigma="0.2")


def gbm(r, q=0):
    return sf.GBM(r=r, q=q, sigma="0.2")


@pytest.mark.parametrize("method", ["auto", "closed-form", "laplace", "spectral"])
@pytest.mark.parametrize("r", ["0.01", "0.02", "0.05", "0.06", "0.12"])
def test_the_cash_dividend_call_is_mertons(r, method):
    model = sf.CashDividend(r=r, dividend=5, sigma="0.2")
    found = sf.price(model, sf.Call(strike=90, maturity="inf"), 100, method=method)
    with mp.workdps(40):
        beta, z = 50 * mp.mpf(r), mp.mpf(2.5)
        merton = 100 - 5 / mp.mpf(r) * (1 - z**beta / mp.gamma(beta + 2) * mp.hyp1f1(beta, beta + 2, -z))
        assert found.certified and abs(mp.mpf(found) / merton - 1) < 1e-29


@pytest.mark.parametrize(
    ("model", "claim", "terms", "spot"),
    [
        (CASH, sf.Forward, {"strike": 50}, 100),
        (CASH, sf.Call, {"strike": 90, "lower": 70}, 100),
        (CASH, sf.Call, {"strike": 90, "lower": 70, "knock": "in"}, 100),
        (CASH, sf.Call, {"strike": 90, "upper": 130, "knock": "in"}, 100),
        (CASH, sf.CappedCall, {"strike": 90, "upper": 130}, 100),
        (sf.CashDividend(r=0, dividend=5, sigma="0.5"), sf.Call, {"strike": 90}, 100),
        (sf.CEV(r=0, q="-0.05", beta=-1, sigma="0.3", at=100), sf.Put, {"strike": 90}, 100),
        (sf.CEV(r=0, q="-0.05", beta=-1, sigma="0.3", at=100), sf.Bankruptcy, {}, 100),
        (sf.CEV(r="0.05", beta=-2, sigma="0.3", at=100), sf.Rebate, {"lower": 80, "upper": 150}, 100),
        (sf.GBM(r="-0.01", sigma="0.7"), sf.Call, {"strike": 90}, 100),
        (gbm("-0.05"), sf.Rebate, {"lower": 80, "upper": 120}, 100),
        (gbm(0, "-0.1"), sf.Bond, {"lower": 80}, 100),
        (gbm(0, "0.1"), sf.Put, {"strike": 90, "upper": 120}, 100),
        (gbm(0, "0.1"), sf.Put, {"strike": 90, "upper": 120, "knock": "in"}, 100),
        (sf.CIR(kappa="0.2", theta="0.07", sigma="0.1"), sf.Rebate, {"upper": "0.1"}, "0.06"),
        (sf.Diffusion(drift="-x", vol=1, rate="x"), sf.Rebate, {"lower": -1, "upper": 1}, 0),
    ],
)
def test_it_is_the_limit_of_long_maturities(model, claim, terms, spot):
    limit, long = (sf.price(model, claim(maturity=t, **terms), spot, digits=15) for t in ("inf", 1500))
    assert float(limit) == pytest.approx(float(long), rel=1e-13)


@pytest.mark.parametrize(
    ("model", "claim", "terms"),
    [
        (CASH, sf.Put, {"strike": 90}),
        (CASH, sf.Bond, {}),
        (CASH, sf.Bankruptcy, {}),
        (CASH, sf.Call, {"strike": 90, "upper": 120}),
        (gbm("0.05", "0.01"), sf.Call, {"strike": 90}),
        (gbm("-0.05"), sf.Call, {"strike": 90}),
        (gbm("-0.05"), sf.Bond, {"lower": 80, "upper": 120}),
        (sf.CEV(r="0.05", beta=1, sigma="0.3", at=100), sf.Call, {"strike": 90}),
        (sf.SquaredBessel(dimension=-2), sf.Call, {"strike": 90}),
    ],
)
def test_structural_zeros(model, claim, terms):
    assert sf.price(model, claim(maturity="inf", **terms), 100).ball.is_zero()


@pytest.mark.parametrize(
    ("model", "claim", "terms", "spot"),
    [
        (gbm("0.05", "-0.01"), sf.Call, {"strike": 90}, 100),
        (gbm("-0.01"), sf.Put, {"strike": 90}, 100),
        (gbm("-0.01"), sf.Bond, {}, 100),
        (gbm("-0.05", "-0.07"), sf.Rebate, {"upper": 120}, 100),
        (gbm(-2, -2), sf.Rebate, {"lower": 80, "upper": 120}, 100),
        (sf.CashDividend(r="-0.01", dividend=5, sigma="0.2"), sf.Bankruptcy, {}, 0),
        (sf.SquaredBessel(dimension=3), sf.Call, {"strike": 90}, 100),
    ],
)
def test_infinite_values(model, claim, terms, spot):
    with pytest.raises(sf.InputError, match="without bound") as caught:
        sf.price(model, claim(maturity="inf", **terms), spot)
    assert caught.value.term == "maturity"


def test_a_call_that_is_all_but_sure_to_be_ruined():
    found = sf.price(CASH, sf.Call(strike=90, maturity="inf"), "0.25", digits=15)
    with mp.workdps(500):
        beta, z = mp.mpf(2.5), mp.mpf(1000)
        merton = mp.mpf(0.25) - 100 * (1 - z**beta / mp.gamma(beta + 2) * mp.hyp1f1(beta, beta + 2, -z))
        assert abs(mp.mpf(found) / merton - 1) < 1e-14


def test_what_has_happened_already():
    assert sf.price(CASH, sf.Rebate(maturity="inf", upper=100), 100).ball == 1
    assert sf.price(CASH, sf.Put(strike=90, maturity="inf"), 0).ball == 0
    assert (
        sf.price(sf.CashDividend(r=0, dividend=5, sigma=1), sf.Put(strike=90, maturity="inf"), 0).ball == 90
    )
    assert sf.price(gbm("0.05"), sf.Call(strike=90, maturity="inf", upper=95, knock="in"), 100).ball == 100


@pytest.mark.parametrize(
    ("vol", "left", "zero"),
    [("1 - x/1e5", "-inf", "100000"), ("x + 1e6", "-inf", "-1e.06"), ("x - 1e-6", 0, "1e-06")],
)
def test_a_remote_zero_of_the_vol_is_an_end_that_was_not_given(vol, left, zero):
    """Feller's tests at the stated ends would make the hits sure, and the call worth the spot."""
    model, level = sf.Diffusion(0, vol, left=left), 2 if "+" in vol or left == 0 else "1/2"
    barrier = {"upper" if level == 2 else "lower": level}
    for ask in (
        lambda: sf.hitting_probability(model, 1, level),
        lambda: sf.green_function(model, 1, 1, 0, **barrier),
        lambda: sf.price(model, sf.Rebate("inf", **barrier), 1),
        lambda: sf.price(model, sf.Stream(1, "inf", **barrier), 1),
        lambda: sf.price(model, sf.PerpetualCall(1), 1),
    ):
        with pytest.raises(sf.InputError, match=f"vol vanishes.* x = {zero},"):
            ask()


def test_a_zero_of_the_vol_that_is_neither_found_nor_ruled_out_gives_an_estimate():
    found = sf.hitting_probability(sf.Diffusion(0, "1 - x/1e30"), 0, -1, digits=40)
    assert not found.certified and "vol is not 0" in found.reason


@pytest.mark.parametrize("vol", ["x * log(x)", "atan(x)", "erf(x)", "2 + sin(x)", "1 - exp(-x)"])
def test_a_martingale_falls_for_sure_whatever_its_vol(vol):
    found = sf.hitting_probability(sf.Diffusion(0, vol, left=1), 3, 2)
    assert found.certified and found.ball == 1


def test_a_finite_natural_end_that_is_infinitely_far():
    """psi is x exp(-sqrt(2 s) / x)."""
    found = sf.hitting_transform(sf.Diffusion(0, "x^2", left=0, right=1), "1/2", 1, 2)
    with mp.workdps(40):
        assert found.certified and abs(mp.mpf(found) * 2 * mp.exp(2) - 1) < 1e-29


@pytest.mark.parametrize(
    ("drift", "claim"),
    [
        ("x/20 - 5", sf.Call(100, "inf")),  # which would be the spot less 100
        ("x/20 - 5", sf.Stream(1, "inf")),
        ("x/20 - 5", sf.Bankruptcy(1)),
        ("x/20 - 5", sf.European("x <= 0", 1)),
        ("x^2 * (2 + sin(x))", sf.Stream(1, "inf", lower=1)),  # it explodes
    ],
)
def test_an_end_with_no_proved_class_may_absorb(drift, claim):
    with pytest.raises(sf.InputError, match="needs the class"):
        sf.price(sf.Diffusion(drift, "x * (2 + sin(log(x))) / 10", "0.05", left=0), claim, 90)


def test_a_remote_pole_of_the_payoff_is_not_certified_away():
    assert not sf.price(gbm("0.05"), sf.European("1/(x - 1e15)^2", "inf"), 100).certified
    assert sf.price(gbm("0.05"), sf.European("1/(x + 1e15)^2", "inf"), 100).certified


@pytest.mark.parametrize(
    ("model", "payoff", "spot"),
    [(sf.Bachelier(r="0.05", q="-0.02", sigma=2), "x", 0), (gbm(0), "x - 100", 100)],
)
def test_a_stream_that_diverges_on_both_sides_of_the_spot_has_no_delta(model, payoff, spot):
    with pytest.raises(sf.InputError, match="grows without bound|may outgrow"):
        sf.greeks(model, sf.Stream(payoff, "inf"), spot)
