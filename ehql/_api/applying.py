"""Imputes new rows from a fit of either model."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ehql import _models
from ehql._base.arguments import whole_number
from ehql._base.arrays import Floats
from ehql._base.errors import raise_warnings
from ehql._base.threads import single_threaded_blas
from ehql._fit import Fit
from ehql._table.derived import Derivation
from ehql._table.rows import filled_rows, read_rows, require_in_rows
from ehql._table.variable import Variable, with_followers


def apply(fit: Fit[Any, Any], frame: pd.DataFrame, seed: int | None) -> Iterator[pd.DataFrame]:
    """A completed copy of the rows for each imputation. No row bears on the model."""
    rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
    require_in_rows(frame, (variable.name for variable in fit.variables), fit.data.columns)
    columns, places = dict(frame.items()), {name: k for k, name in enumerate(frame.columns)}
    seen = {v.name: read_rows(v.codec, columns[v.name]) for v in fit.variables}
    known = dict(seen)
    for variable in fit.variables:
        if variable.derivation is not None:
            _fill_source(variable.derivation, seen[variable.name], known)
    warnings: list[str] = []
    draws = _models.model_of(fit).impute_rows(fit, frame, known, rng, warnings)
    for i in range(len(fit)):
        with single_threaded_blas():
            numbers = _with_followers(fit, known, known | next(draws), rng)
        raise_warnings(() if i else warnings)
        table = frame.copy()
        for variable in fit.variables:
            name = variable.name
            if len(rows := np.flatnonzero(np.isnan(seen[name]) & ~np.isnan(numbers[name]))):
                column = filled_rows(variable.codec, columns[name], rows, numbers[name][rows])
                table.isetitem(places[name], column)
        yield table


def _fill_source(derivation: Derivation, follower: Floats, known: dict[Hashable, Floats]) -> None:
    """In the fit the two were missing together. Here a copy may be there without its source."""
    order, source = np.argsort(derivation.outputs), known[derivation.source]
    if len(np.unique(derivation.outputs)) == len(order):
        pairs = derivation.outputs[order], derivation.inputs[order]
        whole = bool((derivation.inputs % 1 == 0).all())
        inverse = Derivation(None, *pairs, derivation.sign, not whole)
        rows = np.flatnonzero(np.isnan(source) & ~np.isnan(follower))
        known[derivation.source] = source.copy()
        known[derivation.source][rows] = inverse.apply(follower[rows])


def _with_followers(
    fit: Fit[Variable, Any],
    known: dict[Hashable, Floats],
    numbers: dict[Hashable, Floats],
    rng: np.random.Generator,
) -> dict[Hashable, Floats]:
    """A source that was drawn outside its observed group takes one of that group's values."""
    followers = [(v, v.derivation) for v in fit.variables if v.derivation is not None]
    for variable, derivation in followers:
        source, seen = numbers[derivation.source].copy(), known[variable.name]
        off = np.isnan(known[derivation.source]) & ~np.isnan(seen + source)
        off[off] = derivation.apply(source[off]) != seen[off]
        for group in np.intersect1d(seen[off], derivation.outputs):
            rows = np.flatnonzero(off & (seen == group))
            source[rows] = rng.choice(derivation.inputs[derivation.outputs == group], len(rows))
        numbers[derivation.source] = source
    numbers = with_followers(fit.variables, numbers, len(next(iter(known.values()))))
    for variable, derivation in followers:
        numbers[variable.name][np.isnan(numbers[derivation.source])] = np.nan
    return numbers
