"""Columns that are constant within clusters: a missing cell takes its cluster's value."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace

import numpy as np

from ehql._base.arrays import Floats, Ints
from ehql._chained.effects.clusters import Clusters
from ehql._table.study import Study

# For each column: the new rows that follow each of the fit's imputations, and its row for each.
Copied = dict[Hashable, tuple[Ints, Ints]]


def read_clusters(study: Study, names: Iterable[Hashable]) -> Clusters:
    """Finds which of these columns are constant, and fills them in the study."""
    clusters, constant = Clusters.of(study.design.clusters), []
    # A constraint could ask different things of one cluster's rows.
    governed = {*study.governed, *study.limits}
    bound = governed.union(*map(study.reads, study.governed))
    bound |= {name for rule in study.rules for name in rule.condition.columns}
    for name in names if len(clusters.labels) else ():
        values = _values(study.numbers[name], clusters.labels)
        if _never_varies(study.numbers[name], values, clusters.labels):
            if name not in bound or not np.isnan(values).any():
                constant.append(name)
            elif name in governed:
                continue
            _fill(study, name, np.arange(len(clusters.labels)), values[clusters.labels])
    return replace(clusters, constant=tuple(constant))


def clusters_of_rows(
    fitted: Clusters, inputs: Floats, study: Study, completed: Callable[[Hashable], Floats]
) -> tuple[Clusters, Copied]:
    """Fills new rows' constant columns, so far as they or a ``completed`` table tell the value."""
    clusters, firsts, copied = Clusters.of(study.design.clusters), fitted.firsts, Copied()
    labels = clusters.labels
    for name in fitted.constant:
        _fill(study, name, np.arange(len(labels)), _values(study.numbers[name], labels)[labels])
        rows = np.flatnonzero(study.open[name] & (labels < len(firsts)))
        copied[name] = rows, firsts[labels[rows]]
        _fill(study, name, rows, completed(name)[copied[name][1]])
    return Clusters(labels, fitted.constant, inputs[:, firsts]), copied


def _values(numbers: Floats, labels: Ints) -> Floats:
    """One observed value of each cluster, or NaN."""
    seen, values = ~np.isnan(numbers), np.full(labels.max() + 1, np.nan)
    values[labels[seen]] = numbers[seen]
    return values


def _never_varies(numbers: Floats, values: Floats, labels: Ints) -> bool:
    seen, known = ~np.isnan(numbers), values[~np.isnan(values)]
    if (values[labels[seen]] != numbers[seen]).any():
        return False
    # A rare flag, or a column with few observed rows in a cluster, may look constant by chance.
    repeats = np.maximum(np.bincount(labels[seen]) - 1, 0).sum()
    shares = np.unique(known, return_counts=True)[1] / len(known)
    return bool((shares @ shares) ** repeats < 1e-3)


def _fill(study: Study, name: Hashable, rows: Ints, values: Floats) -> None:
    numbers = study.numbers[name].copy()
    numbers[rows] = np.where(study.open[name][rows], values, numbers[rows])
    study.numbers[name], study.open[name] = numbers, study.open[name] & np.isnan(numbers)
