"""A sensitivity analysis for R, and its table back again for the plot and the report."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import ehql
from ehql.interfaces import Progress, listing
from ehql_r._analyses import Request, several, terms_in_python, with_terms_in_r
from ehql_r._durations import in_kind
from ehql_r._from_r import NOTES, read_frame
from ehql_r._objects import RObject, doubles, strings
from ehql_r._to_r import notes


def run(
    data: Any, frame: pd.DataFrame, request: Request, progress: Callable[[Progress], None]
) -> RObject:
    """``data`` is ``frame``, or a fit of it."""
    options = dict(request.options)
    for name in options.keys() & {"values", "probabilities"}:
        options[name] = several(options[name])
    if "values" in options:
        options["values"] = [in_kind(x, frame, options.get("column")) for x in options["values"]]
    wanted = terms_in_python(options.pop("term", []))
    # Python would not know a formula's terms by their names in R, so they are picked afterwards.
    if request.formulas:
        _check_terms(wanted, request)
    else:
        options["term"] = wanted or None
    with request.worded():
        result = ehql.sensitivity(data, **options, progress=progress)

    table = request.named(pd.DataFrame(result))
    table["note"] = [request.in_r(note) for note in table["note"]]
    if absent := set(wanted) - set(table["term"]):
        warning = f"The analysis has no term {listing(sorted(absent))}, so every term is reported."
        warnings.warn(warning, ehql.EhqlWarning, stacklevel=1)
    elif wanted:
        table = table[table["term"].isin(wanted)]
    renamed = type(result)(table)
    renamed.attrs = result.attrs | request.sources
    return with_terms_in_r(renamed).having(
        tipping=with_terms_in_r(renamed.tipping),
        footer=strings([*request.footer(result), *renamed.conclusion().splitlines()]),
        seed=doubles(renamed.seed),
        **{NOTES: notes(renamed.attrs)},
    )


def _check_terms(wanted: list[Any], request: Request) -> None:
    formula = request.formulas[0]
    for name in wanted:
        if formula.place(str(name)) is None:
            raise ehql.EhqlError(
                f"{formula.source} has no term {name!r}. Name it as ehql_pool() does, which puts a "
                'level straight after its factor, as in "sexmale".'
            )


def read_result(table: RObject) -> pd.DataFrame:
    if not table.inherits("ehql_sensitivity") or not table.attribute(NOTES):
        raise ehql.EhqlError("Give the result of ehql_sensitivity(), or some of its rows.")
    frame = read_frame(table).reset_index(drop=True)
    for name in frame.columns.intersection(["value", "probability"]):
        frame[name] = [np.nan if pd.isna(x) else x for x in frame[name].tolist()]
    if "term" in frame:
        frame["term"] = terms_in_python(frame["term"].tolist())
    return frame
