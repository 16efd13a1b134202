"""The minimal market model, against the paper's own formulas in dimension 4."""

import csv
from pathlib import Path

import mpmath as mp
import pytest

import specfin as sf

MODEL = sf.MinimalMarket(alpha=1, eta="0.05", r="0.04", time=2)
with (Path(__file__).parents[1] / "data" / "reference_prices.csv").open() as file:
    ROWS = [row for row in csv.DictReader(file) if row["model"] == "mmm"]


@pytest.fixture(autouse=True)
def _digits():
    with mp.workdps(20):
        yield


def close(result, expected, digits=15):
    return result.certified and abs(mp.mpf(result) / expected - 1) < 10.0**-digits


def savings(date):
    return mp.exp(mp.mpf(date) / 25)


def clock(date):
    return 5 * (mp.exp(mp.mpf(date) / 20) - mp.exp(mp.mpf(2) / 20))


def scaled_spot():
    return 30 / savings(2)


def density(y, start, t):
    return (
        mp.sqrt(y / start) * mp.exp(-(start + y) / (2 * t)) * mp.besseli(1, mp.sqrt(start * y) / t) / (2 * t)
    )


@pytest.mark.parametrize("row", ROWS)
def test_reference_rows(row):
    found = sf.evaluate({name: value for name, value in row.items() if name != "expected"})
    assert found.certified and found.value == row["expected"]


@pytest.mark.parametrize(
    ("claim", "payoff"),
    [
        (sf.Call(strike=40, maturity=10), lambda s: max(s - 40, 0)),
        (sf.Put(strike=40, maturity=10), lambda s: max(40 - s, 0)),
        (sf.Forward(strike=40, maturity=10), lambda s: s - 40),
        (sf.Bond(maturity=10), lambda s: 1),
        (sf.European(payoff="x^2 * (x < 40)", maturity=10), lambda s: s**2 * (s < 40)),
    ],
)
def test_real_world_prices(claim, payoff):
    unit, t = savings(10), clock(10)
    cuts = [0, 40 / unit, 60, 150, 600]
    expected = 30 * mp.quad(lambda y: payoff(unit * y) / (unit * y) * density(y, scaled_spot(), t), cuts)
    assert close(sf.price(MODEL, claim, 30), expected)


@pytest.mark.parametrize("side", [{"lower": 20}, {"upper": 35}, {"lower": 28}, {"lower": 20, "upper": 35}])
def test_barriers_move_with_the_savings_account(side):
    def price(claim, **terms):
        return mp.mpf(sf.price(MODEL, claim(maturity=10, **terms), 30, digits=20))

    out, knocked_in = (price(sf.Call, strike=40, knock=knock, **side) for knock in ("out", "in"))
    assert abs(out + knocked_in - price(sf.Call, strike=40)) < 1e-17
    assert abs(out - price(sf.European, payoff="max(x - 40, 0)", **side)) < 1e-17
    # The index itself, knocked out, is worth the spot times its real-world chance of no hit.
    assert (
        abs(price(sf.Forward, strike=0, **side) - 30 * mp.mpf(sf.survival_probability(MODEL, 30, 10, **side)))
        < 1e-17
    )


@pytest.mark.parametrize(("side", "level", "bessel"), [("upper", 50, mp.besseli), ("lower", 20, mp.besselk)])
def test_the_perpetual_rebate(side, level, bessel):
    start, rate, rho = scaled_spot(), mp.exp(-mp.mpf(1) / 10) / 5, mp.mpf(4) / 5

    def integrand(v):  # (30), with s = v^5
        root = mp.sqrt(2 * rate * v**5)
        ratio = bessel(1, root * mp.sqrt(start)) / bessel(1, root * mp.sqrt(level)) * mp.sqrt(level / start)
        return 5 * v**3 * mp.exp(-(v**5)) * ratio

    with mp.workdps(14):
        expected = start / level / mp.gamma(rho) * mp.quad(integrand, [0, 1, 2.2], maxdegree=4)
    assert close(sf.price(MODEL, sf.Rebate(maturity="inf", **{side: level}), 30), expected, 10)


def test_the_finite_rebate_by_the_eigenfunctions_of_dimension_4():
    """It is the perpetual one, less what hits after the maturity are worth."""
    start, rate, late = scaled_spot(), mp.exp(-mp.mpf(1) / 10) / 5, 0
    for n in range(1, 13):
        j = mp.besseljzero(1, n)
        decay = j**2 / 100
        weight = -j / 50 * mp.sqrt(50 / start) * mp.besselj(1, j * mp.sqrt(start / 50)) / mp.besselj(0, j)
        tail = mp.gammainc(mp.mpf(1) / 5, decay * (clock(10) + 1 / rate))
        late += weight * mp.exp(decay / rate) * (decay / rate) ** (mp.mpf(4) / 5) * tail / decay
    finite, perpetual = (sf.price(MODEL, sf.Rebate(maturity=t, upper=50), 30) for t in (10, "inf"))
    assert close(finite, mp.mpf(perpetual) - start / 50 * late)
    assert close(sf.hitting_transform(MODEL, 30, 50, "0.04", 10), mp.mpf(finite) * 50 / start)


def test_rebates_on_two_barriers_and_the_capped_call():
    levels = (20, 50), (50, 20)
    sides = sum(
        scaled_spot() / z * mp.mpf(sf.hitting_transform(MODEL, 30, z, "0.04", 10, before=o))
        for z, o in levels
    )
    assert close(sf.price(MODEL, sf.Rebate(maturity=10, lower=20, upper=50), 30), sides)
    call, rebate = sf.prices(
        MODEL, [sf.Call(strike=20, maturity=10, upper=50), sf.Rebate(maturity=10, upper=50)], 30
    )
    capped = sf.price(MODEL, sf.CappedCall(strike=20, maturity=10, upper=50), 30)
    assert close(capped, mp.mpf(call) + 30 * mp.mpf(rebate))


@pytest.mark.parametrize(
    "terms", [{}, {"lower": 20}, {"lower": 20, "knock": "in"}, {"upper": 50, "knock": "in"}]
)
def test_the_perpetual_call_is_the_limit(terms):
    limit, long = (
        sf.price(MODEL, sf.Call(strike=40, maturity=t, **terms), 30, digits=12) for t in ("inf", 700)
    )
    assert close(limit, mp.mpf(long), 11)


def test_the_law_of_the_index():
    unit = savings(10)
    expected = density(45 / unit, scaled_spot(), clock(10)) / unit
    assert close(sf.transition_density(MODEL, 30, 45, 10), expected)
    assert close(sf.transition_density(MODEL, 30, 45, 10, discounted=True), expected * 30 / 45)
    assert close(sf.hitting_probability(MODEL, 30, 20), 20 / scaled_spot())
    chances = [mp.mpf(sf.hitting_probability(MODEL, 30, 50, date)) for date in ("9.999999", "10.000001")]
    assert close(sf.hitting_density(MODEL, 30, 50, 10), (chances[1] - chances[0]) / mp.mpf("2e-6"), 11)


def test_yields_are_those_of_the_fair_bond_over_the_time_left():
    now, soon, later, far, long = sf.yield_curve(MODEL, [2, "2.01", 12, 10**4, "inf"], spot=30, digits=15)
    bond = savings(2) / savings(12) * -mp.expm1(-30 / savings(2) / (2 * clock(12)))
    assert close(later, -mp.log(bond) / 10, 14)
    assert (float(now), float(long)) == (0.04, 0.09)
    assert close(soon, mp.mpf("0.04"), 14) and abs(float(far) - 0.09) < 1e-4
    with pytest.raises(sf.InputError, match="past the maturity"):
        sf.yield_curve(MODEL, [1], spot=30)


def test_edges():
    assert sf.price(MODEL, sf.Call(strike=20, maturity=2), 30).ball.contains(10)
    assert sf.price(MODEL, sf.Rebate(maturity=2, upper=29), 30).ball == 0  # the barrier stands at 31.4
    assert sf.price(MODEL, sf.Rebate(maturity=10, lower=28), 30).ball == 1
    assert sf.price(MODEL, sf.Rebate(maturity="inf", lower=28), 30).ball == 1
    assert sf.price(MODEL, sf.Bankruptcy(maturity=10), 30).ball == 0
    assert sf.price(MODEL, sf.Bond(maturity="inf"), 30).ball == 0
    no_interest = sf.MinimalMarket(alpha=1, eta="0.05", r=0)
    assert close(sf.price(no_interest, sf.Rebate(maturity="inf", upper=50), 30), mp.mpf(3) / 5)


@pytest.mark.parametrize(
    ("call", "term"),
    [
        (lambda: sf.price(MODEL, sf.Bond(maturity=1), 30), "time"),
        (lambda: sf.price(MODEL, sf.Bond(maturity=3), 0), "spot"),
        (lambda: sf.price(MODEL, sf.Rebate(maturity=3, lower=-1), 30), "lower"),
        (lambda: sf.price(MODEL, sf.PerpetualPut(strike=30), 30), "claim"),
        (lambda: sf.price(MODEL, sf.AsianCall(strike=30, maturity=3), 30), "claim"),
        (lambda: sf.price(MODEL, sf.Rebate(maturity=3, upper=50), 30, method="spectral"), "method"),
        (lambda: sf.price(sf.MinimalMarket(alpha=1, eta=2, r=-1), sf.Rebate("inf", upper=50), 30), "r"),
        (lambda: sf.hitting_mean(MODEL, 30, 50), "model"),
        (lambda: sf.MinimalMarket(alpha=0, eta=1, r=0), "alpha"),
        (lambda: sf.MinimalMarket(alpha=1, eta=-1, r=0), "eta"),
        (lambda: sf.MinimalMarket(alpha=1, eta=1, r=0, time=-1), "time"),
    ],
)
def test_bad_input_names_its_term(call, term):
    with pytest.raises(sf.InputError) as caught:
        call()
    assert caught.value.term == term


@pytest.mark.parametrize(
    ("r", "payoff", "barrier"), [("-0.04", "1/x^3", {"lower": 10}), ("0.1", "exp(x)", {"upper": 30})]
)
def test_a_moving_barrier_does_not_bound_a_payoff_for_ever(r, payoff, barrier):
    with pytest.raises(sf.InputError, match="infinite maturity"):
        sf.price(sf.MinimalMarket(alpha=1, eta="0.05", r=r), sf.European(payoff, "inf", **barrier), 20)


def test_below_a_rising_barrier_a_power_dies_away():
    claim = sf.European("x^3", "inf", upper=50, rebate=1)
    assert close(sf.price(MODEL, claim, 30), mp.mpf(sf.price(MODEL, sf.Rebate("inf", upper=50), 30)))
