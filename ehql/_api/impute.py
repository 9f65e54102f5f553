"""The entry point, with its signature and its reference."""

from collections.abc import Hashable, Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from ehql._api.fitting import fit_table
from ehql._api.imputation import Imputation
from ehql._outside.auxiliary import Knowledge
from ehql._run.progress import Reporter
from ehql.interfaces import Backend, MarginalEstimator, Prior


def impute(
    data: Any,
    aux: Mapping[Any, Knowledge] | None = None,
    *,
    model: str = "auto",
    weights: Hashable = None,
    cluster: Hashable = None,
    applies: Mapping[Any, str] | None = None,
    derived: Mapping[Any, str] | None = None,
    censored: Mapping[Any, tuple[Any, Any]] | None = None,
    rules: str | Iterable[str] | None = None,
    analysis: str | None = None,
    predictors: Mapping[Any, str] | None = None,
    mnar: Hashable | Iterable[Hashable] | None = None,
    types: Mapping[Any, str] | None = None,
    exclude: Hashable | Iterable[Hashable] | None = None,
    na: Any = None,
    m: int = 20,
    seed: int | None = None,
    prior: str | Mapping[str, Any] | Prior | None = None,
    marginal: str | MarginalEstimator | Mapping[Any, Any] = "ehql",
    unordered: str = "auto",
    backend: str | Backend = "auto",
    until: str = "imputations",
    chains: int | None = None,
    warmup: int | None = None,
    draws: int | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool | Reporter | None = None,
) -> Imputation:
    """Impute a table ``m`` times, using what is known of its columns' true distributions.

    Parameters
    ----------
    data
        A pandas, Polars or Arrow table, or a 2-D array. It is not modified. A Polars or Arrow
        table comes back as the same kind, with its schema. In it NaN and null are both missing, an
        ``Enum`` is ordinal, and nested columns are left as they are.
    aux
        An `Aux`, or a dict with its keys, for each column that something is known about. A list
        of them describes several groups of rows.
    model
        The Gaussian ``"copula"`` of Feldman, Reiter and Kowal, or ``"chained"`` equations that are
        shifted to meet ``aux``. ``"auto"`` is the copula, unless the call uses one of the next
        eight arguments, or ``mean``, ``shares`` or ``where`` in ``aux``.
    weights
        A column of survey weights. What ``aux`` says is then the population's, and is met by
        weighted shares.
    cluster
        A column that groups the rows, such as school or person.
    applies
        ``{column: condition}``. The column has a value only where the condition holds.
    derived
        ``{column: expression}``. The column is computed from others.
    censored
        ``{column: (low, high)}``. Each missing value lies between these: numbers, names of columns,
        or ``None``. A row with neither limit is an ordinary missing value.
    rules
        Comparisons that every completed row obeys, such as ``["onset <= age"]``.
    analysis
        The one regression that you will fit, such as ``"Surv(time, died) ~ arm * x"``. The
        imputations are compatible with it, and ``pool()`` pools it. A response with two levels
        means logistic regression, and ``Surv`` Cox's.
    predictors
        ``{column: "age + sex"}``. These terms, and no others, predict the column. A dot stands for
        all the rest, so ``". - year"`` drops a column and ``". + arm:z"`` adds a term.
    mnar
        The columns that are missing not at random. By default, each incomplete column whose
        `Aux` says more than its bounds. The others are taken to be missing at random.
    types
        Overrides of the inferred ``continuous``, ``integer``, ``binary``, ``ordinal`` or
        ``categorical``, by column.
    exclude
        Columns to leave out of the model. They come back unchanged.
    na
        Codes that mean missing, for all columns or by column: ``[-9, -8]`` or
        ``{"smoker": [7, 9]}``. They are missing in the result's ``data`` too.
    m
        The number of completed tables.
    seed
        Without one, a seed is drawn and recorded in the result.
    prior
        The prior on the latent correlation: a name, a dict of ``name`` and options, or a
        `Prior`. By default ``"wishart"``. This, ``marginal``, ``unordered`` and ``until`` are the
        copula's alone.
    marginal
        The marginal estimator: a name, a dict of ``name`` and options, or a
        `MarginalEstimator`; or a dict by column of any of those.
    unordered
        How unordered factors become latents: ``"nested"`` probits, ``"contrasts"``, or the
        paper's diagonal ``"orthant"``. ``"auto"`` is nested, but for a factor with seven or more
        levels, or a rare one.
    backend
        ``"auto"`` (Numba), ``"numpy"``, ``"numba"``, ``"cupy"``, a plugin's name or a `Backend`.
    until
        What must converge before the run stops: all that the ``"imputations"`` depend on, or
        every one of the identified ``"correlations"`` too.
    chains, warmup, draws
        By default two chains run until they have converged or reach a cap. Given numbers are
        kept exactly. ``warmup`` and ``draws`` count the sweeps of each chain.
    threads
        The cores to use, by default all. The result does not depend on it.
    executor
        Runs the chains. The result does not depend on it.
    progress
        Whether to show a bar, by default in a terminal or notebook. A function is called
        instead, with an object that has ``stage``, ``done`` and ``expected``. Unless it is
        false, a run that must first compile says so on standard error.

    Returns
    -------
    Imputation
        Also after Ctrl-C, or at the cap, but then with a warning and ``converged`` false.
    """
    return Imputation(fit_table(**locals()))
