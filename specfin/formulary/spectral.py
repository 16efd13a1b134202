"""A knock-out's price over the spectrum: the poles of its transform, and the jump across the cut."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import sympy as sp

from specfin.formulary.infinite import SpectralIntegral, SpectralSum
from specfin.formulary.resolvent import LEFT, RIGHT, Probe
from specfin.formulary.stationary import Stationary, no_expansion
from specfin.formulary.vouched import vouched
from specfin.formulas import cut, display, poles
from specfin.formulas.implicit import Eigenvalue, Real, entire
from specfin.formulas.standin import derivative
from specfin.models.family import never_negative
from specfin.numbers import decide
from specfin.spectrum.essential import threshold
from specfin.symbolic.symbols import INDEX, s, x
from specfin.transforms.payoff import Piece
from specfin.transforms.sources.source import reaches

N = sp.Dummy("n", integer=True, positive=True)
_MOST_APART = 50  # leading terms, up to the last whose eigenvalue is a pole of a line


class Spectral(Stationary):
    """The inverse of the transform."""

    def price(self) -> sp.Expr:
        """Before the constant discount."""
        missed = [piece.curve for piece in self.curves if self._is_missed(piece)]
        # A bounded payoff that is only discounted has a transform for all s > 0.
        is_bounded = not any(curve.has(x) for curve in missed) and never_negative(
            self.family.killing, self.family.left
        )
        if missed and not (is_bounded and self.green.continuum is not None):
            raise no_expansion("the payoff is not square-integrable")
        if missed or not self.is_clear:
            return self._round_the_cut()
        return self.stationary() + self._series() + self._integral()

    def _is_missed(self, piece: Piece) -> bool:
        """Whether a curve is not square-integrable. With symbols that is left to the user."""
        if piece.curve.free_symbols - {x} or self._is_symbolic:
            return False
        ends = (
            end.point
            for end in self.ends.values()
            if end.kind == "natural" and end.point in (piece.start, piece.stop)
        )
        return not all(reaches(self.domain, piece.curve, end) for end in ends)

    def definitions(self, price: sp.Expr) -> list[display.Row]:
        """Of the eigenvalues and the transform, where a price in named parts holds them."""
        rows = list(self._coefficients)
        if price.has(self._level):
            level, zero = self.green.eigenvalue(N), self.shown(self._vanishing, {s: -self._level(N)})
            rows.append((zero, sp.S.Zero) if level.has(Eigenvalue) else (self._level(N), level))
        if price.has(self._transform):
            rows.append((self._transform(s, self.problem.spot), self.shown(self.transform)))
        return rows

    @cached_property
    def _coefficients(self) -> list[display.Row]:
        return []

    @cached_property
    def _level(self) -> Any:
        return display.named("lamda" + self._mark, rf"\lambda{self._mark}")

    @cached_property
    def _transform(self) -> Any:
        return display.named("F" + self._mark)

    @property
    def _mark(self) -> str:
        return f"^{{({self.label})}}" if self.label else ""

    @property
    def _is_free(self) -> bool:
        return self.problem.lower is None and self.problem.upper is None

    @property
    def _vanishing(self) -> sp.Expr:
        return self.pair.wronskian if self._is_free else self.pair.determinant

    @cached_property
    def _side(self) -> int:
        """At an eigenvalue the two solutions are proportional. This one is probed where there is a choice."""
        probes = self.probes(self.pieces) + self.payments
        points = [probe.point for probe in probes] + [piece.start for piece in self.curves]
        at_left = self.problem.lower is None and self.ends[LEFT].point in points
        return LEFT if at_left else RIGHT

    def _numerator(self, probes: Sequence[Probe], curves: Sequence[Piece]) -> sp.Expr:
        """F times the Wronskian, on the spectrum. An end of the model's own has only its own solution."""
        parts = {LEFT: sp.S.Zero, RIGHT: sp.S.Zero}

        def side(*points: Any) -> int:
            own = (side for side, end in self.ends.items() if end.point in points and self.own_end(end.point))
            return RIGHT if self.own_end(self.problem.spot) else next(own, self._side)

        for probe in probes:
            parts[side(probe.point)] += self.flux(side(probe.point), probe)
        for piece in curves:
            span = piece.curve, piece.start, piece.stop
            own = side(*span[1:]) if self.moments(*span) is None else RIGHT
            parts[own] += self.integral(own, *span)
        return self.crossed(parts)

    def _term(self, numerator: sp.Expr) -> sp.Expr:
        """The residue at eigenvalue `N`, with its decay."""
        green, index = self.green, {INDEX: N - 1}
        if self.named:
            slope = display.partial_of(self._vanishing.func, "s")(*self._vanishing.args)
            residue = numerator * self._vanishing / (self.pair.wronskian * slope)
            weight, mode = sp.factor_terms(residue).as_independent(x, as_Add=False)
            at_level, name = {s: -self._level(N)}, display.named("c" + self._mark)(N)
            self._coefficients.append((name, self.shown(weight, at_level)))
            return name * self.shown(sp.exp(s * self.time) * mode, at_level)
        level = green.eigenvalue(N)
        decay = sp.exp(-level * self.problem.time)
        if self._is_free and (closed := poles.gamma_residue(self.family, numerator)) is not None:
            return decay * self.shown(closed, index)
        if not (self._is_free or level.has(Eigenvalue)):
            return decay * self.shown(self._in_sines(), {s: -level, **index})
        slope = entire(self.pair.factor) * derivative(entire(self.pair.determinant), s)
        return decay * Real(self.shown(entire(numerator) / slope, {s: -level}))

    def _in_sines(self) -> sp.Expr:
        """Where the potential is constant, the normalised eigenfunction stands for both solutions."""
        y, scale, total = self.variable, self.family.scale_density, sp.S.Zero
        barriers = (self.held(end.point) for end in self.ends.values())
        _, mode = poles.box_mode(self.family.liouville_coordinate, self.family.speed_density, *barriers)
        for weight, point, order in self.probes(self.pieces) + self.payments:
            total += weight * (mode.diff(x, order) / scale).xreplace({x: point})
        for piece in self.curves:
            body = (piece.curve * mode * self.family.speed_density).xreplace({x: y})
            total += sp.Integral(body, (y, piece.start, piece.stop))
        return mode * total

    def _series(self) -> sp.Expr:
        probes, count = self.probes(self.pieces) + self.payments, self.green.bound_states
        if count == 0 or not (probes or self.curves):
            return sp.S.Zero
        if count is None:
            raise no_expansion("the number of bound states depends on the symbols")
        term, apart = self._term(self._numerator(probes, self.curves)), 0
        if self._is_free and not self.named and not self.green.eigenvalue(N).has(Eigenvalue):
            apart = self._last_shared(count)
        head = sp.S.Zero
        if apart:  # Green's identity gives 0 / 0 there, so the payoff is integrated
            line = self._line.constant + self._line.slope * x
            whole = [replace(p, curve=p.constant + p.slope * x + p.curve - line) for p in self._covering()]
            integrated = self._term(
                self._numerator(self.probes([self._line]) + self.payments, [p for p in whole if p.curve != 0])
            )
            if apart == sp.oo:
                return SpectralSum(integrated, (N, 1, count))
            head = sp.Add(*(integrated.xreplace({N: sp.Integer(n)}) for n in range(1, apart + 1)))
        if apart:
            term = term.replace(
                lambda part: part.is_Piecewise and part.has(N), lambda part: part.args[-1].expr
            )
        body = vouched(term, N, self.problem) if count == sp.oo and not self.named else term
        return head + (SpectralSum(body, (N, apart + 1, count)) if apart != count else 0)

    def _covering(self) -> list[Piece]:
        """The pieces, with empty ones in their gaps."""
        edges = {end.point for end in self.ends.values()} | {
            e for p in self.pieces for e in (p.start, p.stop)
        }
        points, known = decide.ascending(edges), {piece.start: piece for piece in self.pieces}
        return [known.get(a, Piece(a, b)) for a, b in zip(points, points[1:], strict=False)]

    def _last_shared(self, count: sp.Expr) -> Any:
        """The last eigenvalue that is also a pole of a line. With few bound states, any may be."""
        if count != sp.oo and not count.is_Integer:
            return sp.oo
        nodes, levels = [self.shown(pole) for pole in self.line_poles], range(1, min(count, _MOST_APART) + 1)
        level = self.green.eigenvalue(N)
        shared = (n for n in levels for node in nodes if sp.expand(level.xreplace({N: n}) + node) == 0)
        return max(shared, default=0)

    def _integral(self) -> sp.Expr:
        green, probes, k = self.green, self.probes(self.pieces) + self.payments, cut.WAVE_NUMBER
        if green.continuum is None or not (probes or self.curves):
            return sp.S.Zero
        decay = 2 * k * sp.exp(-(green.continuum + k**2) * self.problem.time)
        if self.named:
            jump = sp.im(self._transform(-green.continuum - k**2, self.problem.spot), evaluate=False)
            return sp.Integral(-decay * jump / sp.pi, (k, 0, sp.oo))
        opened = [side for side, end in self.ends.items() if threshold(self.problem.model, end) != sp.oo]
        density, side = None, -opened[0]
        stated = self.family.continuum is not None and self.shown(self.family.continuum)
        if any(threshold(self.problem.model, self.ends[side]) != stated for side in opened):
            raise no_expansion("the continuum is not known to start where the model states it")
        if len(opened) == 1:
            other = self._probed(side, probes)
            density = cut.product_form(
                self.family, self.ends[-side], self.here(side), self.pair.wronskian, other
            )
        if density is None:
            density = cut.jump(self.family, self._numerator(probes, self.curves) / self.pair.wronskian)
        return SpectralIntegral(vouched(decay * Real(self.shown(density)), k, self.problem), (k, 0, sp.oo))

    def _probed(self, side: int, probes: Sequence[Probe]) -> sp.Expr:
        """The functional of the closed side's solution."""
        integrals = (self.integral(side, piece.curve, piece.start, piece.stop) for piece in self.curves)
        return sp.Add(*(self.flux(side, probe) for probe in probes), *integrals)

    def _round_the_cut(self) -> sp.Expr:
        """Bromwich's integral, clear of the poles and the cut: s = (h + i k)² - continuum."""
        start, k = sp.sympify(self.green.continuum), sp.Dummy("k", real=True)
        nodes = [self.shown(pole) for _, pole, *_ in self._steady_parts] + [
            -self.shown(self.family.bottom),
            sp.S.Zero,
        ]
        root = sp.sqrt(start + decide.greatest(*nodes, -start) + 1 / self.problem.time) + sp.I * k
        node = root**2 - start
        value = (
            self._transform(node, self.problem.spot) if self.named else self.shown(self.transform, {s: node})
        )
        weight = root * sp.exp(node * self.problem.time) / sp.pi
        if self.named:
            return sp.Integral(weight * value, (k, -sp.oo, sp.oo))

        def integral(branch: sp.Expr) -> sp.Expr:
            return SpectralIntegral(vouched(weight * branch, k, self.problem, root), (k, -sp.oo, sp.oo))

        if isinstance(value, sp.Piecewise):
            return sp.Piecewise(*((integral(branch), condition) for branch, condition in value.args))
        return integral(value)
