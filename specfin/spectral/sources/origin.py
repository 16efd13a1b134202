"""The integral of a payoff down to a regular singular origin."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

from flint import acb, arb

from specfin.numbers.errors import PrecisionError
from specfin.spectral.green import Frames
from specfin.spectral.sources.frobenius import Series
from specfin.spectral.sources.span import Integral, Span, sharper
from specfin.spectral.sources.tail import square_norm_beyond

_MOST_HALVINGS = 200


class Origin(Integral):
    """The flux of a Frobenius series, after a span if the series does not converge quickly at `inner`."""

    applies = staticmethod(Series.applies)

    @cached_property
    def series(self) -> Series:
        return Series.towards(self.domain.model, self.curve, self.inner)

    def value(self, frames: Frames) -> acb:
        if self._rest is None:
            return self.flux(frames, self.inner, *frames[self.series])
        near = sharper(frames, lambda found: found[self._near], self.accuracy(frames))[self._near]
        return near + self._rest.value(frames)

    @cached_property
    def square_norm(self) -> arb:
        for halvings in range(1, _MOST_HALVINGS):
            edge = self.series.reach / 2**halvings
            beyond = square_norm_beyond(self.domain.model, self.curve, edge, self.outer)
            if beyond.is_finite():
                near = Span(self.domain, self.curve, self.inner, edge).square_norm
                if beyond <= 256 * near or halvings > 8:  # else the envelope may be far too generous
                    return near + beyond
        raise PrecisionError("the payoff's norm converges too slowly")

    @cached_property
    def _near(self) -> Origin:
        return replace(self, inner=self.series.reach)

    @cached_property
    def _rest(self) -> Span | None:
        reach = self.series.reach
        return None if reach == self.inner else Span(self.domain, self.curve, self.inner, reach)
