"""Bounds that are all there is to a ball, since their method is given too little on purpose."""

from types import SimpleNamespace

import mpmath as mp
import pytest
import sympy as sp
from flint import acb, arb

import specfin as sf
from specfin.claims.problem import shared_domains
from specfin.inversion.contour import ends
from specfin.inversion.contour.lines import TransformMajorant
from specfin.inversion.contour.residue import principal_part
from specfin.inversion.inverter import inverter
from specfin.inversion.passage import mixture
from specfin.numbers.context import precision
from specfin.numbers.exact import ball
from specfin.pricing.price import reduce
from specfin.pricing.reductions import localisation, localisation_bound
from specfin.solutions.domain import Domain
from specfin.symbolic.symbols import s, x
from specfin.transforms.longrun import mean_exit_time
from specfin.transforms.majorant import KPlane
from specfin.transforms.payoff import leaving
from specfin.transforms.rational import Rational

CEV = sf.CEV(r="0.1", beta=-1, sigma="0.25", at=100)


@pytest.mark.parametrize("rate", ["0.1", "-0.1"])
def test_chernoffs_bound_in_place_of_an_end(rate):
    model = sf.CEV(r=rate, beta=-1, sigma="0.25", at=100)
    chance = sf.price(model, sf.Bankruptcy(1), 100, method="closed-form").ball * ball(sp.exp(model.r))
    transform = leaving(Domain(model), sp.S.Zero, Rational.of(50, 0), sp.Integer(100))
    assert 1 < ends.chernoff(transform, sp.S.One, -1000) / (50 * chance) < 100


@pytest.mark.error_term("residue.simple", "residue.double")
@pytest.mark.parametrize(("order", "width"), [(1, 1e-3), (2, 1e-3), (3, 1e-2)])
def test_a_residue_from_far_off_its_pole(order, width):
    """The transform of Brownian motion's time to go 1 is exp(-sqrt(2s))."""
    domain, pole = Domain(sf.GBM(r="1/2", sigma=1), sp.S.One), sp.Integer(2)
    transform = leaving(domain, sp.S.One, Rational.of(1, *[pole] * order), sp.E)
    with precision(KPlane.bits):
        majorant = TransformMajorant(transform, KPlane(arb(0), 1.0))
    with precision(4):
        found = principal_part(majorant, pole, 0)
    with precision(100):
        taylor = [arb(-2).exp() * term for term in (1, -1 / 2, 3 / 16)]
        truth = [*taylor[:order][::-1], 0, 0][:3]
        assert all(part.contains(exact) for part, exact in zip(found, truth, strict=True))
        assert found[0].rad() < width and found[0].mid() != truth[0]


@pytest.mark.error_term("mixture.near_poles")
def test_a_short_series_of_near_poles(monkeypatch):
    monkeypatch.setattr(mixture, "ctx", SimpleNamespace(prec=6))
    with precision(200):
        poles = [mixture._Pole(j, arb(2) ** -j / 17, arb(1), arb(1)) for j in range(4)]
        found, truth = mixture._Fractions(poles, arb(1), ())(acb(1)), sum(1 / (1 - pole.s) for pole in poles)
        assert found.contains(acb(truth)) and truth - found.real.mid() > found.real.rad() / 4


def test_a_value_between_two_sides_that_lie_far_apart():
    """A squared Bessel process less its dimension times the time is a martingale."""
    with precision(8):
        mean = mean_exit_time(Domain(sf.SquaredBessel(dimension=2), None, sp.Integer(4)), sp.S.One).ball()
    assert mean.contains(1.5) and 1e-3 < mean.rad() < 0.1


@pytest.mark.parametrize(
    "claim",
    [
        sf.European(payoff="exp(-x / 100) * (x < 200)", maturity="1/4"),
        sf.European(payoff="max(x - 120, 0) + (x < 75)", maturity="1/4"),
        sf.Forward(strike=0, maturity="1/4", lower=90, upper=110, knock="in"),
        sf.Bond(maturity="1/4", lower=60, upper=110, knock="in"),
        sf.Bond(maturity="1/4", upper=125, knock="in"),
        sf.CappedCall(strike=100, maturity="1/4", lower=80, upper=130),
    ],
    ids=repr,
)
def test_a_narrow_region_round_curves_and_barriers_on_or_past_its_edges(claim):
    truth = sf.price(CEV, claim, 100, digits=10, method="laplace").ball
    with precision(50):
        problem, domains, edges = reduce(CEV, claim, sp.Integer(100)), shared_domains(), sp.Tuple(72, 125)
        (inside,) = inverter(
            [(localisation.localised(problem, edges.args).transform(domains), problem.time)]
        )()
        (error,) = localisation_bound.localisation_errors([problem], edges.args, problem.spot, domains, 8)
        lost = abs(truth / ball(problem.multiplier) - inside.ball)
        assert 1e-3 < lost < error


def test_an_a_priori_bound_is_not_claimed_where_a_reflection_pushes_the_state_up():
    """From near 0, the mean of reflected Brownian motion is far above the start plus the drift."""

    class Reflected(sf.Model):
        @staticmethod
        def state():
            root, origin = sp.sqrt(2 * s), sf.End(0, "reflecting", inverse_scale=1)
            return sf.Family(drift=0, vol=1, psi=sp.cosh(root * x), phi=sp.exp(-root * x), left=origin)

    forward, start = sf.Forward(strike=0, maturity=1), sp.Rational(1, 100)
    assert mp.mpf(sf.price(Reflected(), forward, start, 5)) > 0.79
    assert not localisation_bound.is_provable(reduce(Reflected(), forward, start))
