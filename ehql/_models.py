"""What every model answers of its fits, and the way from a fit to its model."""

from collections.abc import Callable, Hashable, Iterator
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ehql._base.arguments import check_probability
from ehql._base.arrays import Floats, Ints
from ehql._base.errors import EhqlError
from ehql._base.spelling import spell
from ehql._chained import model as chained
from ehql._chained.posterior import ChainedPosterior
from ehql._copula import model as copula
from ehql._copula.posterior.draws import CopulaFit, Posterior
from ehql._fit import Call, Fit, LabelledDraws
from ehql._table.terms.effects import Loss, Question
from ehql._table.variable import Variable


class Model(Protocol):
    """The module ``model`` of a model's package. A ``variable`` is one of the fit's own."""

    NAME: str

    def own_call(self, fit: Fit) -> Call:
        """This model's own arguments of `impute`, as far as the record shows them."""

    def kept_sweeps(self, fit: Fit) -> tuple[int, Ints]:
        """The number of chains, and the sweep of each kept draw."""

    def latent_count(self, fit: Fit) -> int:
        """The size of the latent correlation matrix, or 0 if there is none."""

    def parameter_warning(self, fit: Fit) -> str | None:
        """Of parameters that the run did not wait for, if they have not converged."""

    def traceable(self, fit: Fit) -> dict[str, Callable[[], Floats]]:
        """For quantities of `Imputation.diagnostics`, a way to the ``(chain, draw)`` trace."""

    def chain_statistics(self, fit: Fit, column: Hashable) -> tuple[Floats, Floats]:
        """The ``(chain, draw)`` mean and variance of a column's imputed values."""

    def labelled_draws(self, fit: Fit) -> LabelledDraws:
        """The parameters, for export."""

    def distribution(
        self, fit: Fit, variable: Any, numbers: Floats, most: int | None = None
    ) -> Floats:
        """``(draw, number)`` values of ``F``. The model may keep to ``most`` draws."""

    def mechanism(self, fit: Fit, variable: Any, level: float) -> tuple[pd.DataFrame, str | None]:
        """The table of selection coefficients, and a warning if they have not converged."""

    def terms(self, fit: Fit, variable: Any) -> pd.DataFrame:
        """What predicted an incomplete column."""

    def losses(self, fit: Fit, question: Question, imputed: list[Hashable]) -> list[list[Loss]]:
        """For each effect of a pooled regression, what its ``imputed`` columns' values lack."""

    def chance_missing(
        self, fit: Fit, variable: Any, values: Floats, draws: int, curve: bool
    ) -> tuple[Floats, Floats]:
        """Values of a column, and ``(draw, value)`` chances that it is missing at each.

        For a ``curve`` the model may choose other values than those given.
        """

    def impute_rows(
        self,
        fit: Fit,
        data: pd.DataFrame,
        numbers: dict[Hashable, Floats],
        rng: np.random.Generator,
        warnings: list[str],
    ) -> Iterator[dict[Hashable, Floats]]:
        """New rows' sampled columns, completed under each imputation's parameters."""


_MODELS: dict[type, Model] = {Posterior: copula, ChainedPosterior: chained}


def model_of(fit: Fit) -> Model:
    """The fit must still have its posterior, which one from `refit` does not."""
    return _MODELS[type(fit.posterior)]


def model_name(fit: Fit) -> str:
    return model_of(fit).NAME


def of_copula(fit: Fit, what: str) -> CopulaFit:
    """Guards the public methods that are the copula's alone."""
    if model_of(fit) is not copula:
        raise EhqlError(
            f"Only the copula has {what}, and this fit is of the {model_name(fit)} model. Work "
            f"from the completed tables, or impute with {spell('model', 'copula')}."
        )
    return fit


def sources(fit: Fit) -> Ints:
    return fit.run.source_draws(model_of(fit).kept_sweeps(fit)[1])


def has_distribution(variable: Variable) -> bool:
    return variable.kind != "categorical" and variable.constant is None and not variable.derivation


def cdf(fit: Fit, column: Hashable, values: Any) -> Floats:
    variable, (chains, sweeps) = fit.variable(column), model_of(fit).kept_sweeps(fit)
    given = [values] if np.ndim(values) == 0 else values
    numbers = np.array([variable.codec.number(value) for value in given])
    if variable.constant is not None or not len(numbers):
        return np.tile(numbers >= (variable.constant or 0), (chains * len(sweeps), 1)).astype(float)
    if variable.derivation is not None:
        raise EhqlError(f"{column!r} follows {variable.derivation.source!r}: ask for that one.")
    if not has_distribution(variable):
        raise EhqlError(f"{column!r} is unordered, so it has no distribution function.")
    return model_of(fit).distribution(fit, variable, numbers)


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
    check_probability("level", level)
    require_nonignorable(variable)
    return model_of(fit).mechanism(fit, variable, level)
