"""Steps of many e-folds, against Airy's functions, exponentials and ordinary steps."""

import pytest
import sympy as sp
from flint import acb, arb, arb_poly

from specfin.numbers.context import precision
from specfin.symbolic.symbols import x
from specfin.taylor import Equation, Taylor
from specfin.taylor.equation import Disc
from specfin.taylor.flow import Flow
from specfin.taylor.form import Form
from specfin.taylor.mesh import Mesh
from specfin.taylor.quotient import Quotient
from specfin.taylor.samples import Powers, Sample
from specfin.taylor.series import Local
from specfin.taylor.slow import SlowPassage, SlowStep
from specfin.taylor.stiff import Stiff
from tests.enclosures import holds, meets

ZERO, ONE, THIRD, ROOT = sp.S.Zero, sp.S.One, sp.Rational(1, 3), sp.sqrt(2)


@pytest.mark.parametrize("s", [acb(7), acb(-300, 200)])
@pytest.mark.parametrize("ends", [(ZERO, ONE), (ONE, THIRD), (THIRD / 2, THIRD)])
def test_heavy_killing_takes_one_step(s, ends):
    """u'' = (10^8 + 10^6 x + s) u."""
    with precision(100):
        flow = Taylor(Equation(ZERO, ROOT, 10**8 + 10**6 * x), ZERO, ONE).at(s)
        found = flow.transfer(*ends)
    with precision(300):
        (a, da, b, db), (c, dc, d, dd) = (
            (100 * arb(end.p) / end.q + (10**8 + s) / 10**4).airy() for end in ends
        )
        truth = [[c * db - d * da, (d * a - c * b) / 100], [(dc * db - dd * da) * 100, dd * a - dc * b]]
        assert len(flow.mesh.steps) == 1
        for i, j in ((0, 0), (0, 1), (1, 0), (1, 1)):
            assert holds(found[i, j], truth[i][j] * arb.pi()) and found[i, j].rel_accuracy_bits() > 90


@pytest.mark.parametrize(
    "equation",
    [
        Equation(1 - x, (2 + x) / 3, 10**5 + x, source=x**2),
        Equation(-400 - 20 * sp.sin(x), ONE),
        Equation(400 + 30 * x, ONE, x),
        Equation(400 + 30 * x, ONE, 50 * x, source=1 + x),
        Equation(-400 + 30 * x, ONE, source=ONE),
    ],
)
def test_ordinary_steps_agree(equation):
    with precision(80):
        stiff = Taylor(equation, ZERO, ONE).at(s := acb(-30, 40))
        plain = Flow(Mesh(equation, ZERO, ONE, stiff.mesh.disc, 100), s)
        assert stiff.mesh.is_stiff and not plain.mesh.is_stiff
        for ends in ((ZERO, ONE), (ONE, THIRD)):
            for found, truth in zip(
                stiff.transfer(*ends).entries(), plain.transfer(*ends).entries(), strict=True
            ):
                assert meets(found, truth) and found.rel_accuracy_bits() > 60


@pytest.mark.error_term("stiff.residual")
def test_a_series_that_is_cut_short_holds_the_truth():
    """u'' = (10^6 + 4000 z) u - 5. The rising solution has the approximant's value and slope at -1."""
    with precision(200):
        step = Stiff.of(Local(*(arb_poly([c]) for c in (1, 0, -(10**6), 4000, 5))), 60, powers=3)
        (value, _, source), (slope, *_) = (
            Sample(step, arb(1), arb(1)).row(n, Powers(arb(1))) for n in (0, 1)
        )
        first, rise = (sum(row[0].whole) * row[0].unit for row in step.at(arb(-1), arb(1)))
        k = arb(10**6 + 4000).sqrt()
        assert holds(value, first * (2 * k).cosh() + rise * (2 * k).sinh() / k)
        assert holds(slope, first * k * (2 * k).sinh() + rise * (2 * k).cosh())
        assert holds(source, 5 / k**2) and source.rel_accuracy_bits() > 10


@pytest.mark.parametrize("side", [1, -1])
def test_a_source_along_a_drift_that_is_cut_short(side):
    """u'' ± 2000 u' = 4000 z u - 5, whose solutions are 5 / 4000z and two exponentials."""
    with precision(200):
        step = Stiff.of(Local(*(arb_poly([c]) for c in (1, 2000 * side, 0, 4000, 5))), 60, powers=14)
        guess, end = sum(step._modes[2].slow.rows), Sample(step, arb(side), arb(1)).row(0, Powers(arb(1)))[2]
        start, rise = guess(-side), guess.derivative()(-side)
        slow, fast = (sign * arb(10**6 + 4000).sqrt() - 1000 for sign in (1, -1))
        level, gap = arb(5) / 4000, slow - fast
        share = (side * rise - fast * (start - level)) / gap
        assert holds(end, level + share * (2 * slow).exp()) and 0 < end.rad() < 1e-5


def _slid(powers, kick):
    """u'' + 2000 u' = s u from 0 to 1, with the slow solution and `kick` times the fast one."""
    s, disc = acb(3000, 1000), Disc(arb(0), arb(4096))
    step = SlowStep(Form(Equation(sp.Integer(2000), ROOT), False), ZERO, ONE, disc, 100)
    assert step.expand(powers)
    slow, fast = (sign * (10**6 + s).sqrt() - 1000 for sign in (1, -1))
    near, value, slope = step.cross(s / 4096, 1 + acb(kick), slow + kick * fast)
    assert holds(value, slow.exp() + kick * fast.exp())
    assert holds(slope, slow * slow.exp() + kick * fast * fast.exp())
    for t in (-1, -0.999, 0, 1):
        way = (arb(t) + 1) / 2
        assert abs(near.polynomial(acb(t)) - (slow * way).exp() - kick * (fast * way).exp()) < near.error
    return value


@pytest.mark.error_term("slow.value")
@pytest.mark.error_term("slow.slope")
def test_a_slow_solution_that_is_cut_short_holds_the_truth():
    with precision(300):
        assert _slid(12, 0).rel_accuracy_bits() > 10


@pytest.mark.error_term("slow.fast")
def test_what_is_left_of_the_fast_solution_is_counted():
    with precision(300):
        assert _slid(None, 2.0**-30).rel_accuracy_bits() > 20


@pytest.mark.parametrize("side", [1, -1])
def test_a_quotient_along_a_strong_drift(side):
    with precision(80):
        s, quotient = acb(-50, 120), Quotient(Equation(sp.Integer(10**7 * side), ROOT), [ZERO], side * ONE)
        slow = 2 * s / (10**7 + (10**14 + 4 * s).sqrt())
        (found,) = quotient(s, [acb(1), slow * side])
        assert meets(found, -(-slow).expm1() / slow) and found.rel_accuracy_bits() > 60


@pytest.mark.error_term("slow.stray")
@pytest.mark.error_term("slow.lead")
def test_a_bond_that_enters_with_some_of_the_fast_solution():
    """v'' + 60 v' = s v - 1 from (0, 1/2), on a step that is too short to forget that."""
    with precision(300):
        s, equation = acb(3, 1), Equation(sp.Integer(60), ROOT, source=ONE)
        step = SlowStep(Form(equation, False), ZERO, ONE, Disc(arb(0), arb(4)), 100)
        lag, step.lag = step.lag, arb(0)  # or `expand` would refuse
        assert step.expand(30)
        step.lag, (slow, fast) = lag, (sign * (900 + s).sqrt() - 30 for sign in (1, -1))
        passage, share = SlowPassage(step, s / 4, slow, acb(0.5)), (0.5 + slow / s) / (fast - slow)
        assert holds(passage.left, 1 / s + share * fast.exp() - (share + 1 / s) * slow.exp())
        assert holds(passage.lead, share * (fast - slow) * fast.exp() - slow / s)


@pytest.mark.parametrize("side", [1, -1])
def test_a_bond_over_a_solution_along_a_strong_drift(side):
    """The bond is (1 - u / u(stop)) / s."""
    with precision(80):
        s, equation = acb(-5e6, 12e6), Equation(sp.Integer(10**7 * side), ROOT, source=ONE)
        slow, quotient = 2 * s / (10**7 + (10**14 + 4 * s).sqrt()), Quotient(equation, [ZERO], side * ONE)
        (found,) = quotient(s, [acb(1), slow * side], [1 / s, acb(0)])
        assert meets(found, (-(-slow).expm1() / slow - (-slow).exp()) / s) and found.rel_accuracy_bits() > 55


def test_a_fraction_takes_long_steps_far_out():
    """The killing is (vol / x)², so x² solves the equation at s = 0."""
    equation, top = Equation(ZERO, x * (1 - 1 / (2 + 2 * x**2)), (1 - 1 / (2 + 2 * x**2)) ** 2), 10**20 * ONE
    with precision(80):
        flow = Taylor(equation, ONE, top).at(acb(0))
        row = flow.transfer(ONE, top).tolist()[0]
        assert len(flow.mesh.steps) < 60 and holds(row[0] + 2 * row[1], arb(10) ** 40)
