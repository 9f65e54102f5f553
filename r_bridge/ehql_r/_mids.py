"""The one description of a fit as mice's ``mids``, which every route sends to R."""

import datetime
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ehql import EhqlError, Imputation
from ehql.interfaces import Ints
from ehql_r._from_r import prototype
from ehql_r._objects import (
    NA_INTEGER,
    RObject,
    Type,
    array,
    call,
    data_frame,
    doubles,
    integers,
    listed,
    logicals,
    named_list,
    strings,
)
from ehql_r._to_r import column_names, row_names, syntactic_names, write_column

# mice has no such method, so mice.mids() stops where it would otherwise carry on under MAR.
METHOD = "ehql"
MOST_ITERATIONS = 100
MICE_VERSION = (3, 15, 0)


def require_fit(fit: object) -> None:
    if not isinstance(fit, Imputation):
        raise EhqlError(f"fit must be the result of ehql.impute, not {type(fit).__name__}.")


def describe_mids(fit: Imputation) -> RObject:
    """The fields of mice 3.15, and ``calltype``, which later versions keep beside them."""
    require_fit(fit)
    fit = fit.to_pandas()
    frame, m = fit.data, len(fit)
    names = column_names(frame)
    # mice pastes the names of the chain statistics into formulas, and parses them.
    safe = syntactic_names(names)
    where = _where(fit, frame)
    data, imp, rows = _tables(fit, frame, where)
    means, variances = _chain_statistics(fit, frame.columns, safe)

    def each(value: RObject) -> RObject:
        return listed([value] * len(names)).named(names)

    def same(word: str) -> RObject:
        return strings([word] * len(names)).named(names)

    blocks = named_list({name: strings([name]) for name in names})
    fields = {
        "data": data,
        "imp": imp,
        "m": doubles(m),
        "where": array(logicals(where), rows, names),
        "blocks": blocks.having(calltype=same("type")),
        "call": call("ehql", "data"),
        "nmis": integers(frame.isna().to_numpy(dtype=bool).sum(axis=0)).named(names),
        "method": strings(METHOD if column.any() else "" for column in where.T).named(names),
        "predictorMatrix": array(doubles(_predictors(fit, frame.columns)), names, names),
        "visitSequence": strings(names),
        "formulas": listed(map(_formula, safe)).named(names),
        "calltype": same("pred"),
        "post": same(""),
        "blots": each(listed([])),
        "ignore": logicals(np.zeros(len(frame))),
        "seed": doubles(fit.seed),
        "iteration": doubles(means.attribute("dim")[1]),
        "lastSeedValue": _random_state(fit.seed),
        "chainMean": means,
        "chainVar": variances,
        "loggedEvents": None,
        "version": listed([integers(MICE_VERSION)]).classed("package_version", "numeric_version"),
        "date": doubles((datetime.date.today() - datetime.date(1970, 1, 1)).days).classed("Date"),
    }
    return named_list(fields).classed("mids")


def tables_of(fit: Imputation) -> tuple[RObject, RObject]:
    """The fields ``data`` and ``imp``."""
    frame = fit.data
    return _tables(fit, frame, _where(fit, frame))[:2]


def _predictors(fit: Imputation, labels: pd.Index) -> np.ndarray:
    """A column that has no terms of its own may be predicted by any that is modelled."""
    types = fit.types
    modelled = np.array([label in types for label in labels])
    matrix = np.outer(modelled, modelled)
    for j in np.flatnonzero(modelled):
        with suppress(EhqlError):
            table = fit.terms(labels[j])
            read = {name for columns in table["columns"] for name in columns}
            matrix[j] = [label in read for label in labels]
    return matrix & ~np.eye(len(labels), dtype=bool)


def _where(fit: Imputation, frame: pd.DataFrame) -> np.ndarray:
    holes = {label: fit.missing_rows(label) for label in fit.types}
    where = np.zeros(frame.shape, dtype=bool)
    for j, label in enumerate(frame.columns):
        where[holes.get(label, []), j] = True
    return where


def _tables(
    fit: Imputation, frame: pd.DataFrame, where: np.ndarray
) -> tuple[RObject, RObject, list[str]]:
    """``data``, ``imp``, and the row names as text."""
    n, names = len(frame), column_names(frame)
    origin = prototype(frame)
    classes: dict[Hashable, RObject] = dict(origin.items()) if origin else {}
    stored = row_names(frame.index)
    automatic = stored.type == Type.INTEGER and stored.values[0] == NA_INTEGER
    rows = integers(np.arange(1, n + 1)) if automatic else stored
    row_labels = np.asarray(rows.values, dtype=object)

    columns, imp = {}, {}
    for j, (label, name) in enumerate(zip(frame.columns, names, strict=True)):
        column = frame.iloc[:, j]
        # Converted together, the observed and the imputed cells are sure to share a class.
        imputed = fit.imputed(label).items() if where[:, j].any() else ()
        parts = [part.reset_index(drop=True) for _, part in imputed]
        joined = pd.concat([column, *parts]) if parts else column
        vector = write_column(joined, classes.get(label))
        columns[name], count = vector.part(0, n), int(where[:, j].sum())
        cells = {
            str(i + 1): vector.part(n + i * count, n + (i + 1) * count) for i in range(len(fit))
        }
        imp[name] = data_frame(cells, replace(rows, values=row_labels[where[:, j]]))
    data = data_frame(columns, stored)
    if origin is not None and origin.inherits("tbl_df") and automatic:
        data = data.classed("tbl_df", "tbl", "data.frame")
    texts = rows.values if rows.type == Type.CHARACTER else list(map(str, rows.values.tolist()))
    return data, named_list(imp), texts


def _chain_statistics(
    fit: Imputation, labels: pd.Index, names: list[str]
) -> tuple[RObject, RObject]:
    """Each ``(column, iteration, imputation)``, and ``NA`` where nothing is sampled."""
    chains, draws = stretches(fit)
    statistics = np.full((2, len(names), *draws.shape), np.nan)
    modelled = fit.types
    for j, label in enumerate(labels):
        if label in modelled:
            statistics[:, j] = np.array(fit.chain_statistics(label))[:, chains, draws]
    iterations = [str(k + 1) for k in range(len(draws))]
    lines = [f"Chain {i + 1}" for i in range(len(fit))]
    means, variances = (array(doubles(part), names, iterations, lines) for part in statistics)
    return means, variances


def stretches(fit: Imputation) -> tuple[Ints, Ints]:
    """Each imputation's chain, and ``(iteration, imputation)`` draws that lead up to it.

    mice has a chain for every imputation, where ehql takes several from one. So a chain is cut
    into stretches of one length that do not overlap, each ending at its imputation.
    """
    chains, counts = (fit.sources + np.array([0, 1])).T
    gaps = [np.diff(np.sort(counts[chains == chain]), prepend=0) for chain in np.unique(chains)]
    length = max(int(np.concatenate(gaps).min()), 1)
    back = np.arange(0, length, -(-length // MOST_ITERATIONS))[::-1]
    return chains, counts - 1 - back[:, None]


def _formula(name: str) -> RObject:
    environment = {".Environment": RObject(Type.GLOBAL_ENVIRONMENT)}
    return call("~", name, ".").classed("formula").having(**environment)


def _random_state(seed: int) -> RObject:
    """A ``.Random.seed`` for R's default generator, which mice puts in place when it goes on."""
    words = np.random.default_rng(seed).integers(NA_INTEGER + 1, 2**31, 624)
    return integers([10403, 624, *words])
