"""Majorants for a kernel between points that a strong drift sets apart. See docs/bounds/kernels.md, Lemma K5.

The Cauchy-Schwarz inequality finds half of such a kernel's exponent; a product over eigenvalues finds all.
"""

from __future__ import annotations

import math
from dataclasses import replace

from flint import acb, arb

from specfin.models.base import Model
from specfin.numbers import decide
from specfin.numbers.exact import Exact
from specfin.numbers.loop import LN2, log2, sharp
from specfin.solutions.domain import Domain, Systems
from specfin.transforms import wkb
from specfin.transforms.flank import flank
from specfin.transforms.kernel import GreenKernel, Kernel
from specfin.transforms.majorant import FLOATS, Constant, KPlane, Majorant
from specfin.transforms.product import Product
from specfin.transforms.sources.source import SourceKernel

_LEAST_SLACK = 50  # a majorant that is too high by a smaller logarithm costs less than a closer one does
# A majorant that is too high by more than this logarithm costs more nodes than a product's table does.
_MOST_SLACK = 200
_MOST_WKB_LOSS = 1000  # where that bound is of use the equation is stiff, and the table dearer


def majorants(plane: KPlane, kernel: Kernel) -> list[Majorant]:
    """Majorants whose product bounds the kernel."""
    direct = kernel.majorant(plane)
    if not _is_far_too_high(plane, kernel, direct):
        return [direct]
    assert isinstance(kernel, GreenKernel | SourceKernel)
    if closer := wkb.of_kernel(plane, kernel):
        whole = closer if wkb.is_lower(plane, closer, direct) else direct
    else:
        whole = flank(plane, kernel, direct) or direct
    # On cells that follow the potential a product saves only a power. Near an Euler end its table is cheap.
    may_gain = not closer or closer.loss > _MOST_WKB_LOSS or kernel.domain.family.left.euler
    if not (may_gain and _has_way(kernel) and _is_slack(plane, kernel, direct)):
        return [whole]
    return min([whole], factored(plane, kernel), key=lambda found: _height(plane, found, direct))


def _is_far_too_high(plane: KPlane, kernel: Kernel, direct: Majorant) -> bool:
    """Whether the norms are far above the kernel's value at the reference point, or vast like it."""
    if direct.products or not isinstance(kernel, GreenKernel | SourceKernel) or kernel.domain.reflect:
        return False
    if type(kernel) is SourceKernel and not abs(plane.reference()[kernel]) > 0:  # `centre` is only a norm
        return True
    slack = (log2(direct.norms) - min(log2(direct.centre), 0)) * LN2 - float(direct.distance) * plane.unit
    return _LEAST_SLACK < slack < math.inf


def _has_way(kernel: Kernel) -> bool:
    if type(kernel) is SourceKernel:
        return not decide.equal(kernel.x, kernel.nearest)
    return type(kernel) is GreenKernel


def factored(plane: KPlane, kernel: GreenKernel | SourceKernel) -> list[Majorant]:
    """The majorants of a kernel at each of the two points, and that of the way between them."""
    if isinstance(kernel, SourceKernel):  # the process must first come to the payoff
        domain, point = kernel.domain, kernel.nearest
        barriers = (domain.lower, point) if decide.less(kernel.x, point) else (point, domain.upper)
        arrival = GreenKernel(Domain(domain.model, *barriers), kernel.x, point, kernel.order, 1)
        return [*factored(plane, arrival), replace(kernel, x=point, order=0).majorant(plane)]
    domain, ((low, low_order), (high, high_order)) = kernel.domain, kernel.probes
    weight = domain.solutions.scale(high if kernel.y == low else low)
    found: list[Majorant] = [Constant(weight, plane.shared(_Stretch, domain.model, low, high))]
    if high != domain.upper:
        found.append(GreenKernel(domain, high, high, high_order, 0).majorant(plane))
    if low != domain.lower:
        found.append(GreenKernel(plane.shared(_below, domain, high), low, low, 0, low_order).majorant(plane))
    return found


def _height(plane: KPlane, found: list[Majorant], direct: Majorant) -> float:
    """About the least value of a bound on the inverse. A product is the worse one where the way is slow."""

    def line(kappa: float) -> float:
        growth = (p.growth(kappa, 0, 0.4 * plane.time, FLOATS) for c in found for p in c.products)
        return kappa**2 * plane.time + sum(c.level(kappa, FLOATS) for c in found) + sum(growth)

    least = math.inf
    for j in range(-2, 10):  # a far line costs a long series, so stop at the first rise
        if (height := line(_least_at(plane, direct) * 2 ** (j / 2))) > least:
            break
        least = height
    return least


def _least_at(plane: KPlane, direct: Majorant) -> float:
    return max(plane.unit, float(direct.distance) / (2 * plane.time))


def _below(plane: KPlane, domain: Domain, point: Exact) -> Domain:
    return domain if point == domain.upper else Domain(domain.model, domain.lower, point)


def _is_slack(plane: KPlane, kernel: Kernel, majorant: Majorant) -> bool:
    """Whether the majorant is far too high, both at the reference point and where it is least."""
    if not kernel.domain.has_formulas or not majorant.centre > 0:
        return False
    slack = (log2(majorant.norms) - log2(majorant.centre)) * LN2 - float(majorant.distance) * plane.unit
    # Under a spectral lower bound so high the whole way is swift, and the table would be costly.
    if slack < max(_MOST_SLACK, float(plane.spectral_bound) * plane.time / 8):
        return False
    kappa = _least_at(plane, majorant)
    value = sharp(lambda: kernel.value(Systems(acb(arb(kappa) ** 2 - plane.spectral_bound))), 1)
    return majorant.level(kappa, FLOATS) - log2(value) * LN2 > _MOST_SLACK


class _Stretch(Product):
    """E is the solution that leaves 0 at `low` with the slope of the scale function, at `high`."""

    def __init__(self, plane: KPlane, model: Model, low: Exact, high: Exact) -> None:
        # E knows nothing of barriers, and its table runs far past where Taylor steps pay.
        self.domain, self.low, self.high = Domain(model), low, high
        super().__init__(plane)

    def value(self, s: acb) -> acb:
        system, low, high = self.domain.solutions.at(s), self.low, self.high
        return (
            system.left(high) * system.right(low) - system.left(low) * system.right(high)
        ) / system.wronskian
