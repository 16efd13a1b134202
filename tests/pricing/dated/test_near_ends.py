"""Claims on dates where an end is within reach: ruin, bubbles and singular ends."""

from dataclasses import replace

import mpmath as mp
import pytest
from flint import arb, arb_poly

import specfin as sf
from specfin.models.generator import generator_of
from specfin.pricing.dated.panel import Panel
from specfin.pricing.dated.value import ZERO, Segment
from specfin.pricing.reductions.shares import of_inverse, pays_on_stopping
from verification.oracles.rough import gap, rough_price

GBM = sf.GBM(r="0.05", sigma="0.2")
RISKY = sf.JumpToDefault(r="0.05", beta=1, sigma="0.4", at=100, hazard="0.02", coupling=2)
slow = pytest.mark.slow


def agrees(result, truth, digits):
    return result.certified and abs(mp.mpf(result.value) / truth - 1) < 10 ** (1 - digits)


def test_an_end_that_cannot_be_cut_off_leaves_the_best_ball():
    model = sf.CEV(r="0.05", beta="1/2", sigma="0.3", at=100)
    with pytest.raises(sf.PrecisionError, match="right end") as caught:
        sf.price(sf.TermStructure({2: model}, dividends={1: 1}), sf.Call(99, 1), 100)
    best = caught.value.best
    assert best.digits >= 2 and best.ball.contains(sf.price(model, sf.Call(100, 1), 100).ball)


@slow
def test_greeks_before_a_dividend_that_can_take_the_whole_price():
    """The values are by quadrature of Black and Scholes' formula over the price after the dividend."""
    found = sf.greeks(sf.TermStructure({"inf": GBM}, {"1/2": 90}), sf.Put(20, 1), 100, 4, budget=120)
    assert [part.value for part in (found.price, found.delta, found.gamma)] == [
        "8.654",
        "-0.4898",
        "0.008546",
    ]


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
        pytest.param(RUIN | {"claim": "put", "strike": 100, "upper": 120, "dates": 2}, marks=slow),
        pytest.param(RUIN | {"claim": "american-put", "strike": 100, "dates": 3, "r": "-0.02"}, marks=slow),
        pytest.param(RUIN | {"claim": "forward", "strike": 50, "upper": 150, "dates": 2}, marks=slow),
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


def test_a_rebate_on_a_side_with_no_barrier_is_never_paid():
    problem = sf.Call(100, 1, lower=80, rebate=2).problem(RISKY, ZERO + 100)
    assert pays_on_stopping(problem, [RISKY])
    assert not pays_on_stopping(replace(problem, rebates=(ZERO, ZERO + 2)), [RISKY])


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


def test_a_high_power_has_no_pole_at_0():
    """With a whole beta the coefficients are polynomials, and a few wide cells reach 0."""
    case = BUBBLE | {"beta": -8, "sigma": "0.2", "q": "0.11", "maturity": 4, "strike": 100}
    found = sf.evaluate(case | {"claim": "american-put", "dates": 1}, digits=6)
    assert found.terms < 20 and found.value == sf.evaluate(case | {"claim": "put"}, digits=6).value
