"""One file a diffusion."""

from specfin.models.base import Model
from specfin.models.besq import SquaredBessel
from specfin.models.cash_dividend import CashDividend
from specfin.models.cev import CEV
from specfin.models.cir import CIR
from specfin.models.custom import Diffusion
from specfin.models.gbm import GBM
from specfin.models.merton_rate import MertonRate
from specfin.models.mmm import MinimalMarket
from specfin.models.wong import Wong

MODELS: dict[str, type[Model]] = {
    model.name: model
    for model in (
        GBM,
        CEV,
        CashDividend,
        CIR,
        MertonRate,
        Wong,
        SquaredBessel,
        MinimalMarket,
        Diffusion,
    )
}
