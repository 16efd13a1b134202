"""The short rates that the tests of options on bonds share."""

import specfin as sf

VASICEK = sf.Vasicek(kappa="0.3", theta="0.05", sigma="0.02")
CIR = sf.CIR(kappa="0.2", theta="0.07", sigma="0.1")
MERTON = sf.MertonRate(a="0.15", b=2, sigma="0.25")
TYPED = {
    VASICEK: sf.Diffusion(drift="0.3 * (0.05 - x)", vol="0.02", rate="x"),
    CIR: sf.Diffusion(drift="0.2 * (0.07 - x)", vol="0.1 * sqrt(x)", rate="x", left=0),
}
SPOT, YEARLY = "0.03", {"maturity": 1, "tenor": 1}
