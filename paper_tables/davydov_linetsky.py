"""Davydov and Linetsky (2003), Pricing Options on Scalar Diffusions.

N counts the terms of a partial sum. `all` marks a full price, such as a row headed Laplace or Cox.
"""

from collections.abc import Iterator

from flint import arb

import specfin as sf
from paper_tables.table import BUDGET, DIGITS, Case, Row, Table, certified, printed, settings, value
from specfin.cases.flat import parse

RATE, SIGMA, SPOT, STRIKE, LOWER, UPPER = "0.1", "0.25", 100, 100, 90, 120
BARRIERS = {"double": {"lower": LOWER, "upper": UPPER}, "up": {"upper": UPPER}, "down": {"lower": LOWER}}
GRIDS = tuple(f"grid={steps}" for steps in (1200, 2400, 12000, 24000))


def cev(beta: str, claim: str, maturity: str, **terms: object) -> Case:
    strike = {} if claim in ("rebate", "bankruptcy") else {"strike": STRIKE}
    model = {"model": "cev", "r": RATE, "beta": beta, "sigma": SIGMA, "spot": SPOT}
    return {**model, "claim": claim, **strike, "maturity": maturity, **terms}


def series(case: Case, terms: str) -> arb:
    if terms == "all":
        return value(case)
    parsed, count = parse(case), int(terms)
    expansion = sf.expansion(parsed.model, parsed.claim, parsed.spot, count, DIGITS, budget=BUDGET)
    return certified(expansion.partial_sum(count))


def estimate(barriers: str, beta: arb, n: int) -> arb:
    """The asymptotic eigenvalues: (80), (88) and (96)."""
    mu, size, pi = arb(RATE), -beta, arb.pi()
    delta, m = arb(SIGMA) * SPOT**size, 1 / (4 * size)
    low, high = LOWER**size, UPPER**size
    if barriers == "double":
        a0 = mu * (size - 0.5) + delta**2 / 8 * (1 - beta**2) / (low * high)
        a0 += mu**2 / (6 * delta**2) * (low**2 + high**2 + low * high)
        return (delta * beta * pi * n / (high - low)) ** 2 / 2 + a0
    if barriers == "up":
        return (delta * size * pi * (n + m - 0.25) / high) ** 2 / 2 + 2 * mu * size * (0.5 - m)
    edge = mu * low**2 / (delta**2 * size) / pi**2
    return 2 * mu * size * (n + 2 * edge + 0.25 - m + 2 * ((n - 0.25) * edge + edge**2).sqrt())


def eigenvalue(row: Row, column: str) -> arb:
    terms, n = settings(column), int(row["n"])
    if terms["kind"] == "estimate":
        return estimate(row["barriers"], arb(terms["beta"]), n)
    model = sf.CEV(r=RATE, beta=terms["beta"], sigma=SIGMA, at=SPOT)
    return certified(sf.eigenvalues(model, n, **BARRIERS[row["barriers"]], digits=DIGITS)[-1])


def double_barrier_call(row: Row, column: str) -> Case:
    return cev(settings(column).get("beta", "-4"), "call", row["T"], **BARRIERS["double"])


def up_claim(row: Row, column: str) -> Case:
    return cev(settings(column)["beta"], row["claim"], row["T"], upper=UPPER)


def down_claim(row: Row, column: str) -> Case:
    knock = {"knock": "in"} if row["claim"] == "forward" else {}
    return cev(settings(column)["beta"], row["claim"], row["T"], lower=LOWER, **knock)


def vanilla_call(row: Row, column: str) -> Case:
    return cev(settings(column)["beta"], "call", row["T"])


def cir_bond(row: Row, column: str) -> Case:
    corridor = {"lower": "0.02", "upper": "0.11", "tenor": "1/4"} if "knock-out" in row["quantity"] else {}
    model = {"model": "cir", "kappa": "0.2", "theta": "0.07", "sigma": "0.1", "spot": "0.06"}
    return {**model, "claim": "bond", "maturity": settings(column)["T"], **corridor}


def table_2(row: Row, column: str) -> arb:
    return series(double_barrier_call(row, column), row["N"])


def table_3(row: Row, column: str) -> arb:
    return series(up_claim(row, column), row["N"]) * (UPPER - STRIKE if row["claim"] == "rebate" else 1)


def table_4(row: Row, column: str) -> arb:
    """A call's N terms are the put's, and the forwards in (98) are whole."""
    case = down_claim(row, column)
    if row["claim"] == "call" and row["N"] != "all":
        return series(case | {"claim": "put"}, row["N"]) + value(case | {"claim": "forward"})
    return series(case, row["N"])


def table_5(row: Row, column: str) -> arb:
    """(107) and (109). They keep the put's payment after bankruptcy whole, where specfin expands it too."""
    call = vanilla_call(row, column)
    if row["N"] == "all":
        return value(call)
    bankruptcy = cev(settings(column)["beta"], "bankruptcy", row["T"])
    solvent = series(call | {"claim": "put"}, row["N"]) - STRIKE * series(bankruptcy, row["N"])
    return solvent + STRIKE * value(bankruptcy) + value(call | {"claim": "forward"})


def table_6(row: Row, column: str) -> arb:
    price = series(cir_bond(row, column), row["N"])
    return -price.log() / arb(settings(column)["T"]) if "yield" in row["quantity"] else price


def table_7(row: Row, column: str) -> arb:
    return value(double_barrier_call(row, column))


def _table(number: int, title: str, *rest: object) -> Table:
    return Table(f"davydov-linetsky-{number}", f"Davydov and Linetsky, Table {number}: {title}", *rest)


TABLES = (
    _table(1, "eigenvalues and their asymptotic estimates", ("barriers", "n"), eigenvalue),
    _table(2, "double-barrier calls", ("T", "N"), table_2),
    _table(3, "up-and-out calls, rebates of 20 and capped calls", ("claim", "T", "N"), table_3),
    _table(4, "down-and-out puts and calls, down-and-in forwards", ("claim", "T", "N"), table_4),
    _table(5, "vanilla calls", ("T", "N"), table_5),
    _table(6, "CIR bonds", ("quantity", "N"), table_6),
    _table(7, "double-barrier calls, and finite differences", ("T", "N"), table_7, GRIDS),
)


def cases() -> Iterator[tuple[str, Case]]:
    makers = (double_barrier_call, up_claim, down_claim, vanilla_call, cir_bond, double_barrier_call)
    for table, make in zip(TABLES[1:], makers, strict=True):
        for row in printed(table.name):
            yield from ((table.name, make(row, column)) for column in row if column not in table.keys)
