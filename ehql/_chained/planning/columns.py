"""Chooses each column's model but for its regressions: figures, transformation and coding."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ehql._base.arrays import Floats
from ehql._base.errors import EhqlError
from ehql._base.spelling import named, spell
from ehql._chained.design.coding import Coding, code_levels, code_ordered
from ehql._chained.design.features import named_terms
from ehql._chained.design.table import Frame
from ehql._chained.effects.clusters import Clusters
from ehql._chained.planning.analysis import choose_features, linked_columns
from ehql._chained.selection.consistency import check_together
from ehql._chained.selection.figures import marks_of, read_figures
from ehql._chained.selection.tilt import Tilt
from ehql._chained.spec import ColumnModel, TableModel
from ehql._chained.transform.segments import Marks, make_transformation, transformation_of
from ehql._chained.transform.transformation import Transformation
from ehql._outside.auxiliary import Aux
from ehql._table.cures import giving_median
from ehql._table.design import first_rows
from ehql._table.kinds import Typed
from ehql._table.request import Request
from ehql._table.roles import Roles
from ehql._table.study import Study
from ehql._table.thresholds import abrupt_ends
from ehql.interfaces import Column

# A factor with more dummies than this gets no cluster means, which would be as many again.
MOST_MEANS = 5


def choose_columns(
    data: pd.DataFrame, request: Request, roles: Roles, clusters: Clusters, warnings: list[str]
) -> TableModel:
    """Of those that are sampled or predict."""
    study, columns, first = roles.study, {}, 0
    passive = {*roles.constant, *roles.derived} - study.mentioned - set(study.limits)
    for typed in roles.columns:
        name, entries = typed.name, request.aux.get(typed.name, ())
        if name not in passive or entries:
            column, censored = _choose(typed, entries, study, name in roles.mnar, data, warnings)
            if name not in passive:
                coding = _coding(column, first, censored, study, clusters)
                columns[name] = replace(column, coding=coding)
                first = first if coding is None else coding.stop
    warnings += _figure_warnings(columns, roles, request)
    weights = _code_weights(request.structure.weights, study, first)
    features = choose_features(study, first if weights is None else weights.stop)
    linked = linked_columns(study, clusters)
    columns = {name: replace(column, linked=name in linked) for name, column in columns.items()}
    return TableModel(columns, weights, None, features)


def frame_of(
    model: TableModel, study: Study, clusters: Clusters, data: pd.DataFrame, fitted: Study
) -> Frame:
    """The rows of ``data`` under the model of the ``fitted`` ones, which may be the same."""
    fixed, limits = {}, {}
    if model.weights is not None:
        weights = study.design.weights_of(len(data)), fitted.design.weights_of(1)
        fixed[model.weights.name] = _log_weights(*weights)
    for name, column in model.columns.items():
        typed = Typed(column.kind, study.numbers[name], study.codecs[name])
        if (found := _limits(typed, study, column.bounds, data)) is not None:
            limits[name] = found
    terms = named_terms(study)
    features = {feature: terms[feature.name] for feature in model.features}
    return Frame(study, fitted, model.codings, fixed, len(data), clusters, limits, features)


def tilts_of(
    model: TableModel, study: Study, aux: Mapping[Hashable, tuple[Aux, ...]]
) -> dict[Hashable, Tilt]:
    return {n: _tilt(column, study, aux[n]) for n, column in model.columns.items() if column.tilted}


def _tilt(column: ColumnModel, study: Study, entries: tuple[Aux, ...]) -> Tilt:
    return Tilt.of(column.name, column.transform, column.figures, entries, study)


def _choose(
    typed: Typed,
    entries: tuple[Aux, ...],
    study: Study,
    tilted: bool,
    data: pd.DataFrame,
    warnings: list[str],
) -> tuple[ColumnModel, bool]:
    """Also whether any cell is censored."""
    name, codec = typed.name, typed.codec
    typed = replace(typed, numbers=study.numbers[name])
    column, figures = read_figures(typed, entries, study, warnings)
    bounds = max(column.low, codec.limits()[0]), min(column.high, codec.limits()[1])
    limits = _limits(typed, study, bounds, data)
    if not len(column.observed) and (name not in study.formulas or figures):
        raise EhqlError(
            f"Nothing is observed in {name!r} where it applies. Drop it, or name it in "
            f"{named('exclude')}."
        )
    transform, tilted = None, tilted and bool(figures)
    if typed.kind != "categorical" and len(column.observed):
        marks = marks_of([figure for own in figures.values() for figure in own], tilted)
        if limits is not None:
            marks = replace(marks, limits=limits[:, np.isfinite(limits).any(axis=0)])
        transform = make_transformation(column, codec, marks)
        if tilted and limits is None and codec.levels is None and codec.timeline is None:
            warnings += _threshold_warnings(column, transform)
    levels = int(np.nanmax(typed.numbers, initial=0)) + 1 if transform is None else 0
    model = ColumnModel(
        name, typed.kind, transform, levels, bounds, study.conditions(name), figures, tilted
    )
    if figures:
        check_together(_tilt(model, study, entries), study, warnings)
    return model, limits is not None


def _coding(
    column: ColumnModel, first: int, censored: bool, study: Study, clusters: Clusters
) -> Coding | None:
    name = column.name
    if column.transform is not None:
        coding = code_ordered(name, first, column.transform, censored)
    elif column.levels > 1:
        coding = code_levels(name, first, column.numbers)
    else:
        return None
    gated = any(other in study.gates for other in study.upstream(name))
    if name in study.formulas:
        gated |= bool((np.isnan(study.numbers[name]) & ~study.open[name]).any())
    means = max(len(coding.levels), 1) if clusters.intercepts(name) else 0
    return replace(coding, gated=gated, tilted=column.tilted, means=means * (means <= MOST_MEANS))


def _log_weights(weights: Floats, fitted: Floats) -> Floats:
    """A weight of zero counts as half the least of the ``fitted`` ones."""
    return np.log(np.maximum(weights, fitted[fitted > 0].min() / 2))


def _code_weights(name: Hashable, study: Study, first: int) -> Coding | None:
    """Their logarithm is a predictor."""
    if (weights := study.design.weights) is None or not np.ptp(weights):
        return None
    return code_ordered(name, first, transformation_of(_log_weights(weights, weights), Marks()))


def _limits(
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


def _figure_warnings(
    columns: Mapping[Hashable, ColumnModel], roles: Roles, request: Request
) -> Iterator[str]:
    for name in roles.mnar:
        if not request.informed(name):
            yield (
                f"{named('mnar')} names {name!r}, but nothing is known of it, and the chained "
                "model learns of selection only from outside information. It is imputed as missing "
                "at random. Give what is known of it, such as its median, with "
                f"{giving_median(name)}."
            )
    for name, column in columns.items():
        if column.figures and name not in roles.mnar and roles.study.open[name].any():
            yield (
                f"{name!r} is not in {named('mnar')}, so it is imputed as missing at random, and "
                f"its known values are not used. Add it to {named('mnar')} to use them."
            )
