"""Verdicts of `check` that sympy's simplifications, or too few bits, would make false."""

import math

import pytest
import sympy as sp
from flint import acb, fmpq
from sympy import Abs, Derivative, Integral, Piecewise, Sum, cosh, exp, log, pi, sinh, sqrt

from specfin import KummerM, KummerU, WhittakerW, check
from specfin.identities.calculus import calculus
from specfin.identities.callables import Program
from specfin.numbers.context import precision
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.relations import reduces_to_zero

x, y, t = sp.symbols("x y t")
n = sp.Symbol("n", integer=True)
R = sp.Rational
TINY = sp.acosh(1 + R(1, 10**6))  # to sympy it is 0
SLIGHT = sp.besselj(0, R(24048255576957, 10**13))  # 3.8e-14, and negative to sympy


@pytest.mark.parametrize(
    ("lhs", "rhs", "ranges"),
    [
        (x * Abs(TINY, evaluate=False), 0, {x: (0, 1)}),
        (Integral(sp.Max(TINY * t, 0, evaluate=False), (t, 0, 1)), 0, {}),
        (Derivative(Abs(TINY * x, evaluate=False), x), 0, {x: (1, 2)}),
        (sp.sign(sp.acosh(x)), 0, {x: 1 + R(1, 10**6)}),
        (Abs(x), x, {x: (-log(1 + R(1, 10**10)), 1)}),
        (Sum(sp.binomial(1000, n) * R(-9, 10) ** n, (n, 0, 1000)), 0, {}),
        (cosh(x) - sinh(x), 0, {x: (1000, 2000)}),
        (cosh(x) - sinh(x), 2 * exp(-x), {x: (4000, 5000)}),
        (Sum((-x) ** n / sp.factorial(n), (n, 0, 900)), 0, {x: (100, 110)}),
        (Derivative(Piecewise((0, sp.Eq(x, 0)), (x, True)), x), 2, {x: (0, 1)}),
    ],
    ids=str,
)
def test_what_is_false_is_refuted(lhs, rhs, ranges):
    assert check(lhs, rhs, ranges).verdict == "refuted"


@pytest.mark.parametrize(
    ("lhs", "rhs", "ranges"),
    [
        (x * KummerU(1, 2, x), 1, {x: (0, 1)}),
        (x * KummerU(y, y + 1, x), x ** (1 - y), {x: (0, 1), y: ("1/2", 1)}),
        (sp.Lambda(t, t * sp.besselk(R(1, 2), t**2)), sqrt(pi / 2) * exp(-(x**2)), {x: (0, 1)}),
        (sqrt(x) * WhittakerW(R(-1, 2), 1, x), exp(-x / 2), {x: (0, 1)}),
        (x * sp.hyper([1], [x], 1), x + sp.hyper([1], [x + 1], 1), {x: (0, 1)}),
        (x * sp.zeta(1 + x, 2), x * sp.zeta(1 + x) - x, {x: (0, 1)}),
        (Sum(x / (n + x), (n, 0, 1)), 1 + x / (1 + x), {x: (0, 1)}),
        (x * Sum(1 / (n + x), (n, 0, 1)), 1 + x / (1 + x), {x: (0, 1)}),
        (Derivative(Abs(x), x), 1, {x: (0, 1)}),
        (Derivative(sp.asech(x), x), Derivative(sp.acosh(1 / x), x), {x: (-3, -2)}),
        (Derivative(Piecewise((0, sp.Eq(x, 0)), (x, True)), x), 1, {x: (0, 1)}),
        (Integral(sp.Max(TINY * t, 0, evaluate=False), (t, 0, 1)), TINY / 2, {}),
        (sqrt(x**2 * SLIGHT**2), x * Abs(SLIGHT, evaluate=False), {x: (0, 1)}),
    ],
    ids=str,
)
def test_what_is_true_is_not_refuted(lhs, rhs, ranges):
    assert check(lhs, rhs, ranges).ok


def test_zero_times_a_pole_is_a_singular_point():
    found = check(x * KummerU(1, 2, x), 1, {x: (0, 1)})
    assert (found.verdict, found.skipped) == ("proved", [{x: 0}])


@pytest.mark.parametrize(
    ("lhs", "rhs", "ranges"),
    [
        (KummerM(y, y, x), exp(x), {x: (1, 2), y: ("-3.7", "-2.6")}),  # a polynomial at y = -3
        (Derivative(Integral(Piecewise((1, t < x), (0, True)), (t, 0, 1)), x), 0, {x: ("1/4", "3/4")}),
        (Derivative(Piecewise((0, sp.Eq(x, 0)), (x, True)), x), 1 - sp.KroneckerDelta(x, 0), {x: (0, 1)}),
    ],
    ids=str,
)
def test_what_is_false_at_points_out_of_sight_is_not_proved(lhs, rhs, ranges):
    assert check(lhs, rhs, ranges).verdict != "proved"


def test_a_moving_jump_under_an_integral_refutes_nothing():
    slope = Derivative(Integral(Piecewise((1, t < x), (0, True)), (t, 0, 1)), x)
    assert check(slope, 1, {x: ("1/4", "3/4")}).verdict != "refuted"


def test_the_reducer_takes_no_sign_from_sympy():
    p = sp.Symbol("p", positive=True)
    base = sp.Mul(p, -SLIGHT)  # negative
    assert not reduces_to_zero(sp.Pow(base**2, R(1, 2), evaluate=False) - base)


@pytest.mark.parametrize(("terms", "text"), [(1000, "1.74787125172e-46"), (1200, "1.23313699526e-55")])
@pytest.mark.parametrize("rhs", [0, 1])
def test_a_sum_that_cancels_is_refuted_with_its_own_digits(terms, text, rhs):
    found = check(Sum(sp.binomial(terms, n) * R(-1, 10) ** n, (n, 0, terms)), rhs)
    assert found.verdict == "refuted" and f"lhs is {text}" in found.reason
    with precision(400):
        assert found.lhs.ball.overlaps(acb(fmpq(9, 10) ** terms).real) and found.lhs.digits >= 12


def test_a_side_with_no_digits_prints_none():
    found = check(sp.asin(x) + sp.acos(x) - pi / 2, 1, {x: "1/3"})
    assert found.reason.startswith("at x = 1/3, lhs is within ") and found.lhs.digits == 0


def holds(ball, value):
    return ball.is_finite() and ball.contains(value)


def slope(analytic=False):
    return compile_function(Derivative(exp(8 * x), x), (x,), analytic, calculus)(acb(0))


@pytest.mark.error_term("derivative.cauchy")
def test_a_derivative_on_a_box_is_bounded():
    with precision(64):
        assert holds(slope(analytic=True), 8)


@pytest.mark.error_term("derivative.aliasing")
def test_the_mean_over_a_circle_counts_the_higher_coefficients():
    body = Derivative(x + (8 * x) ** 5, x)  # four nodes alias the fifth power onto the first
    with precision(64):
        assert holds(compile_function(body, (x,), False, calculus)(acb(0)), 1)


@pytest.mark.error_term("callable.rounding")
def test_a_float_from_a_callable_carries_its_rounding():
    with precision(200):
        assert holds(Program(lambda: math.pi, [], "lhs")(()).number, acb.pi())
