"""Bond options, caplets, floorlets and swaptions."""

import pickle
from dataclasses import astuple, replace

import pytest
import sympy as sp
from flint import acb, arb
from mpmath import mp

import specfin as sf
from specfin.claims import coupons
from specfin.numbers.context import precision
from specfin.pricing.bonds import contour, options, sandwich, wronskians
from specfin.pricing.bonds.curve import Curve
from specfin.pricing.bonds.fit import fitted
from specfin.pricing.bonds.horizon import Horizon
from specfin.pricing.bonds.outlook import Outlook
from specfin.pricing.bonds.small_noise import along_drift, carried_back
from specfin.pricing.bonds.tube import chart_of, tube
from specfin.pricing.bonds.wronskians import DoubleSum
from specfin.pricing.dated.reaching import reaching
from specfin.pricing.dated.recursion import working_bits
from specfin.pricing.dated.value import Cell, of_payoff
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.symbols import x
from specfin.transforms.payoff import Piece
from tests.enclosures import holds

VASICEK = sf.Vasicek(kappa="0.3", theta="0.05", sigma="0.02")
CIR = sf.CIR(kappa="0.2", theta="0.07", sigma="0.1")
MERTON = sf.MertonRate(a="0.15", b=2, sigma="0.25")
TYPED = {
    VASICEK: sf.Diffusion(drift="0.3 * (0.05 - x)", vol="0.02", rate="x"),
    CIR: sf.Diffusion(drift="0.2 * (0.07 - x)", vol="0.1 * sqrt(x)", rate="x", left=0),
}
SPOT, YEARLY = "0.03", {"maturity": 1, "tenor": 1}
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


@pytest.mark.error_term("coupons.zero")
def test_an_exercise_level_of_few_bits():
    """With exp(-x) for the first bond and its square for the second, 1 = u + u² has the golden ratio."""
    flows = [(sp.Integer(c), coupons.AffineBond(sp.S.Zero, sp.Integer(n))) for n, c in enumerate((-1, 1, 1))]
    with precision(20):
        assert holds(coupons._zero(flows), mp.log(mp.phi))


@pytest.mark.error_term("bonds.cuts")
def test_cuts_that_are_too_near():
    spot = sp.Rational(3, 100)
    with precision(working_bits(60)):
        horizon = Horizon(TYPED[VASICEK], coupons.Coupons(sp.S.Zero, sp.S.One, sp.S.One), [spot])
        lattice, _ = horizon.lattice(horizon.borders(1), [], [], 60)
        found = horizon.value(lattice, 1).over(spot, spot) + horizon.cut_error(lattice)
    assert found.contains(sf.price(VASICEK, sf.Bond(1), spot).ball) and found.rad() < arb(0.05)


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


def outlook_of(claim):
    return Outlook(claim.problem(FAR_SHADOW, sp.S.Half))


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


@pytest.mark.parametrize(
    ("starved", "claim", "place"),
    [
        pytest.param(
            {"_SPARE_FOLDS": -18},
            sf.Caplet("0.64", **YEARLY),
            0,
            marks=pytest.mark.error_term("bonds.payoff"),
        ),
        pytest.param(
            {"_CUT_BITS": -30}, sf.Caplet("0.64", **YEARLY), 0, marks=pytest.mark.error_term("bonds.outside")
        ),
        pytest.param(
            {"_CUT_BITS": -78},
            sf.Caplet("0.64", **YEARLY),
            1,
            marks=pytest.mark.error_term("bonds.derivatives"),
        ),
        pytest.param(
            {"_SPARE_FOLDS": -18},
            sf.BondPut(0, upper="0.66", rebate=10**6, **YEARLY),
            0,
            marks=pytest.mark.error_term("bonds.rebate"),
        ),
    ],
)
def test_a_starved_double_sum(monkeypatch, starved, claim, place):
    outlook = outlook_of(claim)
    with precision(200):
        DoubleSum(outlook, [sp.S.Half], 60).values()
        monkeypatch.setattr(wronskians, "_MARGIN_BITS", 18 - starved.get("_CUT_BITS", 0))
        for name, value in starved.items():
            monkeypatch.setattr(contour, name, value)
        found = DoubleSum(outlook, [sp.S.Half], 36, has_greeks=place > 0).values()[sp.S.Half][place]
    affine = sf.greeks(FAR_VASICEK, claim, "0.5")
    assert holds(found, (affine.price, affine.delta)[place].ball)


@pytest.mark.error_term("bonds.curve")
@pytest.mark.parametrize(("bits", "room"), [(10, sp.Rational(1, 10)), (40, sp.Rational(1, 50))])
def test_a_bond_from_few_nodes_or_a_narrow_span(bits, room):
    half, one = sp.S.Half, sp.S.One
    with precision(100):
        curve = Curve(contour.Contour(FAR_SHADOW, (half - room, half + room), (one, one), bits, 0, one, 40))
        found = curve.read(coupons.Coupons(sp.S.Zero, one, one), half).value
    assert holds(found, sf.price(FAR_VASICEK, sf.Bond(1), half).ball) and found.rad() < 1


@pytest.mark.error_term("bonds.slack")
def test_a_window_that_is_too_narrow():
    claim = sf.Caplet("0.65", **YEARLY)
    with precision(100):
        (found,) = sandwich.between(outlook_of(claim), [sp.S.Half], 30, 1, 1.0)
    assert holds(found, sf.price(FAR_VASICEK, claim, "0.5").ball) and found.rad() < 0.01


@pytest.mark.error_term("bonds.unpaid")
def test_a_strike_just_outside_the_cone():
    claim = sf.Caplet("0.72", **YEARLY)
    with precision(100):
        found = outlook_of(claim).bound([sp.S.Half], 8)
    assert holds(found, sf.price(FAR_VASICEK, claim, "0.5").ball) and found.rad() < 0.1


@pytest.mark.error_term("bonds.fit")
def test_a_coarse_fit():
    cells = [Cell(sp.Integer(n), sp.Integer(n + 1)) for n in range(3)]
    with precision(100):
        value = of_payoff((Piece(curve=sp.exp(-x)),), cells, (arb(0), arb(0)), 24)
        (piece,), error = fitted(value, sp.S.Zero, sp.Integer(3), arb("1e-3"))
        assert 1e-6 < abs(compile_function(piece.curve, (x,))(acb(0)) - 1) < error < 1e-2


@pytest.mark.parametrize(("model", "level"), [(MERTON, "0.3"), (MERTON, "0.01"), (FAR_SHADOW, "0.01")])
def test_the_bound_on_reaching_a_level(model, level):
    spot, level = sp.Rational("0.06"), sp.Rational(level)
    chance = sf.price(model, sf.Rebate(1, **{"upper" if level > spot else "lower": level}), spot, 3).ball
    assert chance < reaching(model, spot, level, sp.S.One) < chance ** arb(0.8)


def test_a_level_past_the_range_of_floats():
    """The chance falls as the level to the power -6.76, where p (p - 1) σ²/2 = κ p + 1."""
    model = sf.ThreeHalves(kappa=4, theta="0.06", sigma="1.2")
    for folds in (200, 400):
        bound = reaching(model, sp.Rational(1, 20), sp.Integer(10) ** folds, sp.S.One)
        assert arb(10) ** (-7 * folds) < bound < arb(10) ** -folds


@pytest.mark.parametrize(
    ("model", "spot"),
    [
        (MERTON, "0.05"),
        (sf.BlackKarasinski(kappa=2, theta="0.02", sigma="0.2"), "0.05"),
        (sf.ThreeHalves(kappa=4, theta="0.06", sigma="0.5"), "0.01"),
        (sf.ShadowRate(kappa=1, theta="0.1", sigma="0.005"), "0.05"),
    ],
    ids=["merton", "log", "power", "kinked"],
)
def test_coupons_along_the_drift(model, spot):
    spot, quarter = sp.Rational(spot), sp.Rational(1, 4)
    value = along_drift(
        model,
        coupons.Coupons(sp.S.One, sp.S(3), quarter, sp.S(2), 2),
        (spot / 2 + spot / 4, spot * 5 / 4),
        50,
    )
    short, long = (sf.price(model, sf.Bond(n * quarter), spot, 16).ball for n in (1, 2))
    with precision(100):
        assert value.over(spot, spot).overlaps(2 * short + 3 * long - 1) and value.error < 2.0**-40


@pytest.mark.error_term("bonds.residual", "bonds.tube")
@pytest.mark.parametrize(("length", "depth"), [(3, 40), (30, -10)])
def test_a_short_polynomial_or_a_narrow_tube(length, depth):
    """Within the narrow tube the shadow rate is positive, so the polynomial is Vasicek's bond."""
    model, spot = (
        sf.ShadowRate(kappa="0.1", theta="0.05", sigma="0.02" if depth < 0 else "0.002"),
        sp.Rational(1, 20),
    )
    with precision(100):
        sections, chance = tube(chart := chart_of(model), arb("0.05"), [sp.S.One], depth)
        polynomial, error = carried_back(chart, sections, chance, [sp.S.One], sp.S.One, length, 40)
        found = polynomial((arb("0.05") - sections[0].centre) / sections[0].half)
        assert abs(found - sf.price(model, sf.Bond(1), spot, 15).ball) < error < 10


def test_a_rough_bond_across_a_kink():
    model, spot = sf.ShadowRate(kappa=2, theta="0.1", sigma="0.02"), sp.Rational(-1, 100)
    bond = coupons.Coupons(sp.S.Zero, sp.S.One, sp.S.One)
    found = along_drift(model, bond, (spot * 2, spot / 2), 12, is_rough=True).over(spot, spot)
    assert holds(found, sf.price(model, sf.Bond(1), spot, 5).ball) and found.rad() < 0.1


@pytest.mark.parametrize(
    "claim", [sf.ReceiverSwaption("0.3", 2, "1/2", 3), sf.Caplet("0.02", 2, 1, lower="0.01")]
)
def test_an_option_that_the_drift_exercises(claim):
    shadow, vasicek = (kind(kappa=1, theta="0.1", sigma="0.001") for kind in (sf.ShadowRate, sf.Vasicek))
    with precision(100):
        found = Outlook(claim.problem(shadow, sp.S.Half)).by_drift(sp.S.Half, 60)
    plain = sf.price(vasicek, replace(claim, lower=None), "0.5").ball
    assert holds(found, plain) and found.rad() < 1e-15
