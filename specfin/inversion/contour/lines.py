"""A transform's size along the lines Re k = kappa and round its poles. See docs/bounds/contour.md."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from flint import acb, arb, ctx

from specfin.numbers.context import precision
from specfin.numbers.errors import InputError
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import escalate, log2, shortfall
from specfin.transforms import remote
from specfin.transforms.majorant import BALLS, FLOATS, Arithmetic, EndFactor, KPlane, Majorant
from specfin.transforms.transform import Transform

# The share of the Gaussian decay that is set against the growth of up to three end factors.
_END_SHARE = 0.875
# Logarithms larger than this may cancel, and so are summed on balls even to steer.
LARGEST_LOG = 1e13
# More poles are those of a payoff that lies where the drift leads. A contour right of them cancels little.
_FEW_POLES = 4
_NEAR_POLES = 200  # k² time at the last: further out, such a contour needs many nodes


@dataclass
class _TermSize:
    majorants: list[Majorant]
    parts: dict[Arithmetic, list[tuple[Any, list[int]]]]  # log |coefficient|, and the places of its poles


@dataclass(eq=False)
class _Size:
    """Terms that share one Gaussian: they have the same degree in k, and the same end factors."""

    degree: int
    products: tuple[EndFactor, ...]
    is_vast: bool
    terms: list[_TermSize]


class _Gaps(dict[tuple[float, float, Arithmetic], list[Any]]):
    """For kappa and start, a lower bound for each log |s - pole| on k = kappa + i u, u >= start."""

    def __init__(self, plane: KPlane, poles: tuple[Exact, ...]) -> None:
        squares = [ball(pole) + plane.spectral_bound for pole in poles]
        self._squares = {BALLS: squares, FLOATS: list(map(float, squares))}  # k² at each pole

    def __missing__(self, key: tuple[float, float, Arithmetic]) -> list[Any]:
        kappa, start, on = key
        real, logs = on.number(kappa), []
        square = real * real
        for pole in self._squares[on]:
            # |k² - pole| is at least its imaginary part, and at least its value at u = 0 or else kappa².
            gap = abs(square - pole) if pole > 0 else square if pole <= 0 else abs(square - abs(pole))
            logs.append(on.log(on.max(gap, 2 * real * start)))
        return self.setdefault(key, logs)


class TransformMajorant:
    """Majorants for a transform in a plane. All of them are logarithms."""

    def __init__(self, transform: Transform, plane: KPlane) -> None:
        self.transform, self.plane, self.poles = transform, plane, transform.poles
        self.edge = plane.edge  # a contour lies right of it
        poles = tuple(transform.term_poles)
        self._gaps, self.sizes = plane.shared(_Gaps, poles), _sizes(transform, poles, plane)
        self.has_end = any(size.products for size in self.sizes)
        self._levels: dict[tuple[_Size, float, float, Arithmetic], Any] = {}
        if len(self.poles) > _FEW_POLES and self._last_pole() * plane.time < _NEAR_POLES:
            self.keep_right_of_poles()

    def keep_right_of_poles(self) -> None:
        """Steer the contour so that no residue is needed."""
        self.edge = max(self.plane.edge, math.sqrt(self._last_pole()))

    def _last_pole(self) -> float:
        """Its k², or 0."""
        return max([0, *(float(ball(pole) + self.plane.spectral_bound) for pole in self.poles)])

    def line(self, kappa: float, time: Any, on: Arithmetic) -> Any:
        """(1/π) ∫ |exp(k² time) F k| du along the whole line k = kappa + i u."""
        logs = []
        for size in self.sizes:
            level, decay = self._gaussian(size, kappa, 0.0, time, on)
            logs.append(level - on.log(decay * on.number(3.14)) / 2)
        return on.log_sum(logs)

    def tail(self, kappa: float, start: float, step: float, time: Any, on: Arithmetic) -> Any:
        """(2 step / π) Σ |exp(k² time) F k| over u = start, start + step, ..."""
        logs = []
        for size in self.sizes:
            level, decay = self._gaussian(size, kappa, start, time, on)
            # 1 / (1 - exp(-y)) <= 1 + 1 / y
            logs.append(level - decay * start * start + on.log(step + 1 / (2 * decay * start)))
        return on.log_sum(logs)

    def circle(self, pole: Exact, radius: arb) -> arb:
        """|F|, not its logarithm, on a circle round a pole, at most half way to k = 0 and other poles."""
        square = ball(pole) + self.plane.spectral_bound
        kappa = float((square - radius).sqrt().lower()) * (1 - 1e-12)
        reach = (square + radius).sqrt() + self.plane.unit
        total = arb(0)
        for size in self.sizes:
            ends = sum(product.near_axis(square, radius) for product in size.products)
            for term in size.terms:
                coefficient = sum(level.exp() / radius ** len(poles) for level, poles in term.parts[BALLS])
                level = sum((majorant.level(kappa, BALLS) for majorant in term.majorants), arb(ends))
                total += coefficient * level.exp() * reach**size.degree
        return total

    def guess(self) -> float:
        """The size that the inverse has, apart from exp(-λ₀ time), unless it is tiny. No bound."""
        return self.plane.shared(_size_at_reference, self.transform)

    def _gaussian(
        self, size: _Size, kappa: float, start: float, time: Any, on: Arithmetic
    ) -> tuple[Any, Any]:
        """(level, decay) with |exp(k² time) k terms| <= exp(level - decay u²) for u >= start."""
        if size.is_vast and on is FLOATS:
            with precision(2 * self.plane.bits):
                level, decay = self._gaussian(size, kappa, start, arb(time), BALLS)
            return float(level), float(decay)
        real, height = on.number(kappa), on.number(start)
        if (level := self._levels.get(key := (size, kappa, start, on))) is None:
            level = self._levels[key] = self._level(size, kappa, start, on)
        level, decay = level + real * real * time, time
        for product in size.products:
            level += product.growth(kappa, start, _END_SHARE * time / len(size.products), on)
            decay = (1 - _END_SHARE) * time
        # |k + unit|^power lies below the tangent of its logarithm, as a function of u².
        power = size.degree + 1
        touch = on.max(height * height, power / decay)
        reach = (real + self.plane.unit) ** 2 + touch
        return level + power * (on.log(reach) - touch / reach) / 2, decay - power / (2 * reach)

    def _level(self, size: _Size, kappa: float, start: float, on: Arithmetic) -> Any:
        """The terms' coefficients times their kernels' constants, for u >= start. All times share it."""
        gaps, logs = self._gaps[kappa, start, on], []
        for term in size.terms:
            kernels = sum([majorant.level(kappa, on) for majorant in term.majorants])
            for level, poles in term.parts[on]:
                for pole in poles:
                    level = level - gaps[pole]
                logs.append(level + kernels)
        return on.log_sum(logs)


def _size_at_reference(plane: KPlane, transform: Transform) -> float:
    def lacks(value: acb) -> float:
        return 0 if value.is_finite() and ctx.prec > 4 * plane.bits else shortfall(value, 1)

    value = escalate(lambda: transform.value(plane.reference()), lacks, plane.bits)
    return log2(value) * math.log(2) + 2 * math.log(plane.unit)


def _sizes(transform: Transform, poles: tuple[Exact, ...], plane: KPlane) -> list[_Size]:
    groups: dict[tuple[int, tuple[EndFactor, ...], bool], list[_TermSize]] = {}
    for term in transform.terms:
        majorants = [
            majorant for kernel in term.kernels for majorant in plane.shared(remote.majorants, kernel)
        ]
        products = tuple(product for majorant in majorants for product in majorant.products)
        if len(products) > 3:
            raise InputError("a claim that both starts and ends on the boundary is not supported", "spot")
        # |s| = |k² - λ₀| is at most this times |k + unit|².
        stretch = (1 + abs(plane.spectral_bound) / arb(plane.unit) ** 2) ** term.power if term.power else 1
        parts = [
            ((ball(c) * stretch).abs_upper().log(), list(map(poles.index, own)))
            for c, own in term.coefficient.parts
        ]
        size = _TermSize(majorants, {BALLS: parts, FLOATS: [(float(level), own) for level, own in parts]})
        degree = sum(majorant.degree for majorant in majorants) + 2 * term.power
        is_vast = any(majorant.level(plane.unit, FLOATS) > LARGEST_LOG for majorant in majorants)
        groups.setdefault((degree, products, is_vast), []).append(size)
    return [_Size(*key, terms) for key, terms in groups.items()]
