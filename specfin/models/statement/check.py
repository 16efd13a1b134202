"""The order in which a family's fields are checked, and what follows where one is not confirmed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import fields, replace
from functools import lru_cache
from typing import Any

import sympy as sp

from specfin.models.family import End, Family, Stop, Verdict, stated_eigenvalue, symbols_of, unsolved
from specfin.models.feller import SIDES, Coefficients, last_rate
from specfin.models.statement import coefficients, shortcuts, solutions, spectrum
from specfin.models.statement.ends import Boundary
from specfin.models.statement.setting import Setting, Stated
from specfin.numbers import decide
from specfin.numbers.budget import TooSlow, within
from specfin.numbers.context import OutOfTime, tick, time_left
from specfin.numbers.decide import unmet_assumption
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact
from specfin.numbers.substitution import substitute
from specfin.symbolic.leading.parameters import Unconfirmed
from specfin.symbolic.symbols import INDEX

_SECONDS = 15.0  # of processor time, for each step
# sympy fails in many ways on a formula that it was not built for.
_NO_ANSWER = (Unconfirmed, TooSlow, ArithmeticError, RuntimeError, TypeError, ValueError, sp.PolynomialError)
_SAMPLES = [sp.Rational(*pair) for pair in ((3, 7), (17, 5), (-5, 11), (2, 1), (-23, 7), (1, 23), (3, 1))]


def verdict_on(model: Stated, family: Family) -> Verdict:
    verdict = _sampled(model, family) if _unknowns(model) else check(family, model._terms())
    return verdict._replace(family=_with_stops(verdict.family, model._terms()))


def _with_stops(family: Family, terms: dict[str, Exact]) -> Family:
    """The `killing` that users state stops at absorption. Where it has died away by then, nothing jumps."""

    def dies_away(side: int) -> bool:
        values = {symbol: terms[symbol.name] for symbol in symbols_of(family)}
        stated = family.drift, family.vol, family.killing, family.left.point, family.right.point
        with suppress(InputError):
            return last_rate(Coefficients._make(substitute(f, values) for f in stated), side) == 0
        return False

    stops = tuple(
        (name, Stop(**vars(end)))
        for side, name in SIDES.items()
        if family.killing != 0 and (end := getattr(family, name)).absorbs and not dies_away(side)
    )
    return _amended(family, stops)


def _sampled(model: Stated, family: Family) -> Verdict:
    """Parameters that are symbols take sample values. What differs between two samples is not derived."""
    sound, faulty = list[Verdict](), list[Verdict]()
    for terms in _samples(model, family):
        verdict = check(family, terms)
        (faulty if verdict.fault else sound).append(verdict)
        if len(sound) == 2:
            names = [field.name for field in fields(family)]
            pairs = {name: [getattr(found.family, name) for found in sound] for name in names}
            shared = tuple((name, a) for name, (a, b) in pairs.items() if a == b)
            return Verdict(_Check(_amended(family, shared), {}).completed())
    return Verdict(_Check(family, {}).completed(), faulty[0].fault if faulty and not sound else None)


def _unknowns(model: Stated) -> list[sp.Symbol]:
    numbers = (value for name, value in model._terms().items() if name not in model.textual)
    return list(sp.ordered(sp.Tuple(*numbers).free_symbols))


def _samples(model: Stated, family: Family) -> Iterator[dict[str, Exact]]:
    """Terms of the same regime, that meet what the symbols assume."""
    for shift in range(len(_SAMPLES)):
        values = {}
        for i, symbol in enumerate(_unknowns(model)):
            roles = [symbol, *(own for own in symbols_of(family) if model._terms()[own.name] == symbol)]
            allowed = [v for v in _SAMPLES if not any(unmet_assumption(role, v) for role in roles)]
            values[symbol] = allowed[(shift + i) % len(allowed)] if allowed else sp.S.Zero
        terms = {k: substitute(v, values) if isinstance(v, sp.Expr) else v for k, v in model._terms().items()}
        try:
            sample = replace(model, **terms)
        except InputError:
            continue
        is_allowed = not any(unmet_assumption(own, terms[own.name]) for own in symbols_of(family))
        if is_allowed and sample.regime() == model.regime():
            yield terms


def check(family: Family, terms: dict[str, Exact]) -> Verdict:
    """The verdict on a family, at the values of its parameters."""
    work = _Check(family, terms)
    try:
        work.run()
    except InputError as fault:
        return Verdict(work.completed(), (str(fault), fault.term))
    return Verdict(work.completed(), None, tuple(work.doubts))


@lru_cache(maxsize=256)
def _amended(family: Family, changes: tuple[tuple[str, Any], ...]) -> Family:
    """Models with the same amendments share one family, and so its compiled code."""
    return replace(family, **dict(changes)) if changes else family


class _Check:
    def __init__(self, family: Family, terms: dict[str, Exact]) -> None:
        self.stated, self.terms = family, terms
        self.changes: dict[str, Any] = {}
        self.doubts: list[str] = []
        self.ends: list[Boundary] = []

    @property
    def family(self) -> Family:
        return _amended(self.stated, tuple(self.changes.items()))

    def completed(self) -> Family:
        """Where the check stopped at a fault, `verify` still needs a value for each limit."""
        for name in ("left", "right"):
            end = getattr(self.family, name)
            missing = {f: v for f, v in (("limit", 1), ("inverse_scale", 0)) if getattr(end, f) is None}
            if missing:
                self.changes[name] = replace(end, **missing)
        return self.family

    def holds(self, step: Callable[..., Any], *arguments: Any) -> bool:
        """Whether a step is confirmed. One that is refuted raises `InputError`."""
        try:
            within(min(_SECONDS, time_left()), lambda: step(*arguments))
        except _NO_ANSWER as error:
            if type(error) in (InputError, OutOfTime):
                raise
            tick()  # a verdict must not depend on one call's budget
            return False
        return True

    def need(self, claim: str, step: Callable[..., Any], *arguments: Any) -> bool:
        if not (confirmed := self.holds(step, *arguments)):
            self.doubts.append(claim)
        return confirmed

    def run(self) -> None:
        self._read()
        setting = self.setting
        if self.family.psi is None:
            self._without_solutions()
            return
        for name in ("vol", "drift", "killing"):
            claim = f"{name} is {'positive' if name == 'vol' else 'real'} and regular between the ends"
            self.need(claim, coefficients.check_coefficient, setting, self.family, name)
        for name in ("psi", "phi"):
            self.holds(solutions.refute_equation, setting, self.family, name)
        self.holds(solutions.refute_pair, setting, self.family)
        for name in ("scale", "coordinate"):
            self._primitive(name)
        for name in ("psi", "phi"):
            self.need(f"{name} solves its equation", solutions.prove_equation, setting, self.family, name)
            self.need(f"{name} is analytic in x and s", solutions.prove_analytic, setting, self.family, name)
        if not self.holds(solutions.check_wronskian, setting, self.family):
            self.changes["wronskian"] = None
        if self.need("the ends are as stated", self._find_ends):
            self._ends()
            self._spectrum()
        self._shortcuts()

    def _read(self) -> None:
        family = self.stated
        values = {symbol: self.terms[symbol.name] for symbol in sp.ordered(symbols_of(family))}
        for condition in family.conditions:
            if (truth := substitute(sp.sympify(condition), values)) is sp.false:
                raise InputError(
                    f"conditions holds {condition}, which these parameters do not meet", "conditions"
                )
            if not isinstance(truth, sp.logic.boolalg.Boolean):
                raise InputError(f"conditions must be inequalities, not {shorten(condition)}", "conditions")
        self._bind(values)
        low, high = self.family.left.point, self.family.right.point
        if decide.order(low, high) != -1:
            raise InputError(f"left.point ({low}) must be a number below right.point ({high})", "left.point")
        for name in ("discount", "bottom", "continuum"):
            if (level := getattr(family, name)) is not None and not decide.is_real(substitute(level, values)):
                raise InputError(f"{name} must be a finite real number, not {shorten(level)}", name)
        self.setting = Setting.of(self.family, values)

    def _bind(self, values: dict[sp.Symbol, Exact]) -> None:
        """The engine takes the ends' points as numbers, and compiles only for the family's `parameters`."""
        family = self.stated
        others = {symbol: value for symbol, value in values.items() if symbol not in family.parameters}
        for name in ("scale", "coordinate", "wronskian", "continuum", "bottom"):
            if (expr := getattr(family, name)) is not None and expr.free_symbols & others.keys():
                self.changes[name] = substitute(expr, others)
        if family.eigenvalue is not None:
            # Only the formula is checked, and a Python function may answer otherwise for a number.
            self.changes["eigenvalue"] = sp.Lambda(
                INDEX, substitute(stated_eigenvalue(family, INDEX), others)
            )
        for name, end in (("left", family.left), ("right", family.right)):
            limits = {
                f: substitute(v, others)
                for f in ("limit", "inverse_scale")
                if (v := getattr(end, f)) is not None
            }
            if (bound := replace(end, point=substitute(end.point, values), **limits)) != end:
                self.changes[name] = bound

    def _without_solutions(self) -> None:
        """`family_between` checks the coefficients and proves a bottom. Nothing else is used."""
        family = self.family
        for name in ("scale", "coordinate"):
            if (stated := getattr(family, name)) is not None:
                self.holds(coefficients.check_primitive, self.setting, family, name, stated)
        self.changes.update(unsolved(family.drift, family.vol), eigenvalue=None, moment=None, wronskian=None)
        formulas = map(self.setting.numeric, (family.drift, family.vol, family.killing))
        given = Coefficients._make((*formulas, *self.setting.space))
        for side, name in SIDES.items():  # a stated kind only chooses between killing and reflecting
            found = given.end(side)
            reflects = found.kind == "killing" and getattr(family, name).kind == "reflecting"
            self.changes[name] = End(found.point, "reflecting") if reflects else found

    def _primitive(self, name: str) -> None:
        """The stated one if it is confirmed, or else a derived one that is, or else one not refuted."""
        family, unrefuted = self.family, []

        def confirm(found: sp.Expr) -> bool:
            confirmed = self.holds(coefficients.check_primitive, self.setting, family, name, found)
            unrefuted.append(found)
            return confirmed

        stated = getattr(family, name)
        if stated is not None and confirm(stated):
            return
        # The stated limits and Wronskian refer to the stated scale, so no other may take its place.
        proposals = coefficients.proposals(self.setting, family, name)
        drawn: list[sp.Expr | None] = []
        while (
            stated is None
            and self.holds(lambda: drawn.append(next(proposals, None)))
            and drawn[-1] is not None
        ):
            try:
                if confirm(drawn[-1]):
                    self.changes[name] = drawn[-1]
                    return
            except InputError:
                continue
        if not unrefuted:
            raise InputError(f"{name} cannot be derived from this drift and vol: state it", name)
        self.changes[name] = unrefuted[0]
        self.doubts.append(f"{name} is right")

    def _find_ends(self) -> None:
        self.ends = [Boundary(self.setting, self.family, side) for side in (-1, 1)]

    def _ends(self) -> None:
        for end in self.ends:
            self.need(f"{end.name}.kind is {end.end.kind}", end.check_kind)
        for end in self.ends:
            self.need(f"{end.solution} is the solution for the {end.name} end", end.check_solution)
        for end in self.ends:
            for field in ["limit"] * (end.end.kind != "natural") + ["inverse_scale"] * end.end.admits_start:
                if not self.need(f"{end.name}.{field} is right", end.settle, field):
                    end.estimate(field)
            if end.end != getattr(self.family, end.name):
                self.changes[end.name] = end.end

    def _spectrum(self) -> None:
        self.need("continuum is right", self._settle, "continuum", spectrum.settle_continuum)
        if self.family.eigenvalue is not None and not self.holds(
            self._settle, "bound_states", spectrum.check_eigenvalues
        ):
            self.changes.update(eigenvalue=None, bound_states=sp.oo)
        if self.holds(self._spectral_bound, self.family.bottom):
            return
        self.holds(spectrum.refute_bottom, self.setting, self.family)
        if self.holds(self._spectral_bound, sp.S.Zero):
            self.changes["bottom"] = sp.S.Zero
        else:
            self.doubts.append("no spectrum lies below bottom")

    def _settle(self, name: str, step: Callable[..., Any]) -> None:
        if (found := step(self.setting, self.family, self.ends)) != getattr(self.family, name):
            self.changes[name] = found

    def _spectral_bound(self, level: sp.Expr) -> None:
        family = self.family
        if family.eigenvalue is not None:  # and so confirmed
            has_none = self.setting.numeric(family.bound_states) == 0
            lowest = family.continuum if has_none else family.eigenvalue(sp.S.Zero)
            if self.setting.sign(lowest - level) >= 0:
                return
            if level == family.bottom:
                raise InputError(
                    f"bottom is stated as {shorten(level)}, but the spectrum starts at {shorten(lowest)}",
                    "bottom",
                )
        if not spectrum.is_spectral_bound(self.setting, family, self.ends, level):
            raise Unconfirmed

    def _shortcuts(self) -> None:
        family = self.family
        if family.moment is not None and not self.holds(shortcuts.refute_moment, self.setting, family):
            self.changes["moment"] = None
        if family.right.euler:
            self.changes["right"] = replace(family.right, euler=False)
        if family.left.euler and (self.doubts or not self.holds(shortcuts.check_euler, self.setting, family)):
            self.changes["left"] = replace(family.left, euler=False)
