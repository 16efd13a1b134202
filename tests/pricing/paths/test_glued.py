"""Step options from glued solutions, against Taylor steps on the coefficients."""

import pytest
import sympy as sp
from flint import arb

import specfin as sf
from specfin.numbers.context import precision
from specfin.pricing.reductions import by_coefficients
from specfin.solutions.domain import Domain
from specfin.solutions.glued import Glued
from specfin.spectrum import layers
from specfin.spectrum.bottom import spectral_bound
from specfin.symbolic.symbols import x

STOCK = "spot=100 strike=105 lower=90 upper=130"


def _both_ways(monkeypatch, compute):
    for is_costly in (False, True):
        monkeypatch.setattr(by_coefficients, "_are_layers_costly", lambda *_, found=is_costly: found)
        yield compute()


@pytest.mark.parametrize(
    "text",
    [
        "model=jacobi claim=step-call kappa=0.3 theta=0.4 sigma=0.9 spot=0.5 strike=0.45 upper=0.6",
        "model=besq claim=step-put dimension=0.9 origin=reflecting spot=1 strike=2 lower=1",
        *(
            pytest.param(text, marks=pytest.mark.slow)
            for text in (
                "model=cir claim=step-put kappa=0.5 theta=0.04 sigma=0.3 spot=0.05 strike=0.06 lower=0.03",
                f"model=cev claim=step-put r=0.05 beta=-1 sigma=0.6 {STOCK}",  # it pays after ruin
                f"model=cev claim=step-call r=0.05 beta=1 sigma=0.3 {STOCK}",  # a strict local martingale
                f"model=cash-dividend claim=step-put r=0.05 dividend=30 sigma=0.5 {STOCK}",
                f"model=jdcev claim=step-call r=0.05 beta=-1 sigma=0.4 hazard=0.1 coupling=0 {STOCK}",
                "model=three-halves claim=step-call kappa=4 theta=0.1 sigma=1 spot=0.1 strike=0.1 lower=0.1",
                "model=merton-rate claim=step-call a=0.2 b=2 sigma=0.4 spot=0.04 strike=0.03 upper=0.05",
                "model=wong claim=step-call nu=-3.1 spot=0.5 strike=0.3 lower=0.6",
                "model=bachelier claim=step-put r=0.05 sigma=20 spot=25 strike=30 lower=-10 upper=20",
            )
        ),
    ],
)
def test_they_agree_with_steps(monkeypatch, text):
    case = dict(term.split("=") for term in text.split()) | {"maturity": 1, "decay": 3}
    glued, stepped = _both_ways(monkeypatch, lambda: sf.evaluate(case, digits=15))
    assert glued.certified and str(glued) == str(stepped)


def test_so_do_greeks_and_lists(monkeypatch):
    model, claim = sf.GBM(r="0.05", sigma="0.4"), sf.StepCall(100, 1, decay=4, lower=90, upper=140)

    def compute():
        found = sf.greeks(model, claim, 85, 12)
        return [
            *map(str, (found.delta, found.gamma, found.theta, *sf.price(model, claim, range(70, 170, 5), 12)))
        ]

    glued, stepped = _both_ways(monkeypatch, compute)
    assert glued == stepped


def test_a_drift_that_carries_the_stock_far_needs_no_steps():
    """It is soon past its level for good, so the call is worth nearly its forward."""
    model = sf.CEV(r="0.13", q="-0.02", sigma="0.33", beta="-5.9", at=10000)
    step = sf.price(model, sf.StepCall(8980, "8.7", decay=5, lower=4600), 10000)
    low, high = (sf.price(model, sf.Call(8980, "8.7", lower=lower), 10000) for lower in (4600, None))
    assert step.certified and low.ball < step.ball < high.ball


def test_a_spot_on_a_level_that_is_written_otherwise():
    model, spot = sf.GBM(r="0.05", sigma="0.4"), "3 + 2*sqrt(2)"
    alike, unlike = (
        sf.price(model, sf.StepCall(5, 1, decay=3, lower=level), spot) for level in (spot, "(1 + sqrt(2))^2")
    )
    assert unlike.certified and str(unlike) == str(alike)


def test_a_level_out_of_reach_changes_nothing():
    """The model's series would be long there."""
    model = sf.CEV(r="0.05", sigma="0.4", beta=-1, at=100)
    step = sf.price(model, sf.StepCall(100, 1, decay=2, upper=10**8), 100, 15)
    assert step.certified and str(step) == str(sf.price(model, sf.Call(100, 1), 100, 15))


def test_the_bottom_is_that_of_a_square_well():
    """With a depth of π² / 16 and a width of 2, the lowest state has k tan k = κ at k = κ = π / 4."""
    well = sp.Piecewise((0, sp.And(x > -1, x < 1)), (sp.pi**2 / 16, True))
    model = Glued(plain=sf.Bachelier(r=0, sigma=1), penalty=well)
    with precision(80):
        bottom = arb.pi() ** 2 / 32
        assert bottom - 1e-3 < spectral_bound(Domain(model), 10**4) < bottom
        assert layers.is_clear(model, sp.Rational(308, 1000))
        assert not layers.is_clear(model, sp.Rational(309, 1000))
