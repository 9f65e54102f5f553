"""What the R package calls: a function for each of its own, under the same name."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import ehql
from ehql.interfaces import Progress
from ehql_r import _pictures, _sensitivity
from ehql_r._analyses import read_request, terms_in_python, with_terms_in_r
from ehql_r._arguments import plain, read_arguments
from ehql_r._durations import as_durations, in_kind, settle_arguments, settle_durations
from ehql_r._from_r import NOTES, prototype, read_column, read_frame
from ehql_r._models import settle_formulas
from ehql_r._objects import RObject, array, doubles, listed, logicals, strings
from ehql_r._serving import RFunction, served
from ehql_r._stored import mids_with_fit, stored_fit
from ehql_r._to_r import column_names, notes, text, write_frame

# Shows the progress, and says whether to stop.
Tick = Callable[[str, int, int], bool]
Functions = Mapping[str, RFunction] | None
# Arguments that are Python's objects already.
Objects = dict[str, Any] | None


@served
def impute(table: RObject, given: RObject, tick: Tick, objects: Objects) -> RObject:
    arguments = read_arguments(given) | (objects or {})
    frame = _to_impute(table, arguments)
    return mids_with_fit(ehql.impute(frame, **arguments, progress=_reporter(tick)))


def _to_impute(table: RObject, arguments: dict[str, Any]) -> pd.DataFrame:
    types = arguments.get("types")
    frame = read_frame(table, typed=types if isinstance(types, dict) else ())
    for name in arguments.get("derived", ()):
        # A new column of NA is logical in R, whatever it is going to hold.
        if name in frame and _is_blank(frame[name]):
            frame[name] = np.nan
    if frame.columns.is_unique:
        settle_formulas(frame, arguments)
        settle_durations(frame, arguments)
    return frame


def _is_blank(column: Any) -> bool:
    return str(getattr(column, "dtype", "")) == "boolean" and column.isna().all()


def _reporter(tick: Tick) -> Callable[[Progress], None]:
    def report(progress: Progress) -> None:
        if tick(progress.stage, progress.done, progress.expected):
            raise KeyboardInterrupt

    return report


@served
def correlation(held: RObject, draws: RObject) -> RObject:
    fit = stored_fit(held)
    mean = fit.correlation()
    labels = list(map(text, mean.index))
    if plain(draws, "draws"):
        return array(doubles(fit.correlation_draws()), None, None, labels, labels)
    return array(doubles(mean), labels, labels)


@served
def cdf(held: RObject, column: RObject, values: RObject) -> RObject:
    points = read_column("values", values, typed=True).tolist()
    fit, name = stored_fit(held), plain(column, "column")
    data = fit.data
    draws = fit.cdf(name, [in_kind(point, data, name) for point in points])
    return array(doubles(draws), None, list(map(text, points)))


@served
def mechanism(held: RObject, given: RObject) -> RObject:
    return write_frame(stored_fit(held).mechanism(**read_arguments(given)))


@served
def terms(held: RObject, column: RObject) -> RObject:
    table = stored_fit(held).terms(plain(column, "column"))
    return write_frame(table.assign(columns=[", ".join(map(text, x)) for x in table["columns"]]))


@served
def diagnostics(held: RObject, awaited: RObject | None = None) -> RObject:
    fit = stored_fit(held)
    table = fit.diagnostics(bool(plain(awaited, "awaited")))
    return write_frame(table).having(converged=logicals(fit.converged))


@served
def summary(held: RObject) -> RObject:
    return strings([str(stored_fit(held).summary())])


@served
def checks(held: RObject) -> RObject:
    return write_frame(stored_fit(held).checks().reset_index(drop=True))


@served
def pool(held: RObject, given: RObject, functions: Functions) -> RObject:
    fit = stored_fit(held)
    request = read_request(given, functions, fit.data)
    with request.worded():
        pooled = fit.pool(**request.options)
    table = with_terms_in_r(request.named(pooled.reset_index()))
    return table.having(footer=strings(request.footer(pooled)))


@served
def test(held: RObject, given: RObject, functions: Functions) -> RObject:
    fit = stored_fit(held)
    request = read_request(given, functions, fit.data)
    with request.worded():
        return write_frame(fit.test(**request.options).to_frame(0).T)


@served
def describe(held: RObject, given: RObject, functions: Functions) -> RObject:
    fit = stored_fit(held)
    request = read_request(given, functions, fit.data)
    table = fit.describe(**request.options)
    table.attrs |= request.sources
    readable = strings([repr(table)])
    logical = [name for name, column in fit.data.items() if column.dtype.kind == "b"]
    levels = table["column"].isin(logical)
    table.loc[levels, "level"] = table.loc[levels, "level"].str.upper()
    if request.options.get("by") in logical:
        table["group"] = table["group"].replace({"True": "TRUE", "False": "FALSE"})
    return write_frame(table).having(readable=readable)


@served
def sensitivity(
    source: RObject, given: RObject, tick: Tick, objects: Objects, functions: Functions
) -> RObject:
    """``source`` is a data frame, or holds a fit."""
    arguments = read_arguments(dict(given.items())["options"]) | (objects or {})
    data: pd.DataFrame | ehql.Imputation
    if source.inherits("data.frame"):
        data = frame = _to_impute(source, arguments)
    else:
        data = stored_fit(source)
        settle_formulas(frame := data.data, arguments)
        settle_arguments(frame, arguments)
    request = read_request(given, functions, frame, arguments)
    return _sensitivity.run(data, frame, request, _reporter(tick))


@served
def plot(source: RObject, given: RObject) -> RObject | None:
    """The pixels, unless the figure goes to a file."""
    options = read_arguments(given)
    kind, path, dpi, room = (options.pop(k, None) for k in ("type", "file", "dpi", "room"))
    if "term" in options:
        options["term"] = terms_in_python(options["term"])
    of_table = kind == "sensitivity"
    subject = _sensitivity.read_result(source) if of_table else stored_fit(source)
    figure = _pictures.draw(subject, kind, options)
    dpi = _pictures.resolution(figure, dpi, room)
    if path is None:
        return _pictures.pixels(figure, dpi)
    _pictures.save(figure, path, dpi)
    return None


@served
def report(
    held: RObject,
    path: RObject,
    table: RObject | None,
    given: RObject,
    tick: Tick,
    functions: Functions,
) -> None:
    results = None if table is None else _sensitivity.read_result(table)
    fit = stored_fit(held)
    request = read_request(given, functions, fit.data)
    with request.worded():
        options = request.for_report()
        fit.report(plain(path, "path"), sensitivity=results, progress=_reporter(tick), **options)


@served
def apply(held: RObject, rows: RObject, given: RObject) -> RObject:
    """For each imputation, the columns of ``rows`` that had missing values."""
    fit = stored_fit(held)
    data, names = fit.data, dict(zip(column_names(fit.data), fit.data.columns, strict=True))
    numeric = [name for name, label in names.items() if data.dtypes[label] != "category"]
    frame = read_frame(rows, typed=numeric)
    own, fitted = prototype(frame), prototype(data)
    assert own is not None
    classes = dict(own.items())
    for name in frame.columns:
        # A column of NA is logical in R, whatever it is going to hold.
        if _is_blank(frame[name]):
            frame[name] = data[names[name]].iloc[:0].reset_index(drop=True).reindex(frame.index)
            classes[name] = dict(fitted.items()).get(name) if fitted else None
        elif data.dtypes[names[name]].kind == "m" and classes[name].inherits("difftime"):
            frame[name] = as_durations(frame[name], frame, name)
    origin = replace(own, values=list(classes.values()))
    incomplete = frame.columns[frame.isna().any()]
    tables = fit.apply(frame.rename(columns=names), **read_arguments(given))
    labels = [names[name] for name in incomplete]
    return listed(
        write_frame(table[labels].set_axis(incomplete, axis=1), origin) for table in tables
    )


@served
def save(held: RObject, path: RObject) -> None:
    stored_fit(held).save(plain(path, "path"))


@served
def load(path: RObject) -> RObject:
    return mids_with_fit(ehql.load(plain(path, "path")))


@served
def write(held: RObject, path: RObject) -> RObject | None:
    command = stored_fit(held).write(plain(path, "path"))
    return None if command is None else strings([command])


@served
def read(given: RObject) -> RObject:
    frame = ehql.read_table(**read_arguments(given))
    table = write_frame(frame)
    return table.having(**{NOTES: notes(frame.attrs)}) if frame.attrs else table
