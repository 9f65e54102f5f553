"""The result of `impute`."""

import operator
import os
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ehql._arrays import Floats, Ints
from ehql._errors import EhqlError, listing, raise_doubts
from ehql._results.account import Account
from ehql._results.arviz_export import to_arviz
from ehql._results.checks import run_checks
from ehql._results.mechanism import mechanism
from ehql._results.posterior import column_cells, distribution
from ehql._results.replicate import replicate
from ehql._results.summary import Summary, summarise
from ehql._results.verdicts import correlation_doubt
from ehql._sampler.record import Draws
from ehql._table.frame import require_columns
from ehql._table.variable import Variable, incomplete, indicator_label

LONG_COLUMNS = (".imp", ".id")


class Imputation:
    """Completed tables, and the posterior that they were drawn from.

    ``len(fit)`` is their number, and iterating yields them. Only the imputed cells are stored.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        variables: tuple[Variable, ...],
        cells: dict[Hashable, pd.Series],
        draws: Draws,
        diagnostics: pd.DataFrame,
        account: Account,
    ) -> None:
        self._data, self._variables, self._cells = data, variables, cells
        self._draws, self._diagnostics, self._account = draws, diagnostics, account

    def __len__(self) -> int:
        return len(self._account.sources)

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return map(self.complete, range(len(self)))

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"<ehql.Imputation: {len(self)} tables of shape {self._data.shape}, {state}>"

    @property
    def converged(self) -> bool:
        """Whether all that the run waited for has a low enough R-hat and a high enough ESS."""
        return self._account.ending == "converged"

    @property
    def seed(self) -> int:
        """The seed that repeats this fit."""
        return self._account.seed

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the table as it was given, with its holes."""
        return self._data.copy()

    @property
    def types(self) -> dict[Hashable, str]:
        """The type of each modelled column."""
        return {variable.name: variable.kind for variable in self._variables}

    def complete(self, i: int = 0) -> pd.DataFrame:
        """Completed table ``i``, from 0, with the index, columns and dtypes of the data."""
        if not -len(self) <= operator.index(i) < len(self):
            raise EhqlError(f"There is no imputation {i}: they run from 0 to {len(self) - 1}.")
        table = self._data.copy()
        for variable in self._variables:
            if count := len(variable.holes):
                position = list(table.columns).index(variable.name)
                cells = self._cells[variable.name].iloc[i % len(self) * count :].iloc[:count]
                table.isetitem(position, _filled(table.iloc[:, position], variable.holes, cells))
        return table

    def imputed(self, column: Hashable) -> pd.DataFrame:
        """A column's imputed cells: a row for each hole, and a column for each imputation."""
        holes = self._variable(column).holes
        cells = self._cells.get(column, self._variable(column).codec.sample)
        parts = [cells.iloc[i * len(holes) : (i + 1) * len(holes)] for i in range(len(self))]
        table = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
        return table.set_axis(range(len(self)), axis=1).set_axis(self._data.index[holes])

    def long(self) -> pd.DataFrame:
        """mice's long form. ``.imp`` is 0 for the original, and ``.id`` is the row's label."""
        return pd.concat(self._long_parts(), ignore_index=True)

    def correlation(self) -> pd.DataFrame:
        """The posterior mean of the latent correlation: study columns, then indicators.

        A run does not wait for it by default, so this warns if it has not converged.
        """
        raise_doubts(filter(None, [correlation_doubt(self)]))
        return self._correlation()

    def correlation_draws(self) -> Floats:
        """``(chain, draw, d, d)``, in the order of `correlation`."""
        _, latents, signs = self._reported()
        return self._draws.entries(latents[:, None], latents) * np.outer(signs, signs)

    def cdf(self, column: Hashable, values: Any) -> Floats:
        """Posterior draws of the column's true ``P(y <= value)``: ``(draws, len(values))``."""
        variable = self._variable(column)
        given = [values] if np.ndim(values) == 0 else values
        numbers = np.array([variable.codec.number(value) for value in given])
        edges = np.concatenate(self._draws.edges)
        if variable.constant is not None or not len(numbers):
            return np.tile(numbers >= (variable.constant or 0), (len(edges), 1)).astype(float)
        if variable.derivation is not None:
            raise EhqlError(f"{column!r} follows {variable.derivation.source!r}: ask for that one.")
        if variable.scale is None:
            raise EhqlError(f"{column!r} is unordered, so it has no distribution function.")
        return distribution(self, variable, numbers, edges)

    def diagnostics(self, awaited: bool = False) -> pd.DataFrame:
        """Mean, sd, rank-normalised split R-hat and bulk ESS of each monitored quantity.

        With ``awaited``, only of those that `converged` rests on.
        """
        return (self._diagnostics[self._account.awaited] if awaited else self._diagnostics).copy()

    def chain_statistics(self, column: Hashable) -> tuple[Floats, Floats]:
        """The mean and the variance of a column's imputed values, each ``(chain, draw)``.

        A cell counts as its bin's typical value, and a level as its position from 1. They are
        NaN for a column that the sampler does not fill itself.
        """
        variable, sampled = self._variable(column), incomplete(self._variables)
        if variable not in sampled:
            nothing = np.full(self._draws.moments.shape[:2], np.nan)
            return nothing, nothing.copy()
        moments = self._draws.moments[..., sampled.index(variable)].copy()
        return moments[..., 0], moments[..., 1]

    def mechanism(self, column: Hashable, level: float = 0.95) -> pd.DataFrame:
        """The probit model for a nonignorable column's holes, ``Φ((α + β'z) / σ*)``.

        A row for the ``intercept`` and for each study latent ``z``, with the posterior mean
        ``estimate``, its ``std_error``, ``ci_low`` and ``ci_high``. They are on the probit
        scale, already divided by ``σ*``. A negative one means that low values go missing.
        It warns if they have not converged.
        """
        table, doubt = mechanism(self, self._variable(column), level)
        raise_doubts(filter(None, [doubt]))
        return table

    def replicate(self, seed: int | None = None) -> pd.DataFrame:
        """A posterior predictive replicate of the modelled columns, as they would be observed.

        Its rows are new. A nonignorable column has holes where its replicated indicator says.
        Other holes stay in the cells where they were, since the model does not explain them.
        """
        columns = []
        for name, (numbers, holes) in replicate(self, seed).items():
            variable = self._variable(name)
            blanks = column_cells(self, variable).take(variable.holes[:1].repeat(len(holes)))
            columns.append(_filled(variable.codec.values(numbers), holes, blanks))
        names = self._data.columns[[name in self.types for name in self._data.columns]]
        return pd.concat(columns, axis=1).set_axis(names, axis=1).set_axis(self._data.index)

    def checks(self) -> pd.DataFrame:
        """Posterior predictive checks, a row for each. They are the same at every call.

        A ``statistic`` of a ``column``, perhaps ``against`` another and at a ``level``, has its
        ``observed`` value, its ``replicated`` mean with a 95% interval, and a two-sided
        ``p_value``. ``gap`` is their difference, in units of the least that matters. A check
        is ``flagged`` if that is 1 or more in size, and beyond chance among so many checks.

        Holes that are missing at random are filled first. A large table's replicates have
        only a few thousand rows, so its intervals and p-values err on the large side.
        """
        return self._checks.copy()

    def summary(self) -> Summary:
        """A readable account: the verdict, each column's treatment, failed checks and doubts."""
        return summarise(self)

    def pool(
        self,
        analysis: str | Callable[[pd.DataFrame], Any],
        *,
        family: Any = None,
        quantile: float | None = None,
        level: float = 0.95,
        df_complete: float | None = None,
    ) -> pd.DataFrame:
        """Fit an analysis to each completed table, and combine them by Rubin's rules.

        ``analysis`` is a formula such as ``"np.log(lead) ~ age + sex"``, or a function of a
        table that returns a statsmodels result or ``(estimates, variances)``. A formula is
        fitted by least squares, as a GLM with ``family``, or as a regression for ``quantile``.
        ``df_complete`` is the degrees of freedom that a table without holes would have.

        The result has a row for each ``term``, with ``estimate``, ``std_error``, ``df``,
        ``p_value``, ``ci_low`` and ``ci_high`` at ``level``, and ``fmi``.
        """
        from ehql._analysis.pooling import pool

        return pool(
            self, analysis, family=family, quantile=quantile, level=level, df_complete=df_complete
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its data, to a file that `ehql.load` reads back."""
        from ehql._io.archive import save

        save(self, path)

    def report(
        self, path: str | os.PathLike[str], *, sensitivity: pd.DataFrame | None = None
    ) -> None:
        """Write one self-contained HTML page, with any result of `ehql.sensitivity` in it."""
        from ehql._results.report import write_report

        write_report(self, path, sensitivity)

    def to_arviz(self) -> Any:
        """The draws of ``correlation``, ``imputed_mean``, ``cdf`` and ``mechanism``, for ArviZ."""
        return to_arviz(self)

    @cached_property
    def _checks(self) -> pd.DataFrame:
        return run_checks(self)

    def _correlation(self) -> pd.DataFrame:
        labels, latents, signs = self._reported()
        values = self._draws.mean_and_sd()[0][np.ix_(latents, latents)] * np.outer(signs, signs)
        index = pd.Index(labels, tupleize_cols=False)
        return pd.DataFrame(values, index=index, columns=index)

    def _variable(self, column: Hashable) -> Variable:
        require_columns([column], self._data.columns, "The call")
        for variable in self._variables:
            if variable.name == column:
                return variable
        raise EhqlError(f"{column!r} is outside the model ({self._account.carried[column]}).")

    def _long_parts(self) -> Iterator[pd.DataFrame]:
        if taken := [name for name in LONG_COLUMNS if name in list(self._data.columns)]:
            raise EhqlError(f"The long form adds {listing(taken)}, which the table already has.")
        for i in range(len(self) + 1):
            table = (self.complete(i - 1) if i else self._data).reset_index(drop=True)
            blanks = ("",) * (table.columns.nlevels - 1)
            for name, values in ((".id", self._data.index.to_flat_index()), (".imp", i)):
                table.insert(0, (name, *blanks) if blanks else name, values)
            yield table

    def _reported(self) -> tuple[list[Hashable], Ints, Floats]:
        """The label, latent and sign of each row of the reported correlation matrix."""
        rows: list[tuple[Hashable, int, int]] = []
        for variable in self._variables:
            derivation = variable.derivation
            if derivation is not None and derivation.sign:
                source = self._variable(derivation.source)
                rows.append((variable.name, source.latents[0], derivation.sign))
            rows += [
                (label, j, 1) for label, j in zip(variable.labels, variable.latents, strict=True)
            ]
        for variable in self._variables:
            if variable.indicator is not None:
                rows.append((indicator_label(variable.name), variable.indicator, 1))
        latents = np.array([row[1] for row in rows], dtype=np.intp)
        return [row[0] for row in rows], latents, np.array([row[2] for row in rows], dtype=float)


def require_fit(fit: object) -> None:
    if not isinstance(fit, Imputation):
        raise EhqlError(f"fit must be the result of ehql.impute, not {type(fit).__name__}.")


def _filled(column: pd.Series, holes: Ints, cells: pd.Series) -> pd.Series:
    """Taking from the joined values keeps any dtype, where assigning would cast or refuse."""
    source = np.arange(len(column))
    source[holes] = len(column) + np.arange(len(holes))
    joined = pd.concat([column, cells], ignore_index=True)
    return joined.take(source).set_axis(column.index)
