"""The chained model's answers to `ehql._models.Model`."""

from ehql._base.arrays import Ints
from ehql._chained.fitted import losses as fitted_losses
from ehql._chained.fitted import new_rows, summaries
from ehql._chained.fitted import terms as regressions
from ehql._chained.posterior import ChainedFit
from ehql._fit import Call

NAME = "chained"

chain_statistics = summaries.chain_statistics
chance_missing = summaries.chance_missing
distribution = summaries.distribution
impute_rows = new_rows.impute_rows
labelled_draws = summaries.labelled_draws
losses = fitted_losses.losses
mechanism = summaries.mechanism
terms = regressions.terms
traceable = summaries.traceable


def own_call(fit: ChainedFit) -> Call:
    return Call({})


def kept_sweeps(fit: ChainedFit) -> tuple[int, Ints]:
    return len(fit.posterior.traces), fit.posterior.sweeps


def latent_count(fit: ChainedFit) -> int:
    return 0


def parameter_warning(fit: ChainedFit) -> None:
    """The run waits for every parameter that it reports."""
