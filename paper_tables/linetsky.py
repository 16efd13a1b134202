"""Linetsky (2001), Exact Pricing of Asian Options: An Application of Spectral Theory."""

from collections.abc import Iterator

from flint import arb

import specfin as sf
from paper_tables.table import BUDGET, DIGITS, Case, Row, Table, certified, printed, value

STRIKE, CUTOFF = 2, 1
OTHER_METHODS = ("EG", "FMW", "TW", "D", "MC", "MC error", "V")


def standardized(row: Row, column: str) -> arb:
    """(5)."""
    r, sigma, maturity, spot = (arb(row[name]) for name in ("r", "sigma", "T", "S"))
    tau = sigma**2 * maturity / 4
    return {"nu": 2 * r / sigma**2 - 1, "tau": tau, "k": tau * STRIKE / spot}[column]


def zero_or_eigenvalue(row: Row, column: str) -> arb:
    """An eigenvalue is (nu² + p²) / 2, where p is a zero of (7)."""
    level = certified(sf.eigenvalues(sf.Wong(nu=row["nu"]), int(row["n"]), upper=CUTOFF, digits=DIGITS)[-1])
    return level if column == "eigenvalue" else (2 * level - arb(row["nu"]) ** 2).sqrt()


def call(number: str) -> Case:
    (row,) = (row for row in printed("linetsky-1") if row["case"] == number)
    model = {"model": "gbm", "r": row["r"], "sigma": row["sigma"], "spot": row["S"]}
    return {**model, "claim": "asian-call", "strike": STRIKE, "maturity": row["T"]}


def asian_call(row: Row, column: str) -> arb | None:
    case, count = call(row["case"]), int(row["N"])
    if column != "EE in N terms":
        return None if column == "MC error" else value(case)
    model, claim = sf.GBM(r=case["r"], sigma=case["sigma"]), sf.AsianCall(STRIKE, case["maturity"])
    expansion = sf.expansion(model, claim, case["spot"], count, DIGITS, cutoff=CUTOFF, budget=BUDGET)
    return certified(expansion.partial_sum(count))


TABLES = (
    Table("linetsky-1", "Linetsky, Table 1: parameters", ("case", "r", "sigma", "T", "S"), standardized),
    Table("linetsky-2", "Linetsky, Table 2: zeros and eigenvalues", ("nu", "n"), zero_or_eigenvalue),
    Table("linetsky-3", "Linetsky, Table 3: Asian calls", ("case", "N"), asian_call, OTHER_METHODS),
)


def cases() -> Iterator[tuple[str, Case]]:
    return (("linetsky-3", call(row["case"])) for row in printed("linetsky-3"))
