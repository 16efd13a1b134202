"""A validated Taylor method for (vol^2/2) u'' + drift u' - killing u = s u - source."""

from specfin.spectral.taylor.equation import Equation
from specfin.spectral.taylor.flow import Flow
from specfin.spectral.taylor.solver import Taylor

__all__ = ["Equation", "Flow", "Taylor"]
