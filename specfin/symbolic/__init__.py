"""Sympy Whittaker and Kummer functions, the compiler from sympy to Arb, and the formula parser."""

from specfin.symbolic.functions import KummerM, KummerU, WhittakerM, WhittakerW

__all__ = ["KummerM", "KummerU", "WhittakerM", "WhittakerW"]
