"""Small case files, and what their runs should give."""

import csv
import os
from decimal import Decimal
from pathlib import Path

import pytest

from specfin.cases.executors import Inline

HEAD = "model,claim,r,sigma,spot,strike,maturity"
CALL = "gbm,call,0.05,0.2,100,100,1"
BLACK_SCHOLES = "10.450583572185566782"

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and files")


def write(path, *lines):
    Path(path).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def read(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def spots(path, count):
    """Forwards struck at 0 with no yield, each worth its spot, so that a misplaced price shows.

    Each has a model of its own, and so a task.
    """
    return write(path, HEAD, *(f"gbm,forward,0.05,{n}%,{n},0,1" for n in range(1, count + 1)))


def assert_each_row_has_its_own_price(path, count):
    assert [(int(row["spot"]), Decimal(row["value"])) for row in read(path)] == [
        (n, n) for n in range(1, count + 1)
    ]


class Counting(Inline):
    """Notes the size of each task, and is interrupted after `limit` of them."""

    def __init__(self, limit=None):
        self.sizes, self.limit = [], limit

    def submit(self, fn, requests):
        if len(self.sizes) == self.limit:
            raise KeyboardInterrupt
        self.sizes.append(len(requests))
        return super().submit(fn, requests)
