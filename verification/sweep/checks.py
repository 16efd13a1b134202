"""What is demanded of one case."""

import signal
import time
from contextlib import contextmanager, suppress

from flint import arb, ctx
from mpmath import mp, mpf

import specfin as sf
from specfin.cases.flat import parse
from specfin.claims.problem import Problem
from specfin.numbers.exact import exact
from specfin.pricing.price import reduce
from specfin.strategies.law_terms import LAW_TERMS
from verification.oracles.laws import rough_law
from verification.oracles.rough import STEADY, gap, rough_price
from verification.oracles.tails import by_density
from verification.sweep import asked
from verification.sweep.arbitrage import broken_bounds
from verification.sweep.kinds import BUDGETS, group, is_any_time

BUDGET = 10  # CPU seconds for each check that the case depends on
SOON, LAST_RESORT = 4, 90  # for the oracle, before other methods are asked, and after
METHODS = ("closed-form", "laplace", "spectral")
FEW_DIGITS = 4
SLOW = 0.5  # seconds
PATIENCE, MORE_PATIENCE = 0.03, 0.25  # seconds for each other method, and in a thorough check
DIGITS, ANY_TIME_DIGITS = (15, 30, 60), (2, None, None)  # None: as many as can be proved
AGREEMENT = 1e-3  # with the oracle, whose own steps agree ten times as well
_LEAST_DOUBLE = 1e-300  # an oracle's 0 says nothing of a value below this
_INFINITE = ("the value is infinite", "the price grows without bound")
_MOST_LOAD = 8


class Clock:
    """A budget is in wall time, so on a busy machine it is stretched as this process's time has been."""

    def __init__(self):
        self.wall = self.cpu = 0.05

    @property
    def load(self):
        return min(max(self.wall / self.cpu, 1), _MOST_LOAD)

    def timed(self, work):
        """Its result or its error, its CPU seconds and its wall seconds."""
        wall, cpu = time.perf_counter(), time.process_time()
        try:
            found = work()
        except sf.SpecfinError as error:
            found = error
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        kept = 0.5 ** (cpu / BUDGET)
        self.wall, self.cpu = kept * self.wall + wall, kept * self.cpu + cpu
        return found, cpu, wall


CLOCK = Clock()


def examine(case, is_thorough=True, patience=None):
    """A record of one case. Its seconds are CPU seconds."""
    start, check = time.process_time(), _Check(case, is_thorough, patience)
    check.run()
    return check.record | {"cpu": round(time.process_time() - start, 4)}


class _Check:
    def __init__(self, case, is_thorough, patience=None):
        self.case, self.is_thorough = case, is_thorough
        self.patience = patience or (MORE_PATIENCE if is_thorough else PATIENCE)
        self.fewer, self.digits, self.more = ANY_TIME_DIGITS if is_any_time(case) else DIGITS
        self.violations, self.seconds, self.is_cut_short = [], {}, False
        self.record = {"case": case, "violations": self.violations, "seconds": self.seconds, "second": None}

    def attempt(self, digits, method="auto", seconds=BUDGET):
        return CLOCK.timed(lambda: asked.value(self.case, digits, method, seconds * CLOCK.load))

    def run(self):
        record = self.record
        if "implied" in self.case:
            if (quote := asked.quote(self.case, BUDGET * CLOCK.load)) is None:
                record["outcome"] = "ill-posed"
                return
            self.case = self.case | {"quote": quote}
        budget = BUDGETS[group(self.case)]
        allowed = budget * CLOCK.load
        result, seconds, wall = self.attempt(self.digits, seconds=budget)
        self.seconds["auto"], record["wall"], record["late"] = (
            round(seconds, 4),
            round(wall, 4),
            wall > allowed + 1,
        )
        if isinstance(result, sf.SpecfinError):
            outcome = "PrecisionError" if isinstance(result, sf.PrecisionError) else type(result).__name__
            outcome = "infinite" if any(words in str(result) for words in _INFINITE) else outcome
            record |= {"outcome": outcome, "message": str(result)}
            if outcome == "PrecisionError" and isinstance(few := self.attempt(FEW_DIGITS)[0], sf.Result):
                record["value"] = few.value
                self.second_route(few)
            return
        if not result.exists:  # a gamma on a jump
            record |= {"outcome": "ill-posed", "message": result.reason}
            return
        record |= {"outcome": "certified" if result.certified else "estimated", "method": result.method}
        record |= {"value": result.value, "digits": result.digits}
        record |= {} if result.certified else {"message": result.reason}
        if self.is_thorough:
            self.nest(result, is_slow=group(self.case) == "new" and seconds > SLOW)
        if self.case == asked.flat(self.case):
            self.race(result, seconds)
            if self.is_thorough or seconds < self.patience:
                with suppress(sf.SpecfinError):
                    self.violations += broken_bounds(self.case, result.ball)
                    record["bounded"] = True
        self.second_route(result)

    def nest(self, result, is_slow):
        coarse = self.attempt(self.fewer)[0]
        fine = self.attempt(self.more)[0] if self.more and not is_slow else result
        self.record["nested"] = isinstance(coarse, sf.Result) and isinstance(fine, sf.Result)
        if self.record["nested"] and not all(_holds(wide.ball, fine.ball) for wide in (coarse, result)):
            self.violations.append(f"the finest value, {fine.value}, is outside a wider ball")

    def race(self, result, seconds):
        """In a thorough check of the first kinds, other methods get as long as they need to beat `auto`."""
        self.record["raced"] = is_race = self.is_thorough and group(self.case) == "first"
        for method in METHODS:
            if method != result.method:
                other, taken, _ = self.attempt(
                    self.digits, method, max(self.patience, is_race * seconds / 1.5)
                )
                if isinstance(other, sf.Result):
                    self.seconds[method] = round(taken, 4)
                    self.compare(result, other, method)
        if is_race and 1.5 * min(self.seconds.values()) < seconds:  # auto alone paid for compiling
            self.seconds["auto"] = round(min(seconds, self.attempt(self.digits)[1]), 4)

    def compare(self, result, other, route):
        if not _overlap(other.ball, result.ball):
            self.violations.append(f"{route} gives {other.value}")
        # Methods share their way to some laws, exact values, limits, `mmm`'s rebates and elementary inverses.
        if self.record["second"] or self.case["claim"] in LAW_TERMS or other.method == result.method:
            return
        parsed = parse(self.case)
        differ = "closed-form" in (result.method, other.method) or result.terms or other.terms
        if differ and isinstance(reduce(parsed.model, parsed.claim, exact(parsed.spot, "spot")), Problem):
            self.record["second"] = "method" if route in METHODS else "method at few digits"

    def second_route(self, result):
        routes = {"legs": self.by_legs, "greek": self.by_differences, "implied": self.by_prices}
        route = next((route for term, route in routes.items() if term in self.case), self.at_few_digits)
        with suppress(sf.SpecfinError):
            route(result)

    def at_few_digits(self, result):
        """The oracle, or where that does not settle soon, another method with the whole budget.

        Methods share a claim's reduction, which only the oracle checks.
        """
        is_owed = self.is_thorough or group(self.case) == "new"
        if is_owed or not self.record["second"]:
            self.by_oracle(result, 2 * BUDGET if is_owed else SOON)
        for method in METHODS:
            if not self.record["second"] and method != result.method:
                other = self.attempt(FEW_DIGITS, method)[0]
                if isinstance(other, sf.Result):
                    self.compare(result, other, f"{method} at {FEW_DIGITS} digits")
        if not self.record["second"] and self.is_cut_short:
            self.by_oracle(result, LAST_RESORT)

    def by_oracle(self, result, seconds):
        """Coarse cells may agree by chance, so an oracle that differs is asked again for a steadier value."""
        oracle, ours, theirs = (
            rough_law if self.case["claim"] in LAW_TERMS else rough_price,
            mpf(result.ball.mid()),
            None,
        )
        for steady, limit in ((STEADY, seconds), (STEADY / 100, LAST_RESORT / 2)):
            self.is_cut_short = True
            with suppress(TimeoutError), _cpu_limit(limit):
                found, self.is_cut_short = oracle(self.case, steady), False
                is_lost = found is None or (found == 0 and 0 < abs(ours) < _LEAST_DOUBLE)
                theirs = theirs if is_lost else found
            if theirs is None and (theirs := _in_a_tail(self.case)) is None:
                return
            self.record |= {"second": self.record["second"] or "oracle", "oracle": 1 + (steady < STEADY)}
            if gap(_nearest(result.ball, theirs) if result.digits == 0 else ours, theirs) < AGREEMENT:
                return
        self.violations.append(f"the oracle gives {mp.nstr(theirs, 6)}")

    def by_legs(self, result):
        """Each leg is priced alone, and meets a second route of its own."""
        total, routes = arb(0), []
        for weight, leg in asked.legs_of(self.case):
            check, found = _Check(leg, is_thorough=False), sf.evaluate(leg, 20, budget=BUDGET * CLOCK.load)
            check.at_few_digits(found)
            self.violations += [f"on {leg}, {violation}" for violation in check.violations]
            with ctx.workprec(256):
                total, routes = total + arb(str(weight)) * found.ball, [*routes, check.record["second"]]
        self.record["second"] = "legs" if all(routes) else None
        if not _overlap(total, result.ball):
            self.violations.append(f"the legs add up to {total}")

    def by_differences(self, result):
        estimate, is_narrow = asked.by_differences(self.case, result, BUDGETS["new"] * CLOCK.load)
        self.record["second"] = "differences" if is_narrow else "differences, absolutely"
        if not _overlap(estimate, result.ball):
            self.violations.append(f"differences give {estimate.str(12)}")

    def by_prices(self, result):
        if result.digits >= self.digits:
            if not asked.straddles(self.case, result, BUDGETS["new"] * CLOCK.load):
                self.violations.append("the prices beside the root do not straddle the quote")
            self.record["second"] = "prices"


def _nearest(ball, value):
    """The point of a ball round 0 that is nearest to the oracle's value."""
    radius = mpf(ball.rad())
    return max(-radius, min(value, radius))


def _in_a_tail(case):
    with suppress(TimeoutError, mp.NoConvergence), _cpu_limit(BUDGET):
        return by_density(case)
    return None


@contextmanager
def _cpu_limit(seconds):
    def stop(*_):
        raise TimeoutError

    before = signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


def _holds(wide, narrow):
    """Whether `wide` holds the value: a closed form at 15 digits can be as tight as the ball at 60."""
    return wide.contains(narrow) or (wide.rad() <= 2**20 * narrow.rad() and _overlap(wide, narrow))


def _overlap(first, second):
    return first.overlaps(second) or first == second
