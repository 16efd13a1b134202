"""Certified prices of claims on scalar diffusions."""

from specfin.numbers import InputError, PrecisionError, Result, SpecfinError

__all__ = ["InputError", "PrecisionError", "Result", "SpecfinError"]
