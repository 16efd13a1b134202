"""Proved majorants for kernels in the half-plane Re k > 0, where s = k² - λ₀. See docs/bounds/kernels.md.

Each formula here serves twice: on floats to choose a contour, and on balls to bound its error.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from flint import acb, arb, ctx

from specfin.numbers.balls import imaginary
from specfin.numbers.errors import InputError
from specfin.numbers.exact import Exact, ball
from specfin.solutions.domain import Domain, Systems

T = TypeVar("T")

_MISSING: Any = object()


@dataclass(frozen=True, eq=False)
class Arithmetic:
    """The operations that a bound needs, on floats or on balls."""

    number: Callable[[Any], Any]
    log: Callable[[Any], Any]
    exp: Callable[[Any], Any]
    atan: Callable[[Any], Any]
    max: Callable[[Any, Any], Any]
    tan: Callable[[Any], Any]
    tanh: Callable[[Any], Any]

    def log_sum(self, logs: list[Any]) -> Any:
        """log(exp(l1) + exp(l2) + ...)."""
        if len(logs) == 1:
            return logs[0]
        top = self.number(max(map(float, logs)))
        return top + self.log(sum(map(self.exp, [value - top for value in logs])))


FLOATS = Arithmetic(
    float,
    lambda v: math.log(v) if v > 0 else -1e300,
    lambda v: math.exp(700 if v > 700 else v),
    math.atan,
    max,
    math.tan,
    math.tanh,
)
BALLS = Arithmetic(
    arb,
    lambda v: arb(v).log(),
    lambda v: arb(v).exp(),
    lambda v: arb(v).atan(),
    lambda a, b: arb(a).max(b),
    arb.tan,
    arb.tanh,
)


class KPlane:
    """The variable k = sqrt(s + λ₀), with no spectrum below λ₀ = `spectral_bound`. A time sets its unit.

    It keeps the majorants measured in it, and the fundamental systems at the reference point k² = i / time.
    With an `edge` it is the plane of `euler`, where λ₀ is exact and bounds hold right of the edge only.
    """

    bits = 80

    def __init__(self, spectral_bound: arb | Exact, time: float, edge: float | None = None) -> None:
        self._spectral_bound = spectral_bound.lower() if isinstance(spectral_bound, arb) else spectral_bound
        self.is_euler, self.edge = edge is not None, edge or 0.0
        self.unit = short(time**-0.5)
        self.time = self.unit**-2
        self._shared: dict[tuple[Any, ...], Any] = {}

    @property
    def spectral_bound(self) -> arb:
        return self._spectral_bound if isinstance(self._spectral_bound, arb) else ball(self._spectral_bound)

    def shared(self, make: Callable[..., T], *arguments: Any) -> T:
        """`make(self, *arguments)`, made once."""
        key = make, *arguments
        if (known := self._shared.get(key, _MISSING)) is _MISSING:
            known = self._shared[key] = make(self, *arguments)
        return known

    def reference(self) -> Systems:
        return self.shared(_reference, ctx.prec)

    def norm(self, domain: Domain, point: Exact, order: int) -> arb:
        """The L²(m) norm of z -> G(z, point), or of its derivative in `point`, at the reference point."""
        return self.shared(_norms, domain, point, ctx.prec)[order]


def _reference(plane: KPlane, bits: int) -> Systems:
    return Systems(acb(-plane.spectral_bound, arb(plane.unit) ** 2))


def _norms(plane: KPlane, domain: Domain, point: Exact, bits: int) -> list[arb]:
    # Green's identity: the square of a solution integrates to Im(conj(u) u') / (scale Im s).
    system = plane.reference()[domain]
    lefts, rights = [system.left(point), system.left(point, 1)], [system.right(point), system.right(point, 1)]
    below, above = imaginary(lefts[0].conjugate() * lefts[1]), -imaginary(rights[0].conjugate() * rights[1])
    if below < 0 or above < 0:
        raise InputError(
            "psi must rise from the left end, and phi fall to the right one: try sf.verify", "psi"
        )
    scale, divisor = domain.solutions.scale(point), abs(system.wronskian) * plane.unit
    return [
        ((right * right * below + left * left * above) / scale).nonnegative_part().sqrt() / divisor
        for left, right in zip(map(abs, lefts), map(abs, rights), strict=True)
    ]


def short(value: float) -> float:
    """A nearby number of few bits, so that the nodes made from it are short and exact."""
    mantissa, exponent = math.frexp(value)
    return math.ldexp(round(mantissa * 4096), exponent - 12)


class EndFactor(Protocol):
    """The part of a kernel that reaches an end, which may grow along a line. Its majorants are logarithms."""

    def growth(self, kappa: float, start: float, rate: Any, on: Arithmetic) -> Any:
        """An upper bound for log |factor| - rate u² on k = kappa + i u, u >= start."""

    def near_axis(self, square: arb, radius: arb) -> arb:
        """An upper bound for log |factor| on a disc of the k² plane, right of 0."""


class Majorant:
    """|K(k)| <= exp(`level(kappa)`) |k + unit|³ |end factors(k)| wherever Re k >= kappa.

    `centre` is |K| at the reference point, `norms` the product of the norms of K's two sides there,
    `distance` the Liouville distance between them, and `products` has a factor for each end that K reaches.
    """

    degree = 3
    _numbers: dict[Arithmetic, tuple[Any, ...]]

    def __init__(self, plane: KPlane, centre: arb, norms: arb, distance: arb, *products: EndFactor) -> None:
        self.products, self.centre, self.norms = products, centre.abs_upper(), norms.abs_upper()
        self.distance = arb(0).max(distance.lower()).lower()
        unit = arb(plane.unit)
        self.reach = min(1e300, 3 / max(float(self.distance), 1e-300))
        size = (self.centre / unit**3 + self.norms / unit).upper()
        share = arb(0) if size.is_zero() else (self.norms / unit / size).upper()
        numbers = arb(-1e300) if size.is_zero() else size.log(), share, 1 - share.min(1), self.distance, unit
        self._numbers = {BALLS: numbers, FLOATS: tuple(float(number) for number in numbers)}

    def level(self, kappa: float, on: Arithmetic) -> Any:
        log_size, share, rest, distance, unit = self._numbers[on]
        edge = on.number(min(kappa, self.reach))
        near = unit / edge
        return log_size + on.log(rest + 1e-9 + share * near * on.max(near, 1)) - distance * (kappa - edge)


class Constant(Majorant):
    """The majorant of a number, times any end factors."""

    degree = 0

    def __init__(self, number: arb, *products: EndFactor) -> None:
        self.products, self._level = products, number.abs_upper().log()

    def level(self, kappa: float, on: Arithmetic) -> Any:
        return on.number(self._level)
