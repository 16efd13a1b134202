"""Exact inputs, results, errors, and the one precision loop."""

from specfin.numbers.errors import InputError, PrecisionError, SpecfinError
from specfin.numbers.result import Result

__all__ = ["InputError", "PrecisionError", "Result", "SpecfinError"]
