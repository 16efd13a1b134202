"""`check`: each verdict is reached where it should be, and nowhere else."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import mpmath
import pytest
import sympy as sp
from flint import arb
from sympy import Abs, Derivative, Integral, Product, Sum, cos, exp, gamma, log, oo, pi, sin, sqrt

from specfin import InputError, Result
from specfin.identities.check import check
from specfin.identities.compare import compare
from specfin.symbolic.functions import WhittakerW

x, y, t, k = sp.symbols("x y t k")
n = sp.Symbol("n", integer=True)
R = sp.Rational
TINY = R(1, 10**25)

PROVED = [
    (sin(x) ** 2 + cos(x) ** 2, 1, {x: (-oo, oo)}),
    (sqrt(x**2), x, {x: (0, 1)}),
    (log(x * y), log(x) + log(y), {x: (1, 2), y: (1, oo)}),
    (gamma(x + 1), x * gamma(x), {x: (-3, 3)}),
    ((x**2 - 1) / (x - 1), x + 1, {x: (0, 2)}),
    (Sum(k, (k, 1, y)), y * (y + 1) / 2, {y: (0, oo)}),
    (Derivative(sin(x) ** 2, x), sin(2 * x), {x: (0, pi)}),
    (sp.besseli(y - 1, x) - sp.besseli(y + 1, x), 2 * y / x * sp.besseli(y, x), {y: (0, 3), x: (0, 5)}),
    (0.1 * x, x / 10, {"x": ("1/3", "50%")}),
]
TRUE = [
    (gamma(x) * gamma(1 - x), pi / sin(pi * x), {x: (-2, 2)}),
    (gamma(x) * gamma(x + R(1, 2)), 2 ** (1 - 2 * x) * sqrt(pi) * gamma(2 * x), {x: (0, oo)}),
    (sp.asin(x) + sp.acos(x), pi / 2, {x: (-1, 1)}),
    (sp.hyper([1, 1], [2], -x), log(1 + x) / x, {x: (-1, 5)}),
    (sp.Max(x, y), (x + y + Abs(x - y)) / 2, {x: (-1, 1), y: (-1, 1)}),
    (sqrt(1 - cos(x) ** 2), sin(x), {x: (0, pi)}),
    (gamma(n + 1) / gamma(n + 3), 1 / ((n + 1) * (n + 2)), {n: (-4, 4)}),
    (Sum(sp.binomial(n, k) * x**k, (k, 0, n)), (1 + x) ** n, {n: (0, 12), x: (-2, 2)}),
    (Product(1 + 1 / k, (k, 1, n)), n + 1, {n: (0, oo)}),
    (Integral(exp(-(t**2)), (t, 0, x)), sqrt(pi) / 2 * sp.erf(x), {x: (-3, 3)}),
    (Integral(cos(n * t - x * sin(t)), (t, 0, pi)) / pi, sp.besselj(n, x), {n: (0, 2), x: (0, 3)}),
    (Integral(Abs(x), (x, -1, x)), (1 + x**2) / 2, {x: (0, 1)}),
    (Integral(sqrt(1 - t**2), (t, -1, 1)), pi / 2, {}),
    (Integral(1 / sqrt(1 - t**2), (t, -1, 1)), pi, {}),
    (Integral(log(t) / (1 - t), (t, 0, 1)), -(pi**2) / 6, {}),
    (Integral(log(sin(t)), (t, 0, pi)), -pi * log(2), {}),
    (Integral(sin(t) / t, (t, -1, 2)), sp.Si(1) + sp.Si(2), {}),
    (Integral(1 / sqrt(Abs(t)), (t, -1, 4)), 6, {}),
    (Integral(sin(t) / t, (t, 0, x)), sp.Si(x), {x: 2}),
    (Integral(t ** (x - 1) * (1 - t) ** (y - 1), (t, 0, 1)), sp.beta(x, y), {x: "0.01", y: "1/3"}),
    (Integral(t ** (sqrt(2) - 2), (t, 0, 1)), 1 / (sqrt(2) - 1), {}),
    (Integral(exp(t * y), (t, 0, 1), (y, 0, 1)), sp.Ei(1) - sp.EulerGamma, {}),
    (Integral(exp(-1000 - t**2), (t, 0, 1)), exp(-1000) * sqrt(pi) / 2 * sp.erf(1), {}),
    (Derivative(sp.besselj(y, x), y), pi / 2 * sp.bessely(0, x), {y: 0, x: (1, 2)}),
]
FALSE = [
    (sqrt(x**2), x, {x: (-1, 1)}, {x: -1}),
    (log(x**2), 2 * log(x), {x: (-5, 5)}, {x: -1}),
    (sp.asin(sin(x)), x, {x: (0, 3)}, {x: 2}),
    (sp.sign(x), 1, {x: (0, 1)}, {x: 0}),
    (sp.Max(x, 10**6), 10**6, {x: (0, oo)}, {x: 10**6 + R(1, 10**12)}),
    (sp.Piecewise((0, sp.Eq(7 * x, 3)), (1, True)), 1, {x: (0, 1)}, {x: R(3, 7)}),
    (sp.KroneckerDelta(x, y), 0, {x: (0, 1), y: (0, 2)}, {x: 0, y: 0}),
    (sp.cosh(x) ** 2 - sp.sinh(x) ** 2, 2, {x: (100, 200)}, {x: 100}),
    (sp.erfc(x), 2 * sp.erfc(x), {x: (30, 40)}, {x: 30}),
    (log(1 + exp(-x)), 0, {x: (200, 300)}, {x: 200}),
    (sin(pi * x), 0, {x: (0, 5)}, {x: R(1, 2)}),
]


@pytest.mark.parametrize(("lhs", "rhs", "ranges"), PROVED, ids=str)
def test_proved(lhs, rhs, ranges):
    assert check(lhs, rhs, ranges).verdict == "proved"


@pytest.mark.parametrize(("lhs", "rhs", "ranges"), TRUE, ids=str)
def test_true_identities_hold(lhs, rhs, ranges):
    found = check(lhs, rhs, ranges)
    assert found.ok and found.certified and found.residual <= 1e-30, found


@pytest.mark.parametrize(("lhs", "rhs", "ranges"), PROVED + TRUE, ids=str)
def test_an_error_in_the_25th_digit_is_refuted(lhs, rhs, ranges):
    found = check(lhs, rhs * (1 + TINY), ranges)
    assert found.verdict == "refuted" and not found.lhs.ball.overlaps(found.rhs.ball)


@pytest.mark.parametrize(("lhs", "rhs", "ranges", "point"), FALSE, ids=str)
def test_counterexamples_are_simple(lhs, rhs, ranges, point):
    found = check(lhs, rhs, ranges)
    assert (found.verdict, found.point) == ("refuted", point)


def test_a_whittaker_recurrence_at_100_digits():
    lhs = WhittakerW(k + 1, y, x) + (2 * k - x) * WhittakerW(k, y, x)
    rhs = (y**2 - (k - R(1, 2)) ** 2) * WhittakerW(k - 1, y, x)
    ranges = {k: (-2, 2), y: (0, 2), x: ("1/10", 10)}
    assert check(lhs, rhs, ranges, digits=100).verdict == "proved"
    assert check(lhs, rhs + R(1, 10**95), ranges, digits=100).verdict == "refuted"


@pytest.mark.parametrize(
    ("lhs", "rhs", "why"),
    [
        (Integral(sp.zeta(R(1, 2) + sp.I * t) * exp(-t), (t, 0, oo)), 1, "because of zeta(I*t + 1/2)"),
        (Sum(1 / k, (k, 1, oo)), 1, "sum over k diverges"),
        (Integral(1 / t**2, (t, -1, 1)), -2, "diverges"),
        (Integral(1 / t, (t, 0, 1)), 0, "diverges"),
        (sp.Piecewise((sp.asin(x) + sp.acos(x), x < R(1, 2))), pi / 2, "no finite"),
        (lambda x: arb(1, 1e-20), 1, "too wide"),
        (lambda x: arb(0, 1e-20), 0, "too wide"),
        (lambda x: math.sin(x) ** 2 + math.cos(x) ** 2, 1, "floats"),
        (lambda x: math.sin(x) ** 2 + math.cos(x) ** 2 - 1, 0, "floats"),
        (lambda x: mpmath.mpf(math.exp(x)), exp(x), "floats"),
        (lambda x: math.sqrt(-1), 1, "ValueError"),
    ],
)
def test_undecided_says_why(lhs, rhs, why):
    found = check(lhs, rhs, {x: (0, 1)})
    assert found.verdict == "undecided" and why in found.reason and not found


def test_a_derivative_follows_the_real_line():
    assert check(Derivative(x * sp.floor(x), x), sp.floor(x), {x: (0, 3)}).verdict == "holds"


def test_mpmath_at_an_irrational_end():
    assert check(mpmath.sin, sp.Lambda(t, sin(t)), {x: (0, pi)}).verdict == "holds"


def test_singular_points_are_listed():
    assert check(sp.hyper([], [R(3, 2)], -(x**2) / 4), sin(x) / x, {x: (-1, 1)}).skipped == [{x: 0}]


@pytest.mark.parametrize(
    ("function", "digits", "certified"),
    [
        (sp.exp, 30, True),
        (lambda x: x.exp(), 100, True),
        (lambda x, digits: Result(x.exp(), digits), 30, True),
        (lambda x: Result(x.exp(), 30, certified=False), 30, False),
        (mpmath.exp, 50, False),
        (lambda x: (x + 3) * mpmath.exp(x) / (x + 3), 50, False),
        (math.exp, 10, False),
    ],
)
def test_callables(function, digits, certified):
    found = check(function, exp(x), {x: (-1, 2)}, digits=digits)
    assert (found.verdict, found.certified) == ("holds", certified)
    assert ("estimated" in str(found)) != certified
    assert (
        check(function, exp(x) + R(1, 10 ** (digits - 5)), {x: (-1, 2)}, digits=digits).verdict == "refuted"
    )


def test_callables_take_their_arguments_by_name_or_in_order():
    ranges = {"x": (1, 2), "y": (3, 4)}
    assert check(lambda y, x: Fraction(x / y), lambda a, b: a / b, ranges).verdict == "holds"


@pytest.mark.parametrize(
    ("lhs", "ranges", "term"),
    [
        (sp.Function("f")(x), {x: (0, 1)}, "f"),
        (Integral(sp.Function("f")(t), (t, 0, oo)), {}, "f"),
        (x + y, {x: (0, 1)}, "y"),
        (Integral(x, x), {x: (0, 1)}, "Integral"),
        (x, {x: (1, 0)}, "x"),
        (x, {x: (0, 1, 2)}, "x"),
        (x, {x: (0, y)}, "x"),
        (n, {n: ("0.2", "0.8")}, "n"),
        (sp.Symbol("p", positive=True), {"p": (-1, 1)}, "p"),
        (x, [(0, 1)], "ranges"),
        ("x + 1", {x: (0, 1)}, "lhs"),
        (sp.Eq(x, 1), {x: (0, 1)}, "lhs"),
        (lambda: 1, {x: (0, 1)}, "lhs"),
        (lambda x: None, {x: (0, 1)}, "lhs"),
    ],
)
def test_bad_input_is_named(lhs, ranges, term):
    with pytest.raises(InputError) as error:
        check(lhs, 0, ranges)
    assert error.value.term == term


def test_a_spent_budget_is_undecided():
    found = check(Sum(sin(k * x), (k, 1, 900_000)), 0, {x: (1, 2)}, budget=0.2)
    assert found.verdict == "undecided" and "time" in found.reason


def test_a_hopeless_reduction_falls_back_to_numbers_off_the_main_thread():
    lhs, rhs = (sin(x) ** 2 + cos(x) ** 2 + y) ** 900, (1 + y) ** 900
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(check, lhs, rhs, {x: (0, 1), y: (0, 1)}).result().verdict == "holds"


def test_the_outcome_is_immutable_pickles_and_renders():
    found = check(sqrt(x**2), x, {x: (-1, 1)})
    assert pickle.loads(pickle.dumps(found)) == found and hash(found)
    assert "refuted" in found._repr_html_() and "x = -1" in str(found)
    with pytest.raises(AttributeError):
        found.verdict = "holds"


def test_compare_measures_against_the_terms():
    assert compare(arb(0, 1e-35), 0, 30).verdict == "undecided"
    assert compare(arb(0, 1e-35), 0, 30, [arb(1)]).verdict == "holds"
    assert compare(arb(0, 1e-35), 0, 30, [arb(1e-10)]).verdict == "undecided"
    assert compare(arb(1e-50), 0, 30, [arb(1)]).verdict == "refuted"
    assert compare(arb("nan"), 0, 30).verdict == "undecided"
    assert compare(3, 4, 30).residual == pytest.approx(0.25)
