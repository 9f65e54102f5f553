"""What both models can say of a fit, each in its own way, and what only the copula can."""

from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ehql._base.arguments import check_probability
from ehql._base.arrays import Floats, Ints
from ehql._base.errors import EhqlError
from ehql._base.spelling import spell
from ehql._chained.fitted import new_rows as chained_rows
from ehql._chained.fitted import summaries as chained
from ehql._chained.posterior import ChainedPosterior
from ehql._copula.posterior import new_rows as copula_rows
from ehql._copula.posterior import summaries as copula
from ehql._copula.posterior.draws import CopulaFit, spaced
from ehql._copula.posterior.mechanism import mechanism as copula_mechanism
from ehql._fit import Fit
from ehql._table.variable import Variable


def is_chained(fit: Fit) -> bool:
    return isinstance(fit.posterior, ChainedPosterior)


def model_name(fit: Fit) -> str:
    return "chained" if is_chained(fit) else "copula"


def of_copula(fit: Fit, what: str) -> CopulaFit:
    if is_chained(fit):
        raise EhqlError(
            f"Only the copula has {what}, and this fit is of the chained model. Work from the "
            f"completed tables, or impute with {spell('model', 'copula')}."
        )
    return fit


def kept_sweeps(fit: Fit) -> tuple[int, Ints]:
    """The number of chains, and the sweep of each kept draw."""
    if is_chained(fit):
        return len(fit.posterior.traces), fit.posterior.sweeps
    return len(fit.posterior.draws.edges), fit.posterior.draws.sweeps


def sources(fit: Fit) -> Ints:
    chains, sweeps = np.array(fit.run.sources).T
    kept = np.searchsorted(kept_sweeps(fit)[1], sweeps, side="right")
    return np.column_stack([chains, np.maximum(kept - 1, 0)])


def impute_rows(
    fit: Fit,
    frame: pd.DataFrame,
    numbers: dict[Hashable, Floats],
    rng: np.random.Generator,
    warnings: list[str],
) -> Iterator[dict[Hashable, Floats]]:
    """New rows' sampled columns, completed under each imputation's parameters."""
    if is_chained(fit):
        return chained_rows.impute_rows(fit, frame, numbers, rng, warnings)
    return copula_rows.impute_rows(fit, sources(fit), numbers, rng)


def traceable(fit: Fit) -> dict[str, Callable[[], Floats]]:
    """For quantities of `Imputation.diagnostics`, a way to the ``(chain, draw)`` trace."""
    return (chained if is_chained(fit) else copula).traceable(fit)


def chain_statistics(fit: Fit, column: Hashable) -> tuple[Floats, Floats]:
    return (chained if is_chained(fit) else copula).chain_statistics(fit, column)


def has_distribution(variable: Variable) -> bool:
    return variable.kind != "categorical" and variable.constant is None and not variable.derivation


def distribution(fit: Fit, variable: Any, numbers: Floats, most: int | None = None) -> Floats:
    """``(draw, number)`` values of ``F``. With ``most``, the copula takes only so many draws."""
    if is_chained(fit):
        return chained.distribution(fit, variable, numbers)
    draws = fit.posterior.draws if most is None else spaced(fit.posterior.draws, most)
    return copula.distribution(fit, variable, numbers, np.concatenate(draws.edges))


def cdf(fit: Fit, column: Hashable, values: Any) -> Floats:
    variable, (chains, sweeps) = fit.variable(column), kept_sweeps(fit)
    given = [values] if np.ndim(values) == 0 else values
    numbers = np.array([variable.codec.number(value) for value in given])
    if variable.constant is not None or not len(numbers):
        return np.tile(numbers >= (variable.constant or 0), (chains * len(sweeps), 1)).astype(float)
    if variable.derivation is not None:
        raise EhqlError(f"{column!r} follows {variable.derivation.source!r}: ask for that one.")
    if not has_distribution(variable):
        raise EhqlError(f"{column!r} is unordered, so it has no distribution function.")
    return distribution(fit, variable, numbers)


def require_nonignorable(variable: Variable) -> None:
    if not variable.nonignorable:
        cause = (
            "is taken to be missing at random" if len(variable.holes) else "has no missing values"
        )
        raise EhqlError(
            f"{variable.name!r} {cause}, so the model has no mechanism for it. A column is imputed "
            "as missing not at random if it is incomplete and has outside information, such as a "
            "known quantile."
        )


def mechanism(fit: Fit, variable: Any, level: float) -> tuple[pd.DataFrame, str | None]:
    """The table of coefficients, and a warning if they have not converged."""
    check_probability("level", level)
    require_nonignorable(variable)
    if is_chained(fit):
        return chained.mechanism(fit, variable, level), None
    return copula_mechanism(fit, variable, level)
