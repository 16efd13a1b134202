"""The one precision loop, and the guard that every public function runs under."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from flint import acb, arb, ctx

from specfin.numbers import near_zero
from specfin.numbers.accuracy import (
    GUARD_BITS,
    HARDLY_ZERO,
    Compute,
    Enclosure,
    bits_for,
    log2,
    settles,
    shortfall,
)
from specfin.numbers.accuracy import OFTEN_ZERO as OFTEN_ZERO
from specfin.numbers.accuracy import SELDOM_ZERO as SELDOM_ZERO
from specfin.numbers.accuracy import excess_bits as excess_bits
from specfin.numbers.context import (
    Memo,
    OutOfTime,
    Scope,
    current,
    foresee,
    precision,
    steps,
    tick,
    time_limit,
)
from specfin.numbers.errors import InputError, OutOfRange, PrecisionError, explained, within_floats
from specfin.numbers.exact import MAX_DIGITS, Number, exact, whole
from specfin.numbers.near_zero import as_proved
from specfin.numbers.result import Result
from specfin.numbers.rounding import proved_digits, rounds_one_way

T = TypeVar("T")

MAX_BITS = 1 << 18
LN2 = math.log(2)
_SLOW_BITS = 4096  # past this the cost grows as the square, and one call of Arb may outlast the budget


class OpenDigits(int):
    """Digits that the caller did not name. A method that cannot prove so many gives those that it can."""


DIGITS = OpenDigits(30)


class Unprovable(PrecisionError):
    """No precision would help. The message itself says what to try."""


def default_budget(digits: int) -> float:
    """Seconds: a minute, and more in proportion past 200 digits."""
    return 60.0 if digits <= 200 else 60.0 * (digits / 200)


class job(time_limit):
    """Check `digits` and `budget`, then hold the clock and a known precision. `with` gives the digits.

    A call inside another shares its premises, as its results feed that one's.
    """

    def __init__(self, digits: Number, budget: Number | None = None) -> None:
        count = whole(digits, "digits", 1, MAX_DIGITS)
        seconds = default_budget(count) if budget is None else float(exact(budget, "budget", infinite=True))
        if seconds <= 0:
            raise InputError("budget must be a positive number of seconds", "budget")
        time_limit.__init__(self, seconds)
        self._digits, self._is_nested = count, self.deadline < math.inf
        self.is_open = type(digits) is OpenDigits
        if self.premises is None:
            self.premises = []

    def __enter__(self) -> int:
        time_limit.__enter__(self)
        self._saved, ctx.prec = (ctx.prec, ctx.cap), 64
        return self._digits

    def __exit__(self, *failure: Any) -> None:
        try:
            if (error := failure[1]) is None:
                return
            better = explained(error)
            is_late = isinstance(error, OutOfTime) and not self._is_nested  # an enclosing call may handle it
            if is_late or isinstance(better or error, OutOfRange):
                cause = error if better else error.__cause__
                raise _explain(better or error, self._digits, None, "another method") from cause
            if better:
                raise better from error
        finally:
            ctx.prec, ctx.cap = self._saved
            time_limit.__exit__(self)


def escalate(compute: Callable[[], T], lacks: Callable[[T], float], start: int) -> T:
    """Run `compute` at rising working precision, from `start` bits, until its value `lacks` no bits."""
    bits, stalls = start, 0
    while bits <= MAX_BITS:
        tick()
        began = time.monotonic()
        with precision(bits):
            value = compute()
            missing = lacks(value)
        if missing <= 0:
            return value
        # Blind, or with a loss that has kept growing: double, so that the number of rounds stays small.
        step = bits if math.isinf(missing) else math.ceil(missing) + GUARD_BITS + stalls * bits // 4
        step = min(step, 8 * bits)
        if bits > _SLOW_BITS and 2 * step > bits and bits + step <= MAX_BITS:
            foresee((time.monotonic() - began) * (1 + step / bits) ** 2)
        bits, stalls = bits + step, stalls + math.isfinite(missing)
    raise PrecisionError(f"{MAX_BITS:,} bits of working precision were not enough")


def sharp(compute: Callable[[], T], bits: int | None = None) -> T:
    """A ball that is not zero, to `bits` of relative accuracy: by default, nearly the working precision."""
    target = ctx.prec - GUARD_BITS // 2 if bits is None else bits
    return escalate(compute, lambda x: shortfall(x, target), target + GUARD_BITS)


def refine_all(compute: Compute, digits: int, method: str = "", advice: str = "") -> list[Result]:
    """Results to `digits` digits. `compute` aims at the working precision, `flint.ctx.prec`."""
    search = _Search(digits, method)
    try:
        with within_floats, Scope(limits=search.limits):
            escalate(compute, search.lacks, search.target + GUARD_BITS)
    except Unprovable:
        raise
    except PrecisionError as error:
        if isinstance(error, OutOfTime) and search.fallback:
            return search.fallback
        worst = max(search.best, key=lambda r: shortfall(r.ball, search.target), default=error.best)
        raise _explain(error, digits, worst, "" if search.limits else advice) from error.__cause__
    if search.last_round and search.tolerance is None:
        near_zero.look_closer(search.best, compute, digits, *search.last_round)
    return search.best


class _Search:
    """What the rounds of one `refine_all` have found so far."""

    def __init__(self, digits: int, method: str) -> None:
        self.digits, self.method, self.target = digits, method, bits_for(digits)
        self.tolerance = near_zero.tolerance_of_result()
        self.best: list[Result] = []
        self.fallback: list[Result] = []  # what serves if the budget ends the search first
        self.limits: list[str] = []
        self.last_round: tuple[int, int] | None = None  # its bits and ticks, unless it settled all
        self._radii: list[float] = []
        self._units: dict[int, float] = {}
        self._tie_breaks, self._step = 0, steps()

    def lacks(self, found: Sequence[Enclosure]) -> float:
        """The bits to add for another round."""
        digits, method = self.digits, self.method
        self.best = [
            Result(e.ball, digits, e.certified, method, e.terms) for e in found if e.ball.is_finite()
        ]
        if all(settles(e.ball, digits) for e in found):
            self.last_round = None
            return 0
        self.last_round, self._step = (ctx.prec, steps() - self._step), steps()
        needs = self._needs(found)
        short = [i for i, need in needs.items() if need > 0]
        if not short:
            # A value next to a rounding boundary gets two more tries; one exactly on it never settles.
            if self._tie_breaks == 2 or all(rounds_one_way(found[i].ball, digits) for i in needs):
                return 0
            self._tie_breaks += 1
        elif self.tolerance is None and self._are_faint(found, short):
            self.fallback = [as_proved(r) if i in needs else r for i, r in enumerate(self.best)]
        before, self._radii = self._radii, [log2(abs(e.ball).rad()) for e in found]
        if short and self.limits and before and not any(self._radii[i] < before[i] - 1 for i in short):
            self._stop_at_limit(len(found))
            return 0
        return max(needs.values()) if short else GUARD_BITS

    def _needs(self, found: Sequence[Enclosure]) -> dict[int, float]:
        """The bits that each value lacks. One that is as near to 0 as was asked is done, and left out."""
        needs = {}
        for i, e in enumerate(found):
            if (need := shortfall(e.ball, self.target)) > 0:
                if e.ball.is_finite() and e.ball.contains(0):
                    self._units.setdefault(i, min(0, log2(e.ball) + ctx.prec))
                if (over := near_zero.excess(e, self.digits, self.tolerance, self._units.get(i, 0))) <= 0:
                    if len(self.best) == len(found):
                        self.best[i] = as_proved(self.best[i])
                    continue
                need = min(need, over) if over < ctx.prec else need
            needs[i] = need
        return needs

    def _are_faint(self, found: Sequence[Enclosure], short: list[int]) -> bool:
        return len(self.best) == len(found) and all(near_zero.is_faint(found[i], self.digits) for i in short)

    def _stop_at_limit(self, count: int) -> None:
        """Keep the digits that are proved, if the caller left that open."""
        fewer = [as_proved(r) if r.digits and not settles(r.ball, r.digits) else r for r in self.best]
        has_lost = any(old.digits and not new.digits for old, new in zip(self.best, fewer, strict=True))
        if has_lost or len(fewer) < count or not current().is_open:
            raise PrecisionError(self.limits[-1])
        self.best = fewer


def sparing(
    make: Callable[[tuple[T, ...]], Compute], items: Sequence[T], digits: int
) -> Callable[[], list[Enclosure]]:
    """A `compute` for `refine_all` whose later rounds work only on the items that have not settled."""
    found: dict[T, Enclosure] = {}
    made = Memo(make)

    def compute() -> list[Enclosure]:
        wanted = tuple(dict.fromkeys(items))
        if found:
            wanted = tuple(i for i in wanted if not settles(found[i].ball, digits))
        found.update(dict(zip(wanted, made(wanted)(), strict=True)))
        return [found[item] for item in items]

    return compute


def refine(
    compute: Callable[[], Enclosure | arb | acb],
    digits: int,
    method: str = "",
    advice: str = "",
    patience: int = HARDLY_ZERO,
) -> Result:
    """One result to `digits` digits."""

    def one() -> list[Enclosure]:
        found = compute()
        found = found if isinstance(found, Enclosure) else Enclosure(found)
        return [replace(found, patience=patience) if patience < found.patience else found]

    return refine_all(one, digits, method, advice)[0]


def _explain(error: BaseException, digits: int, best: Result | None, advice: str) -> PrecisionError:
    message = f"could not reach {digits} digits: {error}."
    if best is not None:
        best = replace(best, digits=proved_digits(best.ball, digits))
        message += f" The best ball is {best.value} +/- {best.radius}."
        if best.ball.contains(0):
            message += " The value may be exactly zero."
            advice = ", or ".join(filter(None, (advice, "specfin.absolute_tolerance")))
    tries = ["a larger budget"] * isinstance(error, OutOfTime) + ["fewer digits"] + [advice] * bool(advice)
    return PrecisionError(f"{message} Try {', or '.join(tries)}.", best)
