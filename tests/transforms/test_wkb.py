"""The majorant with the WKB exponent, against the kernels' own values."""

import pytest
import sympy as sp
from flint import arb

import specfin as sf
from specfin.numbers.context import precision
from specfin.pricing.lookback.kernel import LevelKernel, Levels
from specfin.solutions.domain import Domain
from specfin.spectrum.bottom import spectral_bound
from specfin.symbolic.symbols import x
from specfin.transforms import wkb, wkb_cells
from specfin.transforms.kernel import GreenKernel
from specfin.transforms.majorant import KPlane
from specfin.transforms.sources.source import SourceKernel
from tests.transforms.lines import slack_on_line

R = sp.Rational
WELL = Domain(sf.Vasicek(kappa=1, theta="0.05", sigma="0.004"), R("0.02"), R("0.11"))
FLANK = Domain(WELL.model, R("0.085"), R("0.105"))
KILLED = Domain(sf.Diffusion(drift="-x", vol="0.2", rate="2000*(x > 0.2)"), R("-0.6"), R("0.6"))
OPEN = Domain(sf.CIR(kappa="1.5", theta="0.06", sigma="0.02"), None, R("0.13"))


def _levels(domain, side, start, bonds, spot, order):
    return LevelKernel(Levels(domain, side, [start], bonds), start, spot, order)


KERNELS = {
    "down a flank": lambda order: GreenKernel(WELL, R("0.1"), R("0.052"), order, 1),
    "across the well": lambda order: GreenKernel(WELL, R("0.03"), R("0.1"), 0, order),
    "to a barrier": lambda order: GreenKernel(WELL, R("0.05"), R("0.11"), order, 1),
    "a bond": lambda order: SourceKernel(WELL, R("0.1"), WELL.lower, WELL.upper, sp.S.One, order),
    "under killing": lambda order: SourceKernel(KILLED, R("0.1"), R("0.5"), R("0.6"), x, order),
    "levels up a flank": lambda order: _levels(WELL, 1, R("0.105"), True, R("0.1"), order),
    "levels down a flank": lambda order: _levels(FLANK, -1, R("0.1"), False, R("0.1"), order),
    "levels from an end": lambda order: _levels(OPEN, 1, R("0.12"), False, R("0.06"), order),
}


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("order", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_it_holds_along_lines_and_is_close(name, order):
    kernel = KERNELS[name](order)
    with precision(KPlane.bits):
        plane = KPlane(spectral_bound(kernel.domain, 2), 2)
        majorant = kernel.by_cells(plane) if type(kernel) is LevelKernel else wkb.of_kernel(plane, kernel)
        for kappa in (0.05, 3):
            slack = slack_on_line(kernel, majorant, plane, kappa, (14, 6, 0))
        assert slack < 70


def test_it_holds_where_the_gauge_is_far_off_its_chord(monkeypatch):
    """One cell spans the well, where the speed density is far above its values at the knots.

    The payoff excites the mode at s = -36, which is huge on the flank.
    """
    monkeypatch.setattr(wkb_cells, "_MOST_CELLS", 1)
    domain = Domain(WELL.model, R("0.01"), R("0.09"))
    kernel = SourceKernel(domain, R("0.085"), domain.lower, domain.upper, sp.cos(2000 * x), 0)
    with precision(KPlane.bits):
        plane = KPlane(arb(0), 2)
        slack_on_line(kernel, wkb.of_kernel(plane, kernel), plane, 0.5, (6, 0))


@pytest.mark.parametrize(
    "model",
    [
        sf.Diffusion(drift="-sign(x)", vol="0.1"),
        sf.Diffusion(drift="-x", vol="0.1", left=-1, reflect="left"),
    ],
)
def test_it_declines_a_point_mass_in_the_potential_and_an_end_that_reflects(model):
    domain = Domain(model, R(-1) if model.family.left.point == -sp.oo else None, R(1))
    with precision(KPlane.bits):
        assert wkb.of_kernel(KPlane(arb(0), 1), GreenKernel(domain, R(-1, 2), R(1, 2))) is None
