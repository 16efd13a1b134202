"""Flat cases, case files and batch runs."""

from specfin.cases.files import Summary, batch, compare
from specfin.cases.flat import evaluate
from specfin.cases.grading import Grade

__all__ = ["Grade", "Summary", "batch", "compare", "evaluate"]
