"""Streams that knock in, and polynomials under a drift that leads outwards."""

import pytest
from flint import arb

import specfin as sf
from specfin.numbers.context import precision
from tests.enclosures import meets
from verification.oracles.rough import rough_price

TYPED = sf.Diffusion(drift="(1 - x) / 2", vol="0.3", rate="x / 20")


@pytest.mark.parametrize("model", [sf.GBM(r="0.05", sigma="0.3"), TYPED])
@pytest.mark.parametrize("barriers", [{"upper": "1.2"}, {"lower": "0.8", "upper": "1.3"}])
def test_in_and_out_add_up_to_the_whole(model, barriers):
    kinds = ({}, barriers, barriers | {"knock": "in"})
    whole, out, within = (sf.greeks(model, sf.Stream("Max(1.1 - x, 0)", 1, **kind), 1, 8) for kind in kinds)
    for name in ("price", "delta", "gamma", "theta"):
        assert meets(getattr(out, name).ball + getattr(within, name).ball, getattr(whole, name).ball)


def test_a_knock_in_that_is_seldom_reached():
    """At no interest a stream of 1 is the integral of the chance to have hit, here of a Brownian motion."""
    found = sf.price(sf.Diffusion(drift=0, vol=1), sf.Stream(1, 1, upper=30, knock="in"), 0, 12)
    with precision(200):
        truth = 901 * (30 / arb(2).sqrt()).erfc() - 30 * (2 / arb.pi()).sqrt() * arb(-450).exp()
        assert found.digits == 12 and meets(found.ball, truth)


def test_a_square_under_an_outward_drift():
    """From 0, E[X²; X < 0] is half the variance."""
    found = sf.price(sf.Bachelier(r="1/4", sigma=2), sf.Stream("Max(-x, 0)^2", 80), 0)
    with precision(200):
        assert meets(found.ball, 16 * (arb(20).exp() + arb(-20).exp() - 2))


@pytest.mark.parametrize("maturity", ["0.1", 2, 50])
def test_a_knock_in_stream_with_a_pole_of_order_three(maturity):
    """The mean of this payoff grows as t, and nothing is discounted."""
    model, kinds = sf.SquaredBessel(dimension=1), ({}, {"upper": 1}, {"upper": 1, "knock": "in"})
    whole, out, within = (sf.price(model, sf.Stream("x", maturity, **kind), "0.5", 25) for kind in kinds)
    with precision(120):
        assert within.certified and meets(out.ball + within.ball, whole.ball)


def test_a_knock_in_at_bankruptcy_starts_no_stream():
    model, terms = sf.CEV(r="0.05", beta=-1, sigma="0.6", at=50), {"upper": 80, "knock": "in"}
    both, one = (sf.price(model, sf.Stream("x + 1", 2, lower=lower, **terms), 50, 10) for lower in (0, None))
    assert meets(both.ball, one.ball)


def test_a_drift_too_strong_for_a_norm_is_not_blamed_on_the_payoff():
    model = sf.JumpToDefault(r="0.3", q="0.045", beta="-1.5", hazard=0, coupling="0.1", sigma="0.165", at=125)
    with pytest.raises(sf.PrecisionError, match="drift is too strong"):
        sf.price(model, sf.Stream("x < 100", 100, lower=1, rebate="5.5"), 100)


@pytest.mark.slow
def test_a_tail_whose_solution_has_lost_its_slope():
    """At one node here the slope is not finite though the value is. That calls for more bits."""
    case = {"model": "three-halves", "kappa": 6.3, "theta": 0.002, "sigma": 0.2, "spot": 0.028}
    case |= {"claim": "stream", "payoff": "Heaviside(0.028 - x)", "maturity": 100}
    found = sf.evaluate(case)
    assert found.certified and float(found) == pytest.approx(float(rough_price(case)), rel=1e-3)
