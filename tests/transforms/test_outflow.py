"""CEV claims under barriers, where the drift leaves the noise behind or the elasticity is near 0."""

import pytest
from mpmath import mpf

import specfin as sf
from specfin.numbers.context import precision
from specfin.numbers.exact import ball, exact
from specfin.pricing import plan
from specfin.pricing.forms import Derivative
from specfin.pricing.reductions import in_out, outflow
from specfin.pricing.reductions.base import Aim
from tests.enclosures import holds, meets
from verification.comparisons import case
from verification.oracles.rough import gap, rough_price

SINKING = sf.CEV(r="0.05", q="0.15", beta=1, sigma="0.2", at=1)
RISING = sf.CEV(r="0.15", q="0.05", beta="-0.7", sigma="0.2", at=1)


def coarsely(reduction, model, claim, bits):
    """A ball from the split that suits so few bits, whose parts are priced to many more."""
    problem = claim.problem(model, exact(1, "spot")).simplified()
    with precision(bits):
        split = reduction.split([problem], Aim("auto").by("laplace"))[problem]
    (found,) = plan.solve([split.parts(Derivative(problem))], 15, "laplace")
    with precision(100):
        return found.ball + split.error * ball(problem.multiplier)


@pytest.mark.error_term("outflow.rest")
@pytest.mark.parametrize(
    ("model", "claim"),
    [
        (SINKING, sf.European("Max(1 - x, 0)^2", 30, lower="0.1", upper="1.5")),
        pytest.param(
            RISING, sf.European("Max(x - 1, 0)^2 / 100", 25, lower="0.7", upper=25), marks=pytest.mark.slow
        ),
    ],
)
def test_a_short_series_holds_the_price_by_steps(model, claim):
    found, truth = coarsely(outflow, model, claim, 20), sf.price(model, claim, 1, digits=15)
    assert holds(found, truth.ball) and found.rel_accuracy_bits() > 4


@pytest.mark.parametrize(
    "text",
    [
        "cev r=0.0001 q=0.0101 spot=1 beta=3 delta=0.05 european payoff=Max(0.9773-x,0)^2 maturity=100"
        " upper=1.0001 knock=in",
        pytest.param(
            "cev r=0.05 q=-0.05 spot=1 beta=-1.7 sigma=0.3 european payoff=Max(x-(1),0)^2"
            " maturity=60 lower=0.5",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_power_out_to_the_end_meets_the_oracle(text):
    assert gap(mpf(sf.evaluate(case(text), digits=6).ball.mid()), rough_price(case(text))) < 1e-4


@pytest.mark.slow
def test_the_greeks_meet_differences():
    claim = sf.European("Max(1 - x, 0)^2", 60, upper="1.5")
    low, high = sf.price(SINKING, claim, ["1 - 10^-8", "1 + 10^-8"], digits=24)
    with precision(100):
        slope = (high.ball - low.ball) * 10**8 / 2
        assert abs(sf.greeks(SINKING, claim, 1, digits=14).delta.ball / slope - 1) < 1e-12


@pytest.mark.error_term("in_out.return")
def test_the_paths_that_return_from_a_barrier():
    model, claim = sf.CEV(r="0.05", beta="-1/2", sigma="0.5", at=1), sf.Bankruptcy(5, upper=4)
    found = coarsely(in_out.FaintReturn(), model, claim, 4)
    assert holds(found, sf.price(model, claim, 1, digits=15, method="laplace").ball)


def test_bankruptcy_near_the_lognormal_meets_its_contour():
    model, claim = sf.CEV(r=0, beta="-1e-6", sigma="0.48", at=91), sf.Bankruptcy(13, upper=514)
    by_formula, by_contour = (sf.price(model, claim, 91, digits=15, method=m) for m in ("auto", "laplace"))
    assert by_formula.terms == 0 < by_contour.terms and by_contour.digits == 15
    assert meets(by_formula.ball, by_contour.ball)
