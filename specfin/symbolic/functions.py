"""Sympy classes for the Whittaker and Kummer functions."""

import sympy as sp


class KummerM(sp.Function):
    def fdiff(self, argindex: int = 3) -> sp.Expr:
        a, b, z = self.args
        return a / b * KummerM(a + 1, b + 1, z)


class KummerU(sp.Function):
    def fdiff(self, argindex: int = 3) -> sp.Expr:
        a, b, z = self.args
        return -a * KummerU(a + 1, b + 1, z)


class WhittakerM(sp.Function):
    def fdiff(self, argindex: int = 3) -> sp.Expr:
        k, m, z = self.args
        return ((z / 2 - k) * self + (k + m + sp.S.Half) * WhittakerM(k + 1, m, z)) / z


class WhittakerW(sp.Function):
    def fdiff(self, argindex: int = 3) -> sp.Expr:
        k, m, z = self.args
        return ((z / 2 - k) * self - WhittakerW(k + 1, m, z)) / z
