"""Reads each modelled column for the chained model: its figures, its ruler and its coding."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ehql._base.arrays import Floats, Ints
from ehql._base.errors import EhqlError
from ehql._base.spelling import named, spell
from ehql._chained.design.coding import Coding, code_levels, code_ordered
from ehql._chained.selection.consistency import check_together
from ehql._chained.selection.figures import Group, marks_of, read_figures
from ehql._chained.selection.tilt import Tilt
from ehql._chained.transform.segments import Marks, make_transformation
from ehql._chained.transform.transformation import Transformation
from ehql._outside.auxiliary import Aux
from ehql._table.codec import Codec
from ehql._table.design import first_rows
from ehql._table.kinds import Typed
from ehql._table.knowledge import describe_column
from ehql._table.study import Study
from ehql._table.thresholds import abrupt_ends
from ehql.interfaces import Column

# A factor with more dummies than this gets no cluster means, which would be as many again.
MOST_MEANS = 5


@dataclass(frozen=True, eq=False)
class Modelled:
    """``bounds`` are what no value may cross, and ``limits`` those of each row, if it is censored.

    A factor has no ruler. Nor has a derived column of which nothing is known yet.
    """

    typed: Typed
    transform: Transformation | None
    groups: tuple[Group, ...]
    tilt: Tilt | None
    bounds: tuple[float, float]
    limits: Floats | None

    @property
    def name(self) -> Hashable:
        return self.typed.name

    @property
    def numbers(self) -> Floats:
        """A typical number of each segment or level."""
        if self.transform is None:
            return np.arange(np.nanmax(self.typed.numbers, initial=0) + 1)
        return self.transform.typical

    def coding(self, first: int) -> Coding | None:
        if self.transform is not None:
            return code_ordered(self.name, first, self.transform, self.limits is not None)
        return code_levels(self.name, first, self.numbers) if len(self.numbers) > 1 else None


def read_modelled(
    typed: Typed,
    entries: tuple[Aux, ...],
    study: Study,
    tilted: bool,
    data: pd.DataFrame,
    warnings: list[str],
) -> Modelled:
    name, codec = typed.name, typed.codec
    typed = replace(typed, numbers=study.numbers[name])
    column, groups = read_figures(typed, entries, study, warnings)
    bounds = max(column.low, codec.limits()[0]), min(column.high, codec.limits()[1])
    limits = limits_of(typed, study, bounds, data)
    if not len(column.observed) and (name not in study.formulas or groups):
        raise EhqlError(
            f"Nothing is observed in {name!r} where it applies. Drop it, or name it in "
            f"{named('exclude')}."
        )
    transform, tilted = None, tilted and bool(groups)
    if typed.kind != "categorical" and len(column.observed):
        marks = marks_of(groups, tilted)
        if limits is not None:
            marks = replace(marks, limits=limits[:, np.isfinite(limits).any(axis=0)])
        transform = make_transformation(column, codec, marks)
        if tilted and limits is None and codec.levels is None and codec.timeline is None:
            warnings += _threshold_warnings(column, transform)
    tilt = Tilt(codec, transform, tuple(groups), typed.numbers) if groups else None
    if tilt is not None:
        check_together(tilt, study, warnings)
    return Modelled(typed, transform, tuple(groups), tilt if tilted else None, bounds, limits)


def log_weights(weights: Floats, fitted: Floats) -> Floats:
    """A weight of zero counts as half the least of the ``fitted`` ones."""
    return np.log(np.maximum(weights, fitted[fitted > 0].min() / 2))


def code_weights(name: Hashable, weights: Floats, first: int) -> tuple[Coding, Floats]:
    """Their logarithm is a predictor."""
    logs = log_weights(weights, weights)
    typed = Typed("continuous", logs, Codec(name, pd.Series([0.0])))
    transform = make_transformation(describe_column(typed, Aux(), []), typed.codec, Marks())
    return code_ordered(name, first, transform), logs


def with_means(coding: Coding) -> Coding:
    return replace(coding, means=max(len(coding.levels), 1) * (len(coding.levels) <= MOST_MEANS))


def cluster_values(numbers: Floats, clusters: Ints) -> Floats | None:
    """Each cluster's value, if the column is seen never to vary within one. Some may be NaN."""
    seen = ~np.isnan(numbers)
    values = np.full(clusters.max() + 1, np.nan)
    values[clusters[seen]] = numbers[seen]
    if (values[clusters[seen]] != numbers[seen]).any():
        return None
    # A rare flag, or a column with few observed rows in a cluster, may look constant by chance.
    repeats = np.maximum(np.bincount(clusters[seen]) - 1, 0).sum()
    shares = np.unique(values[~np.isnan(values)], return_counts=True)[1] / (~np.isnan(values)).sum()
    return values if (shares @ shares) ** repeats < 1e-3 else None


def _threshold_warnings(column: Column, transform: Transformation) -> Iterator[str]:
    """A tilt moves values smoothly, and cannot make up a whole hidden tail."""
    values = [point.value for point in column.known]
    for end in abrupt_ends(column, transform.bounds):
        below, end = end == column.observed[0], float(f"{end:.6g}")
        if not any(
            value < end if below else value > end + transform.observed.std() / 4 for value in values
        ):
            limits = spell("censored", {column.name: (None, end) if below else (end, None)})
            yield (
                f"The observed values of {column.name!r} stop abruptly at {end}, and few will be "
                f"imputed much beyond. If that is where the missing ones lie, give {limits}. If "
                f"the scale ends there, give {named('bounds')}."
            )


def limits_of(
    typed: Typed, study: Study, bounds: tuple[float, float], data: pd.DataFrame
) -> Floats | None:
    if typed.name not in study.limits:
        return None
    name, limits = typed.name, study.limits[typed.name].copy()
    limits[:, ~study.open[name]] = [[-np.inf], [np.inf]]
    if typed.whole:
        limits = np.array([np.ceil(limits[0]), np.floor(limits[1])])
    if (wrong := np.maximum(limits[0], bounds[0]) > np.minimum(limits[1], bounds[1])).any():
        kind = "a whole number" if typed.whole and typed.codec.levels is None else "a value"
        raise EhqlError(
            f"No value of {name!r} satisfies {first_rows(data, wrong)}: it must be {kind} within "
            "both its censoring limits and its bounds. Correct either, or make it continuous."
        )
    # A limit at a bound says nothing more.
    limits[0, limits[0] <= bounds[0]], limits[1, limits[1] >= bounds[1]] = -np.inf, np.inf
    return limits if np.isfinite(limits).any() else None
