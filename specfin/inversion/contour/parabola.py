"""Laplace inversion by the trapezoid rule on a parabola, with a proved error. See docs/bounds/contour.md."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from flint import arb, ctx

from specfin.inversion.contour.job import Job, PrincipalParts
from specfin.inversion.contour.lines import TransformMajorant
from specfin.inversion.contour.nodes import Rule
from specfin.inversion.contour.plan import Contour, choose, planes, saddle, usual_count
from specfin.inversion.contour.rescale import rescaled
from specfin.inversion.requests import Request
from specfin.numbers.context import current, precision
from specfin.numbers.errors import PrecisionError
from specfin.numbers.loop import Enclosure
from specfin.spectrum.essential import is_uncounted
from specfin.transforms.majorant import KPlane
from specfin.transforms.sources.source import join_steps
from specfin.transforms.transform import Term, Transform

_MOST_NODES = 200_000


class Parabola:
    """The inverses of transforms on the same domains. Times that are not far apart share their nodes.

    A request may err by 2^enough[request], where that is more than the working precision allows.
    """

    def __init__(self, requests: Sequence[Request], enough: Mapping[Request, float] | None = None) -> None:
        self._requests, self._enough = requests, enough or {}
        for transform in dict.fromkeys(transform for transform, _ in requests):
            join_steps(transform)
        self._batches, self._is_counted, self._is_blind = self._planned(False), False, False

    def _planned(
        self, counted: bool
    ) -> list[tuple[list[Request], dict[Transform, tuple[TransformMajorant, int]]]]:
        with precision(KPlane.bits):
            return [
                (batch, {t: rescaled(t, plane) for t in dict.fromkeys(t for t, _ in batch)})
                for plane, batch in planes(self._requests, counted)
            ]

    def __call__(self) -> list[Enclosure]:
        # A value that showed no digit may be tiny because the spectrum starts far above its bound.
        if self._is_blind and not self._is_counted and any(map(is_uncounted, self._requests[0][0].domains)):
            self._batches, self._is_counted = self._planned(True), True
        found = {}
        for batch, sizes in self._batches:
            jobs, poles = list[Job](), {transform: PrincipalParts() for transform in sizes}
            for transform, time in reversed(batch):
                majorant, shift = sizes[transform]
                jobs.append(Job(majorant, time, poles=poles[transform]))
                enough = max(self._enough.get((transform, time), -math.inf), current().floor - ctx.prec)
                jobs[-1].aim(enough + shift)
            for (transform, time), inverse in zip(batch, invert(jobs[::-1]), strict=True):
                found[transform, time] = inverse.scaled(arb((1, -sizes[transform][1])))
        self._is_blind = all(value.ball.contains(0) for value in found.values())
        return [found[request] for request in self._requests]


def invert(jobs: list[Job]) -> list[Enclosure]:
    """One contour for all jobs, unless none is needed, or it would be long."""
    first, is_alone = jobs[0], len(jobs) == 1
    if is_alone:
        middle, excess = saddle(first.goal.excess, first.majorant.plane, first.majorant.edge)
        if excess < 0:
            return [by_poles(first, middle)]
    contour, usual = choose([job.goal for job in jobs]), usual_count()
    if not is_alone and contour.count > 3.5 * usual:
        return invert(jobs[: len(jobs) // 2]) + invert(jobs[len(jobs) // 2 :])
    if is_alone and contour.count > 1.5 * usual and _saves_nodes(parts := split(first), contour):
        return [by_parts(parts)]
    return by_nodes(jobs, contour)


def by_nodes(jobs: list[Job], contour: Contour) -> list[Enclosure]:
    """The trapezoid sums, the poles' shares and the error bounds."""
    if contour.count > _MOST_NODES:
        raise PrecisionError(f"the contour would need {contour.count:,} nodes")
    rule, found = Rule([job.goal for job in jobs], contour), []
    values, shortest = rule.walk(), min(job.span for job in jobs)
    for job in jobs:
        own = job.goal.shortened(contour, shortest)
        with precision(rule.bits):
            total = rule.sum(values[job.majorant.transform][: own.count], job.time)
        shares = job.shares(contour.left, contour)
        with precision(max(rule.bits, ctx.prec)):
            value = total + sum(shares) + job.rule_error(own)
        found.append(Enclosure(job.restored(value), contour.count))
    return found


def by_poles(job: Job, kappa: float) -> Enclosure:
    """The poles right of a line on which the integral is too small to matter."""
    return Enclosure(job.restored(sum(job.shares(kappa), job.line_error(kappa))))


def by_parts(parts: list[Job]) -> Enclosure:
    """The sum of the parts of a job, each on a contour of its own."""
    return sum((invert([part])[0] for part in parts), Enclosure(arb(0)))


def split(job: Job) -> list[Job]:
    """The job in parts whose saddle points lie apart. A term that is too small to matter is a part."""
    plane, terms = job.majorant.plane, job.majorant.transform.terms

    def part(some: list[Term]) -> Job:
        with precision(plane.bits):
            return Job(TransformMajorant(Transform(some), plane), job.time, job.tolerance - 2)

    if len(terms) == 1:
        return [job]
    places = [saddle(part([term]).goal.excess, plane) for term in terms]
    width = math.sqrt(max(4, *(excess for _, excess in places)) / job.span)
    groups: dict[Term | int, list[Term]] = {}
    for term, (middle, excess) in zip(terms, places, strict=True):
        groups.setdefault(term if excess < 0 else round(middle / width), []).append(term)
    return [part(group) for group in groups.values()]


def _saves_nodes(parts: list[Job], contour: Contour) -> bool:
    goals = (part.goal for part in parts if saddle(part.goal.excess, part.majorant.plane)[1] >= 0)
    return len(parts) > 1 and sum(choose([goal]).count for goal in goals) < 0.7 * contour.count
