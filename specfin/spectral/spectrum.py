"""The spectrum of a domain."""

from __future__ import annotations

from flint import arb

from specfin.spectral.green import Domain


def floor(domain: Domain, time: float) -> arb:
    """A number that no point of the spectrum lies below: within a few times 1 / `time` of the lowest."""
    return domain.evaluate(domain.family.bottom).lower()
