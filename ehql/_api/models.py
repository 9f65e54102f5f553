"""Chooses the model from the arguments alone, and refuses what only the other one takes."""

from typing import Any

from ehql._base.errors import EhqlError, listing
from ehql._base.spelling import spell
from ehql._table.request import Request

MODELS = ("auto", "copula", "chained")
_COPULA_DEFAULTS = {"prior": None, "marginal": "ehql", "unordered": "auto", "until": "imputations"}


def choose_model(model: Any, request: Request, **copula_only: Any) -> str:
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
    given = [name for name, value in copula_only.items() if not _is_default(name, value)]
    if names := " and ".join(given):
        cause = f", which {beyond} calls for" if model == "auto" else ""
        way_out = f"leave out {beyond} and use" if beyond else "use"
        raise EhqlError(
            f"Only the copula takes {names}, and not the chained model{cause}. "
            f"Leave out {names}, or {way_out} {spell('model', 'copula')}."
        )
    return "chained"


def _is_default(name: str, value: Any) -> bool:
    default = _COPULA_DEFAULTS[name]
    return value is default or (isinstance(value, str) and value == default)
