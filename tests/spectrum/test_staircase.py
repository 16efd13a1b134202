"""The lower bound for a spectrum from a step function below the potential."""

import pytest
import sympy as sp
from flint import arb

import specfin as sf
from specfin.numbers.context import precision
from specfin.solutions.domain import Domain
from specfin.spectrum.staircase import staircase


@pytest.mark.parametrize(
    ("terms", "lower", "upper"),
    [
        ({"drift": "1 - x", "vol": "0.3", "rate": "x"}, "-2", "3"),
        ({"drift": "x / 10", "vol": "x * (1 + 1 / (1 + x)) / 4", "rate": "20 * (x < 1)"}, "1/10", "5"),
        ({"drift": "0", "vol": "1", "rate": "10^6 * (x > 1)"}, "0", "2"),
    ],
)
def test_it_is_just_below_the_lowest_eigenvalue(terms, lower, upper):
    model, barriers = sf.Diffusion(**terms), {"lower": lower, "upper": upper}
    (lowest,) = sf.eigenvalues(model, 1, **barriers, digits=6)
    with precision(80):
        low, guess = staircase(Domain(model, *map(sp.Rational, barriers.values())), arb(-10), 0.2)
    assert lowest.ball - 0.5 < low < lowest.ball
    assert guess == pytest.approx(float(lowest), abs=0.1)
