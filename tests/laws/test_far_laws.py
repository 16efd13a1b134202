"""The laws of a diffusion that is given by its coefficients, with no barrier or one."""

import math

import pytest
import sympy as sp

import specfin as sf
from specfin.laws import far
from specfin.laws.density import Law
from specfin.models.custom import typed_in
from specfin.numbers.context import precision

LOGNORMAL = sf.GBM(r="0.05", sigma="0.2")
CEV = sf.CEV(r="0.05", q="0.02", beta=-1, sigma="0.25", at=100)
CIR = sf.CIR(kappa="0.5", theta="0.05", sigma="0.3")
VASICEK = sf.Vasicek(kappa="0.5", theta="0.05", sigma="0.02")


@pytest.mark.parametrize(
    ("law", "model", "values", "terms"),
    [
        (sf.transition_density, LOGNORMAL, (100, [50, 110, 900], 1), {}),
        (sf.transition_density, LOGNORMAL, (100, 110, 1), {"lower": 90, "reflect": "lower"}),
        (sf.transition_density, VASICEK, ("0.03", "-0.01", 2), {"discounted": True}),
        (sf.transition_density, CIR, ("0.03", "0.04", 2), {}),
        (sf.hitting_probability, LOGNORMAL, (100, 120, 1), {}),
        (sf.hitting_probability, CEV, (100, 0, 5), {}),
        (sf.hitting_probability, CIR, ("0.03", 0, 5), {}),
        (sf.hitting_density, LOGNORMAL, (100, 90, 1), {}),
        (sf.hitting_transform, LOGNORMAL, (100, 90, "-1/2", 1), {}),
        (sf.hitting_power, LOGNORMAL, (100, 90, "1/2", 1), {}),
        (sf.survival_probability, LOGNORMAL, (100, 1), {"lower": 90}),
        (sf.hitting_probability, CEV, (100, 0), {}),
        (sf.hitting_probability, sf.CEV(r="0.05", beta="-1/2", sigma="0.25", at=100), (100, 0), {}),
        (sf.hitting_transform, sf.CashDividend(r="0.05", dividend=5, sigma="0.2"), (100, 0, "1/10"), {}),
        (sf.hitting_power, CEV, (100, 0, "1/2"), {}),
        (sf.hitting_probability, LOGNORMAL, (100, 80), {}),
        (sf.hitting_transform, VASICEK, ("0.03", "0.05", "-1/10"), {}),
        (sf.hitting_mean, VASICEK, ("0.03", "0.06"), {}),
        (sf.green_function, LOGNORMAL, (100, 120, "1/2"), {}),
        (sf.green_function, CIR, (0, "0.04", "1/2"), {"discounted": True}),
        (sf.transition_density, VASICEK, ("0.03", "0.04", "inf"), {}),
    ],
)
def test_a_built_in_model_agrees_with_its_coefficients(law, model, values, terms):
    found, expected = (law(m, *values, digits=20, **terms) for m in (typed_in(model), model))
    for one, other in zip(*((r if isinstance(r, list) else [r]) for r in (found, expected)), strict=True):
        assert one.certified and one.ball.overlaps(other.ball)


def test_a_model_that_explodes_has_no_law():
    with pytest.raises(sf.InputError, match="explodes"):
        sf.transition_density(sf.Diffusion(drift="x^2", vol=1), 0, 1, 1)


@pytest.mark.error_term("far_ends.law")
def test_a_density_between_edges_that_are_too_near(monkeypatch):
    monkeypatch.setattr(far, "_SPARE_BITS", -94)
    with precision(100):
        found = Law(typed_in(LOGNORMAL), None, None, None, False, "auto").density(100, 110, sp.S.One).ball()
        truth = sf.transition_density(LOGNORMAL, 100, 110, 1).ball
        assert found.is_finite() and found.contains(truth) and abs(found.mid() - truth) > 2**-80


def test_a_remote_level_where_the_two_solutions_cancel():
    """By reflection about half of the paths that get there end above it, and the drift adds a few."""
    model = sf.CEV(r="0.05", beta=-4, sigma="0.2", at=100)
    hit, above = (
        sf.hitting_probability(model, 100, 400, 1, digits=5),
        sf.survival_probability(model, 100, 1, above=400, digits=5),
    )
    assert 1.5 < hit.ball / above.ball < 2


def test_an_elasticity_next_to_0_is_nearly_lognormal():
    """Its own series would have some 10^9 terms."""
    model = sf.CEV(r="0.05", beta="1e-9", sigma="0.2", at=100)
    near, far = (sf.hitting_probability(m, 100, 110, 2, digits=15, budget=20) for m in (model, LOGNORMAL))
    assert near.certified and 0 < abs(near.ball - far.ball) < 1e-9


def test_bankruptcy_at_an_elasticity_next_to_0_keeps_its_formula():
    model = sf.CEV(r="0.05", beta="-0.0001", sigma="0.2", at=100)
    chance = sf.hitting_probability(model, 100, 0, 2, digits=10, budget=20)
    claim = sf.price(model, sf.Bankruptcy(2), 100, 10, method="closed-form")
    assert chance.certified and abs(claim.ball / chance.ball - math.exp(-0.1)) < 1e-8
