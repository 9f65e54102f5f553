"""Checks the arguments of `impute`, chooses the model from them alone, and fits it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from ehql._api.calls import call_of, replayable
from ehql._base.declaration import ARGUMENTS, DEFAULTS
from ehql._base.errors import EhqlError, listing, raise_warnings
from ehql._base.spelling import spell
from ehql._chained.fitting import Chained
from ehql._copula.choices import make_choices
from ehql._copula.fitting import Copula
from ehql._fit import Fit
from ehql._run.options import make_options
from ehql._run.progress import check_progress
from ehql._table.codes import without_codes
from ehql._table.frame import take_table
from ehql._table.request import Request, make_request
from ehql._table.structure import make_structure

MODELS = ("auto", "copula", "chained")


def fit_table(data: Any, **given: Any) -> Fit:
    """What `impute` does, as a bare record."""
    given = DEFAULTS | given | {"na": replayable(given.get("na"))}
    frame, origin = take_table(data)
    frame = without_codes(frame, given["na"])
    options = make_options(**given)
    check_progress(given["progress"])
    request = request_of(frame, given)
    chosen: Copula | Chained
    if choose_model(request, given) == "copula":
        choices = make_choices(frame, given["marginal"], given["unordered"], given["until"])
        chosen = Copula(frame, request, options, choices, given["prior"], given["backend"])
    else:
        chosen = Chained(frame, request, options, given["backend"])
    raise_warnings(chosen.warnings)
    fit = chosen.fit(given["progress"])
    raise_warnings(fit.warnings[len(chosen.warnings) :])
    return replace(fit, origin=origin, call=call_of(given | vars(options) | vars(request)))


def request_of(frame: pd.DataFrame, given: Mapping[str, Any]) -> Request:
    of_columns = {name: given[name] for name in ("aux", "mnar", "types", "exclude")}
    return make_request(frame, **of_columns, structure=make_structure(frame, **given))


def choose_model(request: Request, given: Mapping[str, Any]) -> str:
    """It refuses what only the other model takes."""
    model = given["model"]
    if not isinstance(model, str) or model not in MODELS:
        raise EhqlError(f"model must be one of {listing(MODELS)}, not {model!r}.")
    beyond = " and ".join(request.beyond_the_copula())
    if model == "copula" and beyond:
        raise EhqlError(
            f"The copula cannot take {beyond}, but the chained model can. "
            f"Use {spell('model', 'chained')}, or leave out {beyond}."
        )
    if model != "chained" and not beyond:
        return "copula"
    own = [name for name, argument in ARGUMENTS.items() if argument.copula_only]
    if names := " and ".join(name for name in own if not _is_default(name, given[name])):
        cause = f", which {beyond} calls for" if model == "auto" else ""
        way_out = f"leave out {beyond} and use" if beyond else "use"
        raise EhqlError(
            f"Only the copula takes {names}, and not the chained model{cause}. "
            f"Leave out {names}, or {way_out} {spell('model', 'copula')}."
        )
    return "chained"


def _is_default(name: str, value: Any) -> bool:
    return value is DEFAULTS[name] or (isinstance(value, str) and value == DEFAULTS[name])
