"""Sympy Whittaker and Kummer functions, the compiler from sympy to Arb, and the formula parser."""
