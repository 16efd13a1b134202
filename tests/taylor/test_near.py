"""One solution on a step as a short polynomial in t, against the closed form."""

import pytest
from flint import acb, arb, arb_poly

from specfin.numbers.context import precision
from specfin.taylor.march import Table
from specfin.taylor.neumann import Neumann
from specfin.taylor.series import Local, Series

LOCAL = Local(*(arb_poly([c]) for c in (1, 0, -25, 25, 3)), shift=arb(1))


def _share_of_error(near, z):
    """How much of its error `near` needs. The solution of u'' = 25 (z + 1) u - 3 starts from (1, 2)."""
    k = 5 * (z + 1).sqrt()
    level = 3 / k**2
    truths = {t: level + (1 - level) * (k * t).cosh() + 2 * (k * t).sinh() / k for t in (-1, 0.25, 1)}
    return max((abs(near.polynomial(acb(t)) - true) / near.error).upper() for t, true in truths.items())


def _solution(series, z, allowed):
    return Table(series, 1).at(z, allowed).near([acb(1), acb(2), acb(series.source_size)])


@pytest.mark.parametrize("expansion", [Series, Neumann])
@pytest.mark.parametrize("z", [acb(0.5, 0.5), acb(3, -4), acb(40)])
@pytest.mark.parametrize(("bits", "terms"), [(0, None), (40, None), (100, 8)])
def test_too_few_bits_or_terms_hold_the_truth(expansion, z, bits, terms):
    with precision(400):
        assert _share_of_error(_solution(expansion(LOCAL, bits, terms), z, -400), z) <= 1


@pytest.mark.error_term("march.terms")
@pytest.mark.parametrize("allowed", [10, -10, -60])
def test_the_blocks_that_are_never_made_are_counted(allowed):
    with precision(300):
        near = _solution(Series(LOCAL, 200), z := acb(0.5, 0.5), allowed)
        assert near.error + near.polynomial(1).rad() < 2.0**allowed and 0.1 < _share_of_error(near, z) <= 1
