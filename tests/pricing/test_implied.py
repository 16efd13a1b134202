"""Parameters that a price implies."""

import pickle
import sys
from dataclasses import replace

import mpmath
import pytest
import sympy as sp
from flint import arb

import specfin as sf
from specfin.numbers.context import precision
from specfin.pricing.greeks.varied import Varied
from tests.pricing.test_sensitivity import CALL, CEV, GBM, black_scholes


def test_an_implied_volatility_against_mpmath():
    with mpmath.workdps(50):
        r, q, price = map(mpmath.mpf, ("0.05", "0.02", "10.45"))
        root = mpmath.findroot(lambda sigma: black_scholes(r, q, sigma) - price, 0.2)
    found = sf.implied(GBM, CALL, 100, "10.45")
    assert (found.value, found.certified, found.note) == (mpmath.nstr(root, 30), True, "")


@pytest.mark.parametrize("term, value", [("sigma", "0.4"), ("beta", "-0.7"), ("r", "-0.01"), ("q", "0.02")])
def test_a_result_implies_its_own_parameter(term, value):
    put = sf.Put(80, 1)
    price = sf.price(Varied(CEV, term).at(sp.Rational(value)), put, 100, digits=5)
    found = sf.implied(CEV, put, 100, price, term, 20)
    assert found.digits == 20 and sp.Rational(found.value) == sp.Rational(value)


def test_a_rough_price_fixes_few_digits():
    stored = pickle.loads(
        pickle.dumps(sf.price(sf.GBM(r="0.05", q="0.02", sigma="1/3"), CALL, 100, digits=5))
    )
    found = sf.implied(GBM, CALL, 100, stored)
    assert 4 <= found.digits < 30 and found.value == "0." + "3" * found.digits
    with pytest.raises(sf.PrecisionError, match="does not fix more digits"):
        sf.implied(GBM, CALL, 100, stored, digits=30)


@pytest.mark.error_term("implied.bracket")
def test_a_root_is_enclosed():
    price = sf.price(sf.GBM(r="0.05", q="0.02", sigma="1/3"), CALL, 100)
    found = sf.implied(GBM, CALL, 100, price, digits=2).ball
    with precision(200):
        assert found.contains(arb(1) / 3)


def test_two_roots_and_a_peak_between_the_steps():
    claim = sf.Call(110, 1, upper=130)
    with pytest.warns(UserWarning, match="another sigma"):
        found = sf.implied(GBM, claim, 100, "1.39", digits=10)
    assert float(sf.price(Varied(GBM, "sigma").at(sp.Rational(found.value)), claim, 100)) == pytest.approx(
        1.39
    )
    assert "another sigma" in repr(pickle.loads(pickle.dumps(found)))
    with pytest.raises(sf.InputError, match=r"prices run from 0 to 1\.390"):
        sf.implied(GBM, claim, 100, 2)


def test_a_jump_is_no_root():
    """A digital that is due is worth 0 or 1."""
    model, due = sf.Vasicek(kappa=1, theta="0.05", sigma="0.01"), sf.DigitalCall("0.06", 0, tenor=1)
    with pytest.raises(sf.InputError, match="jumps from 0 to 1"):
        sf.implied(model, due, "0.05", "0.5", "theta", 8)
    assert not sf.implied(model, due, "0.05", "0.5", "theta", 1).certified


def test_a_root_is_certified_only_where_the_price_is_proved_continuous():
    plain, spread = sf.implied(CEV, [CALL, sf.Portfolio([(1, CALL), (-1, sf.Put(80, 1))])], 100, 9, digits=6)
    assert plain.certified and spread.certified
    found = sf.implied(sf.TermStructure([("1/2", GBM), (1, GBM)]), CALL, 100, "10.45", digits=6)
    assert found.value == sf.implied(GBM, CALL, 100, "10.45", digits=6).value
    assert not found.certified and "continuous in sigma" in found.reason


@pytest.mark.parametrize(
    ("model", "claim", "spot"),
    [
        (sf.Jacobi(kappa=1, theta="0.28", sigma=1), sf.Put("0.6", 1), "0.5"),
        (sf.CIR(kappa="0.1", theta="0.02", sigma="0.2"), sf.DigitalPut("0.01", 3), "0.05"),
        (sf.CIR(kappa="0.2", theta="0.07", sigma="0.1"), sf.Caplet("0.06", 1, tenor="1/4"), 0),
        (sf.CashDividend(r="0.05", dividend="1.4", sigma="0.2"), sf.Put(57, 3), 69),
    ],
)
def test_a_root_is_certified_where_paths_reach_an_end(model, claim, spot):
    root = sf.implied(
        replace(model, sigma=model.sigma * 5 / 4), claim, spot, sf.price(model, claim, spot), digits=8
    )
    assert root.certified and abs(float(root) / float(model.sigma) - 1) < 1e-7


def test_a_search_that_could_not_start_does_not_blame_the_price(monkeypatch):
    module = sys.modules["specfin.pricing.implied"]

    def only_at_the_guess(model, *terms, **options):
        if model != GBM:
            raise sf.PrecisionError("out of reach")
        return sf.price(model, *terms, **options)

    monkeypatch.setattr(module, "priced", only_at_the_guess)
    with pytest.raises(sf.PrecisionError, match="out of reach"):
        sf.implied(GBM, CALL, 100, 12)


@pytest.mark.parametrize(
    ("claim", "r", "q"), [(sf.Put(100, "inf"), 0, "-0.02"), (sf.Call(100, "inf"), "-0.02", 0)]
)
def test_a_jump_in_the_volatility_at_an_infinite_maturity_is_no_root(claim, r, q):
    """The price is 0, 50 or 100, as sigma is below, at or above 0.2."""
    with pytest.raises(sf.InputError, match="jumps from 0 to 100"):
        sf.implied(sf.GBM(r=r, q=q, sigma="0.3"), claim, 100, 30, digits=6)


def test_a_price_out_of_reach():
    """A call lies between its forward's value and the stock's."""
    with pytest.raises(sf.InputError, match=r"prices run from 2\.8969\d to 98\.0199 \(at price\[1\]\)"):
        sf.implied(GBM, CALL, 100, [10, 99], digits=5)
    with pytest.raises(sf.InputError, match="for every sigma"):
        sf.implied(GBM, sf.Bond(1), 100, "0.9")


def test_a_time_value_far_below_the_price():
    model, call = sf.GBM(r=0, sigma="0.2"), sf.Call(50, "1/12")
    root = sf.implied(model, call, 100, "50.000000000000000000001", digits=20)
    again = sf.price(sf.GBM(r=0, sigma=root.value), call, 100, digits=35)
    assert again.value == "50.000000000000000000001000000000000"


def test_a_price_that_fails_near_the_root_is_not_taken_for_the_root(monkeypatch):
    def only_roughly(model, claim, spot, digits, *terms, **options):
        found = sf.price(model, claim, spot, digits, *terms, **options)
        if digits > 10:
            raise sf.PrecisionError("could not reach its digits.", found)
        return found

    monkeypatch.setattr(sys.modules["specfin.pricing.implied"], "priced", only_roughly)
    with pytest.raises(sf.PrecisionError, match=r"^the root needs the price at sigma = 0\.\d+,") as raised:
        sf.implied(GBM, CALL, 100, 12)
    assert raised.value.best is None
