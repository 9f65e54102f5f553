"""How the rows were sampled: their weights and their clusters."""

import re
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ehql._base.arrays import Flags, Floats, Ints
from ehql._base.errors import EhqlError, listing
from ehql._base.spelling import current_syntax, named
from ehql._table.structure import Structure

_WEIGHT_NAME = re.compile(r"(?i)weight|wei?ght|wgh?t|(^|[\W_])(wt|pw|w)|wt($|[\W_\d])")


@dataclass(frozen=True, eq=False)
class Design:
    """``weights`` have a mean of 1, and ``clusters`` count from 0.

    ``suspects`` are the columns that look like weights, where none were declared.
    """

    weights: Floats | None = None
    clusters: Ints | None = None
    suspects: dict[Hashable, Floats] = field(default_factory=dict)

    def among(self, rows: Flags) -> "Design":
        weights = None if self.weights is None else self.weights[rows]
        clusters = None if self.clusters is None else self.clusters[rows]
        return Design(weights, clusters, {name: x[rows] for name, x in self.suspects.items()})

    def weights_of(self, rows: int) -> Floats:
        return np.ones(rows) if self.weights is None else self.weights

    def size(self, rows: int) -> float:
        """Kish's effective sample size, as if the rows of a cluster were all alike."""
        totals = self.weights_of(rows)
        if self.clusters is not None:
            totals = np.bincount(self.clusters, totals).astype(float)
        return float(totals.sum() ** 2 / (totals @ totals))

    def clustering(self, values: Floats, shares: Floats) -> float:
        """By how much the clusters multiply the variance of a mean that gives rows these shares."""
        values = np.nan_to_num(values)
        parts = shares * (values - values @ shares)
        parts /= np.abs(parts).max() or 1.0
        totals = parts if self.clusters is None else np.bincount(self.clusters, parts)
        return float(totals @ totals) / max(float(parts @ parts), 1)

    def bootstrap(self, rows: int, rng: np.random.Generator) -> Floats:
        """The weights times those of Rubin's (1981) Bayesian bootstrap, of whole clusters."""
        if self.clusters is None:
            fresh = rng.standard_exponential(rows)
        else:
            fresh = rng.standard_exponential(self.clusters.max() + 1)[self.clusters]
        return fresh if self.weights is None else fresh * self.weights


def read_design(frame: pd.DataFrame, structure: Structure, known: Collection[Hashable]) -> Design:
    """A column of which something is ``known`` is not taken for weights."""
    columns = dict(frame.items())
    clusters = None if structure.cluster is None else _clusters(columns[structure.cluster])
    if structure.weights is not None:
        return Design(_weights(columns[structure.weights]), clusters)
    suspects = {}
    for name in columns if known else ():
        if name not in known and _WEIGHT_NAME.search(str(name)):
            try:
                suspects[name] = _weights(columns[name])
            except EhqlError:
                continue
    return Design(None, clusters, suspects)


def first_rows(frame: pd.DataFrame | pd.Series, rows: Flags) -> str:
    """How many rows are marked, and the labels of the first."""
    count = int(rows.sum())
    index = frame.index
    if current_syntax() != "python" and isinstance(index, pd.RangeIndex) and index.start == 0:
        # Rows without names of their own are counted from 1 in R and in a file.
        index = index + 1
    labels = listing(index[np.flatnonzero(rows)[:3]].tolist())
    return f"{count:,} row{'s' * (count != 1)} ({'first ' * (count > 3)}{labels})"


def _weights(column: pd.Series) -> Floats:
    subject = f"The weights in {column.name!r}"
    if (blank := column.isna().to_numpy(dtype=bool)).any():
        raise EhqlError(
            f"{subject} are missing in {first_rows(column, blank)}. "
            "Give those rows a weight, which may be 0, or drop them."
        )
    content = pd.api.types.infer_dtype(column)
    if content not in ("integer", "floating", "mixed-integer-float", "decimal"):
        raise EhqlError(f"{subject} must be numbers, but are {content}. Convert them first.")
    weights = column.to_numpy(dtype=float)
    if (wrong := (weights < 0) | np.isinf(weights)).any():
        raise EhqlError(
            f"{subject} are negative or infinite in {first_rows(column, wrong)}. "
            "Correct them, or drop those rows."
        )
    if not weights.any():
        raise EhqlError(f"{subject} are all zero. Name the column that holds the survey weights.")
    weights = weights / weights.max()
    return weights / weights.mean()


def _clusters(column: pd.Series) -> Ints:
    try:
        codes, labels = pd.factorize(column)
    except TypeError:
        raise EhqlError(f"The clusters in {column.name!r} must be numbers or text.") from None
    if (codes < 0).any():
        raise EhqlError(
            f"The cluster, {column.name!r}, is missing in {first_rows(column, codes < 0)}. "
            "Give each such row a cluster of its own, or drop it."
        )
    if len(labels) < 2:
        raise EhqlError(
            f"{column.name!r} puts all the rows in one cluster. Leave out {named('cluster')}."
        )
    return codes.astype(np.intp)
