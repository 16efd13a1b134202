"""The last levels in closed form, against quadrature and against steps."""

import pytest
import sympy as sp
from flint import acb, arb

import specfin as sf
from specfin.numbers.context import precision
from specfin.solutions.stepped import liouville_distance
from specfin.symbolic.symbols import x
from specfin.taylor import Equation, quotient
from specfin.taylor.flat import Flat
from specfin.taylor.march import Stride
from tests.enclosures import holds, meets


@pytest.mark.error_term("flat.slope")
@pytest.mark.parametrize(("kick", "blur"), [(2**-10, 0), (0, 2**-10)])
def test_a_second_solution_and_a_blurred_coefficient_are_counted(kick, blur):
    """u'' = s (1 + blur) u, with dx = 2 exp(τ) dτ."""
    with precision(100):
        s, flat = acb(5, 12), Flat(arb(0), arb(0), arb(1, 2 * blur), arb(3), arb(2), 1)
        k, slope = (s * (1 + blur)).sqrt(), s.sqrt() + kick
        truth = acb.integral(lambda t, _: 2 * t.exp() / ((k * t).cosh() + slope / k * (k * t).sinh()), 0, 3)
        found = flat.integral(s, slope / 2)
        assert holds(found, truth) and found.rel_accuracy_bits() > 4


@pytest.mark.parametrize("side", [1, -1])
def test_steps_agree(monkeypatch, side):
    """Towards 0 or infinity the drift is soon linear."""
    equation, crossed = Equation(x * (x ** (-3 * side) - 1) / 4, x), []
    cross = Stride.cross
    monkeypatch.setattr(Stride, "cross", lambda *given: crossed.append(1) or cross(*given))

    def compute():
        crossed.clear()
        with precision(64):
            ends = [sp.S.One], sp.Integer(10) ** (24 * side)
            return quotient.Quotient(equation, *ends)(acb(2, 1), [acb(1), acb(side)])[0], len(crossed)

    found, few = compute()
    monkeypatch.setattr(quotient, "flats", lambda *_: {})
    truth, many = compute()
    assert meets(found, truth) and found.rel_accuracy_bits() > 45 and 2 * few < many


@pytest.mark.parametrize("ends", [(-400, 500), (3, 40), (-40, -3)])
def test_a_distance_over_many_powers_of_ten(ends):
    """∫ dx / x^(7/8) is 8 x^(1/8)."""
    with precision(64):
        equation = Equation(sp.S.Zero, sp.sqrt(2) * x ** sp.Rational(7, 8))
        found = liouville_distance(equation, *(sp.Integer(10) ** n for n in ends))
        low, high = (8 * arb(10) ** (arb(n) / 8) for n in ends)
        assert meets(found, high - low) and found.rel_accuracy_bits() > 40


def test_decades_of_high_volatility():
    model, claim = sf.Diffusion(drift="x/20", vol="2*x", rate="1/20", left=0), sf.LookbackCall(30, strike=2)
    assert meets(sf.price(model, claim, 1, 12).ball, sf.price(sf.GBM(r="1/20", sigma=2), claim, 1).ball)
