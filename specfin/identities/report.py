"""What `verify` returns."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from html import escape
from typing import Literal

from specfin.identities.outcome import headline, in_colour

Verdict = Literal["proved", "holds", "refuted", "undecided", "does not apply"]


@dataclass(frozen=True)
class Row:
    """One identity. `residual` bounds |lhs - rhs| over the size of the terms, in the worst case tried.

    `certified` is false where the error of a side was only estimated.
    """

    name: str
    statement: str
    source: str
    verdict: Verdict
    residual: str = ""
    reason: str = ""
    certified: bool = True

    @property
    def ok(self) -> bool:
        return self.verdict not in ("refuted", "undecided")


@dataclass(frozen=True, repr=False)
class Report:
    """The catalogue's `rows` for one model. It is `ok`, and true, if none is refuted or undecided."""

    title: str
    digits: int
    rows: tuple[Row, ...]

    @property
    def ok(self) -> bool:
        return all(row.ok for row in self.rows)

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        table = [("identity", "verdict", "residual", "")]
        table += [
            (row.name, headline(row.verdict, row.certified), row.residual, row.reason) for row in self.rows
        ]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ("  ".join(map(str.ljust, cells, widths)).rstrip() for cells in table)
        return "\n".join([self.title, *lines, self._summary()])

    def __repr__(self) -> str:
        return f"<Report {self._summary()}>"

    def _repr_html_(self) -> str:
        def cells(tag: str, *texts: str) -> str:
            return "".join(f"<{tag} style='text-align:left'>{text}</{tag}>" for text in texts)

        lines = [cells("th", "identity", "statement", "verdict", "residual", "")]
        for row in self.rows:
            statement = f"{escape(row.statement)}<br><small>{escape(row.source)}</small>"
            verdict = in_colour(row.verdict, row.certified)
            lines.append(cells("td", row.name, statement, verdict, row.residual, escape(row.reason)))
        table = "".join(f"<tr>{line}</tr>" for line in lines)
        return f"<code>{escape(self.title)}</code><table>{table}</table><b>{self._summary()}</b>"

    def _summary(self) -> str:
        counts = Counter(row.verdict for row in self.rows)
        words = {"holds": "hold", "does not apply": "do not apply"}
        parts = (f"{n} {words.get(verdict, verdict) if n > 1 else verdict}" for verdict, n in counts.items())
        return f"{'ok' if self.ok else 'FAILED'} at {self.digits} digits: {', '.join(parts)}"
