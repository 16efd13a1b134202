"""The values of forms: through the reductions that take them, to a method, and back with the errors."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace

import sympy as sp
from flint import arb, ctx

from specfin.claims.problem import Problem
from specfin.inversion.contour.cells import FEWEST_POINTS, spans
from specfin.numbers.context import Memo, OutOfTime, Scope, precision
from specfin.numbers.exact import Exact, ball
from specfin.numbers.lazy_sum import LazySum
from specfin.numbers.loop import GUARD_BITS, Enclosure, log2
from specfin.numbers.near_zero import is_tolerated
from specfin.pricing.foresight import foreseen_bits
from specfin.pricing.forms import Compute, Derivative, Derivatives, Form, problems_in, undiscounted
from specfin.pricing.methods import METHODS
from specfin.pricing.reductions.base import Aim, Reduction, Split, substituted
from specfin.solutions.domain import Domain
from specfin.solutions.stepped import equation_of

_SPARE_BITS = GUARD_BITS - 4  # a reduction's error may take this much of the guard
_WIDER = 4  # a shared region may hold so many cells of spots


def solver(forms: Sequence[Form], aim: Aim, reductions: Sequence[Reduction]) -> Compute:
    """By `aim.method`, after each of the reductions in turn."""
    problems = problems_in(forms)
    for place, reduction in enumerate(reductions if forms else (), 1):
        if taken := reduction.takes(problems, aim):
            if not reduction.EXACT:
                return _approximated(forms, aim, reduction, set(taken), reductions[place:])
            forms = _replaced(forms, reduction.split(taken, aim))
            problems = problems_in(forms)
    return _by_methods(forms, aim)


def _approximated(
    forms: Sequence[Form], aim: Aim, reduction: Reduction, taken: set[Problem], later: Sequence[Reduction]
) -> Compute:
    pieces, total = _separated(forms)
    owners = {
        i: chosen.pop().unpaid
        for i, piece in enumerate(pieces)
        if (chosen := taken.intersection(problems_in([piece])))
    }
    leaders = _leaders(owners.values()) if getattr(reduction, "ACROSS_SPOTS", False) else {}
    batches: dict[Problem, dict[int, Form]] = {}
    for i, owner in owners.items():
        batches.setdefault(leaders.get(owner, owner), {})[i] = pieces[i]
    tries = [
        Approximation(reduction, batch, _first(reduction, batch, aim), later) for batch in batches.values()
    ]
    unreduced = Memo(lambda places: solver([pieces[i] for i in places], aim, later))

    def compute() -> list[Enclosure]:
        found = {i: value for attempt in tries for i, value in attempt().items()}
        rest = tuple(i for i in range(len(pieces)) if i not in found)
        return total(found | dict(zip(rest, unreduced(rest)(), strict=True)))

    return compute


def _first(reduction: Reduction, forms: Mapping[int, Form], aim: Aim) -> Aim:
    """Far barriers, which spots share, err by an amount that takes no account of the value's size."""
    is_absolute = getattr(reduction, "ACROSS_SPOTS", False) and len(forms) < FEWEST_POINTS
    return replace(aim, more=aim.more + foreseen_bits(forms.values(), aim)) if is_absolute else aim


def _leaders(problems: Iterable[Problem]) -> dict[Problem, Problem]:
    """One problem for each crowd that differs only in spots, which lie near enough to share a region."""
    alike: dict[Problem, dict[Exact, Problem]] = {}
    for problem in problems:
        alike.setdefault(replace(problem, spot=sp.S.One, factor=sp.S.One), {})[problem.spot] = problem
    return {
        by_spot[spot]: by_spot[span.anchor]
        for first, by_spot in alike.items()
        for span, spots in spans(equation_of(Domain(first.model)), by_spot, _WIDER**2 * float(first.time))
        for spot in spots
    }


def rewritten(forms: Sequence[Form], aim: Aim, reductions: Sequence[Reduction]) -> Sequence[Form]:
    """The forms after exact reductions."""
    problems = problems_in(forms)
    for reduction in reductions:
        if taken := reduction.takes(problems, aim):
            forms = _replaced(forms, reduction.split(taken, aim))
            problems = problems_in(forms)
    return forms


def _replaced(forms: Sequence[Form], splits: Mapping[Problem, Split]) -> list[Form]:
    return [form if (new := substituted(form, splits)) is None else new for form in forms]


@dataclass
class Approximation:
    """Forms by a reduction that has an error. Those that it declines are left out of the answer."""

    reduction: Reduction
    forms: Mapping[int, Form]
    aim: Aim
    later: Sequence[Reduction] = ()
    _is_final: bool = False

    def __call__(self) -> dict[int, Enclosure]:
        """Ask more of the reduction while its error is what limits a form."""
        found = self.attempt()
        while not self._is_final:
            limited = [(e.ball, error) for e, error in found.values() if not _is_enough(error)]
            missing = max((log2(error) - self._allowed(value) for value, error in limited), default=0)
            if not missing > 0:
                break
            more = self.aim.more
            more += math.ceil(1.2 * missing) + GUARD_BITS if math.isfinite(missing) else ctx.prec + 2 * more
            if any(log2(error) >= log2(value) for value, error in limited):  # the value may be far smaller
                more = max(more, 3 * self.aim.more // 2)
            self.aim = replace(self.aim, more=more, is_blind=math.isinf(missing))
            if all(_is_lost(value, error) for value, error in limited):
                break  # the next round has more bits, and asks for more too
            try:
                found = self.attempt()
            except OutOfTime:  # the last try may still show that a value is next to 0
                break
        return {i: value.widened(error) for i, (value, error) in found.items()}

    def attempt(self) -> dict[int, tuple[Enclosure, arb]]:
        """Each form's value in terms of the parts, and a ball that holds its error."""
        splits = self.reduction.split(problems_in(self.forms.values()), self.aim)
        self._is_final = all(split.is_final for split in splits.values())
        parts = {i: new for i, form in self.forms.items() if (new := substituted(form, splits)) is not None}
        with precision(ctx.prec + max((split.lost_bits for split in splits.values()), default=0)):
            values = solver(list(parts.values()), replace(self.aim, more=0), self.later)()
        return {i: (e, self._error(self.forms[i], splits)) for i, e in zip(parts, values, strict=True)}

    def _error(self, form: Form, splits: Mapping[Problem, Split]) -> arb:
        errors = {p: e for p in problems_in([form]) if p in splits and (e := splits[p].error) is not None}
        changed = {key: c for key, c in form.items() if isinstance(key, Derivative) and key.problem in errors}
        total = arb(0)
        for key, c in undiscounted(changed).items():
            gain = self.aim.interior(key.problem).gain(key) if self.aim.derivatives else 1
            total += ball(c * key.problem.multiplier) * gain * errors[key.problem]
        return total

    def _allowed(self, value: arb) -> float:
        """log2 of the error that is lost in a value's own. Parts that cancel leave more than the rounding."""
        return max(max(log2(value), self.aim.floor) - ctx.prec + _SPARE_BITS, log2(value.rad()) - 2)


def _is_lost(value: arb, error: arb) -> bool:
    """Whether the parts cancel so deeply that a smaller error would show no digit either."""
    return value.contains(0) and log2(error) < log2(value) + ctx.prec / 2 < math.inf


def _is_enough(error: arb) -> bool:
    return error.is_zero() or is_tolerated(error)


def _separated(
    forms: Sequence[Form],
) -> tuple[list[Form], Callable[[Mapping[int, Enclosure]], list[Enclosure]]]:
    """Pieces in which the problems differ only in what they pay, and what adds their values up again."""
    if all(len(form) == 1 for form in forms):
        return list(forms), lambda found: [found[i] for i in range(len(forms))]
    pieces: list[Form] = []
    ranges = []
    for form in forms:
        alike: dict[object, Form] = {}
        for key, c in form.items():
            kind = (key.problem.unpaid, key.method) if len(form) > 1 and isinstance(key, Derivative) else None
            alike.setdefault(kind, {})[key] = c
        ranges.append(range(len(pieces), len(pieces) + len(alike)))
        pieces += alike.values()
    return pieces, lambda found: [Enclosure.total([found[i] for i in span]) for span in ranges]


def _floored(forms: Sequence[Form], floor: float) -> AbstractContextManager[object]:
    """Transforms leave the multipliers out, so their floor is lower by the largest."""
    if floor == -math.inf:
        return nullcontext()
    return Scope(floor=floor - max((log2(ball(p.multiplier)) for p in problems_in(forms)), default=0))


def _by_methods(forms: Sequence[Form], aim: Aim) -> Compute:
    pieces, total = _separated(forms)
    groups: dict[str, dict[int, Derivatives]] = {}
    known: dict[int, LazySum] = {}
    for i, piece in enumerate(pieces):
        for key, c in piece.items():
            if isinstance(key, Derivative):
                groups.setdefault(key.method or aim.method, {}).setdefault(i, {})[key] = c
            else:
                known[i] = known.get(i, LazySum()) + key * c
    solvers = [
        (group, METHODS[name].solver(list(group.values()), aim.domains)) for name, group in groups.items()
    ]

    def compute() -> list[Enclosure]:
        with _floored(forms, aim.floor):
            found = {i: e for group, solve in solvers for i, e in zip(group, solve(), strict=True)}
        return total(found | {i: value() for i, value in known.items()})

    return compute
