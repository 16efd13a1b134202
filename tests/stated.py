"""Models stated in a line, for the tests of what the proofs assume."""

import mpmath as mp
import sympy as sp

import specfin as sf
from specfin.symbolic.symbols import s

K = sp.sqrt(2 * s)


def stating(**fields):
    """A model without parameters, of unit volatility."""
    family = staticmethod(lambda: sf.Family(**{"drift": 0, "vol": 1, **fields}))
    return type("Stated", (sf.Model,), {"state": family})()


def agrees(found, truth):
    return found.certified and abs(mp.mpf(found) / truth - 1) < 1e-10
