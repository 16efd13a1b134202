"""Perpetual options under a coupled default, against the best stopping rule on a grid."""

import math

import pytest

import specfin as sf
from verification.oracles.rough import STEADY, rough_price

TERMS = ("r", "q", "sigma", "beta", "hazard", "coupling", "spot", "strike")


def case_of(terms):
    return dict(zip(TERMS, terms, strict=True), model="jdcev", at=100, claim="perpetual-call")


@pytest.mark.parametrize(
    ("terms", "is_exercised"),
    [
        ((-0.05, 0.01, 0.1, -0.3, 0, 1, 100, 100), True),  # r + hazard < 0
        ((-0.05, 0.01, 0.3, 0.2, 0.01, 1, 200, 30), True),
        ((0, 0.01, 0.3, 1, 0.02, 0.5, 100, 100), False),
        ((0.02, 0.03, 0.3, 1, 0.01, 0.5, 100, 100), False),  # Bessel functions
        ((0.02, 0.03, 0.3, 0.7, 0.01, 1, 80, 60), False),
        ((0.02, -0.03, 0.3, 0.2, 0, 0.1, 200, 30), False),
        ((-0.02, 0, 0.3, 0.2, 0.01, 0.5, 100, 100), False),  # below the spot, with no yield
        ((0.05, 0.1, 0.1, 1, 0.03, 1, 200, 140), True),  # before a band
        ((0.05, 0.1, 0.1, 2, 0.03, 0.5, 200, 100), True),  # past one
        ((-0.05, 0, 0.1, 2, 0, 0.5, 600, 100), True),  # phi is flat at the outer threshold
    ],
)
def test_a_call_meets_the_best_rule_on_a_grid(terms, is_exercised):
    found = sf.evaluate(case := case_of(terms))
    assert found.certified and math.isfinite(float(found.threshold)) == is_exercised
    assert float(found) == pytest.approx(float(rough_price(case, STEADY)), rel=2e-4)


@pytest.mark.parametrize(
    "terms", [(-0.05, -0.03, 0.1, -1, 0.01, 1, 100, 100), (-0.02, -0.03, 0.1, 1, 0, 1, 100, 100)]
)
def test_an_infinite_call(terms):
    with pytest.raises(sf.InputError, match="the value is infinite"):
        sf.evaluate(case_of(terms))


def test_two_ranges_of_loss_are_refused():
    with pytest.raises(sf.PrecisionError, match="two ranges"):
        sf.evaluate(case_of((-0.05, 0.001, 0.2, 0.25, 0, 1, 100, 100)))


def test_with_no_interest_a_put_waits_for_a_default_that_is_sure():
    put = case_of((0, -0.05, 0.3, -1, 0.01, 0.6, 100, 90)) | {"claim": "perpetual-put"}
    assert sf.evaluate(put).ball == 90
    assert float(sf.evaluate(put | {"r": 1e-9})) == pytest.approx(90, rel=1e-5)
    with pytest.raises(sf.PrecisionError, match="positive hazard"):
        sf.evaluate(put | {"hazard": 0})


def test_a_call_with_no_strike_is_worth_no_less_than_one_with_a_strike():
    terms = {"q": "-0.01", "beta": 1, "sigma": "0.2", "at": 100, "hazard": 0, "coupling": 1}
    sinking, rising = (sf.JumpToDefault(r=r, **terms) for r in ("-0.05", "0.02"))
    with pytest.raises(sf.InputError, match="the value is infinite"):
        sf.price(sinking, sf.PerpetualCall(0), 50)
    free, struck = (float(sf.price(rising, sf.PerpetualCall(strike), 50, 10)) for strike in (0, 1))
    assert struck <= free <= struck + 1


@pytest.mark.parametrize(("r", "q", "coupling"), [("-0.02", "0.04", 1), ("-0.021", "0.004", "0.1")])
def test_a_call_on_which_waiting_earns_a_constant(r, q, coupling):
    """It is 0, or so small a loss that a far level still earns most."""
    model = sf.JumpToDefault(r=r, q=q, beta="1/2", sigma="0.2", at=100, hazard="0.02", coupling=coupling)
    call = sf.price(model, sf.PerpetualCall(100), 100, digits=12)
    waiting = sf.price(model, sf.Rebate("inf", upper=10**20), 100, digits=12)
    assert call.certified and float(call) == pytest.approx(1e20 * float(waiting), rel=1e-11)
