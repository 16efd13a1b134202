"""Long steps along a strong drift, which leaves one solution. See docs/bounds/lookbacks.md, Lemma X5."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import accumulate, repeat
from operator import mul

from flint import acb, acb_mat, acb_poly, arb

from specfin.numbers import decide
from specfin.numbers.context import precision, tick
from specfin.numbers.error_terms import complex_error_term
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.loop import LN2, log2
from specfin.taylor.equation import Disc, Equation
from specfin.taylor.form import Form
from specfin.taylor.near import Near, norm
from specfin.taylor.series import BOUND_BITS, PIECES, UNIT, Local
from specfin.taylor.stiff import APART, SPARE_BITS, STEEPEST, slow_series, terms_for


class SlowStep:
    """The slow solution from `entry` to `exit`, as a polynomial in t and z.

    `lag` and `pace` are the lemma's α and μ. They are infinite unless the drift leads to the exit.
    """

    def __init__(self, form: Form, entry: Exact, exit: Exact, disc: Disc, bits: int) -> None:
        self.form, self.entry, self.exit, self.bits = form, entry, exit, bits + SPARE_BITS
        self.side, self.terms = decide.compare(exit, entry), terms_for(bits)
        self.lag = self.pace = arb.pos_inf()
        self.folds, self._goal = math.inf, -bits - 3 * STEEPEST / LN2
        with precision(self.bits):
            self.centre, self.half = ball(entry + exit) / 2, abs(ball(exit - entry)) / 2
            self._local = form.local(self.centre, self.half, disc, self.bits)
        if self._local is not None and self._is_regular():
            self._measure(self._local)

    def _is_regular(self) -> bool:
        """Whether vol has no zero. Balls cannot tell that of a power of x, next to 0."""
        if self.form.polynomials is None:
            return True
        leading, ends = self.form.polynomials[0], (self.entry, self.exit)
        while leading[0].is_zero() and all(decide.less(0, end) for end in ends):
            leading = leading.right_shift(1)
        return not any(leading(self.centre + self.half * t).contains(0) for t in PIECES)

    def _measure(self, local: Local) -> None:
        with precision(BOUND_BITS):
            rows = [[p(t) for p in (local.a, local.b * self.side, local.c, local.d)] for t in PIECES]
            self.folds = max(float(b.upper() / a.lower()) if a > 0 else math.inf for a, b, _, _ in rows)
            if all(b > 0 for _, b, _, _ in rows):
                self._drift = min(b.lower() for _, b, _, _ in rows)
                self.lag = max((a / b).upper() for a, b, _, _ in rows)
                self.pace = max(arb(1), *(((abs(c) + abs(d)) / b).upper() for _, b, c, d in rows))

    def expand(self, powers: int | None = None) -> bool:
        """Whether a polynomial is found that is good enough. With so many `powers` of z, any is."""
        if self._local is None or not (self.pace < STEEPEST and self.lag * self.pace * APART < 1):
            return False
        local, self._series = self._local, list[tuple[acb_mat, arb]]()
        wanted = [
            (replace(local, f=None), self._drift),
            *([] if local.f is None else [(local, local.f(UNIT))]),
        ]
        with precision(self.bits):
            for each, size in wanted:
                if (slow := slow_series(each, self.terms, self._goal + log2(size), powers)) is None:
                    return False
                table = acb_mat([[row[n] for row in slow.rows] for n in range(self.terms + 1)])
                self._series.append((table, (slow.residual / self._drift).abs_upper()))
        return True

    def at(self, z: acb, with_source: bool = False) -> tuple[Near, list[acb]]:
        """A slow solution, and its value and slope in t at the entry, and at the exit."""
        table, residual = self._series[with_source]
        powers = list(accumulate(repeat(z, table.ncols() - 1), mul, initial=acb(1)))
        slow = acb_poly((table * acb_mat(len(powers), 1, powers)).entries())
        start, rise, end, last = (
            f(acb(t)) for t in (-self.side, self.side) for f in (slow, slow.derivative())
        )
        error = 2 * residual * (2 * self.pace).exp()
        end += complex_error_term("slow.value", error)
        last += complex_error_term("slow.slope", self.pace * error + residual)
        return Near(slow, error), [start, rise, end, last]

    def remnant(self, gap: arb) -> acb:
        """What is left at the exit of a gap in the slope at the entry."""
        return complex_error_term("slow.lead", gap * (-1 / self.lag).exp())

    def cross(self, z: acb, value: acb, slope: acb) -> tuple[Near, acb, acb]:
        """A solution on the step, and its value and slope at the exit, from those at the entry."""
        (slow, error), (start, rise, end, last) = self.at(z)
        ratios = slope * self.half / value, rise / start
        if not (abs(z) <= 1 and all(abs(ratio) < 2 * self.pace for ratio in ratios)):
            return Near(slow, arb.pos_inf()), acb("nan"), acb("nan")
        gap = (ratios[0] - ratios[1]).abs_upper()
        factor, turn = value / start, complex_error_term("slow.fast", (2 * self.lag * gap).expm1())
        last += self.remnant(gap * abs(end))
        whole = (error + (norm(slow) + error) * abs(turn)) * abs(factor)
        carried = factor * (1 + turn)
        return Near(slow * factor, whole.abs_upper()), end * carried, last * carried / self.half


class SlowPassage:
    """As `march.Passage`, from and to slopes in x."""

    def __init__(self, step: SlowStep, z: acb, slope: acb, lead: acb) -> None:
        self._rising, self.growth, last = step.cross(z, acb(1), slope)
        self.slope, self.lead, self.left = last / self.growth, acb(0), acb(0)
        if step.form.equation.source is not None:
            (slow, error), (self._start, rise, end, last) = step.at(z, with_source=True)
            gap = ((lead + slope * self._start) * step.half - rise).abs_upper()
            stray = complex_error_term("slow.stray", gap * step.lag * (2 * step.pace).exp())
            self.left = end + stray - self._start * self.growth
            self.lead = (last + step.remnant(gap)) / step.half - end * self.slope
            self._paid = Near(slow, (error + abs(stray)).abs_upper())

    def rising(self) -> Near:
        return self._rising

    def paid(self, entry: acb) -> Near:
        share, (u, error), (v, slip) = entry - self._start, self._rising, self._paid
        return Near(v + u * share, (slip + error * abs(share)).abs_upper())


def slow_steps(equation: Equation, start: Exact, stop: Exact, disc: Disc, bits: int) -> list[SlowStep]:
    """Those of the last part of the way. Before them, the drift is left room to damp the fast solution."""
    side = decide.compare(stop, start)
    *ends, piece = equation.pieces(*(start, stop)[::side])[-1 if side > 0 else 0]
    if not _is_swift(piece, ends[side < 0], stop, disc, bits):
        return []
    with precision(bits + SPARE_BITS):
        form = Form(piece, positive=False)
    steps, pending = list[SlowStep](), [(ends[side < 0], stop)]
    while pending:
        tick()
        step = SlowStep(form, *pending.pop(), disc, bits)
        if step.lag * step.terms < 1 and step.expand():
            steps.insert(0, step)
        elif step.folds > 2 * step.terms and len(pending) < bits:
            middle = _towards(step.entry, step.exit, 1 / 2)
            pending += [(step.entry, middle), (middle, step.exit)]
        else:
            break
    if steps:
        first = steps.pop(0)
        if (share := float(first.lag) * bits * LN2 / 2) < 3 / 4:
            first = SlowStep(form, _towards(first.entry, first.exit, share), first.exit, disc, bits)
            steps[:0] = [first] if first.expand() else []
    return steps


def _towards(start: Exact, stop: Exact, share: float) -> Exact:
    """A short number, about that share of the way."""
    with precision(64):
        grain = rational(arb(2) ** math.floor(log2(ball(stop - start) * share) - 4))
    return decide.floor((start + (stop - start) * rational(arb(share))) / grain) * grain


def _is_swift(equation: Equation, start: Exact, stop: Exact, disc: Disc, bits: int) -> bool:
    """A guess from the last point, which spares most meshes the search."""
    with precision(64):
        drift, vol = (acb(equation.value(f, acb(ball(stop)))).real for f in (equation.drift, equation.vol))
        length = ball(stop - start)
        folds = 2 * drift / vol**2 * length * abs(ball(stop) / length).min(1)
        return folds > 2 * bits and 2 * drift**2 > APART * disc.radius * vol**2
