"""Certified prices of claims on scalar diffusions."""

from specfin import special
from specfin.cases import batch, compare, evaluate
from specfin.identities.check import check
from specfin.models import CEV, CIR, GBM, CashDividend, Diffusion, MertonRate, Model, SquaredBessel, Wong
from specfin.models.family import End, Family
from specfin.numbers import InputError, PrecisionError, Result, SpecfinError
from specfin.pricing.asian import AsianCall, AsianPut
from specfin.pricing.claims import Bankruptcy, Bond, Call, CappedCall, Forward, Put, Rebate
from specfin.pricing.price import price, prices
from specfin.symbolic import KummerM, KummerU, WhittakerM, WhittakerW

__version__ = "0.1.0"

__all__ = [
    "CEV",
    "CIR",
    "GBM",
    "CashDividend",
    "Diffusion",
    "MertonRate",
    "Model",
    "SquaredBessel",
    "Wong",
    "End",
    "Family",
    "AsianCall",
    "AsianPut",
    "Bankruptcy",
    "Bond",
    "Call",
    "CappedCall",
    "Forward",
    "Put",
    "Rebate",
    "price",
    "prices",
    "evaluate",
    "batch",
    "compare",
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
