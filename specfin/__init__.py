"""Certified prices of claims on scalar diffusions."""

from specfin import special
from specfin.identities.check import check
from specfin.numbers import InputError, PrecisionError, Result, SpecfinError
from specfin.symbolic import KummerM, KummerU, WhittakerM, WhittakerW

__version__ = "0.1.0"

__all__ = [
    "KummerM",
    "KummerU",
    "WhittakerM",
    "WhittakerW",
    "special",
    "check",
    "InputError",
    "PrecisionError",
    "Result",
    "SpecfinError",
]
