"""Barriers on dates, Bermudans and term structures, against routes that share nothing with the recursion."""

import csv
from itertools import pairwise
from pathlib import Path

import mpmath as mp
import pytest

import specfin as sf
from specfin.claims.base import Claim
from specfin.claims.dates import Dated
from specfin.numbers.context import observing
from verification.oracles.rough import gap, rough_price

with (Path(__file__).parents[2] / "data/reference_dates.csv").open() as file:
    ROWS = list(csv.DictReader(file))

GBM = sf.GBM(r="0.05", sigma="0.2")
STOCK = {"r": "0.05", "q": "0.02", "sigma": "0.3", "spot": 100, "maturity": 1}
KNOCK_IN = {
    "model": "gbm",
    "claim": "call",
    "strike": 95,
    "upper": 130,
    "knock": "in",
    "rebate": 3,
    "dates": 3,
}
RISKY = sf.JumpToDefault(r="0.05", beta=1, sigma="0.4", at=100, hazard="0.02", coupling=2)
slow, either_route = pytest.mark.slow, pytest.mark.usefixtures("either_route")


def cev(beta, sigma="0.4"):
    return sf.CEV(r="0.1", q="0.02", beta=beta, sigma=sigma, at=100)


class InSteps(Claim):
    """A claim that the recursion prices in two steps, though nothing happens between them."""

    textual = ("inner",)
    inner: object

    def problem(self, model, spot):
        plain = self.inner.problem(model, spot)
        return Dated.of(plain, pieces=((plain.time / 2, model), (plain.time, model)))


def black_scholes(spot, strike, time, sign, r="0.05", sigma="0.2"):
    r, deviation = mp.mpf(r), mp.mpf(sigma) * mp.sqrt(time)
    d = (mp.log(spot / strike) + r * time) / deviation + deviation / 2
    return sign * (spot * mp.ncdf(sign * d) - strike * mp.exp(-r * time) * mp.ncdf(sign * (d - deviation)))


def after_half_a_year(value, *breaks):
    """The discounted mean of a function of the price under `GBM`, from 100."""
    centre, deviation = mp.log(100) + mp.mpf("0.015"), mp.sqrt("0.02")
    edges = sorted([centre - 12 * deviation, centre, centre + 12 * deviation, *map(mp.log, breaks)])
    return mp.exp("-0.025") * mp.quad(lambda y: value(mp.exp(y)) * mp.npdf(y, centre, deviation), edges)


def agrees(result, truth, digits):
    return result.certified and abs(mp.mpf(result.value) / truth - 1) < 10 ** (1 - digits)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['model']}-{row['claim']}")
def test_reference_prices(row):
    found = sf.evaluate({term: value for term, value in row.items() if term != "expected"})
    assert found.certified and found.value == row["expected"]


@pytest.mark.parametrize("row", [row for row in ROWS if row["model"] == "gbm" and row["dates"]])
def test_lognormal_reference_prices_on_cells(row, on_cells):
    test_reference_prices(row)


@pytest.mark.parametrize(
    ("model", "claim", "spot"),
    [
        (cev(-1), sf.Put(100, 1), 100),
        (cev("-0.3"), sf.Put(100, 1), 100),
        (cev(-4), sf.Bankruptcy(1, upper=130), 100),
        (GBM, sf.European("sqrt(x)", 1, lower=80, rebate=2), 100),
        (sf.CIR(kappa=1, theta="0.05", sigma="0.4"), sf.Bond(5), 0),
        (sf.Vasicek(kappa="0.5", theta="0.05", sigma="0.02"), sf.Bond(10), "0.03"),
        (sf.ShadowRate(kappa="0.5", theta="0.02", sigma="0.02"), sf.Bond(3, upper="0.05"), "0.01"),
        (sf.Jacobi(kappa=1, theta="0.4", sigma="0.8"), sf.Call("0.5", 1), "0.3"),
        (
            sf.JumpToDefault(r="0.05", beta=-1, sigma="0.2", at=50, hazard="0.02", coupling=1),
            sf.Put(50, 1),
            50,
        ),
        (sf.Diffusion("1 - x", "1 + x^2/4", "x", left=0, right=2, reflect="right"), sf.Bond(1), 1),
        (cev("-0.4", "2"), sf.Bankruptcy(1), 100),
        (cev("1/3", "2"), sf.Call(100, 1), 100),
        (RISKY, sf.Call(100, 1), 100),
        (RISKY, sf.Put(100, 1), 100),
        (cev(1), sf.Call(100, 1, lower=80, rebate=2), 100),
        (sf.JumpToDefault(r=0, beta=0, sigma="0.2", hazard="0.1", coupling=0), sf.Put(100, 1, lower=80), 100),
    ],
)
def test_equal_pieces_are_the_plain_model(model, claim, spot):
    assert sf.price(model, InSteps(claim), spot, 10).value == sf.price(model, claim, spot, 10).value


@pytest.mark.parametrize(
    "model", [cev(-1), sf.JumpToDefault(r="0.05", beta=0, sigma="0.2", hazard="0.02", coupling=1)]
)
def test_one_date_is_a_european_with_its_greeks(model):
    found, plain = (sf.greeks(model, claim, 95, 8) for claim in (sf.AmericanPut(100, 1, 1), sf.Put(100, 1)))
    assert str(found) == str(plain)


@pytest.mark.parametrize("spot", [0, 1])
def test_an_end_that_reflects_and_is_slow_to_let_go(spot):
    model, put = sf.SquaredBessel(dimension="1e-4"), sf.Put(1, 1)
    assert sf.price(model, InSteps(put), spot, 12).value == sf.price(model, put, spot, 12).value


@either_route
def test_two_volatilities_are_their_mean_square_but_for_theta():
    model = sf.TermStructure({"1/2": GBM, "inf": sf.GBM(r="0.05", sigma="0.3")})
    found, plain = (
        sf.greeks(m, sf.Call(100, 1), 100, 8) for m in (model, sf.GBM(r="0.05", sigma="sqrt(0.065)"))
    )
    assert str(found).splitlines()[:3] == str(plain).splitlines()[:3]
    price, delta, gamma = (float(value) for value in (plain.price, plain.delta, plain.gamma))
    assert float(found.theta) == pytest.approx(0.05 * price - 5 * delta - 200 * gamma, rel=1e-6)


@either_route
@mp.workdps(20)
def test_a_bermudan_and_its_level_by_quadrature():
    def held(spot):
        return black_scholes(spot, 100, 0.5, -1)

    level, put = mp.findroot(lambda spot: held(spot) - 100 + spot, 90), sf.AmericanPut(100, 1, dates=2)
    assert agrees(sf.price(GBM, put, 100, 14), after_half_a_year(lambda s: max(held(s), 100 - s), level), 14)
    half, last = sf.exercise_levels(GBM, put, 14).values()
    assert agrees(half, level, 14) and last.ball == 100
    assert [b is None for b in sf.exercise_levels(GBM, sf.AmericanCall(100, 1, 2), 4).values()] == [
        True,
        False,
    ]


@either_route
@mp.workdps(20)
def test_a_dividend_and_a_rebate_on_one_date_by_quadrature():
    model = sf.TermStructure({1: GBM}, dividends={"1/2": 3})
    truth = after_half_a_year(lambda s: black_scholes(s - 3, 100, 0.5, 1) if s > 93 else 2, 93)
    assert agrees(sf.price(model, sf.Call(100, 1, lower=90, rebate=2, dates=["1/2"]), 100, 12), truth, 12)


@pytest.mark.parametrize(
    "terms",
    [
        {"model": "cev", "beta": -3, "claim": "american-put", "strike": 100, "dates": "0.2 0.5 1"},
        {"model": "cev", "beta": -1, "claim": "put", "strike": 100, "dividends": "60 at 0.5"},
        KNOCK_IN,
        {
            "model": "gbm",
            "claim": "rebate",
            "lower": 80,
            "dividends": "5 at 0.5",
            "r": "0 until 0.3 then 0.1",
        },
        {
            "model": "jdcev",
            "beta": -1,
            "hazard": "0.02",
            "coupling": 0,
            "claim": "rebate",
            "lower": 70,
            "dates": 2,
        },
        pytest.param(
            {"model": "cev", "beta": "-1 until 0.5 then -0.5", "claim": "put", "strike": 100}, marks=slow
        ),
        pytest.param({"model": "gbm", "claim": "put", "strike": 50, "dividends": "80 at 0.5"}, marks=slow),
    ],
)
def test_a_markov_chain_agrees(terms):
    assert gap(mp.mpf(sf.evaluate(STOCK | terms, digits=6).value), rough_price(STOCK | terms)) < 2e-4


def test_a_markov_chain_agrees_with_the_cells_of_a_knock_in(on_cells):
    test_a_markov_chain_agrees(KNOCK_IN)


@either_route
def test_more_dates_lower_a_knock_out_and_raise_a_bermudan():
    outs = [sf.Call(100, 1, lower=90, upper=140, dates=n) for n in (1, 2, 4, None)]
    puts = [sf.PerpetualPut(100), *(sf.AmericanPut(100, 1, n) for n in (4, 2)), sf.Put(100, 1)]
    for claims in (outs, puts):
        assert all(a.ball > b.ball for a, b in pairwise(sf.prices(GBM, claims, 100, 5)))


@either_route
def test_today_counts_only_if_it_is_listed():
    later, today = (sf.Call(80, 1, lower=90, rebate=2, dates=dates) for dates in ([1], [0, 1]))
    assert sf.price(GBM, today, 85, 5).ball == 2 != sf.price(GBM, later, 85, 5).ball
    assert sf.price(GBM, today, 95, 5).value == sf.price(GBM, later, 95, 5).value
    now = sf.greeks(GBM, sf.AmericanPut(100, 1, [0, 1]), 50, 5)
    assert (now.price.ball, now.delta.ball, now.gamma.ball) == (50, -1, 0)
    assert (
        sf.price(GBM, sf.AmericanPut(100, 1, ["1/2"]), 100, 5).value
        == sf.price(GBM, sf.Put(100, 0.5), 100, 5).value
    )
    assert sf.price(GBM, sf.Call(130, 1, upper=120, dates=4), 100).ball == 0


@pytest.mark.parametrize(("spot", "price", "delta"), [(90, 10, -1), (110, 0, 0)])
def test_a_bermudan_whose_only_date_is_today_is_its_payoff(spot, price, delta):
    found = sf.greeks(GBM, sf.AmericanPut(100, 1, dates=[0]), spot, 5)
    assert [part.ball for part in vars(found).values()] == [price, delta, 0, 0]


@either_route
def test_spots_share_one_recursion_which_shows_its_progress():
    seen, claim = [], sf.Put(100, 1, upper=120, dates=3)
    with observing(lambda *report: seen.append(report)):
        both = sf.price(GBM, claim, [90, 110], 6)
    assert [done for stage, done, _ in seen if stage == "dates"] == [0, 1, 2]
    assert both[1].value == sf.price(GBM, claim, 110, 6).value
