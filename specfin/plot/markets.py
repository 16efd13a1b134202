"""Prices, yields and transition densities."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from typing import Any

from specfin.claims.base import Claim
from specfin.claims.term_structure import TermStructure
from specfin.laws import density
from specfin.models.base import Model
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact, Number, exact
from specfin.numbers.loop import job
from specfin.plot import canvas
from specfin.plot.canvas import DIGITS, Axes, caption, described, floats, short
from specfin.pricing.levels import exercise_levels as levels_of
from specfin.pricing.price import check_priced, reduce, solve
from specfin.pricing.yields import yield_curve

_PAYOFF_STEPS = 200


def prices(
    model: Model,
    claims: Claim | Iterable[Claim],
    spots: Iterable[Number],
    *,
    label: str | None = None,
    ax: Axes = None,
    budget: Number | None = None,
) -> Axes:
    """The price against the spot, one curve for each claim. The legend shows the terms that differ.

    >>> import specfin as sf
    >>> calls = [sf.Call(strike=100, maturity=t, upper=120) for t in ("1/12", 1)]
    >>> ax = sf.plot.prices(sf.GBM(r="0.05", sigma="0.2"), calls, range(80, 121))
    >>> [line.get_label() for line in ax.lines]
    ['maturity 1/12', 'maturity 1']
    """
    canvas.require_matplotlib(ax)
    claims = canvas.listed(claims, "claims")
    spots, rows = _priced(model, claims, spots, budget)
    ax = canvas.axes(ax, [_shared(claims), described(model)], _spot_name(_today(model)), "price")
    for name, row in zip(_differences(claims), rows, strict=True):
        ax.plot(floats(spots), row, label=_joined(label, name))
    ax.margins(x=0)
    return canvas.legend(ax)


def surface(
    model: Model,
    claim: Claim,
    spots: Iterable[Number],
    maturities: Iterable[Number],
    *,
    ax: Axes = None,
    budget: Number | None = None,
) -> Axes:
    """The price over spots and maturities, which replace the claim's own. Flat axes get filled contours.

    In three dimensions the payoff, at maturity 0, is a line. Where it jumps, as on a barrier, so does the
    price, and a facet from there to the next maturity would stand up as a spike.
    """
    canvas.require_matplotlib(ax)
    import numpy as np

    if not (isinstance(claim, Claim) and hasattr(claim, "maturity")):
        raise InputError(f"claim must be a claim with a maturity, not {shorten(claim)}", "claim")
    times = canvas.grid(maturities, "maturities")
    payoff = None
    with job(DIGITS, budget):
        spots, rows = _priced(model, [_maturing(claim, time) for time in times], spots, "inf")
        if (ax is None or ax.name == "3d") and times[0] == 0 and len(times) > 2:
            times, rows, payoff = times[1:], rows[1:], _payoff(model, claim, spots[0], spots[-1])
    title = [described(claim, maturity=None), described(model)]
    ax = canvas.axes(ax, title, _spot_name(_today(model)), "maturity", projection="3d")
    mesh = *np.meshgrid(floats(spots), floats(times)), np.array(rows)
    if ax.name == "3d":
        ax.plot_surface(*mesh, cmap="viridis", edgecolor="white", linewidth=0.2, rstride=1, cstride=1)
        if payoff:
            ax.plot(*payoff, zs=0, zdir="y", color="0.3", linestyle="--", linewidth=1, label="payoff")
            canvas.legend(ax, loc="upper left")
        ax.zaxis.set_rotate_label(False)
        ax.set_zlabel("price", rotation=90)
        ax.locator_params(nbins=5)
        ax.invert_yaxis()  # the payoff stands at the back
        ax.view_init(elev=24, azim=-122)
        ax.set_box_aspect(None, zoom=0.94)
    else:
        ax.figure.colorbar(ax.contourf(*mesh, levels=16, cmap="viridis"), ax=ax, label="price")
    return ax


def exercise_levels(
    model: Model, claim: Any, *, label: str | None = None, ax: Axes = None, budget: Number | None = None
) -> Axes:
    """A Bermudan's exercise level on each of its dates."""
    canvas.require_matplotlib(ax)
    found = {date: b for date, b in levels_of(model, claim, DIGITS, budget=budget).items() if b is not None}
    ax = canvas.axes(ax, [described(claim), described(model)], "date", "exercise level")
    ax.plot(floats(found), floats(found.values()), marker="o", markersize=4, label=label)
    return canvas.legend(ax)


def yields(
    model: Model,
    maturities: Iterable[Number],
    spots: Number | Iterable[Number],
    *,
    label: str | None = None,
    ax: Axes = None,
    budget: Number | None = None,
) -> Axes:
    """The yield curve in per cent, one for each short rate in `spots`."""
    canvas.require_matplotlib(ax)
    with job(DIGITS, budget):
        times = canvas.grid(maturities, "maturities")
        spots = [exact(spot, "spots") for spot in canvas.listed(spots, "spots")]
        rows = [yield_curve(model, times, spot, DIGITS, budget="inf") for spot in spots]
    ax = canvas.axes(ax, ["Yield curves", described(model)], "maturity", "yield (%)")
    for spot, row in zip(spots, rows, strict=True):
        name = f"short rate {float(100 * spot):g}%" if canvas.is_short_rate(model) else f"spot {short(spot)}"
        ax.plot(floats(times), [100 * value for value in floats(row)], label=_joined(label, name))
    ax.margins(x=0)
    return canvas.legend(ax)


def densities(
    model: Model,
    spot: Number,
    points: Iterable[Number],
    times: Number | Iterable[Number],
    *,
    lower: Number = None,
    upper: Number = None,
    reflect: str | None = None,
    discounted: bool = False,
    label: str | None = None,
    ax: Axes = None,
    budget: Number | None = None,
) -> Axes:
    """`specfin.transition_density` at `points`, one curve for each time."""
    canvas.require_matplotlib(ax)

    with job(DIGITS, budget):
        law = density.Law(model, lower, upper, reflect, discounted, "auto")
        places = canvas.grid(points, "points", without=canvas.ends(model))
        times = [exact(time, "times", infinite=True) for time in canvas.listed(times, "times")]
        found = [[law.density(spot, place, time) for place in places] for time in times]
        rows = [canvas.curve(lambda row=row: [value.ball() for value in row]) for row in found]  # type: ignore[misc]
    state = "short rate" if canvas.is_short_rate(model) else "state"
    heading = caption(
        "Transition density", spot=exact(spot, "spot"), **canvas.barriers(lower, upper, reflect)
    )
    ax = canvas.axes(
        ax, [heading, described(model)], state, "state-price density" if discounted else "density"
    )
    for time, values in zip(times, rows, strict=True):
        (line,) = ax.plot(floats(places), values, label=_joined(label, f"time {short(time)}"))
        area = ax.fill_between(floats(places), values, color=line.get_color(), alpha=0.08, linewidth=0)
        area.sticky_edges.y.append(0)
    ax.margins(x=0)
    return canvas.legend(ax)


def _priced(
    model: Model, claims: Sequence[Claim], spots: Iterable[Number], budget: Number | None
) -> tuple[list[Exact], list[list[float]]]:
    """The spots, and a row of prices for each claim. All share their nodes."""
    with job(DIGITS, budget):
        check_priced(model)
        today = _today(model)
        no_start = canvas.ends(today, only_open=not today.capabilities.time_change)
        places = canvas.grid(spots, "spots", without=no_start)
        tasks = [reduce(model, claim, spot) for claim in claims for spot in places]
        found = floats(solve(tasks, DIGITS, "auto"))
    return places, [found[i : i + len(places)] for i in range(0, len(found), len(places))]


def _payoff(model: Model, claim: Claim, low: Exact, high: Exact) -> tuple[list[float], list[float]]:
    """The value at maturity 0 on a fine grid, with a gap at each jump."""
    fine = [low + (high - low) * step / _PAYOFF_STEPS for step in range(_PAYOFF_STEPS + 1)]
    places, (values,) = _priced(model, [_maturing(claim, 0)], fine, "inf")
    jump = (max(values) - min(values)) / 10
    before = [values[0], *values[:-1]]
    return floats(places), [math.nan if abs(b - a) > jump else b for a, b in zip(before, values, strict=True)]


def _today(model: Model | TermStructure) -> Model:
    return model.first if isinstance(model, TermStructure) else model


def _maturing(claim: Any, time: Number) -> Claim:
    return replace(claim, maturity=time)


def _shared(claims: Sequence[Any]) -> str:
    """What all the claims have in common."""
    first, *others = map(canvas.terms, claims)
    common = {name: value for name, value in first.items() if all(o.get(name) == value for o in others)}
    return caption(", ".join(dict.fromkeys(type(claim).__name__ for claim in claims)), **common)


def _differences(claims: Sequence[Any]) -> list[str]:
    """What tells each claim from the others."""
    terms = [{"": c.name} | {field.name: getattr(c, field.name) for field in fields(c)} for c in claims]
    return [
        ", ".join(
            f"{name} {short(value)}".strip()
            for name, value in own.items()
            if value is not None and any(other.get(name, value) != value for other in terms)
        )
        for own in terms
    ]


def _joined(*parts: str | None) -> str:
    return ", ".join(filter(None, parts))


def _spot_name(model: Model) -> str:
    return "short rate" if canvas.is_short_rate(model) else "spot"
