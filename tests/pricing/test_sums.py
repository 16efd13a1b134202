"""Work that a price does not need: digits of a tiny part, and steps out to a barrier that is never met."""

import pytest
from flint import arb

import specfin as sf
from specfin.numbers.context import precision
from specfin.pricing.reductions import far_ends
from specfin.taylor.mesh import Mesh

RATE = sf.Vasicek(kappa=5, theta="0.06", sigma="0.085")


@pytest.fixture
def spans(monkeypatch):
    """The ends of each mesh that is built."""
    found, build = [], Mesh.__init__

    def watched(self, equation, lower, upper, *rest, **named):
        found.append((lower, upper))
        build(self, equation, lower, upper, *rest, **named)

    monkeypatch.setattr(Mesh, "__init__", watched)
    return found


def agree(one, other, digits):
    with precision(200):
        return abs(one - other) < abs(other) * arb(10) ** -digits


def test_a_knock_in_out_of_reach_is_its_rebate(spans):
    claim = sf.Call(strike="0.1", maturity=2, lower=-2, upper=2, knock="in", rebate="0.5")
    found = sf.price(RATE, claim, "0.1", digits=15)
    bond = sf.price(RATE, sf.Bond(maturity=2), "0.1", digits=20, method="closed-form")
    assert found.certified and agree(2 * found.ball, bond.ball, 14)
    assert all(-1 < lower < upper < 1 for lower, upper in spans)


def test_a_sum_of_tiny_parts_keeps_its_digits():
    model = sf.CEV(r="0.05", q=0, sigma="0.2", beta="-0.5", at=1)
    legs = [sf.Call(strike=3, maturity=t, lower="0.5") for t in ("0.1", "0.101")]
    found = sf.price(model, sf.Portfolio([(1, leg) for leg in legs]), 1, digits=15, method="laplace")
    parts = [sf.price(model, leg, 1, digits=20).ball for leg in legs]
    assert found.digits == 15 and found.ball < 1e-100
    with precision(200):
        assert agree(found.ball, sum(parts), 14)


def test_two_barriers_are_cut_short_within_the_error(spans, monkeypatch):
    claim = sf.Put(strike="0.1", maturity=2, lower="-1.2", upper="1.3", rebate=1)
    cut = sf.price(RATE, claim, "0.1", digits=12, method="laplace")
    assert spans and all(-1 < lower < upper < 1 for lower, upper in spans)
    monkeypatch.setattr(far_ends, "_IDLE_FOLDS", 10**9)
    whole = sf.price(RATE, claim, "0.1", digits=12, method="laplace")
    assert spans[-1][1] > 1 and cut.certified and cut.value == whole.value
