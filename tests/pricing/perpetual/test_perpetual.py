import csv
import pickle
from fractions import Fraction
from pathlib import Path

import mpmath
import pytest
import sympy as sp
from flint import arb
from hypothesis import given
from hypothesis import strategies as st

import specfin as sf
from specfin.numbers.context import precision
from specfin.numbers.exact import rational
from specfin.pricing.perpetual.marching import Marching
from specfin.pricing.perpetual.solution import Solution
from specfin.symbolic.symbols import s, x

with (Path(__file__).parents[2] / "data" / "reference_prices.csv").open() as file:
    ROWS = [row for row in csv.DictReader(file) if row["claim"].startswith("perpetual")]

CALL, PUT = sf.PerpetualCall(100), sf.PerpetualPut(100)
RATES = st.integers(1, 12).map(lambda n: Fraction(n, 100))
VOLS = st.integers(10, 60).map(lambda n: Fraction(n, 100))
BETAS = st.sampled_from([-4, -1, Fraction(-1, 2), Fraction(-1, 50), 0, Fraction(1, 4), Fraction(3, 4), 2])


def cev(r, q, beta, sigma="0.4"):
    return sf.CEV(r=r, q=q, beta=beta, sigma=sigma, at=100)


class Absorbed(sf.Model):
    """Brownian motion, absorbed at 0."""

    r: object

    @staticmethod
    def state():
        root = sp.sqrt(2 * s)
        return sf.Family(
            drift=0,
            vol=sp.S.One,
            discount=sp.Symbol("r", real=True),
            left=sf.End(0, "killing", limit=root),
            psi=sp.sinh(root * x),
            phi=sp.exp(-root * x),
        )


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['claim']}{row['beta']}")
def test_reference_prices(row):
    found = sf.evaluate({k: v for k, v in row.items() if k not in ("digits", "expected")}, digits=40)
    assert found.value == row["expected"] and found.certified and found.threshold.certified
    assert pickle.loads(pickle.dumps(found)) == found


@given(RATES, RATES, VOLS, st.sampled_from([1, -1]))
def test_mckean_and_merton(r, q, sigma, side):
    found = sf.price(sf.GBM(r=r, q=q, sigma=sigma), CALL if side > 0 else PUT, 100)
    with mpmath.workdps(50):
        r, q, sigma = (mpmath.mpf(v.numerator) / v.denominator for v in (r, q, sigma))
        nu = (r - q) / sigma**2 - 0.5
        power = side * mpmath.sqrt(nu**2 + 2 * r / sigma**2) - nu
        level = 100 * power / (power - 1)
        assert mpmath.almosteq(mpmath.mpf(found.threshold), level, 1e-30)
        assert mpmath.almosteq(mpmath.mpf(found), side * (level - 100) * (100 / level) ** power, 1e-30)


@given(RATES, RATES, BETAS, VOLS)
def test_a_call_is_the_put_under_the_share_measure(r, q, beta, sigma):
    call, put = sf.price(cev(r, q, beta, sigma), CALL, 100), sf.price(cev(q, r, -beta, sigma), PUT, 100)
    assert call.ball.overlaps(put.ball)
    with precision(150):
        assert put.threshold.ball.overlaps(10000 / call.threshold.ball)


@given(RATES, RATES, BETAS, VOLS, st.sampled_from([1, -1]))
def test_smooth_pasting(r, q, beta, sigma, side):
    model, claim = cev(r, q, beta, sigma), CALL if side > 0 else PUT
    level = sf.price(model, claim, 100, 50).threshold.ball
    if level.is_finite() and not level.is_zero():
        excess = []
        for distance in (sp.Rational(1, 10**12), sp.Rational(1, 10**13)):
            spot = rational(level) * (1 - side * distance)
            excess.append(rational(sf.price(model, claim, spot, 60).ball) - side * (spot - 100))
        assert excess[1] > 0 and float(excess[0] / excess[1]) == pytest.approx(100, rel=1e-6)
    else:
        assert side * beta > Fraction(1, 2)


@pytest.mark.parametrize(
    ("model", "strike"),
    [
        (cev("0.06", "0.05", -2), 100),
        (cev("0.03", "0.05", 1), 100),
        (sf.CashDividend(r="0.05", dividend=2, sigma="0.3"), 100),
        (sf.CashDividend(r="0.05", dividend=8, sigma="0.3"), 100),
        (sf.CIR(kappa="0.2", theta="0.07", sigma="0.1"), Fraction(6, 100)),
    ],
)
def test_no_other_level_does_better(model, strike):
    call, put = (sf.price(model, kind(strike), strike, 12) for kind in (sf.PerpetualCall, sf.PerpetualPut))
    for best, name, ratios in ((call, "upper", (1.1, 1.6, 3)), (put, "lower", (0.9, 0.6, 0.1))):
        for level in (Fraction(str(ratio)) * strike for ratio in ratios):
            hit = sf.price(model, sf.Rebate(maturity="inf", **{name: level}), strike, 12)
            assert float(hit) * abs(level - strike) < float(best)
        if 0 < float(best.threshold) < float("inf"):
            hit = sf.price(model, sf.Rebate(maturity="inf", **{name: best.threshold.value}), strike, 12)
            assert float(hit) * abs(float(best.threshold) - strike) == pytest.approx(float(best), rel=1e-9)


def test_a_spot_in_the_exercise_region_or_on_its_edge():
    model = sf.GBM(r="0.08", sigma="0.2")
    for spot in (50, 80):
        found = sf.price(model, PUT, spot)
        assert found.ball == 100 - spot and found.threshold.ball.contains(80)


@pytest.mark.parametrize("beta", [-2, 0, 2])
@pytest.mark.parametrize("r", [0, "0.05"])
def test_a_call_without_a_yield_is_the_stock(beta, r):
    found = sf.price(cev(r, 0, beta), CALL, 90)
    assert found.ball == 90 and str(found.threshold) == "inf"


def test_a_supremum_that_is_not_attained():
    found = sf.price(cev("0.06", "0.06", 1), CALL, 100)
    with precision(150):
        assert found.ball.overlaps(100 * (-arb(3).sqrt() / 2).exp()) and f"{found:.4f}" == "42.0620"
    assert str(found.threshold) == "inf"
    assert str(sf.price(cev("0.08", "0.08", 1), CALL, 100).threshold) == "inf"  # exactly on the edge


@pytest.mark.parametrize(("r", "q"), [("0.06", "0.02"), ("0.02", "0.06"), ("0.05", "0.05"), (0, "-0.05")])
def test_the_threshold_falls_to_zero_where_the_put_starts_to_be_held(r, q):
    model, held, exercised = cev(r, q, -1), Fraction(1), Fraction(10000)
    for _ in range(30):
        middle = (held + exercised) / 2
        if sf.price(model, sf.PerpetualPut(middle), 100, 5).threshold.ball.is_zero():
            held = middle
        else:
            exercised = middle
    assert 1 < held < exercised < 10000
    assert 0 < float(sf.price(model, sf.PerpetualPut(exercised), 100, 5).threshold) < 0.1


def test_cash_dividends_give_parity_when_neither_option_is_exercised():
    model = sf.CashDividend(r="0.05", dividend=5, sigma="0.2")
    call, put = (sf.price(model, claim, 130) for claim in (CALL, PUT))
    with precision(150):
        assert (call.ball - put.ball).contains(30)
    assert (str(call.threshold), str(put.threshold)) == ("inf", "0")


def test_without_discounting():
    assert sf.price(cev(0, "0.02", -1), PUT, 120).ball == 100
    assert sf.price(sf.SquaredBessel(dimension=2), sf.PerpetualPut(2), 3).ball == 2
    assert sf.price(sf.SquaredBessel(dimension=4), sf.PerpetualPut(2), 4).ball.contains(0.25)
    assert sf.price(sf.SquaredBessel(dimension=-2), sf.PerpetualCall(2), 3).ball.contains(1.125)


def test_a_model_of_the_users_own():
    model = Absorbed(r="1/2")
    assert sf.price(model, sf.PerpetualPut(3), 4).threshold.ball.contains(2)
    held = sf.price(model, sf.PerpetualPut("1/2"), 4)
    with precision(150):
        assert held.ball.overlaps(arb(-4).exp() / 2) and held.threshold.ball.is_zero()


@pytest.mark.parametrize("side", [1, -1])
def test_marching_encloses_the_stated_solution(side):
    model, strike, point = cev("0.06", "0.05", "-1e-3", "0.2"), sp.Integer(100), sp.Integer(130)
    with precision(200):
        stated = Solution(model, side)
        truths = [part / stated(strike)[0] for part in stated(point)]
    with precision(60):
        marched = Marching(model, side, strike)(point)
    for found, truth in zip(marched, truths, strict=True):
        assert found.contains(truth) and found.rel_accuracy_bits() > 30


def test_a_vanishing_beta_gives_black_scholes():
    found = sf.price(cev("0.06", "0.05", "1e-20", "0.2"), CALL, 100, 15)
    assert (found.value, found.threshold.value) == ("25.0000000000000", "200.000000000000")


def test_a_beta_of_many_digits_is_no_long_power():
    near, limit = (sf.price(cev("0.02", "0.06", beta), CALL, 100, 8) for beta in ("0.500000001", "1/2"))
    assert near.value == limit.value


def test_beta_near_zero_and_a_remote_threshold():
    near, limit = (sf.price(cev("0.06", "0.05", beta, "0.2"), CALL, 100) for beta in ("-1e-3", 0))
    assert 0 < float(limit) - float(near) < 0.002
    assert float(sf.price(cev("0.06", "0.001", "1/2"), CALL, 100).threshold) > 1e36
    remote = sf.price(sf.CashDividend(r="0.001", dividend="0.11", sigma=1), CALL, 100)
    assert remote.threshold.ball.is_finite() and remote.threshold.ball > 1e20


@pytest.mark.parametrize(
    ("model", "claim", "term", "words"),
    [
        (sf.GBM(r="0.05", q="-0.01", sigma="0.2"), CALL, "q", "infinite"),
        (sf.SquaredBessel(dimension=3), CALL, "model", "infinite"),
        (sf.GBM(r="-0.01", sigma="0.2"), PUT, "r", "infinite"),
        (sf.GBM(r="0.05", sigma="0.2"), sf.PerpetualPut(-1), "strike", "must lie"),
        (sf.Diffusion(drift=0, vol=1), PUT, "model", "infinite"),
    ],
)
def test_refusals(model, claim, term, words):
    with pytest.raises(sf.InputError, match=words) as caught:
        sf.price(model, claim, 100)
    assert caught.value.term == term


@pytest.mark.parametrize("r", ["1e-9", "-1e-9"])
def test_a_call_with_a_remote_threshold_is_worth_waiting_for_a_far_level(r):
    model, level = sf.CashDividend(r=r, dividend="4.1e-8", sigma="0.16"), 10**45
    call = sf.price(model, sf.PerpetualCall(40), 41)
    waiting = sf.price(model, sf.Rebate("inf", upper=level), 41)
    with mpmath.workdps(40):
        assert call.certified and call.threshold is None
        assert abs(mpmath.mpf(waiting) * level / mpmath.mpf(call) - 1) < 1e-29


def test_a_put_with_a_remote_threshold_is_worth_waiting_for_bankruptcy():
    model = sf.CEV(r="1e-6", q="-0.05", beta="-1/2", sigma="0.5", at=200)
    put, ruined = sf.price(model, sf.PerpetualPut(99), [100, 0])
    with mpmath.workdps(40):
        assert put.certified and put.threshold is None and ruined.ball == 99
        assert abs(99 * mpmath.mpf(sf.hitting_transform(model, 100, 0, "1e-6")) / mpmath.mpf(put) - 1) < 1e-29


@pytest.mark.parametrize(
    ("claim", "q", "beta"),
    [
        (sf.PerpetualCall, "0.03", "1e-40"),
        (sf.PerpetualCall, "0.03", "-1e-40"),
        (sf.PerpetualPut, "-0.05", "-1e-40"),
    ],
)
def test_a_tiny_beta_with_no_rate_is_lognormal(claim, q, beta):
    models = sf.CEV(r=0, q=q, beta=beta, sigma="0.2", at=100), sf.GBM(r=0, q=q, sigma="0.2")
    near, exact = (sf.price(model, claim(100), 100, digits=15) for model in models)
    assert near.certified and (str(near), str(near.threshold)) == (str(exact), str(exact.threshold))


def test_two_thresholds_have_no_formula():
    with pytest.raises(sf.InputError, match="positive rate"):
        _ = sf.formula(sf.GBM(r="-0.01", q="-0.1", sigma="0.2"), sf.PerpetualPut(100)).expr
