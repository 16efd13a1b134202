"""Barriers on dates, Bermudans and term structures, against routes that share nothing with the recursion."""

import csv
import pickle
import re
from itertools import pairwise
from pathlib import Path

import mpmath as mp
import pytest
from click.testing import CliRunner
from flint import arb, arb_poly

import specfin as sf
from specfin import cli
from specfin.claims.base import Claim
from specfin.claims.dates import MOST_DATES, Dated
from specfin.numbers.context import observing
from specfin.pricing.dated.generator import generator_of
from specfin.pricing.dated.panel import Panel
from specfin.pricing.dated.shares import of_inverse
from specfin.pricing.dated.value import ZERO, Segment
from verification.oracles.rough import gap, rough_price

with (Path(__file__).parents[1] / "data/reference_dates.csv").open() as file:
    ROWS = list(csv.DictReader(file))

GBM = sf.GBM(r="0.05", sigma="0.2")
STOCK = {"r": "0.05", "q": "0.02", "sigma": "0.3", "spot": 100, "maturity": 1}
RISKY = sf.JumpToDefault(r="0.05", beta=1, sigma="0.4", at=100, hazard="0.02", coupling=2)
slow = pytest.mark.slow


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


def test_two_volatilities_are_their_mean_square_but_for_theta():
    model = sf.TermStructure({"1/2": GBM, "inf": sf.GBM(r="0.05", sigma="0.3")})
    found, plain = (
        sf.greeks(m, sf.Call(100, 1), 100, 8) for m in (model, sf.GBM(r="0.05", sigma="sqrt(0.065)"))
    )
    assert str(found).splitlines()[:3] == str(plain).splitlines()[:3]
    price, delta, gamma = (float(value) for value in (plain.price, plain.delta, plain.gamma))
    assert float(found.theta) == pytest.approx(0.05 * price - 5 * delta - 200 * gamma, rel=1e-6)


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
        {"model": "gbm", "claim": "call", "strike": 95, "upper": 130, "knock": "in", "rebate": 3, "dates": 3},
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


def test_more_dates_lower_a_knock_out_and_raise_a_bermudan():
    outs = [sf.Call(100, 1, lower=90, upper=140, dates=n) for n in (1, 2, 4, None)]
    puts = [sf.PerpetualPut(100), *(sf.AmericanPut(100, 1, n) for n in (4, 2)), sf.Put(100, 1)]
    for claims in (outs, puts):
        assert all(a.ball > b.ball for a, b in pairwise(sf.prices(GBM, claims, 100, 5)))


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


def test_spots_share_one_recursion_which_shows_its_progress():
    seen, claim = [], sf.Put(100, 1, upper=120, dates=3)
    with observing(lambda *report: seen.append(report)):
        both = sf.price(GBM, claim, [90, 110], 6)
    assert [done for stage, done, _ in seen if stage == "dates"] == [0, 1, 2]
    assert both[1].value == sf.price(GBM, claim, 110, 6).value


def test_an_end_that_cannot_be_cut_off_leaves_the_best_ball():
    model = sf.CEV(r="0.05", beta="1/2", sigma="0.3", at=100)
    with pytest.raises(sf.PrecisionError, match="right end") as caught:
        sf.price(sf.TermStructure({2: model}, dividends={1: 1}), sf.Call(99, 1), 100)
    best = caught.value.best
    assert best.digits >= 2 and best.ball.contains(sf.price(model, sf.Call(100, 1), 100).ball)


@pytest.mark.parametrize(
    "given", ["1/4 1/2 1", "0.25, 0.5, 1", "1/4,1/2,1", '["1/4", 0.5, 1]', (0.25, "1/2", 1)]
)
def test_the_ways_to_list_dates(given):
    assert repr(sf.AmericanPut(1, 1, given)) == "AmericanPut(strike=1, maturity=1, dates=['1/4', '1/2', 1])"


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"dates": "1/2 1/4"}, "1/4 follows 1/2"),
        ({"dates": [0.5, "1/2"]}, "1/2 twice"),
        ({"dates": "1/2 3/2 2"}, "3/2, past the maturity"),
        ({"dates": [-1, 1]}, "before today"),
        ({"dates": 0}, "from 1 to"),
        ({"dates": MOST_DATES + 1}, "10,000"),
        ({"dates": range(10**12)}, "10,000"),
        ({"dates": "weekly"}, "dates"),
        ({"dates": 4, "lower": None}, "give lower or upper"),
        ({"dates": 4, "maturity": "inf"}, "finite maturity"),
        ({"sigma": "0.2 until 1/2"}, "pieces end at 1/2"),
        ({"sigma": "0.2 then 0.3"}, "sigma must read like"),
        ({"sigma": "0.2 until 1/2 then 0.3 until 1/4 then 0.1"}, "1/4 follows 1/2"),
        ({"dividends": "-1 at 1/2"}, "negative"),
        ({"dividends": "1 at 0"}, "not after today"),
        ({"dividends": "1 at 1/2", "model": "bachelier"}, "positive"),
        ({"sigma": "0.2 until 1/2 then 0.3", "claim": "asian-call", "lower": None}, "no such asian-call"),
    ],
)
def test_bad_input_is_named(terms, words):
    with pytest.raises(sf.InputError, match=re.escape(words)):
        sf.evaluate(STOCK | {"model": "gbm", "claim": "call", "strike": 100, "lower": 90} | terms)


def test_a_term_structure_is_a_value_that_only_prices_take():
    model = sf.TermStructure({"1/2": GBM, "inf": cev(-1)}, {"1/4": 2})
    assert pickle.loads(pickle.dumps(model)) == model == eval(repr(model), vars(sf).copy())
    with pytest.raises(sf.InputError, match="prices and Greeks only"):
        sf.eigenvalues(model, 1)


def test_files_and_the_command_line(tmp_path):
    terms = {"r": "0.05", "sigma": "0.2 until 1/2 then 0.3", "spot": "100", "strike": "100", "maturity": "1"}
    terms |= {"lower": "80", "upper": "130", "dates": "1/4 1/2 1", "dividends": "2 at 1/4, 2 at 3/4"}
    case = {"model": "gbm", "claim": "call"} | terms
    value = sf.evaluate(case, digits=4).value
    options = [word for name, text in terms.items() for word in (f"--{name}", text)]
    assert (
        CliRunner()
        .invoke(cli.specfin, ["price", "gbm", "call", "--digits", "4", *options])
        .output.startswith(value)
    )
    (tmp_path / "a.csv").write_text(",".join(case) + "\n" + ",".join(f'"{text}"' for text in case.values()))
    sf.batch(tmp_path / "a.csv", tmp_path / "b.csv", digits=4)
    assert value in (tmp_path / "b.csv").read_text()
    (tmp_path / "a.toml").write_text('model = "gbm"\nclaim = "american-put"\ndates = [0.5, "1/4 1"]')
    with pytest.raises(sf.InputError, match="times of one case"):
        sf.batch(tmp_path / "a.toml", tmp_path / "c.csv")


@pytest.mark.parametrize("spot", [0, 1])
def test_an_end_that_reflects_and_is_slow_to_let_go(spot):
    model, put = sf.SquaredBessel(dimension="1e-4"), sf.Put(1, 1)
    assert sf.price(model, InSteps(put), spot, 12).value == sf.price(model, put, spot, 12).value


@slow
def test_greeks_before_a_dividend_that_can_take_the_whole_price():
    """The values are by quadrature of Black and Scholes' formula over the price after the dividend."""
    found = sf.greeks(sf.TermStructure({"inf": GBM}, {"1/2": 90}), sf.Put(20, 1), 100, 4, budget=120)
    assert [part.value for part in (found.price, found.delta, found.gamma)] == [
        "8.654",
        "-0.4898",
        "0.008546",
    ]


def test_pieces_that_stop_at_different_ends_are_refused():
    """A payment at an end is taken from one piece, which would pay the other end's amount there."""
    left, right = (sf.Diffusion(0, vol, left=0, right=2) for vol in ("1 - x/2", "x"))
    with pytest.raises(sf.InputError, match="different ends"):
        sf.price(sf.TermStructure({"1/2": left, 1: right}), sf.Forward(0, 1), 1, 6)


def test_an_option_on_a_bond_needs_one_model_until_the_bond_pays():
    first, second = (sf.Vasicek(kappa=kappa, theta="0.05", sigma="0.01") for kappa in (1, 2))
    swaption = sf.PayerSwaption("0.05", maturity=1, tenor="1/2", periods=4)
    priced = sf.price(sf.TermStructure({3: first, "inf": second}), swaption, "0.05")
    assert priced.value == sf.price(first, swaption, "0.05").value
    for pieces in ({2: first}, {2: first, "inf": second}):
        with pytest.raises(sf.InputError, match=r"pieces end|no such"):
            sf.price(sf.TermStructure(pieces), swaption, "0.05")


def test_a_stock_that_has_defaulted_cannot_start_again():
    risky = sf.JumpToDefault(r=0, beta=-1, sigma="0.4", at=1, hazard="0.5", coupling=1)
    with pytest.raises(sf.InputError, match="absorbs in some pieces"):
        sf.TermStructure({1: risky, "inf": sf.SquaredBessel(dimension=3)})


def test_a_call_on_a_stock_that_is_often_ruined():
    """Its one date is the maturity, so it is a plain claim."""
    model = sf.CashDividend(r="0.05", dividend=3, sigma="0.4")
    dated, plain = sf.Call(9, 2, upper=14, dates=1), sf.European("max(x - 9, 0) * Heaviside(14 - x)", 2)
    found = sf.price(model, dated, 10, 10)
    assert found.certified and found.ball.overlaps(sf.price(model, plain, 10, 12).ball)


def test_a_put_on_a_stock_that_is_often_ruined():
    model = sf.CashDividend(r="0.05", dividend=3, sigma="0.6")
    assert (
        sf.price(model, sf.AmericanPut(9, 2, dates=1), 10, 12).value
        == sf.price(model, sf.Put(9, 2), 10, 12).value
    )


BUBBLE = {"model": "cev", "r": "0.1", "q": "0.03", "beta": 1, "sigma": "0.4", "spot": 100, "maturity": 1}
RUIN = {"model": "cash-dividend", "r": "0.05", "dividend": 20, "sigma": "0.3", "spot": 100, "maturity": 3}


@pytest.mark.parametrize(
    "case",
    [
        BUBBLE | {"claim": "american-call", "strike": 80, "dates": 2},
        BUBBLE | {"claim": "american-put", "strike": 110, "dates": "0 1/2 1"},
        BUBBLE | {"claim": "call", "strike": 100, "lower": 90, "dates": 2},
        BUBBLE | {"claim": "bond", "lower": 70, "upper": 150, "dates": "1/4 3/4"},
        BUBBLE
        | {"model": "jdcev", "hazard": "0.1", "coupling": 1}
        | {"claim": "forward", "strike": 60, "lower": 80, "dates": "1/2"},
        pytest.param(RUIN | {"r": "0.045", "claim": "american-put", "strike": 100, "dates": 3}, marks=slow),
        pytest.param(
            RUIN
            | {"r": "1/8", "dividend": 15, "sigma": "1/2"}
            | {"claim": "american-put", "strike": 100, "dates": "1/8 1/2"},
            marks=slow,
        ),
        RUIN | {"claim": "put", "strike": 100, "lower": 40, "rebate": 3, "dates": 2},
        pytest.param(RUIN | {"claim": "american-put", "strike": 100, "dates": 3}, marks=slow),
        RUIN | {"claim": "bond", "upper": 120, "dates": "1 2"},
        RUIN | {"claim": "bond", "lower": 50, "dates": "1 2"},
        BUBBLE
        | {"model": "jdcev", "hazard": "0.02", "coupling": 1}
        | {"claim": "call", "strike": 90, "upper": 130, "rebate": 1, "dates": 2},
    ],
)
def test_an_end_that_is_too_near_to_be_left_out(case):
    found = sf.evaluate(case, digits=6)
    assert found.certified and gap(mp.mpf(found.value), rough_price(case)) < 2e-4


@pytest.mark.parametrize("upper", [-1, 0])
@pytest.mark.parametrize("claim", ["call", "put"])
def test_no_path_outlives_an_upper_barrier_below_every_price(claim, upper):
    case = BUBBLE | {"claim": claim, "strike": 100, "upper": upper, "dates": "1/2"}
    assert sf.evaluate(case, digits=6).ball == 0
    assert agrees(sf.evaluate(case | {"rebate": 1}, digits=6), mp.exp("-0.05"), 6)


@pytest.mark.parametrize(
    ("model", "spot", "lower"),
    [(sf.GBM(r=0, sigma="0.2"), 1, "inf"), (sf.Jacobi(kappa=1, theta="0.5", sigma="0.3"), "0.4", 1)],
)
def test_no_path_outlives_a_lower_barrier_above_every_state(model, spot, lower):
    assert sf.price(model, sf.Bond(1, lower=lower, dates=["1/2"]), spot, 6).ball == 0
    assert sf.price(model, sf.Bond(1, lower=lower, dates=["1/2"], rebate=3), spot, 6).value == "3.00000"


def test_a_stock_that_may_reach_0_is_no_unit_of_account():
    assert of_inverse(sf.Diffusion(drift=0, vol="x + x^2", left=0)) is not None
    assert of_inverse(sf.Diffusion(drift=0, vol="sqrt(x) * (2 + sin(log(x))) + x^2", left=0)) is None


def test_a_lower_barrier_at_0_leaves_a_bubble_its_call():
    call = BUBBLE | {"claim": "call", "strike": 100}
    assert sf.evaluate(call | {"lower": 0, "dates": 2}, digits=6).ball.overlaps(sf.evaluate(call).ball)


def test_greeks_in_units_of_the_stock():
    """With no interest or yield, a put is never exercised early."""
    model = sf.CEV(r=0, beta=1, sigma="0.4", at=100)
    early, plain = (sf.greeks(model, put, 90, 5) for put in (sf.AmericanPut(100, 1, dates=2), sf.Put(100, 1)))
    for name in ("price", "delta", "gamma", "theta"):
        assert getattr(early, name).ball.overlaps(getattr(plain, name).ball)


@mp.workdps(15)
@pytest.mark.parametrize("sign", [-1, 1])
def test_exercise_in_units_of_the_stock_by_quadrature(sign):
    """With beta = 1, exp((r - q) t) / S is a Bessel process of dimension 3, whose density is elementary."""
    r, q, delta, half = mp.mpf("0.1"), mp.mpf("0.06"), mp.mpf("0.004"), mp.mpf("0.5")
    growth, discount = mp.exp((r - q) * half), mp.exp(-r * half)
    deviation, strike = delta * mp.sqrt((growth**2 - 1) / (2 * (r - q))), 100

    law = mp.ncdf, mp.npdf

    def held(spot):
        """The mean of (growth / y - strike)^+, or of its mirror, against y / start times two normal laws."""
        start, kink, total = 1 / spot, growth / strike, 0
        low, high = (0, kink) if sign > 0 else (kink, mp.inf)
        for way in (1, -1):
            mass, edge = (f(high, way * start, deviation) - f(low, way * start, deviation) for f in law)
            total += way * ((growth - strike * way * start) * mass + strike * deviation**2 * edge)
        return sign * discount * total * spot

    def worth(y):
        spot, images = growth / y, mp.npdf(y, 1 / mp.mpf(100), deviation) - mp.npdf(-y, "0.01", deviation)
        return max(held(spot), sign * (spot - strike)) * 100 * y * images

    level = mp.findroot(lambda spot: held(spot) - sign * (spot - strike), (100, 100 + sign * 70), "anderson")
    truth = discount * mp.quad(worth, [0, growth / level, "0.025", "0.05"])
    claim = (sf.AmericanCall if sign > 0 else sf.AmericanPut)(strike, 1, dates=2)
    model = sf.CEV(r="0.1", q="0.06", beta=1, sigma="0.4", at=100)
    assert truth > 1.001 * float(sf.price(model, (sf.Call if sign > 0 else sf.Put)(strike, 1), 100, 6))
    assert agrees(sf.price(model, claim, 100, 11), truth, 11)
    assert agrees(next(iter(sf.exercise_levels(model, claim, 6).values())), level, 6)


@mp.workdps(15)
def test_a_dividend_that_leaves_a_price_next_to_a_singular_end():
    """With r = 0 and beta = -1/2 the law is Feller's, and exp(-S) has the mean exp(-S / (1 + t/2))."""

    def density(y):
        return 2 * mp.sqrt(1 / y) * mp.exp(-2 * (1 + y)) * mp.besseli(1, 4 * mp.sqrt(y))

    lost = mp.quad(lambda y: density(y) * -mp.expm1((0.5 - y) / 1.5), [0.5, 2, 8, 40])
    model = sf.TermStructure({2: sf.CEV(r=0, beta="-1/2", delta=1)}, dividends={1: "1/2"})
    assert agrees(sf.price(model, sf.European("exp(-x)", 2), 1, 11), 1 - lost, 11)


def test_a_dividend_may_move_a_function_to_the_very_centre_of_a_cell():
    ratios = generator_of(sf.GBM(r="0.05", sigma="0.3")).branches(ZERO + 1, ZERO + 3)[0][2]
    panel, terms = Panel(ratios, arb(2), arb(1) / 8, arb(1), 6), {ZERO: arb_poly([1, 2])}
    edge = arb(1) / 3
    moved, plain = (panel.moments(Segment(-edge, edge, terms, own)) for own in ((arb(0), arb(1), None), None))
    assert all(
        a.rad() < 1e-9 and a.overlaps(b) for a, b in zip(moved.entries(), plain.entries(), strict=True)
    )
