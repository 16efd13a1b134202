"""Formulas in x, from text that may come from anyone. Only listed names are known, and nothing is run."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import sympy as sp
from flint import acb

from specfin.numbers.context import precision
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import MAX_EXPONENT, Number, exact
from specfin.numbers.loop import log2
from specfin.symbolic.budget import TooSlow, within
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.symbols import x

MAX_LENGTH = 2_000
MAX_DEPTH = 30
MAX_POWER = 1_000
_MAX_SIZE = MAX_EXPONENT * math.log2(10) + 1  # log2 of the largest constant
_MAX_BITS = 10_000  # of a numerator or a denominator
_MAX_RADICAND_BITS = 700
_MAX_ROOT_COST = 200_000
_MAX_INDEX = 10**40  # sympy tells a higher root from 1 by a polynomial of that degree
_HIGH_ROOT = "this root of a number is too high: give its exponent fewer digits, as in 1/3"
_MAX_GAMMA = 400
_SECONDS = 2.0

_NAMES = {"x": x, "pi": sp.pi, "π": sp.pi, "e": sp.E, "E": sp.E}
_SYMPY_FUNCTIONS = (
    *(sp.log, sp.sin, sp.cos, sp.tan, sp.cot, sp.sec, sp.csc, sp.asin, sp.acos, sp.atan),
    *(sp.sinh, sp.cosh, sp.tanh, sp.coth, sp.sech, sp.csch, sp.asinh, sp.acosh, sp.atanh),
    *(sp.erf, sp.erfc, sp.gamma, sp.exp, sp.sqrt),
)
_FUNCTIONS = {function.__name__: function for function in _SYMPY_FUNCTIONS} | {"ln": sp.log}
_FUNCTIONS |= {"arc" + name[1:]: function for name, function in _FUNCTIONS.items() if name[0] == "a"}
_KINKS = {"max": sp.Max, "min": sp.Min, "abs": sp.Abs, "sign": sp.sign, "step": sp.Heaviside}
_KINKS |= {"Max": sp.Max, "Min": sp.Min, "Abs": sp.Abs, "Heaviside": sp.Heaviside, "heaviside": sp.Heaviside}
_COMPARISONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge}
_NOT_REAL = (sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I)

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?%?)"
    r"|(?P<name>[A-Za-z_π][A-Za-z_0-9]*)|(?P<sign>\*\*|[<>]=?|[-+*/^(),])|(?P<other>\S)"
)


def parse_formula(text: str, term: str, *, payoff: bool = False) -> sp.Expr:
    """The exact expression in x that `text` spells. A `payoff` may also have kinks and jumps.

    >>> parse_formula("0.25 * x^(3/2)", "vol")
    x**(3/2)/4
    >>> parse_formula("max(x - 100, 0)", "payoff", payoff=True)
    Max(0, x - 100)
    """
    if not isinstance(text, str):
        raise InputError(f"{term} must be a formula in text, not {shorten(text)}", term)
    if len(text) > MAX_LENGTH:
        raise InputError(f"{term} is longer than {MAX_LENGTH:,} characters", term)
    parser = _Parser(text.replace("\N{MINUS SIGN}", "-"), term, payoff)
    try:
        return within(_SECONDS, parser.whole)
    except (TooSlow, RecursionError):
        parser.refuse("the formula is too involved")


def formula(value: Number, term: str, *, payoff: bool = False) -> sp.Expr:
    """An exact expression in x, from text, a number, or a sympy expression in a symbol named x.

    >>> formula(0.1 * sp.Symbol("x", positive=True), "drift"), formula(0.05, "rate")
    (x/10, 1/20)
    """
    if isinstance(value, str):
        return parse_formula(value, term, payoff=payoff)
    if payoff and isinstance(value, sp.Rel | sp.And | sp.Or):
        value = _indicator(value)
    if not isinstance(value, sp.Expr):
        if callable(value):
            raise InputError(f'{term} must be a formula in x, such as "0.2 * x", and not a function', term)
        return exact(value, term)
    if others := sorted(str(symbol) for symbol in value.free_symbols if str(symbol) != "x"):
        raise InputError(f"{term} may hold no symbol but x, and holds {', '.join(others)}", term)
    exact_parts = {number: exact(number, term) for number in value.atoms(sp.Float)}
    expr = value.xreplace(exact_parts | dict.fromkeys(value.free_symbols, x))
    if expr.has(*_NOT_REAL):
        raise InputError(f"{term} must be real and finite, not {shorten(value)}", term)
    try:
        compile_function(expr, (x,))
        for constant in _constants(expr):
            _check_constant(constant)
    except (InputError, _Refusal) as error:
        raise InputError(f"{term}: {error}", term) from None
    return expr


class _Refusal(Exception):
    """What is wrong with a part of a formula. The parser adds the place."""


class _Token(NamedTuple):
    kind: str
    text: str
    place: int


class _Parser:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(self, text: str, term: str, payoff: bool) -> None:
        self.text, self.term, self.payoff = text, term, payoff
        found = [_Token(str(match.lastgroup), match[0], match.start()) for match in _TOKEN.finditer(text)]
        self.tokens = [_Token("end", "", len(text)), *reversed(found)]
        self.depth = 0
        self.powers = _Powers()
        self.checked: set[sp.Basic] = set()

    @property
    def next(self) -> _Token:
        return self.tokens[-1]

    def take(self, *signs: str) -> _Token | None:
        return self.tokens.pop() if self.next.text in signs else None

    def refuse(self, reason: str, token: _Token | None = None) -> NoReturn:
        place = (token or self.next).place
        start = max(0, place - 40)
        shown = "".join(c if c.isprintable() else " " for c in self.text[start : place + 30])
        message = (
            f"{self.term}: {reason}, at character {place + 1}\n    {shown}\n    {' ' * (place - start)}^"
        )
        raise InputError(message, self.term) from None

    def expected(self, what: str) -> NoReturn:
        found = "the end" if self.next.kind == "end" else shorten(self.next.text)
        self.refuse(f"expected {what} but found {found}")

    def whole(self) -> sp.Expr:
        expr = self.comparison()
        if self.next.kind != "end":
            self.expected("an operator such as *")
        return expr

    def comparison(self) -> sp.Expr:
        left, conditions, first = self.sum(), [], self.next
        while sign := self.take(*_COMPARISONS):
            if not self.payoff:
                self.refuse("only a payoff may hold a comparison", sign)
            right = self.sum()
            conditions.append(self.build(sign, _COMPARISONS[sign.text], left, right))
            left = right
        return self.build(first, _indicator, *conditions) if conditions else left

    def sum(self) -> sp.Expr:
        first, terms = self.next, [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign.text == "+" else -self.product())
        return self.build(first, sp.Add, *terms)

    def product(self) -> sp.Expr:
        value = self.signed()
        while sign := self.take("*", "/"):
            factor = self.signed()
            if sign.text == "/":
                factor = self.build(sign, self.powers.power, factor, sp.S.NegativeOne)
            value = self.build(sign, sp.Mul, value, factor)
        return value

    def signed(self) -> sp.Expr:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.refuse(f"the formula is nested more than {MAX_DEPTH} deep")
        if sign := self.take("+", "-"):
            value = self.signed() if sign.text == "+" else -self.signed()
        else:
            value = self.atom()
            if sign := self.take("^", "**"):
                value = self.build(sign, self.powers.power, value, self.signed())
        self.depth -= 1
        return value

    def atom(self) -> sp.Expr:
        if self.take("("):
            return self.closed(self.comparison())
        if self.next.kind not in ("number", "name"):
            self.expected("a number, x, a function or '('")
        token = self.tokens.pop()
        if token.kind == "number":
            return self.build(token, exact, token.text, "the number")
        return _NAMES[token.text] if token.text in _NAMES else self.call(token)

    def closed(self, value: Any) -> Any:
        if not self.take(")"):
            self.expected("an operator or ')'")
        return value

    def call(self, name: _Token) -> sp.Expr:
        known = _FUNCTIONS | _KINKS if self.payoff else _FUNCTIONS
        if name.text not in known:
            if name.text in _KINKS:
                self.refuse(f"only a payoff may hold {name.text}, which is not analytic", name)
            near = difflib.get_close_matches(name.text.lower(), [*known, *_NAMES], n=1)
            hint = f"did you mean {near[0]!r}?" if near else "the variable is x"
            self.refuse(f"unknown name {shorten(name.text)} ({hint})", name)
        if not self.take("("):
            self.expected(f"'(' after {name.text}")
        function, args = known[name.text], [self.comparison()]
        while self.take(","):
            args.append(self.comparison())
        many = function in (sp.Max, sp.Min)
        if many != (len(args) > 1):
            self.refuse(f"{name.text} takes {'two or more arguments' if many else 'one argument'}", name)
        return self.closed(self.build(name, self.apply, function, *args))

    def apply(self, function: Any, *args: sp.Expr) -> sp.Expr:
        if function is sp.exp:
            return self.powers.power(sp.E, *args)
        if function is sp.sqrt:
            return self.powers.power(args[0], sp.S.Half)
        if function is sp.gamma and args[0].is_Rational and abs(args[0]) > _MAX_GAMMA:
            raise _Refusal(f"gamma takes numbers up to {_MAX_GAMMA}")
        return function(*args)

    def build(self, token: _Token, make: Callable[..., Any], *args: Any) -> Any:
        """One step of sympy's evaluation, whose result is within the limits."""
        try:
            expr = make(*args)
            self.check(expr)
        except (InputError, _Refusal) as error:
            self.refuse(str(error), token)
        except (TypeError, ValueError, ArithmeticError, NotImplementedError, AttributeError):
            self.refuse("this has no real value", token)  # how sympy fails to order or evaluate numbers
        return expr

    def check(self, expr: sp.Basic) -> None:
        if expr in self.checked:
            return
        if expr in _NOT_REAL:
            raise _Refusal("this is not a finite real number")
        for arg in expr.args:
            self.check(arg)
        if expr.is_Pow:
            self.powers.admit(*expr.args)
        if expr.is_number:
            _check_constant(expr)
        self.checked.add(expr)


class _Powers:
    """Refuses a power before sympy multiplies it out or factors its base."""

    def __init__(self) -> None:
        self.radicands: set[int] = set()
        self.root = 1

    def power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if base.is_zero and exponent.is_negative:
            raise _Refusal("this divides by zero")
        for factor in sp.Mul.make_args(base):
            inner, times = (factor, 1) if factor.is_Rational else factor.as_base_exp()
            self.admit(inner, times * exponent)
        return base**exponent

    def admit(self, base: sp.Expr, exponent: sp.Expr) -> None:
        for part in sp.Add.make_args(exponent):
            if part.is_Rational and base is not sp.E:
                self._admit_rational(base, part)
            # Sympy turns exp(c log b), and a^(c log b / log a), into b^c.
            for logarithm in part.atoms(sp.log):
                for product in (p for p in part.atoms(sp.Mul) if p.has(logarithm)):
                    for factor in sp.Mul.make_args(logarithm.args[0]):
                        inner, times = factor.args if factor.is_Pow else (factor, 1)
                        if inner.is_Rational:
                            self._admit_rational(inner, (times * product).as_coeff_Mul()[0])

    def _admit_rational(self, base: sp.Expr, exponent: sp.Rational) -> None:
        if abs(exponent) > MAX_POWER:
            raise _Refusal(f"an exponent may be at most {MAX_POWER:,}")
        if base.is_number and exponent.q > _MAX_INDEX:
            raise _Refusal(_HIGH_ROOT)
        number = base if base.is_Rational else base.as_content_primitive()[0] if base.is_Add else sp.S.One
        if base.is_Rational and (_bits(base) - 1) * abs(exponent) > _MAX_BITS:
            raise _Refusal("this power has too many digits")
        if exponent.q > 1 and (parts := {abs(int(number.p)), int(number.q)} - {0, 1}):
            self._admit_root(parts, int(exponent.q))

    def _admit_root(self, radicands: set[int], index: int) -> None:
        """Products merge their roots, so the limits are on all the roots of a formula together."""
        self.radicands |= radicands
        self.root = math.lcm(self.root, index)
        bits = max(self.radicands).bit_length()
        if bits > _MAX_RADICAND_BITS:
            raise _Refusal("the number under this root has too many digits")
        # Sympy raises the primes of a radicand to powers up to the index, unless their multiplicities agree.
        if bits * self.root > _MAX_ROOT_COST and not (bits < 40 and _share_a_base(self.radicands)):
            raise _Refusal(_HIGH_ROOT)


def _share_a_base(numbers: set[int]) -> bool:
    """Whether all are powers of one square-free number."""
    factors = [sp.factorint(number) for number in numbers]
    return all(f.keys() == factors[0].keys() and len({*f.values()}) == 1 for f in factors)


def _indicator(*conditions: sp.Basic) -> sp.Expr:
    return sp.Piecewise((1, sp.And(*conditions)), (0, True))


def _bits(number: sp.Rational) -> int:
    return max(int(number.p).bit_length(), int(number.q).bit_length())


def _constants(expr: sp.Basic) -> list[sp.Expr]:
    return [expr] if expr.is_number else [constant for arg in expr.args for constant in _constants(arg)]


def _check_constant(constant: sp.Expr) -> None:
    if constant.is_Rational and _bits(constant) > _MAX_BITS:
        raise _Refusal("this number has too many digits")
    for bits in (128, 4096):
        with precision(bits):
            value = acb(compile_function(constant, ())())
            if value.is_finite() and value.imag.is_zero():
                size = log2(value)
                if size > _MAX_SIZE or (size < -_MAX_SIZE and not value.contains(0)):
                    raise _Refusal(f"a constant must be from 1e-{MAX_EXPONENT} to 1e{MAX_EXPONENT} in size")
                return
    raise _Refusal("this is not a finite real number")
