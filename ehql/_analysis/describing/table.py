"""A study's first table: each column's pooled statistics by group, beside the observed ones."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ehql._analysis.describing.described import ALL, COLUMNS, Described
from ehql._analysis.describing.descriptives import (
    Measures,
    measure_levels,
    measure_numbers,
    pool_levels,
    pool_numbers,
)
from ehql._analysis.describing.readings import Reading, reading_of
from ehql._analysis.pooling.rubin import require_two, warn_once
from ehql._analysis.pooling.survey import Sample, Survey, members, read_sample
from ehql._base.arguments import check_probability, is_number
from ehql._base.arrays import Flags, Floats
from ehql._base.errors import EhqlError
from ehql._base.spelling import named
from ehql._base.threads import single_threaded_blas
from ehql._fit import Fit
from ehql._table.frame import column_list, require_columns

MOST_GROUPS = 60


def describe(
    fit: Fit,
    tables: Iterable[pd.DataFrame],
    survey: Survey,
    by: Hashable,
    columns: Any,
    quantiles: Any,
    level: float,
) -> Described:
    """As `Imputation.describe` documents. ``tables`` are the fit's completed ones."""
    check_probability("level", level)
    require_two(len(fit))
    measurer = _Measurer(_probabilities(quantiles), level)
    grouping = _grouping(fit, by)
    groups = [ALL, *([] if grouping is None else map(str, grouping.levels or ()))]
    readings = [reading_of(fit, name) for name in _names(fit, survey, columns)]
    entries = [
        _Entry(reading, group, reading.name in fit.cells)
        for group in range(len(groups))
        for reading in readings
        if group == 0 or reading.name != by
    ]
    given = {reading.name: reading(fit.data) for reading in readings}
    whole = read_sample(fit.data, replace(survey, subset=None)) if survey.design_based else None

    always, sizes = np.ones(len(fit.data), dtype=bool), []
    warnings: list[str] = []
    with single_threaded_blas():
        for table in tables:
            sample = read_sample(table, survey) if survey.design_based else None
            inside = members(table, survey) if sample is None else _marked(sample, len(table))
            always &= inside
            masks = _masks(table, grouping, inside)
            sizes.append([mask.sum() for mask in masks])
            warnings += [] if sample is None else sample.warnings(1)
            numbers = {r.name: r(table) if r.name in fit.cells else given[r.name] for r in readings}
            for entry in entries:
                name = entry.reading.name
                entry.add(measurer, numbers[name], given[name], masks[entry.group], sample)

        masks = _masks(fit.data, grouping, always & _seen_members(fit.data, survey))
        means = np.mean(sizes, axis=0)
        modelled = {variable.name for variable in fit.variables}
        parts = []
        for entry in entries:
            if means[entry.group]:
                reading = entry.reading
                observed = measurer(reading, given[reading.name], masks[entry.group], whole)
                part = entry.pooled(measurer, observed, reading.name in modelled)
                parts += [{"group": groups[entry.group], **row} for row in part]
    warn_once(warnings)
    result = Described(pd.DataFrame(parts, columns=["group"] * (by is not None) + COLUMNS))
    result.attrs = {
        "by": None if by is None else str(by),
        "groups": {name: float(size) for name, size in zip(groups, means, strict=True) if size},
        "level": float(level),
        "imputations": len(fit),
        "not_imputed": [
            str(name) for name, x in given.items() if name not in modelled and np.isnan(x).any()
        ],
        **survey.facts(),
    }
    return result


@dataclass(frozen=True)
class _Measurer:
    probabilities: list[float]
    level: float

    def __call__(
        self, reading: Reading, numbers: Floats, mask: Flags, sample: Sample | None
    ) -> Measures | None:
        """Of the marked rows that have a value, if there are any."""
        used = mask & ~np.isnan(numbers)
        if sample is not None:
            sample = sample.part(used[sample.rows])
        x = numbers[used if sample is None else sample.rows]
        if not len(x):
            return None
        if reading.levels is not None:
            return measure_levels(x, sample, len(reading.levels))
        return measure_numbers(x, sample, self.probabilities, self.level)

    def labels(self, reading: Reading) -> list[tuple[str, str, str]]:
        """Each statistic's name, level and unit."""
        if reading.levels is not None:
            return [("share", str(level), "") for level in reading.levels]
        names = ["median" if p == 0.5 else f"{100 * p:.10g}%" for p in self.probabilities]
        names = ["mean", "sd", *names]
        return [(name, "", reading.step if name == "sd" else reading.unit) for name in names]


@dataclass
class _Entry:
    """A column in a group. ``counts`` has each table's rows with a value, filled, and blank."""

    reading: Reading
    group: int
    imputed: bool
    tables: list[Measures | None] = field(default_factory=list)
    counts: list[tuple[int, int, int]] = field(default_factory=list)
    _last: tuple[Flags, Sample | None] | None = None

    def add(
        self, measure: _Measurer, numbers: Floats, given: Floats, mask: Flags, sample: Sample | None
    ) -> None:
        blank = np.isnan(numbers)
        filled = np.isnan(given) & ~blank
        self.counts.append(((mask & ~blank).sum(), (mask & filled).sum(), (mask & blank).sum()))
        repeated = not self.imputed and self._same_rows(mask, sample)
        self.tables.append(
            self.tables[-1] if repeated else measure(self.reading, numbers, mask, sample)
        )
        self._last = mask, sample

    def _same_rows(self, mask: Flags, sample: Sample | None) -> bool:
        if self._last is None or not np.array_equal(mask, self._last[0]):
            return False
        before = self._last[1]
        return sample is None or before is None or sample.same_as(before)

    def pooled(
        self, measurer: _Measurer, observed: Measures | None, modelled: bool
    ) -> Iterator[dict[str, Any]]:
        numeric = self.reading.levels is None
        found = [table for table in self.tables if table is not None]
        columns: dict[str, Floats] = {}
        # A statistic that some table lacks has no pooled value.
        if len(found) == len(self.tables):
            columns = (pool_numbers if numeric else pool_levels)(found, measurer.level)
        if observed is not None:
            columns["observed"] = observed.values.copy()
            if numeric:
                columns["observed"][1] **= 0.5
        rows, filled, blank = np.mean(self.counts, axis=0)
        for k, (statistic, level, unit) in enumerate(measurer.labels(self.reading)):
            yield {
                "column": self.reading.name,
                "statistic": statistic,
                "level": level,
                **{name: values[k] for name, values in columns.items()},
                "rows": rows,
                "missing": filled if modelled else blank,
                "not_applicable": blank if modelled else 0.0,
                "unit": unit,
            }


def _probabilities(quantiles: Any) -> list[float]:
    listed = isinstance(quantiles, Iterable) and not isinstance(quantiles, str)
    given = list(quantiles) if listed else [] if quantiles is None else [quantiles]
    for p in given:
        if not (is_number(p) and 0 < p < 1):
            raise EhqlError(f"Each quantile must be between 0 and 1, such as 0.25, not {p!r}.")
    return sorted(set(map(float, given)))


def _names(fit: Fit, survey: Survey, columns: Any) -> list[Hashable]:
    if columns is None:
        design = (survey.weights, survey.strata, survey.psu, fit.structure.cluster)
        modelled = {variable.name for variable in fit.variables}
        names = [name for name in fit.data.columns if name in modelled and name not in design]
    else:
        names = list(dict.fromkeys(column_list(columns, fit.data, "columns")))
    if not names:
        raise EhqlError("There is no column to describe. Name at least one.")
    return names


def _grouping(fit: Fit, by: Hashable) -> Reading | None:
    if by is None:
        return None
    if not isinstance(by, Hashable):
        raise EhqlError(
            f"{named('by')} must be one column's name, not a {type(by).__name__}. To cross two "
            "columns, group by one within a subset of the other."
        )
    require_columns([by], fit.data.columns, "by")
    grouping = reading_of(fit, by, as_levels=True)
    if (count := len(grouping.levels or ())) > MOST_GROUPS:
        raise EhqlError(
            f"{named('by')} names {by!r}, whose {count} different values are too many groups. Name "
            "a column with a few levels, or describe each range of it as a subset."
        )
    return grouping


def _masks(table: pd.DataFrame, grouping: Reading | None, inside: Flags) -> list[Flags]:
    """The rows of the whole subgroup, and then of each group within it."""
    if grouping is None:
        return [inside]
    codes = grouping(table)
    return [inside, *(inside & (codes == k) for k in range(len(grouping.levels or ())))]


def _marked(sample: Sample, rows: int) -> Flags:
    marks = np.zeros(rows, dtype=bool)
    marks[sample.rows] = True
    return marks


def _seen_members(data: pd.DataFrame, survey: Survey) -> Flags:
    """The rows that the observed values place in the subgroup."""
    if survey.subset is not None:
        # A function was written for complete tables, and may fail on this one in any way.
        with suppress(Exception):
            return pd.array(survey.selected(data), dtype="boolean").to_numpy(bool, na_value=False)
    return np.ones(len(data), dtype=bool)
