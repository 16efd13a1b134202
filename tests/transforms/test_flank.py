"""The majorant of a kernel on the flank of a well, and the stiff short rates that need it."""

import pytest
import sympy as sp
from flint import arb

import specfin as sf
from specfin.numbers.context import precision
from specfin.solutions.domain import Domain
from specfin.spectrum.bottom import spectral_bound
from specfin.symbolic.symbols import x
from specfin.transforms import remote
from specfin.transforms.flank import flank
from specfin.transforms.kernel import GreenKernel
from specfin.transforms.majorant import FLOATS, KPlane
from specfin.transforms.sources.source import SourceKernel
from tests.enclosures import meets
from tests.transforms.lines import slack_on_line

R = sp.Rational
LOW, HIGH = R("0.028"), R("0.11")
CIR = sf.CIR(kappa="1.5", theta="0.06", sigma="0.01")
MERTON = sf.MertonRate(a="0.12", b=20, sigma="0.25")
KERNELS = {
    "a bond": lambda order: SourceKernel(Domain(CIR, LOW, HIGH), R("0.03"), LOW, HIGH, sp.S.One, order),
    "a put from above": lambda order: SourceKernel(
        Domain(CIR, LOW, HIGH), R("0.105"), LOW, R("0.08"), x, order
    ),
    "down to a strike": lambda order: GreenKernel(Domain(CIR, LOW, HIGH), R("0.03"), R("0.062"), order, 1),
    "up to a strike": lambda order: GreenKernel(Domain(CIR, LOW, HIGH), R("0.058"), R("0.105"), 0, order),
    "to a barrier": lambda order: GreenKernel(Domain(CIR, LOW, HIGH), R("0.058"), LOW, order, 1),
    "from a natural end": lambda order: GreenKernel(Domain(MERTON), R("0.7"), R("0.01"), order, 0),
}


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("order", [0, 1])
def test_the_majorant_holds_along_lines_and_is_far_lower(name, order):
    kernel = KERNELS[name](order)
    with precision(KPlane.bits):
        plane = KPlane(spectral_bound(kernel.domain, 2), 2)
        direct = kernel.majorant(plane)
        majorant = flank(plane, kernel, direct)
        for kappa in (0.05, 3):
            assert slack_on_line(kernel, majorant, plane, kappa, (25, 17, 11, 6, 2, 0)) < 70
        assert majorant.growth(0.05, 0, 8, FLOATS) < direct.level(0.05, FLOATS) - 40


def test_an_ordinary_kernel_keeps_its_majorant():
    kernel = GreenKernel(
        Domain(sf.CIR(kappa="1.5", theta="0.06", sigma="0.1"), LOW, HIGH), R("0.03"), R("0.06")
    )
    with precision(KPlane.bits):
        plane = KPlane(arb(0), 2)
        assert [type(found) for found in remote.majorants(plane, kernel)] == [type(kernel.majorant(plane))]


def test_a_stiff_bond_whose_barriers_are_out_of_reach():
    """The nearer barrier is 16 deviations away, so 30 digits are those of the affine formula."""
    model = sf.CIR(kappa="1.5", theta="0.06", sigma="0.005")
    found = sf.price(model, sf.Bond(maturity=2, lower="0.02", upper="0.07"), "0.03", budget=600)
    assert found.certified and found.terms < 130
    assert str(found) == str(sf.price(model, sf.Bond(maturity=2), "0.03", method="closed-form"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "claim", "spot"),
    [
        (CIR, sf.Bond(maturity=2, lower="0.02", upper="0.06"), "0.03"),
        (CIR, sf.Put(strike="0.065", maturity=2, lower="0.058", upper="0.12"), "0.11"),
        (
            sf.MertonRate(a="0.65", b="3.4", sigma="0.05"),
            sf.Bond(maturity=6, lower="0.02", upper="0.2"),
            "0.028",
        ),
    ],
)
def test_stiff_prices_against_the_series(model, claim, spot):
    by_contour, by_series = (
        sf.price(model, claim, spot, 15, method, budget=900) for method in ("laplace", "spectral")
    )
    assert meets(by_contour.ball, by_series.ball)
