"""Keeps the arguments of `impute` with a fit, and gives them back for another like it."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ehql._base.declaration import ARGUMENTS
from ehql._base.errors import EhqlError, listing
from ehql._base.spelling import by_syntax, named, spell
from ehql._fit import Call, Fit, analysis_of
from ehql._models import model_name, model_of
from ehql._table.codes import without_codes
from ehql._table.kinds import Unmodelled
from ehql._table.terms.analysis import AnalysisModel


class _NotPlain(Exception):
    pass


def call_of(given: Mapping[str, Any]) -> Call:
    """An object, such as a prior of the user's own, could not be saved, so it is never kept."""
    plain, lost = {}, []
    for name in (name for name, argument in ARGUMENTS.items() if argument.kept):
        try:
            plain[name] = _plain(given[name])
        except _NotPlain:
            lost.append(name)
    return Call(plain, tuple(lost))


def replayable(na: Any) -> Any:
    """``na`` with its codes in plain lists, since it is read again for new rows."""
    if isinstance(na, Mapping):
        return {name: replayable(codes) for name, codes in na.items()}
    several = isinstance(na, Iterable) and not isinstance(na, str | bytes)
    return list(map(replayable, na)) if several else na


def without_its_codes(fit: Fit, rows: pd.DataFrame) -> pd.DataFrame:
    """New rows, with the codes that the fit was given in ``na`` missing."""
    na, present = fit.call.options.get("na") if fit.call else None, set(rows.columns)
    na = [
        {name: entry[name] for name in entry if name in present}
        if isinstance(entry, dict)
        else entry
        for entry in (na if isinstance(na, list) else [na])
    ]
    return without_codes(rows, na)


def default_analysis(fit: Fit | None) -> AnalysisModel:
    """What to pool when the call names nothing."""
    if fit is not None and (own := analysis_of(fit)):
        return own
    function = ", or a function of a table"
    raise EhqlError(
        f"Give the analysis: a formula such as 'y ~ x'{by_syntax(function, '', function)}. It may "
        f"be left out only for a fit that was imputed with {named('analysis')}, as in "
        f"{spell('analysis', 'y ~ x')}."
    )


def recall(fit: Fit, given: Mapping[str, Any]) -> tuple[dict[str, Any], str | None]:
    """The keywords of `impute` that repeat the fit but for those ``given``, and any warning."""
    call = fit.call or _inferred(fit)
    if lost := [name for name in call.lost if name not in (*given, "na", "backend")]:
        raise EhqlError(
            f"The fit does not keep its {' and '.join(lost)}, given as more than names and "
            f"numbers. Give {listing(lost)} again, or start from the data."
        )
    # The fit's table has already lost its codes.
    options = {**vars(fit.structure), **call.options, "na": None, "seed": fit.run.seed, **given}
    unknown = [name for name in ("unordered", "warmup", "draws") if name not in given]
    if fit.call is not None or not unknown:
        return options, None
    return options, (
        f"The fit was saved by ehql {fit.run.version}, which did not record {listing(unknown)}, so "
        "these take their defaults. If the fit set any, give it again."
    )


def _inferred(fit: Fit) -> Call:
    """What the record of an earlier release shows of its call."""
    options: dict[str, Any] = {
        "model": model_name(fit),
        "m": len(fit),
        "chains": model_of(fit).kept_sweeps(fit)[0],
        "mnar": [v.name for v in fit.variables if v.nonignorable],
        "types": {v.name: v.kind for v in fit.variables},
        "exclude": [name for name, why in fit.carried.items() if why == Unmodelled.EXCLUDED],
    }
    own = model_of(fit).own_call(fit)
    return Call(options | own.options, own.lost)


def _plain(value: Any) -> Any:
    """A copy, so that a caller's later changes do not reach the fit."""
    if value is None or pd.api.types.is_scalar(value):
        return value
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    # A frame's labels may matter, and a list would drop them.
    if isinstance(value, list | set | frozenset | range | np.ndarray | pd.Index):
        items: Iterable[Any] = value.tolist() if hasattr(value, "tolist") else value
        return list(map(_plain, items))
    raise _NotPlain
