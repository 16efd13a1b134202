"""The formula parser: its grammar, its limits, and a seeded fuzz."""

import random
import re

import pytest
import sympy as sp

from specfin import InputError
from specfin.numbers.exact import exact
from specfin.symbolic.parser import formula, parse_formula
from specfin.symbolic.symbols import x

R = sp.Rational


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -(x**2)),
        ("2^3**2", 512),
        ("2^-x", 2**-x),
        ("1 - x - 2/x/4", 1 - x - 1 / (2 * x)),
        ("0.1*x + 5% + 1e-3 + .5", x / 10 + R(551, 1000)),
        ("e^x * E + pi", sp.exp(x) * sp.E + sp.pi),
        (
            "sqrt(2) * ln(x) * arctan(x) / erf(cosh(x))",
            sp.sqrt(2) * sp.log(x) * sp.atan(x) / sp.erf(sp.cosh(x)),
        ),
        ("exp(-x^2 / 0.00001)", sp.exp(-100000 * x**2)),
        ("(x/100)^-0.333", (x / 100) ** R(-333, 1000)),
        ("(x/100)^0.123456789", (x / 100) ** R(123456789, 10**9)),
        ("x^0.123456789", x ** R(123456789, 10**9)),
    ],
)
def test_grammar(text, expected):
    assert parse_formula(text, "vol") == expected


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("max(x - 100, 0)", [0, 0, 10]),
        ("min(x, 100, 2*x) + abs(x - 100)", [100, 100, 110]),
        ("3 * (x > 100)", [0, 0, 3]),
        ("90 < x <= 100", [0, 1, 0]),
        ("step(x - 100)", [0, R(1, 2), 1]),
    ],
)
def test_only_formulas_in_x_have_kinks(text, values):
    payoff = parse_formula(text, "payoff")
    assert [payoff.subs(x, spot) for spot in (90, 100, 110)] == values
    with pytest.raises(InputError, match="only a formula in x|must be a number"):
        exact(re.sub(r"\bx\b", "pi", text), "strike")


@pytest.mark.parametrize(
    "text",
    [
        *(
            "",
            "x +",
            "(x",
            "x)",
            "2x",
            "y",
            "sin x",
            "sin(x, x)",
            "max(x)",
            "x.real",
            "x[0]",
            "x == 1",
            "'x'",
        ),
        *("__import__('os')", "lambda: 1", "٣", "x\0", "inf", "nan", "I"),
        *("1/0", "x/(x - x)", "0^-1", "log(0)", "tan(pi/2)", "gamma(-1)", "1/(sin(1)^2 + cos(1)^2 - 1)"),
        *("sqrt(-1)", "(-8)^(1/3)", "log(-2)", "asin(2)", "sqrt(-x^2)", "max(sqrt(-1 - x^2), 0)"),
        *("9^9^9", "((9^999)^999)^999", "((9*x)^999)^999", "x^1001", "9^(x + 1e9) / 9^x", "(9^x)^(1e9/x)"),
        *(
            "exp(1e9 * log(9))",
            "exp(x + 1e9 * log(9))",
            "exp(1e9 * x)^(log(9)/x)",
            "2^(1e9 * log(3) / log(2))",
        ),
        *("exp(exp(exp(9)))", "sin(exp(1e9))", "gamma(1e9)", "gamma(0.5 - 1e9)", "1e99999", "1e999 * 1e999"),
        *("24^0.123456789", "sqrt(1e900 + 7)", "24^(1/997) * 24^(1/991) * 24^(-1/983) * 24^(1/977)"),
        *("(" * 40 + "x" + ")" * 40, "-" * 900 + "x", "x^" * 40 + "x", "x+" * 1000 + "x"),
    ],
    ids=lambda text: ascii(text[:30]),
)
def test_refusals_name_the_term(text):
    with pytest.raises(InputError, match="payoff") as error:
        parse_formula(text, "payoff")
    assert error.value.term == "payoff"


def test_the_place_is_shown():
    with pytest.raises(InputError) as error:
        parse_formula("1 + sqr(x)", "vol")
    assert str(error.value).splitlines() == [
        "vol: unknown name 'sqr' (did you mean 'sqrt'?), at character 5",
        "    1 + sqr(x)",
        "        ^",
    ]


def test_numbers_and_sympy_expressions():
    assert formula(0.1, "rate") == R(1, 10)
    assert formula(0.3 * sp.Symbol("x") ** 0.5, "vol") == 3 * sp.sqrt(x) / 10
    assert formula(sp.Symbol("x") > 1.5, "payoff").subs(x, 2) == 1
    for bad in (sp.Symbol("y"), sp.I * x, x * sp.oo, sp.Function("f")(x), sp.asin(2) * x, None, True):
        with pytest.raises(InputError) as error:
            formula(bad, "vol")
        assert error.value.term == "vol"


LEAVES = ["x", "x", "x", "0", "1", "2", "9", "24", "999", "0.5", "0.123456789", "1e9", "1e-300", "pi", "e"]
CALLS = [
    "sqrt",
    "exp",
    "log",
    "sin",
    "tan",
    "cosh",
    "tanh",
    "asin",
    "acosh",
    "erf",
    "gamma",
    "abs",
    "step",
    "-",
]


def random_formula(rng, depth):
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(LEAVES)
    if rng.random() < 0.35:
        return f"{rng.choice(CALLS)}({random_formula(rng, depth - 1)})"
    shape = rng.choice(
        ["({}+{})", "({}-{})", "{}*{}", "{}/{}", "({})^({})", "{}^{}", "({}<{})", "max({},{})"]
    )
    return shape.format(random_formula(rng, depth - 1), random_formula(rng, depth - 1))


@pytest.mark.parametrize("count", [600, pytest.param(20_000, marks=pytest.mark.slow)])
def test_nothing_but_input_error_comes_out(count):
    rng, accepted = random.Random(count), 0
    for _ in range(count):
        text = random_formula(rng, rng.randint(1, 5))
        if rng.random() < 0.25:
            cut = rng.randrange(len(text))
            text = text[:cut] + rng.choice("()^*,.e<%_'\\\n\0é²-") + text[cut + rng.randint(0, 2) :]
        try:
            expr = parse_formula(text, "payoff")
        except InputError:
            continue
        accepted += 1
        assert expr.free_symbols <= {x} and not expr.has(sp.Float, sp.nan, sp.zoo, sp.oo, sp.I), text
    assert count / 4 < accepted < count


def test_a_root_that_cannot_be_told_from_one_is_refused():
    with pytest.raises(InputError, match="too high"):
        parse_formula("gamma(log(9^1e-300))", "payoff")
