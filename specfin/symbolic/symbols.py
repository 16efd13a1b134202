"""The symbols that formulas are written in."""

import sympy as sp

x = sp.Symbol("x", real=True)
s = sp.Symbol("s")
