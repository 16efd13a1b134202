"""The parts of each route to an option on bonds, and their error terms."""

from dataclasses import replace

import pytest
import sympy as sp
from flint import acb, arb
from mpmath import mp

import specfin as sf
from specfin.claims import coupons
from specfin.numbers.context import precision
from specfin.pricing.bonds import contour, sandwich, wronskians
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
from tests.pricing.bonds.rates import MERTON, TYPED, VASICEK, YEARLY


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


def outlook_of(claim):
    return Outlook(claim.problem(FAR_SHADOW, sp.S.Half))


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


def test_a_knock_in_rebate_under_a_steep_drift():
    """Its part has no bonds to carry. The value is the rough oracle's."""
    model = sf.ShadowRate(kappa="0.24", theta="-0.06", sigma="0.01")
    claim = sf.ReceiverSwaption("0.299948", "0.27", "0.5", 4, upper="0.300078", knock="in", rebate=100)
    assert sf.price(model, claim, "0.3", digits=4).value == "44.45"
