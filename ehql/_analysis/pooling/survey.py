"""A survey's design, and the variance that it gives an estimate.

Primary sampling units (PSUs) are taken as drawn with replacement within strata. With z_hj the
sum of the rows' influences on the estimate in PSU j of stratum h, which has n_h PSUs,

    V = Σ_h n_h / (n_h - 1) Σ_j (z_hj - mean_j z_hj) (z_hj - mean_j z_hj)'

A row outside the analysis has no influence, but its PSU still counts in n_h. A stratum with one
PSU has the factor 1, and is centred at the mean of all PSUs.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ehql._base.errors import EhqlError, listing, suggestion
from ehql._base.spelling import named, spell, true_or_false
from ehql._table.expressions import evaluate_on
from ehql._table.structure import Structure

Subset = str | Callable[[pd.DataFrame], Any] | None


@dataclass(frozen=True)
class Survey:
    """The columns that describe how the rows were sampled, and the subgroup to analyse.

    Without ``psu`` each row is its own PSU. The same PSU label in two strata names two PSUs.
    ``subset`` is a condition, or maps a completed table to a boolean for each row.
    ``applies`` has the condition of each column that only some rows have.
    """

    weights: Hashable | None = None
    strata: Hashable | None = None
    psu: Hashable | None = None
    subset: Subset = None
    applies: Mapping[Hashable, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for role in ("weights", "strata", "psu"):
            if not isinstance(name := getattr(self, role), Hashable):
                raise EhqlError(f"{role} must be a column's name, not a {type(name).__name__}.")
        if not (isinstance(self.subset, str | None) or callable(self.subset)):
            raise EhqlError(
                f"subset must be a condition in quotes, as in {_example()}, or a function of a "
                f"table, not a {type(self.subset).__name__}."
            )

    @property
    def design_based(self) -> bool:
        return any(name is not None for name in (self.weights, self.strata, self.psu))

    def selected(self, table: pd.DataFrame) -> Any:
        """What ``subset`` gives, unchecked. A condition fails where it reads a missing value."""
        if isinstance(self.subset, str):
            return evaluate_on(self.subset, table, "subset")
        return np.ones(len(table), dtype=bool) if self.subset is None else self.subset(table)

    def facts(self) -> dict[Hashable, str | None]:
        """The design and the subgroup as text, for a result's ``attrs``."""
        subset = "chosen by a function" if callable(self.subset) else self.subset
        given = {"weights": self.weights, "strata": self.strata, "psu": self.psu, "subset": subset}
        return {role: None if value is None else str(value) for role, value in given.items()}


def survey_of(
    structure: Structure, strata: Hashable = None, psu: Hashable = None, subset: Subset = None
) -> Survey:
    """An analysis has the imputation's weights, and its clusters unless it names others."""
    psu = structure.cluster if psu is None else psu
    return Survey(structure.weights, strata, psu, subset, structure.applies)


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows of an analysis, and the whole design that they lie in.

    ``rows`` (positions in the table), ``weights`` and ``psu`` have shape (row,). ``stratum`` has
    shape (PSU,) and covers the whole table. It indexes the strata's ``labels``.
    """

    rows: np.ndarray
    weights: np.ndarray
    psu: np.ndarray
    stratum: np.ndarray
    labels: list[Hashable]

    def part(self, kept: np.ndarray) -> "Sample":
        """The same design, with only the rows that a boolean array marks."""
        return replace(self, rows=self.rows[kept], weights=self.weights[kept], psu=self.psu[kept])

    def same_as(self, other: "Sample") -> bool:
        mine, theirs = ((x.rows, x.weights, x.psu, x.stratum) for x in (self, other))
        return all(map(np.array_equal, mine, theirs))

    def keep(self, kept: np.ndarray) -> "Sample":
        """A `part` that has a variance."""
        psu = self.psu[kept]
        # The influences sum to zero, so one PSU alone would show no variance at all.
        if psu.min() == psu.max():
            raise EhqlError(
                "The rows analysed all lie in a single PSU, and a design-based variance needs at "
                f"least two. Analyse a wider subgroup, or name a finer unit in {named('psu')}."
            )
        return self.part(kept)

    @property
    def df(self) -> int:
        """PSUs less strata, of those with rows in the analysis, and at least 1.

        The model's terms are not taken off. That would suit predictors that are constant within
        PSUs, but leaves an ordinary model of a survey with few PSUs no degrees of freedom.
        """
        strata = self.stratum[self._used()]
        return max(len(strata) - int(np.count_nonzero(np.bincount(strata))), 1)

    def covariance(self, influence: np.ndarray) -> np.ndarray:
        """V (term, term), from each row's weighted influence (row, term)."""
        used = self._used()
        totals = _sums(influence, np.cumsum(used)[self.psu] - 1, int(used.sum()))
        strata, sizes = self.stratum[used], np.bincount(self.stratum)
        centres = _sums(totals, strata, len(sizes)) / sizes[:, None]
        centres[sizes == 1] = totals.sum(axis=0) / len(used)
        factors = sizes / np.maximum(sizes - 1, 1)
        deviations = totals - centres[strata]
        # A PSU with no row in the analysis has a total of zero. A small subgroup leaves many.
        empty = sizes - np.bincount(strata, minlength=len(sizes))
        of_empty = (centres.T * (factors * empty)) @ centres
        return (deviations.T * factors[strata]) @ deviations + of_empty

    def _used(self) -> np.ndarray:
        """Whether each PSU has a row in the analysis."""
        return np.bincount(self.psu, minlength=len(self.stratum)) > 0

    def warnings(self, terms: int) -> tuple[str, ...]:
        """What makes the variances of a model with this many terms doubtful."""
        warnings = []
        lonely = np.bincount(self.stratum) == 1
        if lonely[self.stratum[self.psu]].any():
            names = listing(self.labels[h] for h in np.flatnonzero(lonely))
            warnings.append(
                f"These strata have only one PSU: {names}. Each is centred at the grand mean, "
                "which tends to overstate the variance. Merge each with a similar stratum."
            )
        if terms > self.df:
            warnings.append(
                f"The formula has {terms} terms, more than the design has degrees of freedom (PSUs "
                "less strata). Standard errors may be far too small, above all for predictors that "
                "are constant within PSUs. Drop some terms, or analyse more PSUs."
            )
        return tuple(warnings)


def subgroup(table: pd.DataFrame, survey: Survey) -> pd.DataFrame:
    """The rows of the survey's subset, without the design."""
    return table if survey.subset is None else table.iloc[members(table, survey)]


def read_sample(table: pd.DataFrame, survey: Survey) -> Sample:
    """The subgroup's rows that have weight. The weights average 1 over the subgroup."""
    if not len(table):
        raise EhqlError("No rows are left to analyse: the table is empty.")
    weights = _weights(table, survey.weights)
    strata = np.zeros(len(table), dtype=int)
    labels: list[Hashable] = [None]
    if survey.strata is not None:
        strata, found = pd.factorize(_column(table, survey.strata, "strata"))
        labels = found.tolist()
    units = np.arange(len(table))
    if survey.psu is not None:
        units = pd.factorize(_column(table, survey.psu, "psu"))[0]
    pairs, psu = np.unique(strata * len(table) + units, return_inverse=True)
    if len(pairs) == 1 and survey.psu is not None:
        raise EhqlError(
            f"The psu column {survey.psu!r} has a single PSU, and a design-based variance needs at "
            f"least two. Name a finer unit in {named('psu')}."
        )

    inside = members(table, survey)
    rows = np.flatnonzero(inside & (weights > 0))
    if not rows.size:
        raise EhqlError(
            f"Every row to analyse has a weight of zero in {survey.weights!r}. "
            "Use other weights, or a wider subgroup."
        )
    scaled = weights[rows] / weights[inside].mean()
    return Sample(rows, scaled, psu[rows], pairs // len(table), labels)


def members(table: pd.DataFrame, survey: Survey) -> np.ndarray:
    """Whether each row is in the subgroup."""
    given = survey.selected(table)
    if survey.subset is None:
        return given
    marks = np.asarray(given)
    if marks.shape != (len(table),):
        raise EhqlError(
            f"subset must give {true_or_false()} for each of the {len(table):,} rows, but its "
            f"result has shape {marks.shape}. Or give a condition, as in {_example()}."
        )
    if isinstance(given, pd.Series) and not given.index.equals(table.index):
        raise EhqlError("subset gave a Series with another index: keep the table's rows in order.")
    if missing := np.count_nonzero(pd.isna(marks)):
        raise EhqlError(
            f"subset gave missing values for {missing:,} rows. Say whether those belong to the "
            "subgroup, or give a condition in quotes, which leaves them out."
        )
    if (kind := pd.api.types.infer_dtype(marks)) != "boolean":
        raise EhqlError(
            f"subset must give {true_or_false()} for each row, not {kind} values. "
            f"Or give a condition, as in {_example()}."
        )
    if not marks.any():
        raise EhqlError("The subgroup is empty: subset selects no row. Widen its condition.")
    return marks.astype(bool)


def _example() -> str:
    return spell("subset", "age >= 18")


def _column(table: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    names = list(table.columns)
    if name not in names:
        raise EhqlError(f"{role} names {name!r}, which is not a column. {suggestion(name, names)}")
    column = table.iloc[:, names.index(name)]
    if missing := column.isna().sum():
        raise EhqlError(
            f"The {role} column {name!r} has missing values in {missing:,} rows. "
            "Fill them in from the survey's records, or drop those rows."
        )
    return column


def _weights(table: pd.DataFrame, name: Hashable | None) -> np.ndarray:
    if name is None:
        return np.ones(len(table))
    column = np.asarray(_column(table, name, "weights"))
    kind = pd.api.types.infer_dtype(column)
    if kind not in ("integer", "floating", "mixed-integer-float", "decimal", "boolean"):
        raise EhqlError(f"The weights column {name!r} holds {kind} values. Convert it to numbers.")
    weights = column.astype(float)
    if wrong := np.count_nonzero(~np.isfinite(weights) | (weights < 0)):
        raise EhqlError(
            f"The weights column {name!r} is negative or infinite in {wrong:,} rows. "
            "Correct them, or give a weight of zero to a row that should not count."
        )
    return weights


def _sums(values: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """The sums (group, k) of values (row, k)."""
    return np.array([np.bincount(groups, column, count) for column in values.T]).T
