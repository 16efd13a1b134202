"""Which paths earn a price that the drift leaves behind. Floats decide; `corridor_bound` proves it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from itertools import count, pairwise

from specfin.claims.problem import Problem
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.loop import log2
from specfin.pricing.reductions.corridor_bound import OPEN, Chernoff, Ladder, NoBound, Terrain
from specfin.solutions.towards_ends import towards
from specfin.spectrum.potential import Potential
from specfin.spectrum.sturm import between
from specfin.transforms.majorant import FLOATS

_MOST_STEPS, _HALVINGS = 40, 10
_HIGHEST = 2500  # the rise of log ω from the highest point of the claim to the last knot
_WAY_CELLS, _REST_CELLS = 72, 56
_WAY_LOSS, _REST_LOSS = 1.5, 8  # e-folds that one cell may overstate: on the way, and where paths linger
_LINGERING = 300  # e-folds over the whole time: a cell where Q is further from the paths' own is avoided
_FIRST_RATES, _MOST_ROUNDS = 24, 30


class Search:
    """Chernoff's bounds at many rates, which are closest round the best one for the likeliest paths.

    The paths of *rung* i come down to knot i and no further. They start at `start`, and are paid only after
    they have come to `gates`.
    """

    def __init__(self, ladder: Ladder, time: float, start: int, gates: Sequence[int]) -> None:
        self._ladder, self._time, self.start, self.gates = ladder, time, start, gates
        self.rungs = range(0 if ladder.below is not None else 1, min([start, *gates]) + 1)
        self._tried: dict[float, Chernoff | None] = {}
        self.best: list[tuple[float, float]] = [(math.inf, 0.0)] * self.rungs.stop
        lows = [cell.low for cell in ladder.cells]
        length = sum(cell.length for cell in ladder.cells)
        highest = math.log2(2 + length * length / time)
        self._try(-low for low in lows[:: 1 + len(lows) // _FIRST_RATES])
        self._try(8.0**n / time - ladder.least for n in range(math.ceil(highest / 3) + 1))
        for _ in range(_MOST_ROUNDS):
            rates = sorted(self._tried)
            place = rates.index(self.rate) if self.rate in rates else 0
            near = rates[max(0, place - 1) : place + 2]
            if not (new := [(a + b) / 2 for a, b in pairwise(near) if self._may_gain(a, b)]):
                break
            self._try(new)

    @property
    def likeliest(self) -> int:
        return max(self.rungs, key=self.best.__getitem__)

    @property
    def size(self) -> float:
        return self.best[self.likeliest][0]

    @property
    def rate(self) -> float:
        return self.best[self.likeliest][1]

    def at(self, rate: float) -> Chernoff | None:
        if rate not in self._tried:
            self._tried[rate] = None
            with suppress(NoBound):
                self._tried[rate] = Chernoff(self._ladder, rate, self._time, FLOATS)
        return self._tried[rate]

    def least(self, floor: int, *knots: int) -> tuple[float, float]:
        """The least bound for the paths above `floor` that come to these knots, and its rate."""
        bounds = (bound for bound in self._tried.values() if bound and bound.floor <= floor)
        return min(((b.worth(self.start, knots), b.rate) for b in bounds), default=(math.inf, 0.0))

    def above(self, small: float) -> list[int]:
        """The rungs whose bound is not below `small`. The highest has had the rate that suits its floor."""
        for rung in reversed(self.rungs):
            if rung and not self.best[rung][0] < small:
                self._try([-self._ladder.cells[rung - 1].low])
                if not self.best[rung][0] < small:
                    break
        return [rung for rung in self.rungs if not self.best[rung][0] < small]

    def knots_of(self, rung: int) -> list[int]:
        """Those that a rung's paths must come to, apart from any that lie on the way."""
        return [rung, *(gate for gate in self.gates if gate > self.start)]

    def _may_gain(self, low: float, high: float) -> bool:
        """Whether a rate between these two may lower the likeliest rung's bound much."""
        rung, bounds = self.likeliest, [self._tried[low], self._tried[high]]
        sizes = [b.worth(self.start, self.knots_of(rung)) for b in bounds if b and b.floor < rung]
        return (high - low) * self._time > 2 and (len(sizes) < 2 or max(sizes) > self.size + 4)

    def _try(self, rates: Iterable[float]) -> None:
        for bound in filter(None, map(self.at, rates)):
            for rung in range(bound.floor + 1, self.rungs.stop):
                found = bound.worth(self.start, self.knots_of(rung)), bound.rate
                self.best[rung] = min(self.best[rung], found)


class Survey:
    """A problem's ladder, with a search of its bounds, and one of the values that they stand for."""

    def __init__(self, problem: Problem, up: int, edge: Exact) -> None:
        """`edge` is the last point of the payoff on the drift's way."""
        self.problem, self.terrain, self.time = problem, Terrain(problem, up), float(problem.time)
        self._barriers = [
            p for p in (problem.lower, problem.upper)[::up] if p is not None and problem.knock_in
        ]
        # Either of two barriers will do, so the bounds are then the vanilla's.
        self._gates = self._barriers if len(self._barriers) == 1 else []
        marks = decide.distinct([edge, problem.spot, *self._barriers[:1]])[::up]
        knots = [*self._downwards(marks[0]), *marks]
        well = float(self.terrain.potential.at(knots[0]))
        knots = self._refined(knots, partial(self._way_loss, well), _WAY_LOSS, _WAY_CELLS)
        past = self._outwards(knots[0], -1) if self.is_fenced else []
        self.knots = past[::-1] + knots + self._outwards(knots[-1], 1)
        self._guess()
        finer = self._refined(self.knots, self._rest_loss, _REST_LOSS, _REST_CELLS)
        if len(finer) > len(self.knots):
            self.knots = finer
            self._guess()

    def search(self, potential: Callable[[float, float], float]) -> Search:
        start, *gates = map(self.knots.index, (self.problem.spot, *self._gates))
        return Search(self.ladder.in_floats(potential), self.time, start, gates)

    @property
    def knocked_in(self) -> int:
        """The highest rung whose paths need no barrier but their `gates`."""
        return self.knots.index(self._barriers[0]) if len(self._barriers) == 2 else len(self.knots)

    @property
    def is_fenced(self) -> bool:
        """Whether Taylor steps would have to go on beyond the well, to a barrier or for want of formulas."""
        return self.terrain.bottom != self.terrain.ends[0] or not self.terrain.domain.has_formulas

    @property
    def floor(self) -> int:
        return 0 if self.ladder.below is None else OPEN

    def _guess(self) -> None:
        bottom = float(self.terrain.domain.model.substitute(self.terrain.domain.family.bottom))
        self.ladder = self.terrain.ladder(self.knots)
        self.values = self.search(lambda low, high: max((low + high) / 2, bottom))

    def _way_loss(self, well: float, near: Exact, far: Exact) -> float:
        cell = self.terrain.cell(near, far)
        low = float(cell.low)
        rise = max(0, low - well)
        return float(cell.length) * (math.sqrt(rise + float(cell.high) - low) - math.sqrt(rise))

    def _rest_loss(self, near: Exact, far: Exact) -> float:
        """Paths linger from their floor up to where Q passes their rate, and a little beyond."""
        cell, level = self.terrain.cell(near, far), -self.values.rate
        lowest = float(self.ladder.cells[max(0, self.values.likeliest - 1)].low)
        reach = max(0, level - lowest) + _LINGERING / self.time
        is_near = cell.low < level + reach and cell.high > level - reach
        return float(cell.high - cell.low) * self.time if is_near else 0

    def _refined(
        self, knots: list[Exact], loss: Callable[[Exact, Exact], float], small: float, most: int
    ) -> list[Exact]:
        """With the worst cell halved until all lose little, but not more than `most` times."""
        knots, losses = [*knots], [loss(*pair) for pair in pairwise(knots)]
        for _ in range(most):
            if not (worst := max(losses, default=0)) > small:
                break
            j = losses.index(worst)
            knots.insert(j + 1, _middle(knots[j], knots[j + 1]))
            losses[j : j + 1] = (loss(*pair) for pair in pairwise(knots[j : j + 3]))
        return knots

    def _downwards(self, start: Exact) -> list[Exact]:
        """The first knot: the well, a barrier before it, or where Q has all but stopped falling."""
        terrain, here = self.terrain, start

        def leads_on(point: Exact) -> bool:
            return falls(terrain.potential, point, terrain.ends[0])

        for _ in range(_MOST_STEPS):
            if here == terrain.bottom or (terrain.potential.form.powers and self._is_level(here)):
                break
            onward = towards(terrain.ends[0], here, 1)
            onward = onward if decide.compare(onward, terrain.bottom) == terrain.up else terrain.bottom
            if not leads_on(onward):
                for _ in range(_HALVINGS):
                    middle = _middle(here, onward)
                    here, onward = (middle, onward) if leads_on(middle) else (here, middle)
                break
            here = onward
        return [] if here == start else [here]

    def _is_level(self, point: Exact) -> bool:
        terrain = self.terrain
        return bool((terrain.potential.at(point) - terrain.least(terrain.bottom, point)) * self.time < 1)

    def _outwards(self, start: Exact, way: int) -> list[Exact]:
        """Knots ever further apart, upwards (1) or downwards (-1), to a barrier or a great height."""
        terrain, knots = self.terrain, [start]
        last = terrain.top if way > 0 else terrain.bottom
        for steps in count():
            climb = abs(float(terrain.gauge(knots[-1]) - terrain.gauge(start)))
            if knots[-1] == last or climb > _HIGHEST or steps == _MOST_STEPS:
                break
            onward = towards(terrain.ends[way > 0], knots[-1], 1)
            onward = onward if decide.compare(last, onward) == way * terrain.up else last
            while abs(terrain.gauge(onward) - terrain.gauge(knots[-1])) > 12 + climb / 3:
                onward = _middle(knots[-1], onward)
            knots.append(onward)
        return knots[1:]


def falls(potential: Potential, point: Exact, end: Exact) -> bool:
    """Whether Q falls from a point towards an end of the model's."""
    return bool(potential.at(point + (towards(end, point, 1) - point) / 2**16) < potential.at(point))


def _middle(near: Exact, far: Exact) -> Exact:
    """A short number about half way."""
    middle = between(*decide.ascending((near, far)))
    with precision(10 + math.ceil(max(0, log2(ball(middle) / ball(far - near))))):
        return rational(ball(middle) + 0)
