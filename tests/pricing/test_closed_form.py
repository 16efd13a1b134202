import csv
from fractions import Fraction
from pathlib import Path

import pytest
import sympy as sp
from flint import arb
from hypothesis import given
from hypothesis import strategies as st

import specfin as sf
from specfin.numbers.context import precision
from specfin.pricing.closed_form import black_scholes, chi_square
from specfin.pricing.price import reduce
from specfin.special.gaussian import erfc, exponential_integral
from tests.enclosures import meets

with (Path(__file__).parents[1] / "data" / "reference_prices.csv").open() as file:
    ROWS = [
        row
        for row in csv.DictReader(file)
        if row["claim"] in ("call", "put", "bankruptcy")
        and (row["model"] == "gbm" or (row["model"] == "cev" and not row["lower"] + row["upper"]))
    ]

STRIKES = st.integers(60, 150)


def hundredths(low, high):
    return st.integers(low, high).map(lambda n: Fraction(n, 100))


def agree(model, claim, spot=100, digits=20):
    formula, contour = (sf.price(model, claim, spot, digits, name) for name in ("closed-form", "laplace"))
    assert formula.certified and formula.method == "closed-form"
    assert formula.ball.overlaps(contour.ball)


@st.composite
def claims(draw, barriers=True, strikes=STRIKES):
    terms = {"maturity": draw(st.sampled_from(["1/52", "1/4", 1, 5]))}
    if barriers:
        terms["lower"] = draw(st.none() | st.integers(60, 99))
        terms["upper"] = draw(st.none() | st.integers(101, 150))
    kinds = [sf.Call, sf.Put, sf.Forward, sf.Bond, sf.Bankruptcy]
    if terms.get("lower") or terms.get("upper"):
        kinds[-1] = sf.Rebate
    kind = draw(st.sampled_from(kinds + [sf.CappedCall] * bool(terms.get("upper"))))
    if kind in (sf.Call, sf.Put, sf.Forward, sf.CappedCall):
        terms["strike"] = draw(st.integers(60, 100) if kind is sf.CappedCall else strikes)
    if kind not in (sf.Rebate, sf.CappedCall) and sf.Rebate in kinds:
        terms["knock"] = draw(st.sampled_from(["out", "in"]))
    return kind(**terms)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['model']}-{row['claim']}-{row['beta']}")
def test_reference_prices(row):
    case = {name: value for name, value in row.items() if name not in ("digits", "expected")}
    assert sf.evaluate(case, digits=int(row["digits"]), method="closed-form").value == row["expected"]


@pytest.mark.parametrize("batch", range(3))
@given(hundredths(-8, 12), hundredths(-5, 10), hundredths(8, 70), claims())
def test_black_scholes_agrees_with_laplace(batch, r, q, sigma, claim):
    agree(sf.GBM(r=r, q=(q, r, 0)[batch], sigma=sigma), claim)


@pytest.mark.parametrize(
    "beta", [-4, -1, "1/2", 2, *(pytest.param(b, marks=pytest.mark.slow) for b in ("-1/2", "-0.3"))]
)
@given(hundredths(-3, 10), st.sampled_from([0, "0.03", "-0.04"]), hundredths(20, 60), claims(barriers=False))
def test_cox_agrees_with_laplace(beta, r, carry, sigma, claim):
    agree(sf.CEV(r=r, q=r - Fraction(carry), beta=beta, sigma=sigma, at=90), claim)


@pytest.mark.parametrize(
    ("dimension", "origin"), [(-3, None), (0, None), (1, "killing"), ("1/2", None), (2, None), (7, None)]
)
@given(hundredths(1, 900), claims(barriers=False, strikes=hundredths(0, 900)))
def test_squared_bessel_agrees_with_laplace(dimension, origin, spot, claim):
    agree(sf.SquaredBessel(dimension=dimension, origin=origin), claim, spot)


@pytest.mark.parametrize("beta", ["-1/2", "-0.3"])
def test_cox_where_the_origin_is_an_exit(beta):
    agree(sf.CEV(r="0.05", beta=beta, sigma="0.5", at=100), sf.Put(strike=90, maturity=5))


@pytest.mark.parametrize("order", [30, 100.25])
def test_the_density_at_a_large_order(order):
    with precision(400):
        order, centre, point = arb(order), arb(300), arb(420)
        bessel = (2 * (centre * point).sqrt()).bessel_i(order)
        truth = (-centre - point).exp() * (point / centre) ** (order / 2) * bessel
    with precision(150):
        found = chi_square.density(order + 1, centre, point)
    assert found.overlaps(truth) and min(found.rel_accuracy_bits(), truth.rel_accuracy_bits()) > 90


def test_squared_bessel_from_its_origin():
    agree(sf.SquaredBessel(dimension=3), sf.Call(strike=2, maturity=1), spot=0)


@pytest.mark.parametrize("lower", [None, 80])
def test_rebate_whose_root_is_imaginary(lower):
    agree(sf.GBM(r="-0.05", q="-0.07", sigma="0.2"), sf.Rebate(maturity=3, lower=lower, upper=120))


def test_other_lognormal_models_take_the_formula():
    claim = sf.Put(strike=105, maturity=1, lower=80)
    models = sf.CEV(r="0.05", beta=0, sigma="0.2"), sf.CashDividend(r="0.05", dividend=0, sigma="0.2")
    assert {sf.price(model, claim, 100) for model in models} == {
        sf.price(sf.GBM(r="0.05", sigma="0.2"), claim, 100, method="closed-form")
    }


def test_almost_no_volatility():
    model = sf.GBM(r="0.1", sigma="1e-6")
    safe = sf.price(model, sf.Call(strike=100, maturity=1, lower=90, upper=120), 100, 30, "closed-form")
    with precision(200):
        assert safe.ball.overlaps(100 - 100 * (arb(-1) / 10).exp())
    doomed = sf.price(model, sf.Call(strike=100, maturity=2, upper=120), 100, 30, "closed-form")
    exponent = -((0.2 - 0.1823215567939546) ** 2) / (4e-12)
    assert float(doomed.ball.log()) == pytest.approx(exponent, rel=1e-6)


@pytest.mark.parametrize("model", [sf.GBM(r=0, sigma="1e-8"), sf.CEV(r=0, beta=-1, sigma="1e-8", at=100)])
def test_millions_of_deviations_out_of_the_money(model):
    found = sf.price(model, sf.Call(strike=101, maturity=1), 100, 30, "closed-form", budget=10)
    assert float(found.ball.log()) == pytest.approx(-0.5e12, rel=0.011) and found.value


def test_an_exponent_of_56_digits_prints():
    found = sf.price(sf.GBM(r=0, sigma="1e-30"), sf.Call(strike=101, maturity=1), 100, 10)
    mantissa, exponent = found.value.split("e")
    with precision(400):
        assert abs(found.ball.log_base(10) - int(exponent) - arb(mantissa).log_base(10)) < 1e-9


def test_a_remote_knock_in_is_summed_directly():
    claim = sf.Call(strike=100, maturity="1/365", lower=60, upper=300, knock="in")
    found = sf.price(sf.GBM(r="0.05", sigma="0.2"), claim, 100, 30, "closed-form")
    assert 0 < found.ball < arb("1e-2000") and found.terms < 40


def test_structural_zeros_are_exact():
    flat = sf.GBM(r="0.03", q="0.03", sigma="0.2")
    for model, claim in [
        (flat, sf.Forward(strike=100, maturity=1)),
        (flat, sf.Forward(strike=90, maturity=1, lower=90, knock="in")),
        (sf.CEV(r="0.03", q="0.03", beta=-2, sigma="0.2", at=100), sf.Forward(strike=100, maturity=1)),
    ]:
        assert sf.price(model, claim, 100, method="closed-form").ball.is_zero()


def test_a_hopeless_corridor_is_refused():
    claim = sf.Bond(maturity=10, lower="99.9", upper="100.1")
    with pytest.raises(sf.InputError, match="images cancel"):
        sf.price(sf.GBM(r=0, sigma="0.3"), claim, 100, method="closed-form")


@pytest.mark.parametrize("beta", ["-1e-9", "1e-9"])
def test_cox_tends_to_black_scholes(beta):
    claim = sf.Call(strike=101, maturity="1/365")
    cev = sf.price(sf.CEV(r="0.05", beta=beta, sigma="0.05", at=100), claim, 100)
    assert cev.method == "closed-form"
    assert float(cev) == pytest.approx(float(sf.price(sf.GBM(r="0.05", sigma="0.05"), claim, 100)), rel=1e-8)


@pytest.mark.parametrize("kind", [sf.Call, sf.Rebate])
@pytest.mark.parametrize("r", ["0.2", "-0.03"])
def test_the_tail_of_the_images_holds_when_it_dominates(kind, r):
    terms = {"strike": 95} if kind is sf.Call else {}
    problem = reduce(
        sf.GBM(r=r, q="-0.04", sigma="0.3"), kind(maturity=1, lower=90, upper=120, **terms), sp.S(100)
    )
    with precision(300):
        rough, fine = (black_scholes._Images(problem, greeks=True).sum(bits) for bits in (1, 250))
    for coarse, truth in zip(rough, fine, strict=True):
        assert coarse.contains(truth) and coarse.rel_accuracy_bits() < 100


@given(hundredths(1, 3000), st.integers(80, 400), st.integers(20, 900), st.integers(1, 12))
def test_a_short_expansion_holds_the_series(shape, centre, point, terms):
    with precision(200):
        shape, centre, point = arb(shape.numerator) / shape.denominator, arb(centre), arb(point)
        whole, tail = chi_square._expansion(shape, centre, point, terms)
        series = chi_square._lower_series if whole else chi_square._upper_series
        assert tail.overlaps((1 - 2 * whole) * series(shape, centre, point))
        assert tail.is_finite()


@pytest.mark.parametrize("deviations", [-30, -1, 0, 2, 30])
@pytest.mark.parametrize("centre", [10**4, 10**9])
def test_chi_square_of_one_degree_is_a_folded_normal(centre, deviations):
    with precision(200):
        centre = arb(centre)
        point = centre + deviations * (2 * centre).sqrt()
        whole, tail = chi_square.survival(arb(0.5), centre, point)
        near, far = point.sqrt() - centre.sqrt(), point.sqrt() + centre.sqrt()
        truth = (far.erfc() - (-near).erfc()) / 2 if whole else (far.erfc() + near.erfc()) / 2
        assert tail.overlaps(truth) and tail.rel_accuracy_bits() > 150


@pytest.mark.parametrize("point", [300, 5000, 3_000_000])
def test_the_far_tails_agree_with_arbs_own(point):
    with precision(200):
        w = arb(point)
        for found, truth in (
            (exponential_integral(7.5, w), w.expint(7.5)),
            (erfc(w.sqrt()), w.sqrt().erfc()),
        ):
            assert found.overlaps(truth) and min(found.rel_accuracy_bits(), truth.rel_accuracy_bits()) > 150


@pytest.mark.parametrize(
    "claim",
    [
        sf.Put(100, 1),
        sf.Call(100, 1, lower=80, upper=125, rebate=2),
        sf.DigitalPut(100, 1, lower=80, knock="in"),
        sf.European("max(x - 100, 0) + 3", 1, upper=125),
        sf.DigitalCall(100, 0),
    ],
    ids=repr,
)
@pytest.mark.parametrize("first", [70, 90, "30*pi"])
def test_a_list_of_spots_across_the_barriers_is_the_single_prices(claim, first):
    model, spots = sf.GBM(r="0.05", sigma="0.2"), [first, 95, 80, 100, "32*pi", 125, 130, 60, 110]
    assert list(map(str, sf.price(model, claim, spots))) == [str(sf.price(model, claim, s)) for s in spots]
    with pytest.raises(sf.InputError, match=r"spot\[2\]"):
        sf.price(model, claim, [first, 95, 0])


def test_a_subclass_that_reads_the_spot_is_stated_at_each():
    class AtTheMoney(sf.Call):
        def problem(self, model, spot):
            return sf.Call(spot, self.maturity).problem(model, spot)

    small, large = sf.price(sf.GBM(r="0.05", sigma="0.2"), AtTheMoney(1, 1), [1, 100])
    assert (100 * small.ball).overlaps(large.ball)


def test_a_forward_that_cancels_is_exactly_zero():
    found = sf.price(sf.GBM(r="log(1.05)", sigma="0.2"), sf.Forward(105, 1), 100, method="closed-form")
    assert found.ball.is_zero()


def test_a_list_does_not_carry_a_formula_past_the_maturity_at_which_its_mean_is_infinite():
    """The law's shape is whole here, so the formula has a finite continuation."""
    model, times = sf.CIR(kappa="0.2", theta="0.1", sigma="0.1"), (1, "1.9")
    with pytest.raises(sf.InputError, match="grows too fast"):
        sf.prices(model, [sf.European("exp(150*x)", time) for time in times], "0.06", 10)
    cut = [sf.European("exp(150*x) * (x < 1/10)", time) for time in times]
    singles = [sf.price(model, claim, "0.06", 10) for claim in cut]
    assert list(map(str, sf.prices(model, cut, "0.06", 10))) == list(map(str, singles))


@pytest.mark.parametrize("payoff", ["Max(0.08 - x, 0)^2", "Max(x - 0.05, 0)^3*exp(-2*x)"])
def test_a_polynomial_payoff_on_cir_and_its_greeks_against_the_contour(payoff):
    model, claim = sf.CIR(kappa="0.2", theta="0.07", sigma="0.1"), sf.European(payoff, maturity=2)
    by_formula, by_contour = (
        sf.greeks(model, claim, "0.06", 15, method) for method in ("closed-form", "laplace")
    )
    for name in ("price", "delta", "gamma", "theta"):
        assert meets(getattr(by_formula, name).ball, getattr(by_contour, name).ball)
