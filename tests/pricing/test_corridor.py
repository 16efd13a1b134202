"""Prices that the drift leaves behind, against closed forms and the plain contour."""

import math
from dataclasses import replace

import pytest
import sympy as sp
from flint import arb

import specfin as sf
from specfin.numbers.context import precision
from specfin.pricing import plan
from specfin.pricing.forms import price_of
from specfin.pricing.reductions import corridor, far_ends
from specfin.pricing.reductions.corridor_bound import OPEN, Chernoff, Terrain
from specfin.transforms.majorant import BALLS
from tests.enclosures import holds, meets

FALLING, RISING = sf.CIR(kappa=5, theta="0.012", sigma="0.1"), sf.CIR(kappa=5, theta="0.3", sigma="0.08")
MERTON = sf.MertonRate(a="0.066", b=20, sigma="0.1")


VASICEK = sf.Vasicek(kappa=5, theta="0.05", sigma="0.05")
TYPED = sf.Diffusion(drift="5*(1/20 - x)", vol="1/20", rate="x")  # the same, by its coefficients
REPELLING = sf.Diffusion(drift="x", vol="1/4")


def corridor_of(model, claim, spot):
    with precision(96):
        return corridor.Corridor(claim.problem(model, sp.Rational(spot)).simplified())


def price_within(found, floor, gate, roof, small=-math.inf):
    with precision(96):
        parts, error = found.cut(floor, gate, roof, small)
    return sum(plan.solve([price_of(part)], 6, "laplace")[0].ball for part in parts) + error


@pytest.mark.parametrize(
    ("model", "claim", "spot"),
    [
        (FALLING, sf.Call("0.3", 100), "0.3"),  # a gate
        (FALLING, sf.Call("0.35", "0.6"), "0.3"),
        (RISING, sf.Put("0.05", 1), "0.04"),
    ],
)
def test_against_the_closed_form(model, claim, spot):
    assert corridor_of(model, claim, spot).pays()
    found = sf.price(model, claim, spot, 12, "laplace")
    assert found.certified and meets(found.ball, sf.price(model, claim, spot, 14, "closed-form").ball)


@pytest.mark.slow
@pytest.mark.parametrize(
    "claim",
    [
        sf.Call("0.05", 20, upper="0.052"),
        sf.Call("0.05", 20, lower="0.045", knock="in"),
        sf.Call("0.05", 20, upper="0.0501", knock="in"),
        sf.Call("0.05", 20, lower="0.045", upper="0.0501", knock="in"),
        sf.CappedCall("0.05", 20, upper="0.095"),  # the rebate is about as much as the call
    ],
)
def test_against_the_plain_contour(claim, monkeypatch):
    assert corridor_of(MERTON, claim, "0.05").pays()
    found = sf.price(MERTON, claim, "0.05", 8, "laplace")
    monkeypatch.setattr(corridor, "takes", lambda *_: [])
    assert meets(found.ball, sf.price(MERTON, claim, "0.05", 8, "laplace").ball)


@pytest.mark.parametrize("claim", [sf.DigitalCall("0.3", 20), sf.Call("0.3", 20)])
def test_coefficients_alone_need_one_round(claim, monkeypatch):
    """The corridor's floor and roof are the far barriers."""
    monkeypatch.setattr(far_ends, "split", lambda *_: pytest.fail("far barriers were sought"))
    found = sf.price(TYPED, claim, "0.3", 12)
    assert found.certified and found.terms < 60
    assert meets(found.ball, sf.price(VASICEK, claim, "0.3", 14, "closed-form").ball)


def test_a_gate_and_a_knock_in_on_the_other_side():
    """Either may be hit first. Parity with the knock-out cancels, and needs no gate for a few digits."""
    model, claim = sf.CIR(kappa=5, theta="0.012", sigma="0.2"), sf.Call("0.3", 2, upper="0.32", knock="in")
    found = corridor_of(model, claim, "0.3")
    price = price_within(found, OPEN, found.values.likeliest + 12, None)
    truth = sf.price(model, replace(claim, upper=None, knock="out"), "0.3", 12, "closed-form").ball
    truth -= sf.price(model, sf.Call("0.3", 2, upper="0.32"), "0.3", 8, "spectral").ball
    assert meets(price, truth) and price.rad() < 1e-3 * truth


def test_paths_that_climb_against_a_drift_that_repels():
    """The well lies behind the spot, and the payoff covers it."""
    claim = sf.Bond(12, lower=-1, upper=3)
    paths = corridor_of(REPELLING, claim, "2.5")
    assert paths.pays() and paths.up == 1
    found = sf.price(REPELLING, claim, "2.5", 6)
    assert meets(found.ball, sf.price(REPELLING, claim, "2.5", 6, "spectral").ball)


def test_what_is_paid_beneath_the_first_knot():
    claim, knots = sf.DigitalPut("0.03", 1), [sp.Rational("0.035"), sp.Rational("0.04")]
    with precision(96):
        ladder = Terrain(claim.problem(VASICEK, knots[1]).simplified(), 1).ladder(knots)
        bound = Chernoff(ladder, 3, arb(1), BALLS).worth(1, [0]).exp()
    assert sf.price(VASICEK, claim, "0.04", 5).ball < bound < 1000


@pytest.mark.error_term("corridor.remote")
def test_a_price_too_small_to_seek(monkeypatch):
    monkeypatch.setattr(corridor, "REMOTE", 50)
    claim = sf.DigitalCall("0.3", 20)
    with precision(96):
        split = corridor_of(TYPED, claim, "0.3").split(64)
    assert split.is_final and holds(split.error, sf.price(VASICEK, claim, "0.3", 5, "closed-form").ball)


def test_pieces_that_overlap_are_added():
    once = sf.DigitalCall("0.3", 1).problem(FALLING, sp.Rational("0.3")).simplified()
    knots = [sp.Rational("0.3"), sp.Rational("0.4")]
    with precision(96):
        one, three = (Terrain(replace(once, payoff=once.payoff * n), 1).ladder(knots) for n in (1, 3))
    assert float(three.cells[0].paid) == pytest.approx(math.log(3))
    assert float(three.beyond - one.beyond) == pytest.approx(math.log(3))


def test_an_ordinary_price_is_left_alone():
    model = sf.MertonRate(a="0.15", b=2, sigma="0.25")
    problem = sf.Call("0.3", 100).problem(model, sp.Rational("0.3")).simplified()
    assert not corridor.takes([problem], plan.Aim("laplace"))


@pytest.mark.parametrize(
    "knot",
    [
        pytest.param("gate", marks=pytest.mark.error_term("corridor.gate")),
        pytest.param("floor", marks=pytest.mark.error_term("corridor.floor")),
    ],
)
def test_a_narrow_corridor(knot):
    """Each bound holds, and is near enough to the truth to show a fault."""
    model, claim = sf.CIR(kappa=5, theta="0.012", sigma="0.14"), sf.Call("0.3", "0.4")
    found, truth = corridor_of(model, claim, "0.3"), sf.price(model, claim, "0.3", 10, "closed-form").ball
    knots = {"floor": OPEN, "gate": found.first, "roof": None}
    knots[knot] = found.values.likeliest
    price = price_within(found, **knots)
    assert holds(price, truth) and price.rad() < 1e8 * truth


@pytest.mark.error_term("corridor.roof")
def test_a_low_roof_over_a_barrier():
    model, claim = sf.CIR(kappa=5, theta="0.012", sigma="0.14"), sf.Call("0.3", 1, lower="0.29")
    found, truth = corridor_of(model, claim, "0.3"), sf.price(model, claim, "0.3", 8, "spectral").ball
    price = price_within(found, 0, found.first, found.first + 2)
    assert holds(price, truth) and price.rad() < 1e8 * truth


@pytest.mark.error_term("corridor.rebate")
def test_a_rebate_that_is_left_out():
    model, claim = sf.CIR(kappa=5, theta="0.012", sigma="0.2"), sf.CappedCall("0.3", 1, upper="0.4")
    found = corridor_of(model, claim, "0.3")
    price = price_within(found, OPEN, found.first, None, small=0)
    assert holds(price, sf.price(model, claim, "0.3", 8).ball) and price.rad() < arb("1e-6")
