"""The built-in models are trusted at run time, so here they pass the check that a user's model must."""

import subprocess
import sys
from dataclasses import replace
from itertools import product

import pytest
import sympy as sp

import specfin as sf
from specfin.models import MODELS
from specfin.models.base import Model, is_built_in
from specfin.models.black_karasinski import LogOrnsteinUhlenbeck
from specfin.models.boundaries import end_class
from specfin.models.cir import SquareRoot
from specfin.models.merton_rate import Logistic
from specfin.models.statement.check import check
from specfin.models.three_halves import InverseSquareRoot
from specfin.models.vasicek import OrnsteinUhlenbeck
from specfin.solutions.glued import Glued
from specfin.symbolic.symbols import x
from verification.regimes import REGIMES

CEVS = [
    sf.CEV(r="0.05", q=q, beta=beta, **size)
    for beta, q, size in product(
        (-2, "-1/3", 0, "1/3"), ("0.02", "0.05", "0.09"), ({"delta": "0.7"}, {"sigma": "0.3", "at": 100})
    )
]
OTHERS = [
    sf.CashDividend(r="0.05", dividend=0, sigma="0.2"),
    sf.SquaredBessel(dimension=0),
    sf.Wong(nu=0),
    sf.Wong(nu=-4),
    *(SquareRoot(kappa="0.2", theta="0.05", sigma=sigma) for sigma in ("0.1", "0.2")),
    SquareRoot(kappa="0.2", theta="0.05", sigma="0.2", origin="killing"),
    *(Logistic(a="0.15", b=2, sigma=sigma) for sigma in ("0.25", "0.75")),
    OrnsteinUhlenbeck(kappa="0.2", theta="0.05", sigma="0.3"),
    InverseSquareRoot(kappa=4, theta="0.06", sigma="1.2"),
]
EVERY = list(dict.fromkeys([*(model for model, _ in REGIMES), *CEVS, *OTHERS]))


@pytest.mark.parametrize("model", EVERY, ids=repr)
def test_each_regime_is_confirmed_as_it_stands(model):
    stated = model.family
    family, fault, doubts = check(stated, model._terms())
    assert (fault, doubts) == (None, ())
    if family.right.kind == "unclassed" != stated.right.kind:  # the check leaves an infinite end for later
        family = replace(family, right=replace(family.right, kind=end_class(model, 1)))
    # `verify` tests the moments, which the check can only refute.
    assert {
        name for name in stated.__dataclass_fields__ if getattr(family, name) != getattr(stated, name)
    } <= {"moment", "eigenvalue"}
    assert (family.eigenvalue is None) == (stated.eigenvalue is None)
    if stated.eigenvalue is not None:  # the check keeps the formula, and not the function that gave it
        n = sp.Symbol("n", integer=True, nonnegative=True)
        assert sp.expand(model.substitute(family.eigenvalue(n) - stated.eigenvalue(n))) == 0


def test_the_lognormal_rate_is_the_confirmed_normal_one_in_the_logarithm():
    """The check has no asymptotics in log x, so it confirms all but the ends, which a logarithm keeps."""
    plain, logged = OrnsteinUhlenbeck.state(), LogOrnsteinUhlenbeck.state()
    _, fault, doubts = check(logged, LogOrnsteinUhlenbeck(kappa="0.2", theta="0.05", sigma="0.3")._terms())
    assert fault is None and all("left" in doubt or "right" in doubt for doubt in doubts)
    change = {x: sp.log(x), sp.Symbol("theta", real=True): sp.log(sp.Symbol("theta", positive=True))}
    assert (plain.psi.xreplace(change), plain.phi.xreplace(change)) == (logged.psi, logged.phi)
    assert {end.kind for family in (plain, logged) for end in (family.left, family.right)} == {"natural"}


def test_no_trusted_class_is_left_out():
    """`Glued` states no solutions of its own, and its tests set it against Taylor steps."""
    own = {kind for kind in Model.__subclasses__() if kind.__module__.partition(".")[0] == "specfin"}
    assert own >= set(MODELS.values()) and own == {*map(type, EVERY), LogOrnsteinUhlenbeck, Glued}


def test_a_subclass_is_trusted_only_with_its_parents_mathematics():
    class Renamed(sf.CIR):
        pass

    class Forced(sf.CIR):
        def regime(self):
            return (True,)

    assert is_built_in(Renamed) and not is_built_in(Forced)
    with pytest.raises(sf.InputError, match="misstated"):
        sf.price(Forced(kappa="0.2", theta="0.07", sigma="0.1"), sf.Bond(maturity=1), "0.05")


def test_a_built_in_model_never_loads_the_check():
    program = (
        "import sys, specfin as sf; sf.price(sf.Wong(nu=3), sf.Bond(maturity=1, upper=2), 1, 5); "
        "sys.exit('specfin.models.statement' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
