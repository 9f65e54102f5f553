"""Studies whose truth is known, after Feldman, Reiter and Kowal's sections 4 and 5."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ehql._base.arguments import whole_number
from ehql._base.errors import EhqlError, suggestion
from ehql._outside.auxiliary import Aux

__all__ = ["Study", "copula_study", "hide", "lead_study"]


@dataclass(frozen=True, eq=False)
class Study:
    """A table with missing values, and the truth behind it.

    Attributes
    ----------
    data
        The table with missing values.
    full
        The same rows before anything was hidden, with the same dtypes.
    aux
        What is known about the hidden columns, ready for ``ehql.impute``.
    correlation
        The true latent correlation, or ``None`` for a real table: study columns in table
        order, then indicators such as ``missing(lead)``, which are high where it is missing.
    distributions
        The true margins that are known, by column, as frozen SciPy distributions.
    """

    data: pd.DataFrame
    full: pd.DataFrame
    aux: dict[Hashable, Aux]
    correlation: pd.DataFrame | None
    distributions: dict[Hashable, Any]


def copula_study(
    n: int = 5000,
    p: int = 5,
    *,
    missing: float = 0.5,
    known: Iterable[float] = (0.5,),
    seed: int | None = None,
) -> Study:
    """The paper's section 4.1: ``p`` continuous columns, each missing not at random.

    The margins of ``y1, y2, ...`` cycle through Gamma(1, 1), a t with 5 degrees of freedom
    and noncentrality 2, and Beta(1, 2). The correlation of the columns and their indicators
    is an inverse-Wishart draw, with identity scale and ``2p + 5`` degrees of freedom, rescaled
    to a unit diagonal. A cell is hidden with marginal probability ``missing``. ``aux`` holds
    each column's true bounds, and its true quantiles at the probabilities ``known``.
    """
    from scipy import stats

    n = whole_number("n", n, 1)
    p = whole_number("p", p, 1)
    _check_share("missing", missing)
    probabilities = _probabilities(known)
    rng = np.random.default_rng(seed)

    root = rng.standard_normal((2 * p + 5, 2 * p))
    correlation = _unit_diagonal(np.linalg.inv(root.T @ root))
    latent = _latents(correlation, n, rng)

    cycle = [stats.gamma(1), stats.nct(5, 2), stats.beta(1, 2)]
    margins: dict[Hashable, Any] = {f"y{j + 1}": cycle[j % 3] for j in range(p)}
    full = pd.DataFrame({name: _values(margins[name], latent[j]) for j, name in enumerate(margins)})
    aux = {
        name: Aux(
            quantiles={q: float(margin.ppf(q)) for q in probabilities} or None,
            bounds=margin.support(),
        )
        for name, margin in margins.items()
    }
    labels = [*margins, *(f"missing({name})" for name in margins)]
    data = full.mask(np.transpose(latent[p:] > -ndtri(missing)))
    return Study(data, full, aux, pd.DataFrame(correlation, labels, labels), margins)


# Each latent's loadings on independent factors: being untested (the indicator's own latent),
# family disadvantage, achievement, neighbourhood and growth before birth. The first is solved
# to give the gap between tested and untested children in the paper's Table 1. The others are
# plausible choices.
_LEAD_LOADINGS = {
    "lead": (-0.900, 0.05, -0.02, 0.03, 0.00),
    "math_score": (0.233, -0.40, 0.72, 0.00, 0.05),
    "reading_score": (0.225, -0.40, 0.70, 0.00, 0.03),
    "education": (0.359, -0.66, 0.05, 0.00, 0.00),
    "race[white]": (0.314, -0.35, 0.05, -0.48, 0.08),
    "race[black]": (0.121, -0.15, -0.05, 0.20, -0.12),
    "birthweight_percentile": (0.105, -0.12, 0.00, -0.05, 0.55),
    "mother_age": (0.290, -0.50, -0.03, 0.00, 0.03),
    "gestation": (0.040, -0.02, 0.00, -0.03, 0.25),
    "male": (0.000, 0.00, -0.04, 0.00, 0.00),
    "smoker": (-0.183, 0.36, 0.00, -0.30, -0.30),
    "not_married": (-0.391, 0.56, 0.00, 0.20, -0.03),
    "economic_disadvantage": (-0.433, 0.64, -0.04, 0.15, 0.00),
    "residential_isolation": (-0.190, 0.18, 0.00, 0.72, 0.00),
    "neighborhood_deprivation": (-0.360, 0.36, 0.00, 0.48, 0.00),
    "missing(lead)": (1.000, 0.00, 0.00, 0.00, 0.00),
}
_RACE_CUTS = (-0.349, -0.617)


def lead_study(n: int = 170_000, *, seed: int | None = None) -> Study:
    """A synthetic stand-in for the paper's study of North Carolina children.

    The 14 columns follow a Gaussian copula exactly, and their means among tested and untested
    children are close to the paper's Table 1. ``lead`` is a whole number from 1 to 10, with
    F(1) = 0.45 and F(2) = 0.75, of which ``aux`` gives only the second. It is 35% missing, and
    its latent has correlation -0.9 with that of its indicator. The other cells are missing
    completely at random, one in 10,000.

    There are 16 latents: the indicator and one a column, but two for ``race``. A mother is
    white where ``race[white]`` is above its cut, otherwise black where ``race[black]`` is
    above its cut, and otherwise hispanic.
    """
    from scipy import stats

    n = whole_number("n", n, 1)
    rng = np.random.default_rng(seed)
    labels = list(_LEAD_LOADINGS)
    loadings = np.array(list(_LEAD_LOADINGS.values()))
    correlation = loadings @ loadings.T
    np.fill_diagonal(correlation, 1.0)
    latent = dict(zip(labels, _latents(correlation, n, rng), strict=True))

    # This rate of decay above 2 gives the tested children's mean of 2.79.
    tail = 0.647 ** np.arange(8)
    lead = stats.rv_discrete(values=(np.arange(1, 11), [0.45, 0.30, *(0.25 * tail / tail.sum())]))
    margins: dict[Hashable, Any] = {
        "lead": lead(),
        "math_score": stats.norm(450.16, 9.5),
        "reading_score": stats.norm(446.36, 9.0),
        "birthweight_percentile": stats.beta(1, 1.058, scale=100),
        "mother_age": stats.betabinom(29, 2.458, 3.542, loc=15),
        "gestation": stats.binom(12, 0.7196, loc=30),
        "male": stats.bernoulli(0.5),
        "smoker": stats.bernoulli(0.129),
        "not_married": stats.bernoulli(0.376),
        "economic_disadvantage": stats.bernoulli(0.5085),
        "residential_isolation": stats.beta(1, 3.706),
        "neighborhood_deprivation": stats.gamma(9, loc=-6.3, scale=2 / 3),
    }
    columns = {name: _values(margin, latent[str(name)]) for name, margin in margins.items()}
    columns["education"] = pd.Categorical.from_codes(
        np.searchsorted(ndtri([0.194, 0.719]), latent["education"]),
        ["no_degree", "high_school", "college"],
        ordered=True,
    )
    reached = [latent["race[white]"] > _RACE_CUTS[0], latent["race[black]"] > _RACE_CUTS[1]]
    columns["race"] = pd.Categorical.from_codes(
        np.select(reached, [0, 1], 2), ["white", "black", "hispanic"]
    )
    order = dict.fromkeys(label.partition("[")[0] for label in labels[:-1])
    full = pd.DataFrame({name: columns[name] for name in order})

    data = _with_holes(full, "lead", latent["missing(lead)"] > ndtri(0.65), 1e-4, rng)
    aux: dict[Hashable, Aux] = {"lead": Aux(cdf={2: 0.75}, bounds=(1, 10))}
    return Study(data, full, aux, pd.DataFrame(correlation, labels, labels), margins)


def hide(
    table: pd.DataFrame,
    column: Hashable,
    *,
    intercept: float = -0.5,
    slope: float = -1.3,
    others: float = 0.05,
    known: Iterable[float] = (0.5,),
    n: int | None = None,
    seed: int | None = None,
) -> Study:
    """The paper's section 4.2: hide part of a real table, taken as a population.

    A value ``y`` of ``column`` is hidden with probability
    ``Phi(intercept + slope * (y - mean) / sd)``, with the population's mean and SD, so a
    negative slope hides the low values. Every other cell is removed with probability
    ``others``. With ``n``, that many rows are first sampled without replacement, and keep their
    labels. ``aux`` holds the population's quantiles at ``known``, and its range as bounds.
    NumPy integer and boolean columns become their nullable counterparts.
    """
    population = _population(table, column)
    probabilities = _probabilities(known)
    _check_share("others", others)
    for name, value in (("intercept", intercept), ("slope", slope)):
        if not isinstance(value, Real) or not np.isfinite(value):
            raise EhqlError(f"{name} must be a finite number, not {value!r}.")
    rng = np.random.default_rng(seed)

    rows = np.arange(len(table))
    if n is not None:
        n = whole_number("n", n, 1)
        if n > len(table):
            raise EhqlError(f"n is {n}, but the table has only {len(table)} rows to sample.")
        rows = np.sort(rng.choice(rows, n, replace=False))
    full = table.iloc[rows].copy()
    for name, dtype in full.dtypes.items():
        if isinstance(dtype, np.dtype) and dtype.kind in "iub":
            full[name] = pd.array(full[name].to_numpy())

    score = (population[rows] - population.mean()) / population.std()
    hidden = rng.random(len(rows)) < ndtr(intercept + slope * score)
    # Interpolating could give a value that no row has, and that F does not reach at q.
    quantiles = {q: float(np.quantile(population, q, method="inverted_cdf")) for q in probabilities}
    aux = Aux(quantiles=quantiles or None, bounds=(population.min(), population.max()))
    return Study(_with_holes(full, column, hidden, others, rng), full, {column: aux}, None, {})


def _unit_diagonal(covariance: np.ndarray) -> np.ndarray:
    scale = np.sqrt(np.diag(covariance))
    correlation = (covariance + covariance.T) / (2 * np.outer(scale, scale))
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _latents(correlation: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """Correlated standard normals, of shape (latent, row)."""
    return np.linalg.cholesky(correlation) @ rng.standard_normal((len(correlation), n))


def _values(margin: Any, latent: np.ndarray) -> Any:
    """F^-1(Phi(z)), without a call to SciPy's root finders for every row."""
    from scipy.interpolate import CubicSpline

    if hasattr(margin.dist, "pmf"):
        low, high = margin.support()
        cuts = ndtri(margin.cdf(np.arange(low, high)))
        return pd.array(int(low) + np.searchsorted(cuts, latent), dtype="Int64")
    # The upper half goes through the survival function, since Phi(z) rounds there.
    lower = np.linspace(-7, 0, 701)
    knots = np.concatenate([lower, -lower[-2::-1]])
    exact = np.concatenate([margin.ppf(ndtr(lower)), margin.isf(ndtr(lower[-2::-1]))])
    return CubicSpline(knots, exact)(np.clip(latent, -7, 7))


def _with_holes(
    full: pd.DataFrame,
    column: Hashable,
    hidden: np.ndarray,
    others: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    data = full.copy()
    for name in full.columns:
        data[name] = full[name].mask(hidden if name == column else rng.random(len(full)) < others)
    return data


def _population(table: pd.DataFrame, column: Hashable) -> np.ndarray:
    if not isinstance(table, pd.DataFrame) or not table.columns.is_unique:
        raise EhqlError("table must be a pandas DataFrame whose columns have distinct names.")
    if column not in table.columns:
        raise EhqlError(f"The table has no column {column!r}. {suggestion(column, table.columns)}")
    if table[column].dtype.kind not in "iuf":
        raise EhqlError(f"{column!r} is {table[column].dtype}: choose a numeric column to hide.")
    values = table[column].to_numpy(dtype=float, na_value=np.nan)
    if unknown := np.count_nonzero(~np.isfinite(values)):
        raise EhqlError(
            f"{column!r} has {unknown} missing or infinite values, so its true distribution "
            "is unknown. Drop those rows first."
        )
    if len(values) == 0 or values.min() == values.max():
        raise EhqlError(f"{column!r} does not vary: choose a column with two or more values.")
    return values


def _probabilities(known: Iterable[float] | float) -> list[float]:
    given = list(known) if isinstance(known, Iterable) else [known]
    if not all(isinstance(q, Real) and 0 < q < 1 for q in given):
        raise EhqlError(
            f"known must hold probabilities strictly between 0 and 1, such as (0.5,), not {given}."
        )
    return [float(q) for q in given]


def _check_share(name: str, value: float) -> None:
    if not isinstance(value, Real) or not 0 <= value < 1:
        raise EhqlError(f"{name} must be a share from 0 to below 1, such as 0.05, not {value!r}.")
