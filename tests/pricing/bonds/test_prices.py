"""Bond options, caplets, floorlets and swaptions."""

import pickle
from dataclasses import astuple

import pytest
import sympy as sp
from flint import arb
from mpmath import mp

import specfin as sf
from specfin.pricing.bonds import options
from tests.pricing.bonds.rates import CIR, MERTON, SPOT, TYPED, VASICEK, YEARLY

slow = pytest.mark.slow


def agree(first, second):
    return (
        first.certified and second.certified and first.ball.is_finite() and first.ball.overlaps(second.ball)
    )


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({"claim": "bond-call", "strike": "0.85", "maturity": 1, "tenor": 4}, "0.013299560270106242809"),
        (
            {"claim": "payer-swaption", "strike": "0.045", "maturity": 2, "tenor": "1/2", "periods": 10},
            "0.016433320158429052636",
        ),
    ],
)
def test_independent_values(terms, expected):
    case = {"model": "vasicek", "kappa": "0.3", "theta": "0.05", "sigma": "0.02", "spot": SPOT}
    assert str(sf.evaluate(case | terms, digits=20)) == expected


@pytest.mark.parametrize(
    ("model", "claim", "digits"),
    [
        (VASICEK, sf.ReceiverSwaption("-0.005", periods=2, **YEARLY), 8),
        (VASICEK, sf.Caplet("0.03", upper="0.06", rebate="0.01", **YEARLY), 6),
        (CIR, sf.BondPut("0.96", **YEARLY), 8),
        pytest.param(
            CIR, sf.Floorlet("0.05", lower="0.025", knock="in", rebate="0.01", **YEARLY), 20, marks=slow
        ),
        pytest.param(VASICEK, sf.PayerSwaption("0.045", 2, "1/2", 10, "0.01", "0.08"), 30, marks=slow),
    ],
)
def test_the_recursion_has_the_affine_price(model, claim, digits):
    assert agree(sf.price(TYPED[model], claim, SPOT, digits), sf.price(model, claim, SPOT, digits))


@pytest.mark.parametrize("barriers", [{}, pytest.param({"upper": "0.06", "rebate": "0.01"}, marks=slow)])
def test_and_its_greeks_at_a_list_of_spots(barriers):
    claim, spots = sf.PayerSwaption("0.04", periods=2, **YEARLY, **barriers), ["0.02", SPOT, "0.07"]
    for typed, affine in zip(
        *(sf.greeks(m, claim, spots, 5) for m in (TYPED[VASICEK], VASICEK)), strict=True
    ):
        assert all(map(agree, vars(typed).values(), vars(affine).values()))


def test_three_halves_against_its_bond_and_its_density():
    """Ahn and Gao (1999) give the bond. The discounted density is a closed form of another kind."""
    model, strike = sf.ThreeHalves(kappa=4, theta="0.06", sigma="1.2"), mp.mpf("0.95")
    half = mp.mpf(1) / 2 + 4 / mp.mpf("1.44")
    root = mp.sqrt(half**2 + 2 / mp.mpf("1.44"))
    a, b = root - half, 1 + 2 * root

    def gain(rate):
        z = 2 * mp.mpf("0.24") / (mp.mpf("1.44") * mp.expm1(mp.mpf("0.24")) * rate)
        return mp.gammaprod([b - a], [b]) * z**a * mp.hyp1f1(a, b, -z) - strike

    def weighted(rate):
        return gain(rate) * mp.mpf(
            sf.transition_density(model, "0.05", float(rate), 1, digits=12, discounted=True)
        )

    with mp.workdps(12):
        level = mp.findroot(gain, 0.05)
        expected = mp.quad(weighted, [0.004, 0.02, level], method="gauss-legendre", maxdegree=3)
    assert float(sf.price(model, sf.BondCall("0.95", **YEARLY), "0.05", 9)) == pytest.approx(
        expected, rel=1e-8
    )


def test_a_rate_with_two_exercise_levels():
    """With the rate x² on a Brownian motion, the bond is a Gaussian in x (Cameron and Martin 1945)."""
    model = sf.Diffusion(drift=0, vol="sqrt(1/2)", rate="x^2")
    paid = sf.European("max(exp(-tanh(1) * x^2) / sqrt(cosh(1)) - 7/10, 0)", maturity=1)
    assert agree(sf.price(model, sf.BondCall("0.7", **YEARLY), "0.1", 6), sf.price(model, paid, "0.1", 6))


@slow
def test_one_barrier_on_both_sides_of_that_rate():
    model, bond = sf.Diffusion(drift=0, vol="sqrt(1/2)", rate="x^2"), "exp(-tanh(1) * x^2) / sqrt(cosh(1))"
    level = "sqrt(log(2 / sqrt(cosh(1))) / tanh(1))"
    paid = sf.European(f"max(7/10 - {bond}, 0)", 1, lower=f"-{level}", upper=level)
    assert agree(
        sf.price(model, sf.BondPut("0.7", upper=1, **YEARLY), "0.1", 6), sf.price(model, paid, "0.1", 6)
    )


@pytest.mark.parametrize("reflect", [None, pytest.param("left", marks=slow)])
def test_parity_where_the_rate_reaches_an_end(reflect):
    model = sf.Diffusion(drift=0, vol="0.02", rate="x", left="0.01", reflect=reflect)
    call, put = (
        sf.price(model, kind("0.97", **YEARLY), "0.02", 8).ball for kind in (sf.BondCall, sf.BondPut)
    )
    short, long = (sf.price(model, sf.Bond(time), "0.02", 12).ball for time in (1, 2))
    assert call > 0 and put > 0 and (call - put).overlaps(long - short * 97 / 100)


def test_a_swaption_of_one_period_is_a_caplet():
    swaption = sf.price(
        CIR, sf.PayerSwaption("0.04", periods=1, upper="0.06", **YEARLY), SPOT, method="spectral"
    )
    assert agree(swaption, sf.price(CIR, sf.Caplet("0.04", upper="0.06", **YEARLY), SPOT, method="laplace"))


@pytest.mark.parametrize("model", [CIR, TYPED[CIR]], ids=["affine", "typed"])
@pytest.mark.parametrize(
    "claim",
    [
        sf.BondCall(1, **YEARLY),
        sf.BondPut(0, **YEARLY),
        sf.Floorlet("0.001", **YEARLY),
        sf.ReceiverSwaption("-0.01", periods=3, **YEARLY),
        sf.Caplet("0.07", upper="0.06", **YEARLY),
        sf.PayerSwaption("0.08", periods=2, upper="0.06", **YEARLY),
        sf.Caplet("0.01", upper="0.02", **YEARLY),
        sf.Caplet("0.01", upper="0", **YEARLY),
        sf.Caplet("0.2", maturity=0, tenor=1),
    ],
    ids=repr,
)
def test_what_cannot_pay_is_exactly_zero(model, claim):
    assert sf.price(model, claim, SPOT, 3).ball.is_zero()


def test_at_maturity_it_is_the_swap():
    claim = sf.PayerSwaption("0.02", maturity=0, tenor=1, periods=2)
    assert agree(sf.price(TYPED[VASICEK], claim, SPOT, 10), sf.price(VASICEK, claim, SPOT, 10))


@pytest.mark.parametrize(
    ("call", "term", "words"),
    [
        (
            lambda: sf.price(sf.GBM(r=0.1, sigma=0.2), sf.PayerSwaption(0, 1, 1, 2), 100),
            "claim",
            "gbm has no payer",
        ),
        (lambda: sf.price(sf.Diffusion(0, 1, "5%"), sf.BondCall(1, 1, 1), 0), "claim", "short rate"),
        (lambda: sf.PayerSwaption(0, 1, 1), "periods", "needs periods"),
        (lambda: sf.PayerSwaption(0, 1, 1, "2.5"), "periods", "whole number"),
        (lambda: sf.PayerSwaption(0, 1, 1, 10**6), "periods", "1,200"),
        (lambda: sf.BondPut(-1, 1, 1), "strike", "bond's price"),
        (lambda: sf.Floorlet(0, 1, 0), "tenor", "positive"),
        (lambda: sf.price(MERTON, sf.Caplet(0, 1, 1, upper=1, dates=4), SPOT), "dates", "cir or vasicek"),
        (lambda: sf.price(MERTON, sf.Caplet(0, "inf", 1), SPOT), "maturity", "finite"),
        (lambda: sf.price(MERTON, sf.Caplet(0, 1, 1), SPOT, method="spectral"), "method", "try auto"),
        (lambda: sf.price(MERTON, sf.Caplet(0, 1, 1), -1), "spot", "above 0"),
    ],
)
def test_mistakes_are_named(call, term, words):
    with pytest.raises(sf.InputError, match=words) as caught:
        call()
    assert caught.value.term == term


def test_a_formula_holds_the_exercise_level_as_a_number():
    claim = sf.PayerSwaption("0.045", periods=2, **YEARLY)
    formula = sf.formula(VASICEK, claim)
    found = formula.expr.subs(formula.x, sp.Rational(SPOT)).evalf(15)
    assert float(found) == pytest.approx(float(sf.price(VASICEK, claim, SPOT)), rel=1e-12)


def test_a_swaption_and_its_price_pickle():
    claim = sf.ReceiverSwaption("0.04", periods=3, upper="0.06", **YEARLY)
    assert astuple(pickle.loads(pickle.dumps(claim))) == astuple(claim)
    result = sf.price(VASICEK, claim, SPOT, 8)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


# Fifty deviations above 0, the shadow rate is Vasicek's, but for a share of exp(-1,000) of any price here.
FAR_SHADOW, FAR_VASICEK = (
    kind(kappa="0.1", theta="0.5", sigma="0.01") for kind in (sf.ShadowRate, sf.Vasicek)
)


@pytest.mark.parametrize(
    "claim",
    [
        sf.Caplet("0.65", maturity="1/365", tenor=1),
        sf.Floorlet("0.636", maturity="1/365", tenor=1),
        sf.PayerSwaption("0.64", periods=2, lower="0.63", rebate="-0.01", **YEARLY),
        sf.Caplet("0.64", lower="0.645", upper="0.652", **YEARLY),
        sf.Floorlet("0.66", upper="0.67", knock="in", rebate="0.01", **YEARLY),
        pytest.param(sf.Caplet("0.6", upper="0.9", knock="in", **YEARLY), marks=slow),
        pytest.param(sf.BondPut("0.5", **YEARLY), marks=slow),
        pytest.param(sf.BondPut(2, upper="0.67", rebate=1, **YEARLY), marks=slow),
    ],
    ids=repr,
)
@pytest.mark.parametrize("is_steep", [False, pytest.param(True, marks=slow)], ids=["sums", "plain claims"])
def test_short_tiny_and_narrow_options_have_the_affine_price(monkeypatch, claim, is_steep):
    monkeypatch.setattr(options, "_is_steep", lambda *given: is_steep)
    found, affine = (sf.price(model, claim, "0.5", 8) for model in (FAR_SHADOW, FAR_VASICEK))
    assert agree(found, affine) and found.digits == 8


def test_each_route_at_spots_on_both_sides_of_a_barrier(monkeypatch):
    claim, spots = sf.Caplet("0.06", lower="0.05", knock="in", **YEARLY), ["0.04", "0.06"]
    found = []
    for is_steep in (True, False):
        monkeypatch.setattr(options, "_is_steep", lambda *given, is_steep=is_steep: is_steep)
        found.append(sf.price(MERTON, claim, spots, 3))
    assert all(map(agree, *found))


@pytest.mark.parametrize("kind", [sf.MertonRate, sf.ThreeHalves, sf.BlackKarasinski, sf.ShadowRate])
def test_the_built_in_rates_need_no_lattice(kind):
    assert options._is_orderly(kind(**kind.Capabilities.regimes[0]))


def test_a_strike_that_is_out_of_all_reach():
    found = sf.price(MERTON, sf.Caplet("0.12", maturity="1/100000", tenor="1/4"), "0.06", 3)
    assert found.certified and found.digits == 0 and found.ball.rad() < arb(10) ** -1000


@pytest.mark.parametrize(
    "claim",
    [
        sf.PayerSwaption("0.64", periods=3, lower="0.63", rebate="0.01", **YEARLY),
        pytest.param(sf.Floorlet("0.66", maturity="1/365", tenor=1, lower="0.648", knock="in"), marks=slow),
        pytest.param(sf.Caplet("0.66", lower="0.63", upper="0.66", knock="in", **YEARLY), marks=slow),
        pytest.param(sf.ReceiverSwaption("0.6", 40, "1/4", 12, upper="0.6"), marks=slow),
    ],
    ids=repr,
)
def test_double_sums_have_the_affine_greeks(claim):
    rows = (sf.greeks(model, claim, ["0.5", "0.501"], 6) for model in (FAR_SHADOW, FAR_VASICEK))
    for found, affine in zip(*rows, strict=True):
        assert all(map(agree, vars(found).values(), vars(affine).values())) and found.gamma.digits == 6


def test_a_double_sum_for_cir_in_the_logarithm_of_the_rate():
    """There the volatility is not constant, and the rate is not affine."""
    model = sf.Diffusion(drift="0.02875 * exp(-x) - 0.5", vol="0.05 * exp(-x/2)", rate="exp(x)")
    claim = sf.PayerSwaption("0.05", 1, "1/2", 4, upper="0.06", rebate="-0.02")
    affine = sf.price(sf.CIR(kappa="0.5", theta="0.06", sigma="0.05"), claim, "0.05")
    assert options._is_orderly(model) and agree(sf.price(model, claim, "log(0.05)", 6), affine)


def test_on_a_jump_of_the_volatility_only_gamma_is_missing():
    model = sf.Diffusion(drift="0.3 * (0.05 - x)", vol="0.01 + 0.01 * Heaviside(x - 0.04)", rate="max(x, 0)")
    on, beside = sf.greeks(model, sf.Caplet("0.04", **YEARLY), ["0.04", "0.040000001"], 4)
    assert not on.gamma.exists and beside.gamma.certified
    for name in ("price", "delta", "theta"):
        assert getattr(on, name).certified and str(getattr(on, name)) == str(getattr(beside, name))


def test_the_greeks_of_a_knock_in_and_its_rebate_take_one_valuation_each(monkeypatch):
    made, original = [], options.BondOption
    monkeypatch.setattr(options, "BondOption", lambda option: made.append(option) or original(option))
    claim = sf.Floorlet("0.65", upper="0.65", knock="in", rebate="0.1", **YEARLY)
    found, affine = (vars(sf.greeks(model, claim, "0.5", 2)).values() for model in (FAR_SHADOW, FAR_VASICEK))
    assert all(map(agree, found, affine)) and len(made) == 2
