"""The error terms of the integrals of curved payoffs."""

import mpmath as mp
import pytest
import sympy as sp
from flint import acb, arb

import specfin as sf
from specfin.numbers.context import precision
from specfin.solutions.domain import Domain, Systems
from specfin.symbolic.symbols import x
from specfin.transforms.sources import power_series, quadrature
from specfin.transforms.sources.affine import Factorial
from specfin.transforms.sources.falling import Falling
from specfin.transforms.sources.moment import Moment
from specfin.transforms.sources.quadrature import drain_of
from specfin.transforms.sources.source import SourceKernel
from specfin.transforms.sources.span import Span
from specfin.transforms.sources.tail import Tail

R = sp.Rational
CIR = sf.CIR(kappa="0.2", theta="0.07", sigma="0.1")


@pytest.mark.error_term("frobenius.value", "frobenius.slope")
def test_a_short_series_at_the_origin():
    """In three dimensions, (s - G) P = 1 has P = (1 - sinh(z) / z) / s, with z² = 2 s x."""
    with precision(100):
        s = acb(2, 3)
        z = (2 * s).sqrt()
        value, slope = power_series.PowerSeries(sf.SquaredBessel(dimension=3), R(1), R(1)).particular(
            s, bits=1
        )
        assert value.contains((1 - z.sinh() / z) / s) and value.rad() < 1e-3
        assert slope.contains((z.sinh() / z - z.cosh()) / (2 * s)) and slope.rad() < 1e-2


@pytest.mark.error_term("frobenius.source")
def test_the_last_coefficient_of_a_source_holds_all_later_ones():
    with precision(8):
        *known, (rest, _) = power_series._sources(1 / (1 + x), R(1, 8), 1, arb(0.5))
    assert all(rest.contains(acb(-0.125) ** n) for n in range(len(known), 40)) and rest.rad() < 1e-5


@pytest.mark.error_term("factorial.value", "factorial.slope")
def test_a_short_factorial_series():
    curve, point, node = sp.exp(-x / 2), R(3, 10), acb(2, 3)
    with precision(120):
        for order, found in enumerate(Factorial(CIR, curve, point).particular(node, bits=16)):
            by_moments = SourceKernel(Domain(CIR), point, R(0), sp.oo, curve, order)
            by_moments.algorithms.remove(by_moments.by_factorial_series)
            assert found.contains(by_moments.value(Systems(node))) and found.rel_accuracy_bits() > 1


@pytest.mark.error_term("falling.rest")
@pytest.mark.parametrize("b", ["1", "1/2", "7/5"])  # the first two have logarithms
@pytest.mark.parametrize("node", [acb(2, 3), acb(-2, 1)])
def test_a_falling_series_that_is_too_near_the_well(b, node):
    arguments = Domain(sf.MertonRate(a="0.1", b=b, sigma="0.2")), (x - 1) ** 2, R(4), R(2)
    with precision(200):
        found, truth = (
            Falling(*arguments).by_series(Systems(node), R(2)),
            Span(*arguments).value(Systems(node)),
        )
        assert found.contains(truth) and found.rel_accuracy_bits() > 20


def test_a_falling_series_and_steps_below_it():
    arguments, node = (Domain(sf.MertonRate(a="0.1", b=1, sigma="0.2")), x - 1, R(12), R(1, 2)), acb(-1, 1)
    with precision(80):
        falling = Falling(*arguments)
        found = falling.value(Systems(node))
        assert falling._cuts and found.rel_accuracy_bits() > 40
        assert found.overlaps(Span(*arguments).value(Systems(node)))


@pytest.mark.error_term("source.beyond_edge")
def test_a_tail_whose_edge_is_near(monkeypatch):
    monkeypatch.setattr(Tail, "_mass", arb(2) ** 200)
    arguments, node = (Domain(CIR), x, R(1, 2), sp.oo), acb(2, 3)
    with precision(100):
        found = Tail(*arguments).value(Systems(node))
        assert found.is_finite() and found.contains(Moment(*arguments).value(Systems(node)))


@pytest.mark.parametrize(
    ("bits", "wanted"),
    [
        pytest.param(60, 0, marks=pytest.mark.error_term("moments.gauss")),
        pytest.param(4, 120, marks=pytest.mark.error_term("moments.faint_panel")),
    ],
)
def test_rough_moments_of_a_root(bits, wanted, monkeypatch):
    monkeypatch.setattr(quadrature, "log2", lambda ratio: wanted)  # the bits that the nodes are to gain
    with precision(200):
        for n, found in enumerate(quadrature.Moments(sp.sqrt(x), R(1), R(1), bits).first(6)):
            assert found.contains(2 / arb(2 * n + 3)) and found.rad() < 0.1


@pytest.mark.error_term("drain.series")
@pytest.mark.parametrize("s", [2 + 3j, -3 + 0.5j])
def test_a_short_series_at_a_drain(s):
    """Under a cash dividend psi m is z^a U(a, b, z) over the dividend: Lewis (1998), (A1.2)."""
    with mp.workdps(30):
        nu, z = mp.mpf(3) / 4, 125
        m = mp.sqrt(nu**2 + 50 * mp.mpc(s))
        truth = z ** (1 + m - nu) * mp.hyperu(1 + m - nu, 1 + 2 * m, z) / 5
    with precision(100):
        terms, rest = drain_of(sf.CashDividend(r="0.05", dividend=5, sigma="0.2")).series(acb(s), R(2), 8)
        assert (sum(terms) + rest).contains(acb(complex(truth))) and rest.rad() < 0.01
