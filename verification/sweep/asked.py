"""What a case asks for, and for Greeks and implied parameters, the same from certified prices alone."""

import math
from fractions import Fraction

import numpy as np
from flint import arb, ctx, fmpq

import specfin as sf
from specfin.cases.flat import parse, parse_model, values
from specfin.cases.greeks import greeks_of

_EXTRA = ("greek", "implied", "quote", "legs")
_GUESS = Fraction(5, 4)  # times the parameter that gave the quote
_QUOTED_DIGITS = 12
_STEPS = (10, 24, 60)  # the digits of a difference's step, until one resolves it
_RESOLVED = 1e-4


def flat(case):
    return {term: value for term, value in case.items() if term not in _EXTRA}


def legs_of(case):
    return [(weight, flat(case) | terms) for weight, terms in case["legs"]]


def value(case, digits, method, budget):
    if "legs" in case:
        legs = sf.Portfolio([(weight, parse(leg).claim) for weight, leg in legs_of(case)])
        model = parse_model({term: given for term, given in flat(case).items() if term != "claim"})
        return sf.price(model, legs, case["spot"], digits, method, budget=budget)
    if "greek" in case:
        return greeks_of(parse(flat(case)), digits, method, budget)(case["greek"])
    if term := case.get("implied"):
        guess = parse(_with(case, term, _exact(case[term]) * _GUESS))
        return sf.implied(
            guess.model, guess.claim, guess.spot, case["quote"], term, digits, method, budget=budget
        )
    return sf.evaluate(case, method=method, budget=budget, **({"digits": digits} if digits else {}))


def quote(case, budget):
    """The price from which the parameter is to be implied, or None if it hardly depends on it."""
    own, other = (
        sf.evaluate(
            _with(case, case["implied"], _exact(case[case["implied"]]) * by), _QUOTED_DIGITS, budget=budget
        )
        for by in (1, _GUESS)
    )
    return own.value if abs(own.ball - other.ball) > abs(own.ball) * 1e-6 else None


def straddles(case, root, budget):
    """Whether the prices at the root less and plus one part in 10^25 lie on both sides of the quote."""
    sides = (_exact(root.value) * (1 + Fraction(side, 10**25)) for side in (-1, 1))
    low, high = (sf.evaluate(_with(case, case["implied"], side), 36, budget=budget).ball for side in sides)
    with ctx.workprec(256):
        return (low - arb(case["quote"])) * (high - arb(case["quote"])) < 0


def by_differences(case, found, budget):
    """A ball for the Greek, and whether it is narrow beside it. The change with the step is its radius."""
    order = 2 if case["greek"] == "gamma" else 1
    for figures in _STEPS:
        step, digits = Fraction(1, 10**figures), (order + 1) * figures - 2
        with ctx.workprec(4 * digits + 64):
            moved = [_moved(case, n * step) for n in range(order + 2)]
            prices = _prices([parse(each | {"digits": digits}) for each, _ in moved], budget)
            near, far = np.diff(prices, order) / arb(fmpq(*moved[1][1].as_integer_ratio())) ** order
            estimate = near + arb(0, 3 * abs(far - near).upper())
            if estimate.rad() <= _RESOLVED * abs(estimate):
                return estimate, True
            if found.ball.contains(0):
                break
    return estimate, False


def _prices(cases, budget):
    lists = [cases] if all(case.model == cases[0].model for case in cases) else [[case] for case in cases]
    return [found.ball for together in lists for found in values(together, "auto", budget)]


def _exact(given):
    return Fraction(str(given))


def _with(case, term, given):
    """With a CEV's volatility held where it was given."""
    held = {"at": case["spot"]} if "beta" in case and not case.keys() & {"at", "delta"} else {}
    return flat(case) | held | {term: given}


def _moved(case, share):
    """The case after a small move that keeps it valid, and the signed length of that move."""
    if case["greek"] == "theta":
        return _later(case, move := share * _exact(min(1, float(case.get("maturity", 1))))), move
    term = case["greek"][2:] if case["greek"].startswith("d_") else "spot"
    if term in ("drift", "vol", "rate"):  # a formula moves in parallel
        return _with(case, term, f"{case[term]} + {share}"), share
    move, held = share * (abs(_exact(case[term])) or Fraction(1, 1000)), {}
    if case["model"] == "jacobi" and term in ("spot", "theta") and case[term] > 0.5:
        move = -move
    if term == "spot" and case["claim"].startswith("lookback"):  # away from the extreme, which is held
        held = {"extreme": case.get("extreme", case["spot"])}
        move = abs(move) * (-1 if (case["claim"] == "lookback-call") == ("strike" in case) else 1)
    return _with(case, term, _exact(case[term]) + move) | held, move


def _later(case, time):
    """The same contract after so long, with the spot where it is."""
    case = flat(case)
    if case["model"] == "mmm":
        return case | {"time": _exact(case.get("time", 0)) + time}
    if case.get("maturity", math.inf) == math.inf:
        return case
    maturity, elapsed = _exact(case["maturity"]), _exact(case.get("elapsed", 0))
    changes = {"maturity": maturity - time}
    if count := int(case.get("dates", 0)):
        changes["dates"] = " ".join(str(maturity * n / count - time) for n in range(1, count + 1))
        changes |= {"elapsed": elapsed * (1 - time / maturity)} if elapsed else {}  # the weights stay
    elif case["claim"].startswith("asian") and time:
        changes |= _averaged(case, maturity, elapsed, time)
    return case | changes


def _averaged(case, maturity, elapsed, time):
    spot, average = _exact(case["spot"]), _exact(case.get("average", 0))
    if case.get("mean") != "geometric":
        return {"elapsed": elapsed + time, "average": (elapsed * average + time * spot) / (elapsed + time)}
    mean = (arb(str(average or spot)) / arb(str(spot))) ** arb(str(elapsed / (elapsed + time))) * arb(
        str(spot)
    )
    return {"elapsed": elapsed + time, "average": mean.mid().str(ctx.dps, radius=False)}
