"""The arguments of R's ``ehql()`` as those of `ehql.impute`."""

from typing import Any

import numpy as np
import pandas as pd

from ehql import EhqlError
from ehql.interfaces import distribution_from_spec
from ehql_r._from_r import read_column
from ehql_r._objects import RObject, Type


def read_arguments(given: RObject) -> dict[str, Any]:
    arguments = {name: plain(value, name) for name, value in given.items() if value is not None}
    if "aux" in arguments:
        if not isinstance(arguments["aux"], dict):
            raise EhqlError("aux must be a list named by column, such as list(x = ehql_aux(...)).")
        arguments["aux"] = {name: _aux(name, facts) for name, facts in arguments["aux"].items()}
    return arguments


def plain(value: RObject | None, argument: str) -> Any:
    """Names make a dict, one element a scalar, and a matrix an array. ``NA`` is ``None``."""
    if value is None:
        return None
    if len(shape := value.attribute("dim")) > 1:
        return np.reshape(value.values, shape, order="F")
    if value.type == Type.LIST:
        items = [plain(item, argument) for item in value.values]
    else:
        items = [_scalar(item) for item in read_column(argument, value, typed=True).tolist()]
    names = value.attribute("names")
    if not any(names) and items:
        return items[0] if len(items) == 1 and value.type != Type.LIST else items
    if not all(names) or len(set(names)) < len(names):
        raise EhqlError(f"Give each element in {argument} a name of its own. These are {names}.")
    return dict(zip(names, items, strict=True))


def _scalar(item: Any) -> Any:
    """R users write whole numbers as doubles."""
    if pd.isna(item):
        return None
    return int(item) if isinstance(item, float) and item.is_integer() else item


def _aux(column: str, given: Any) -> Any:
    if not isinstance(given, dict):
        raise EhqlError(
            f"aux for {column!r} must come from ehql_aux(), such as "
            f'ehql_aux(quantiles = c("0.5" = 1.2)), but is {given!r}.'
        )
    facts = {key: value for key, value in given.items() if value is not None}
    for key, example in (("quantiles", '"0.5" = 1.2'), ("cdf", '"2" = 0.75')):
        if not isinstance(facts.get(key, {}), dict):
            raise EhqlError(f"{key} for {column!r} must have names, as in c({example}).")
    if "quantiles" in facts:
        facts["quantiles"] = {_probability(p): v for p, v in facts["quantiles"].items()}
    if isinstance(facts.get("bounds"), dict):
        facts["bounds"] = list(facts["bounds"].values())
    if "distribution" in facts:
        try:
            facts["distribution"] = distribution_from_spec(facts["distribution"])
        except EhqlError as error:
            raise EhqlError(f"aux for {column!r}: {error}") from None
    return facts


def _probability(name: str) -> float | str:
    """R's ``quantile()`` names its results ``"50%"``. `ehql.Aux` reads or refuses the rest."""
    try:
        return float(name[:-1]) / 100 if name.endswith("%") else name
    except ValueError:
        return name
