"""The WKB majorant under a potential with one well: on vast flanks, and out to the ends."""

import pytest
import sympy as sp
from flint import arb

import specfin as sf
from specfin.numbers.context import precision
from specfin.numbers.exact import ball
from specfin.pricing.reductions import localisation_bound
from specfin.solutions import quickest
from specfin.solutions.domain import Domain
from specfin.solutions.stepped import SteppedSolutions
from specfin.spectrum.bottom import spectral_bound
from specfin.spectrum.potential import Potential
from specfin.symbolic.symbols import x
from specfin.transforms import wkb
from specfin.transforms.exit_bound import exit_bound
from specfin.transforms.kernel import GreenKernel
from specfin.transforms.majorant import KPlane
from specfin.transforms.sources.source import SourceKernel
from specfin.transforms.wkb_cells import Cells
from tests.transforms.lines import slack_on_line

R = sp.Rational
FREE = Domain(sf.CIR(kappa="1.5", theta="0.06", sigma="0.02"))
LOGISTIC = Domain(sf.MertonRate(a="0.1", b=2, sigma="0.25"))
KERNELS = {
    "out to both ends": lambda order: SourceKernel(FREE, R("0.025"), sp.S.Zero, sp.oo, x, order),
    "a tail past the well": lambda order: SourceKernel(FREE, R("0.04"), R("0.08"), sp.oo, x, order),
    "down a vast flank": lambda order: GreenKernel(LOGISTIC, R(10**5), R("0.04"), order, 0),
    "up a vast flank": lambda order: GreenKernel(LOGISTIC, R("0.04"), R(10**5), order, 0),
}


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("order", [0, 1])
def test_it_holds_along_lines_and_is_close(name, order):
    kernel = KERNELS[name](order)
    with precision(KPlane.bits):
        plane = KPlane(spectral_bound(kernel.domain, 2), 2)
        majorant = wkb.of_kernel(plane, kernel)
        for kappa in (0.05, 3):
            assert slack_on_line(kernel, majorant, plane, kappa, (40, 25, 14, 6, 0)) < 70


@pytest.mark.parametrize(
    ("model", "has_one_well"),
    [
        (FREE.model, True),
        (LOGISTIC.model, True),
        (sf.Vasicek(kappa=1, theta="0.05", sigma="0.004"), True),
        (sf.Diffusion(drift=0, vol="x", rate="4*x - x^2", left=0), False),
        (sf.Diffusion(drift=0, vol=1, rate="4*x - x^2"), False),
        (sf.Diffusion(drift=0, vol=1, rate="x^4 - 4*x^2"), False),
    ],
)
def test_a_hill_in_the_potential_is_seen(model, has_one_well):
    assert Potential(Domain(model)).has_one_well() == has_one_well


def test_a_knock_in_that_the_drift_makes_certain_takes_few_nodes():
    """The barrier lies 4% ahead, and the drift carries the rate up thirteenfold."""
    model = sf.CIR(kappa=5, theta="0.3", sigma="0.02")
    found = sf.price(model, sf.Bond("0.5", upper="0.02188", knock="in"), "0.021", 15, "laplace", budget=600)
    assert found.certified and found.terms < 200
    assert str(found) == str(sf.price(model, sf.Bond("0.5"), "0.021", 15, "closed-form"))


@pytest.mark.slow
def test_a_knock_in_whose_barrier_is_a_trillion_e_folds_away():
    """The payoff is paid in the well, so the price scales as the chance of the hit does."""
    model = sf.MertonRate(a="0.1", b=15, sigma="0.25")
    near, far = (
        sf.price(model, sf.Bond(100, upper=level, knock="in"), "0.048", 15, budget=900)
        for level in (10**9, 2 * 10**9)
    )
    # With z = 480 level, the hit has 1 / psi, and the way back the discount z^(-1/b): DLMF 13.7.1.
    power = 2 * R("0.1") / R("0.25") ** 2 - 2 * R(1, 15)
    with precision(128):
        assert abs((far.ball / near.ball).log() + 480 * 10**9 - ball(power) * arb(2).log()) < 1e-6


def test_it_bounds_the_chance_to_leave_a_region_along_a_drift():
    domain, time = Domain(FREE.model, R("0.01"), R("0.04")), R(1, 4)
    kernel = GreenKernel(domain, R("0.02"), domain.upper, 0, 1)
    with precision(64):
        rate, bound = localisation_bound._along_drift(kernel, ball(time))
        exact = exit_bound(kernel.value, arb(rate), time, bits=8)
    assert exact < bound < exact * arb(30).exp()


@pytest.mark.slow
def test_a_payoff_that_the_steps_of_a_steep_domain_carry(monkeypatch):
    model, claim = sf.MertonRate(a="0.1", b=20, sigma="0.1"), sf.Put("0.2", "0.5", lower="0.02", upper="0.21")
    carried = sf.price(model, claim, "0.2", 15, "laplace", budget=900)
    monkeypatch.setattr(quickest, "_LONG_FOLDS", 1e9)
    assert str(carried) == str(sf.price(model, claim, "0.2", 15, "laplace", budget=900))


def test_steps_do_not_carry_an_exponential_far_past_its_stretch(monkeypatch):
    """It is paid below 1.1, and the far barrier lies in the millions."""
    monkeypatch.setattr(SteppedSolutions, "carry", lambda *_: pytest.fail("it is carried"))
    model = sf.Diffusion("0.1*x", "x*(1+1/(1+x))", left=0)
    assert sf.price(model, sf.European("max(3-exp(x),0)", 4), 1, 4).certified


def test_a_tilt_next_to_nothing_overflows_no_float():
    with precision(KPlane.bits):
        cells = Cells(KPlane(arb(0), 1), FREE, R("0.05"), R("0.07"))
        assert cells._spread(arb(1e-200), arb(1e-200), arb(1)) == 0
