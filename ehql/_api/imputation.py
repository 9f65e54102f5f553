"""The result of `impute`."""

import os
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from ehql import _models
from ehql._analysis.checks.judging import checks_of
from ehql._analysis.describing.table import describe
from ehql._analysis.pooling.rubin import pool
from ehql._analysis.pooling.survey import Subset, Survey, survey_of
from ehql._api.applying import apply
from ehql._api.calls import default_analysis, without_its_codes
from ehql._api.comparing import check_request, compare
from ehql._api.compatibility import compatibility_warning
from ehql._archive.files import read_fit, save
from ehql._base.arrays import Floats, Ints
from ehql._base.errors import raise_warnings
from ehql._base.spelling import current_syntax
from ehql._copula.posterior import summaries
from ehql._copula.posterior.replicate import replicate
from ehql._copula.posterior.warnings import correlation_warning
from ehql._export.arviz import to_arviz
from ehql._export.files import SAVED_SUFFIX, write
from ehql._export.tables import as_observed, completed, completions, imputed_cells, long_parts
from ehql._fit import Fit, analysis_of
from ehql._report.html import write_report
from ehql._report.summary import Summary, summarise
from ehql._run.progress import Reporter
from ehql._table.foreign import give_back, on_plain_pandas
from ehql._table.frame import take_table


class Imputation:
    """Completed tables, and the posterior that they were drawn from.

    ``len(fit)`` is their number, and iterating yields them. Only the imputed cells are stored.
    If the data were a Polars or Arrow table, so are these, `data`, `long` and `replicate`.
    """

    def __init__(self, record: Fit) -> None:
        self._record = record

    def __len__(self) -> int:
        return len(self._record)

    def __iter__(self) -> Iterator[Any]:
        return map(self.complete, range(len(self)))

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"<ehql.Imputation: {len(self)} tables of shape {self._record.data.shape}, {state}>"

    @property
    def converged(self) -> bool:
        """Whether all that the run waited for has a low enough R-hat and a high enough ESS."""
        return self._record.converged

    @property
    def model(self) -> str:
        """``"copula"`` or ``"chained"``."""
        return _models.model_name(self._record)

    @property
    def seed(self) -> int:
        """The seed that repeats this fit."""
        return self._record.run.seed

    @property
    def data(self) -> Any:
        """A copy of the table as it was given, with its missing values."""
        return give_back(self._record.origin, [self._record.data.copy()])

    @property
    def types(self) -> dict[Hashable, str]:
        """The type of each modelled column."""
        return {variable.name: variable.kind for variable in self._record.variables}

    @property
    def prior(self) -> dict[str, Any]:
        """The prior's ``name`` and options. An option that is not a number or text is ``None``."""
        prior = _models.of_copula(self._record, "a prior").posterior.prior
        return {"name": prior.name, **prior.options}

    @property
    def seconds(self) -> float:
        """How long the fit took."""
        return self._record.run.seconds

    @property
    def sources(self) -> Ints:
        """A row for each imputation: its chain, and the last kept draw up to it, both from 0."""
        return _models.sources(self._record)

    def missing_rows(self, column: Hashable) -> Ints:
        """The positions, from 0, of the rows in which a column is imputed.

        Under ``applies``, that includes the rows where it applies in only some of the tables.
        """
        return self._record.variable(column).holes.copy()

    def latent_data(self) -> pd.DataFrame:
        """The data as the copula sees them: numbers that order each latent, or else NaN."""
        return summaries.latent_data(_models.of_copula(self._record, "latent data"))

    def complete(self, i: int = 0) -> Any:
        """Completed table ``i``, from 0, with the index, columns and dtypes of the data."""
        return give_back(self._record.origin, [completed(self._record, i)])

    def imputed(self, column: Hashable) -> pd.DataFrame:
        """A column's imputed cells: a row for each, and a column for each imputation."""
        return imputed_cells(self._record, column)

    def long(self) -> Any:
        """mice's long form. ``.imp`` is 0 for the original, and ``.id`` is the row's label."""
        return give_back(self._record.origin, long_parts(self._record))

    def to_pandas(self) -> "Imputation":
        """The same fit, with pandas tables even if the data were a Polars or Arrow table."""
        return Imputation(replace(self._record, origin=None))

    def correlation(self) -> pd.DataFrame:
        """The posterior mean of the latent correlation: study columns, then indicators.

        A run does not wait for it by default, so this warns if it has not converged.
        """
        record = _models.of_copula(self._record, "a latent correlation")
        raise_warnings([correlation_warning(record)])
        return summaries.correlation(record)

    def correlation_draws(self) -> Floats:
        """``(chain, draw, d, d)``, in the order of `correlation`."""
        return summaries.correlation_draws(_models.of_copula(self._record, "a latent correlation"))

    def cdf(self, column: Hashable, values: Any) -> Floats:
        """Posterior draws of the column's true ``P(y <= value)``: ``(draws, len(values))``."""
        return _models.cdf(self._record, column, values)

    def diagnostics(self, awaited: bool = False) -> pd.DataFrame:
        """Mean, sd, rank-normalised split R-hat and bulk ESS of each monitored quantity.

        With ``awaited``, only of those that `converged` rests on.
        """
        diagnostics = self._record.diagnostics
        return (diagnostics.awaited if awaited else diagnostics.table).copy()

    def chain_statistics(self, column: Hashable) -> tuple[Floats, Floats]:
        """The mean and the variance of a column's imputed values, each ``(chain, draw)``.

        A cell counts as its bin's typical value, and a level as its position from 1. They are
        NaN for a column that the sampler does not fill itself.
        """
        return _models.model_of(self._record).chain_statistics(self._record, column)

    def terms(self, column: Hashable) -> pd.DataFrame:
        """What predicted an incomplete column under the chained model: a row for each ``term``.

        Its ``kind`` is linear, curve, product, spread or random, and it reads those ``columns``.
        ``reason`` says why it is there. ``shrinkage`` is the share of its effect that the penalty
        took, from 0 to 1. For a covariate of the ``analysis``, the last rows are the terms that it
        has in the outcome's regression.
        """
        return _models.model_of(self._record).terms(self._record, self._record.variable(column))

    def mechanism(self, column: Hashable, level: float = 0.95) -> pd.DataFrame:
        """How the chance that a nonignorable column is missing depends on its value.

        The copula gives the probit model ``Φ((α + β'z) / σ*)``: a row for the ``intercept`` and
        for each study latent ``z``, with the posterior mean ``estimate``, its ``std_error``,
        ``ci_low`` and ``ci_high``. They are on the probit scale, already divided by ``σ*``. A
        negative one means that low values go missing. It warns if they have not converged.

        The chained model gives odds ratios of being missing, with the other columns held fixed: for
        a standard deviation across the median, or for a level against those not listed. Under 1
        means that low values go missing. ``std_error`` is that of the logarithm.

        A nested factor's latent, such as ``race[asian]``, contrasts that level with the rarer ones.
        Only their rows inform it, so a rare level has a wide interval.
        """
        table, warning = _models.mechanism(self._record, self._record.variable(column), level)
        raise_warnings([warning])
        return table

    def replicate(self, seed: int | None = None) -> Any:
        """A posterior predictive replicate of the modelled columns, as they would be observed.

        Its rows are new. A nonignorable column is missing where its replicated indicator says.
        Other missing values stay where they were, since the model does not explain them.
        """
        columns = replicate(_models.of_copula(self._record, "replicate tables"), seed)
        return give_back(self._record.origin, [as_observed(self._record, columns)])

    def checks(self) -> pd.DataFrame:
        """Posterior predictive checks, a row for each. They are the same at every call.

        A ``statistic`` of a ``column``, perhaps ``against`` another and at a ``level``, has its
        ``observed`` value, its ``replicated`` mean with a 95% interval, and a two-sided
        ``p_value``. ``gap`` is their difference, in units of the least that matters. A check
        is ``flagged`` if that is 1 or more in size, and beyond chance among so many checks.

        The copula replicates whole tables. The chained model redraws a column's observed cells
        given the others. Either uses only a few thousand rows of a large table. The copula checks
        up to 20 nonignorable columns, or without any the five most incomplete. The chained model
        checks up to five.
        """
        return checks_of(self._record).copy()

    def summary(self) -> Summary:
        """A readable account: each column's treatment, flagged checks, warnings and a verdict."""
        return summarise(self._record)

    def pool(
        self,
        analysis: str | Callable[[pd.DataFrame], Any] | None = None,
        *,
        family: Any = None,
        quantile: float | None = None,
        level: float = 0.95,
        df_complete: float | None = None,
        strata: Hashable = None,
        psu: Hashable = None,
        subset: str | Callable[[pd.DataFrame], Any] | None = None,
        exponentiate: bool = False,
    ) -> pd.DataFrame:
        """Fit an analysis to each completed table, and combine them by Rubin's rules.

        ``analysis`` is a formula such as ``"np.log(lead) ~ age + sex"``, or a function of a
        table that returns a statsmodels result or ``(estimates, variances)``. A formula is
        fitted by least squares, as a GLM with ``family``, or as a regression for ``quantile``.
        ``"Surv(time, died) ~ age"`` is Cox's regression, and ``offset(x)`` an offset.
        Awkward names go in backticks. A function always receives a pandas table.
        ``df_complete`` is the degrees of freedom that a complete table would have.

        Without one, it is the ``analysis`` that was given to `impute`. That is logistic if its
        response has two levels, and is never run as Python. Any other formula gives a warning if
        the imputation model left out, shrank or cannot hold one of its terms.

        A formula uses the fit's weights. With those, ``strata`` or ``psu``, its variances and
        degrees of freedom follow the design. ``psu`` is by default the fit's cluster.
        ``exponentiate`` gives odds, rate or hazard ratios.

        ``subset`` picks a subgroup in each completed table: a condition such as ``"age >= 20"``,
        or a function that gives a boolean for each row. Variances keep the whole design.

        The result has a row for each ``term``, with ``estimate``, ``std_error``, ``df``,
        ``p_value``, ``ci_low`` and ``ci_high`` at ``level``, and ``fmi``. Its ``attrs`` and its
        printed footer give the number of ``rows`` used, and a logistic model's ``event``.

        ``family`` is ``"binomial"``, ``"poisson"``, ``"gamma"``, ``"gaussian"``,
        ``"inverse_gaussian"`` or a statsmodels family. A quantile regression has the standard
        errors that R's quantreg calls ``"nid"``. A row is left out where a missing value leaves the
        condition in ``subset`` undecided.
        """
        chosen = default_analysis(self._record) if analysis is None else analysis
        how: dict[str, Any] = {
            "analysis": on_plain_pandas(self._record.origin, chosen),
            "family": family,
            "quantile": quantile,
            "level": level,
            "df_complete": df_complete,
            "survey": self._survey(strata, psu, subset),
            "exponentiate": exponentiate,
        }
        pooled = pool(completions(self._record), observed=self._record.data, **how)
        raise_warnings([compatibility_warning(self._record, how)])
        return pooled

    def test(
        self,
        full: str,
        reduced: str,
        *,
        family: Any = None,
        quantile: float | None = None,
        df_complete: float | None = None,
        strata: Hashable = None,
        psu: Hashable = None,
        subset: str | Callable[[pd.DataFrame], Any] | None = None,
    ) -> pd.Series:
        """The pooled Wald test of the terms that ``full`` has beyond ``reduced``: mice's ``D1``.

        Both are formulas, and the options are those of `pool`. The result has the F
        ``statistic``, its degrees of freedom ``df1`` and ``df2``, and ``p_value``.
        """
        from ehql._analysis.pooling.wald import wald_test

        how: dict[str, Any] = {
            "family": family,
            "quantile": quantile,
            "df_complete": df_complete,
            "survey": self._survey(strata, psu, subset),
        }
        tables = completions(self._record)
        tested = wald_test(tables, full, reduced, observed=self._record.data, **how)
        raise_warnings([compatibility_warning(self._record, how | {"analysis": full})])
        return tested

    def describe(
        self,
        by: Hashable = None,
        *,
        columns: Hashable | Iterable[Hashable] | None = None,
        quantiles: float | Iterable[float] | None = (0.25, 0.5, 0.75),
        level: float = 0.95,
        strata: Hashable = None,
        psu: Hashable = None,
        subset: str | Callable[[pd.DataFrame], Any] | None = None,
    ) -> pd.DataFrame:
        """A study's first table: pooled means, standard deviations, quantiles and shares.

        It describes ``columns``, by default the modelled ones, in all rows and then at each level
        of ``by``, which may itself be imputed. Weights and the other options are as in `pool`.

        The result has a row for each ``column`` and ``statistic``, with a share's ``level``, and
        with ``by`` a ``group``. Beside ``estimate``, ``std_error``, ``df``, ``ci_low``, ``ci_high``
        and ``fmi`` stands the ``observed`` value, with nothing imputed. It counts the ``rows`` with
        a value, the ``missing`` values, and the rows left out as ``not_applicable``. Dates and
        durations are numbers in the stated ``unit``.

        A quantile is of R's type 2, as in Stata and SAS, and a side of its interval is left blank
        where the rows are too few to bound it. A standard deviation's interval runs a little short
        for a skewed column. A time of day is averaged from midnight, which does not suit times on
        both sides of it.
        """
        survey = self._survey(strata, psu, subset)
        return describe(
            self._record, completions(self._record), survey, by, columns, quantiles, level
        )

    def _survey(self, strata: Hashable, psu: Hashable, subset: Subset) -> Survey:
        subset = on_plain_pandas(self._record.origin, subset)
        return survey_of(self._record.structure, strata, psu, subset)

    def apply(self, rows: Any, seed: int | None = None) -> list[Any]:
        """Impute new rows under the fitted model and selection, with no refit.

        The result has a completed copy of ``rows`` for each imputation, each under its own
        draw of the parameters. ``rows`` needs the columns that the fit modelled. The fit's
        ``na`` codes are missing here too. Polars or Arrow rows come back as the same kind.

        A missing value in a nonignorable column is taken to be hidden as the fit's were. A row in
        one of the fit's clusters takes that cluster's effect, and a new cluster's is drawn from its
        own observed values.
        """
        frame, origin = take_table(rows)
        frame = without_its_codes(self._record, frame)
        return [give_back(origin, [table]) for table in apply(self._record, frame, seed)]

    def write(self, path: str | os.PathLike[str]) -> str | None:
        """Write the completed tables to one file, in the format that its suffix names.

        For Stata, SPSS and SAS, the result is the command that imports it there.
        """
        # A plugin's writer is promised pandas, but a saved fit keeps the kind of its table.
        saved = str(path).lower().endswith(SAVED_SUFFIX)
        return write(self if saved else self.to_pandas(), path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its data, to a file that `ehql.load` reads back."""
        save(self._record, path)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        sensitivity: pd.DataFrame | None = None,
        source: str | None = None,
        analysis: str | Callable[[pd.DataFrame], Any] | None = None,
        mar: bool = True,
        family: Any = None,
        quantile: float | None = None,
        level: float = 0.95,
        df_complete: float | None = None,
        strata: Hashable = None,
        psu: Hashable = None,
        subset: str | Callable[[pd.DataFrame], Any] | None = None,
        exponentiate: bool = False,
        threads: int | None = None,
        progress: bool | Reporter | None = None,
    ) -> None:
        """Write one self-contained HTML page, from which a reviewer can judge the fit.

        ``source`` says where the data came from, and ``sensitivity`` adds a result of
        `ehql.sensitivity`.

        Each nonignorable column's mean or shares stand beside those under MAR and from complete
        cases. So do the coefficients of ``analysis``, by default the fit's own, whose options are
        those of `pool`. ``level``, ``strata``, ``psu`` and ``subset`` hold for both.

        The results under MAR take one more fit, with this one's options and seed, and with
        ``threads`` and ``progress`` as in `impute`. ``mar=False`` does without it. The
        coefficients under MAR come from ``sensitivity`` if that is of the same analysis.

        Complete cases are the rows that have all that an estimate needs. If the refit fails or
        Ctrl-C stops it, the page says so and is written without it.
        """
        own = analysis is None and len(self) > 1
        how = {
            "analysis": analysis_of(self._record) if own else analysis,
            "family": family,
            "quantile": quantile,
            "level": level,
            "df_complete": df_complete,
            "survey": self._survey(strata, psu, subset),
            "exponentiate": exponentiate,
        }
        check_request(how, source, mar, threads, progress)
        running = {"threads": threads, "progress": progress} if mar else None
        comparison = partial(compare, self._record, how, sensitivity, running)
        write_report(self._record, path, source, sensitivity, comparison)

    def to_arviz(self) -> Any:
        """The draws of ``imputed_mean``, ``mechanism``, ``cdf`` and any ``correlation``.

        The result is an ``InferenceData`` under ArviZ 0.x, and a ``DataTree`` under 1.x.
        """
        return to_arviz(self._record)


def load(path: str | os.PathLike[str]) -> Imputation:
    """Read a fit that `Imputation.save` wrote. Nothing in the file is run as code."""
    fit = Imputation(record := read_fit(path))
    # The shell and R never see a Polars or Arrow table.
    if record.origin is None or current_syntax() != "python":
        return fit.to_pandas()
    if library := record.origin.absent():
        warning = (
            f"The fit's data were a {record.origin.kind}, but {library} is not installed, so its "
            f"tables come back as pandas. Install {library} to get them as they were."
        )
        raise_warnings([warning])
        return fit.to_pandas()
    return fit
