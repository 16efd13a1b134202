"""Lookbacks under a rate that depends on the state, where the end behind the spot absorbs."""

import pytest
import sympy as sp
from flint import acb, arb

import specfin as sf
from specfin.numbers.context import precision
from specfin.pricing.lookback.kernel import LevelKernel, Levels
from specfin.solutions.domain import Domain, Systems
from specfin.symbolic.symbols import s, x
from specfin.transforms.majorant import BALLS, KPlane
from tests.enclosures import meets
from tests.pricing.test_contracts import close
from verification.oracles.rough import rough_price

HALF_LINE = sf.Diffusion(drift="-0.2", vol=1, rate="0.5 - x/4 + x^2/8", left=0)


def _by_levels(model, side, start, stop, spot, nodes, digits):
    """Gauss's rule over the levels, for the bonds that they knock in by the time 1."""
    total = 0
    for root, weight in (arb.legendre_p_root(nodes, i, weight=True) for i in range(nodes)):
        barrier = {"upper" if side > 0 else "lower": f"{start + (stop - start) * (1 + float(root)) / 2:.16f}"}
        total += float(weight) * float(sf.price(model, sf.Bond(1, knock="in", **barrier), spot, digits))
    return total * abs(stop - start) / 2


@pytest.mark.parametrize(
    ("model", "claim", "side", "stop"),
    [
        (sf.Diffusion("x/3", 1, "0.5 - x", left=0, right=1), sf.LookbackCall(1, strike="0.6"), 1, 1),
        (sf.Diffusion("x/3", 1, "0.5 - x", left=0, right=1), sf.LookbackPut(1, strike="0.4"), -1, 0),
    ],
)
def test_between_two_ends_that_absorb(model, claim, side, stop):
    found = sf.price(model, claim, "0.5", 10)
    assert found.certified
    assert close(found, _by_levels(model, side, float(claim.strike), stop, "0.5", 6, 10), 8)


@pytest.mark.slow
def test_a_maximum_against_knock_in_bonds():
    found = sf.price(HALF_LINE, sf.LookbackCall(1, strike=1), "0.5", 13)
    assert found.certified and close(found, _by_levels(HALF_LINE, 1, 1, 8, "0.5", 28, 13), 11)


class Stopped(sf.Model):
    """Brownian motion that is killed until it is absorbed, and no longer."""

    @staticmethod
    def state():
        root, left = sp.sqrt(2 * s + 2), sf.End(0, "killing")
        return sf.Family(drift=0, vol=1, killing=1, psi=sp.sinh(root * x), phi=sp.exp(-root * x), left=left)


@pytest.mark.slow
def test_a_stated_killing_stops_at_absorption():
    found = sf.price(Stopped(), sf.LookbackCall(1, strike="0.5"), "0.25", 10)
    panels = (0.5, 2), (2, 7.5)  # as functions of the level, the bonds are singular at 0
    assert found.certified
    assert close(found, sum(_by_levels(Stopped(), 1, *ends, "0.25", 14, 10) for ends in panels), 8)


@pytest.mark.slow
def test_greeks_of_the_maximum_and_of_its_mirror_image():
    claim, mirror = sf.LookbackPut(1, extreme=1), sf.Diffusion("0.2", 1, "0.5 + x/4 + x^2/8", right=0)
    found = sf.greeks(HALF_LINE, claim, "0.5", 8)
    low, middle, high = (v.ball for v in sf.price(HALF_LINE, claim, ["0.499999", "0.5", "0.500001"], 20))
    with precision(100):
        assert close(found.delta, float(high - low) / 2e-6, 7)
        assert close(found.gamma, float(high - 2 * middle + low) / 1e-12, 6)
    twin = sf.greeks(mirror, sf.LookbackCall(1, extreme=-1), "-0.5", 8)
    assert meets(twin.price.ball, found.price.ball) and meets(-twin.delta.ball, found.delta.ball)
    assert meets(twin.gamma.ball, found.gamma.ball) and meets(twin.theta.ball, found.theta.ball)


@pytest.mark.slow
def test_a_list_with_a_spot_past_the_first_level():
    claim = sf.LookbackCall("1/4", strike="0.5")
    _, together = sf.price(HALF_LINE, claim, ["0.4", "0.7"], 6)
    assert meets(together.ball, sf.price(HALF_LINE, claim, "0.7", 6).ball)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("drift", "vol", "rate"),
    [
        ("0.22*(1 - x)", "0.78*sqrt(x)", "0.05/(1 + x^2)"),
        ("0.017*sin(x)", "0.3", "0.05*x"),
        ("-0.3*(1 - x)", "0.5*sqrt(x)", "-0.05/(1 + x^2)"),  # its speed measure is infinite at 0
        ("-0.3*(1 - x)", "0.5*x", "0.1/(1 + x^2)"),  # a drain
    ],
)
def test_singular_ends_against_the_oracle(drift, vol, rate):
    case = {"model": "custom", "drift": drift, "vol": vol, "rate": rate, "left": 0, "spot": 0.54}
    case |= {"claim": "lookback-call", "maturity": 3, "strike": 0.6}
    found = sf.evaluate(case, digits=6)
    assert found.certified and float(found.value) == pytest.approx(rough_price(case), rel=1e-4)


@pytest.mark.parametrize("order", [0, 1])
def test_the_majorants_of_both_kernels(order):
    one = sp.S.One
    levels = Levels(Domain(HALF_LINE, None, 3 * one), 1, [one / 2, one], True)
    with precision(80):
        plane = KPlane(arb(0), 1)
        for is_led in (False, True):
            kernel = LevelKernel(levels, one, 3 * one / 4, order, is_led)
            bound = kernel.majorant(plane)
            for k in (acb(0.25), acb(0.25, 2), acb(1, 1), acb(6, 9)):
                value = kernel.value(Systems(k * k))
                assert abs(value) < bound.level(float(k.real), BALLS).exp() * abs(k + plane.unit) ** 3
