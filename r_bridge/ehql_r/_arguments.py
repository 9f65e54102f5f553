"""The arguments of R's ``ehql()`` as those of `ehql.impute`."""

import math
from contextlib import suppress
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from ehql import Aux, EhqlError
from ehql.interfaces import ARGUMENTS, Form, distribution_from_spec
from ehql_r._from_r import read_column
from ehql_r._objects import RObject, Type

_AUX_KEYS = {field.name for field in fields(Aux)}
_LISTS = {"skip_lines", *(name for name, x in ARGUMENTS.items() if x.form is Form.TEXTS)}
_NAMED = {"quantiles": '"0.5" = 1.2', "cdf": '"2" = 0.75', "shares": "yes = 0.2"}


def read_arguments(given: RObject) -> dict[str, Any]:
    arguments = {name: _read(name, value) for name, value in given.items() if value is not None}
    if "aux" in arguments:
        if not isinstance(arguments["aux"], dict):
            raise EhqlError("aux must be a list named by column, such as list(x = ehql_aux(...)).")
        arguments["aux"] = {name: _entries(name, each) for name, each in arguments["aux"].items()}
    # An empty vector has no names, and yet is no dict.
    if isinstance(codes := arguments.get("na"), dict):
        arguments["na"] = {name: [] if each == {} else each for name, each in codes.items()}
    return {name: x for name, x in arguments.items() if not (name in _LISTS and x == {})}


def _read(name: str, given: RObject) -> Any:
    """An argument of `ehql.impute` is read by its form. Only in some do R's names make a dict."""
    form = ARGUMENTS[name].form if name in ARGUMENTS else Form.OWN
    if given.inherits("ehql_formula") or (name == "predictors" and given.attribute("dim")):
        # These are read against the data, by `settle_formulas`.
        return given
    if form is Form.LIMITS_BY_COLUMN:
        return _censored(given)
    by_name = form in (Form.OWN, Form.PLUGIN, Form.TEXT_BY_COLUMN)
    value = plain(given if by_name else given.without("names"), name)
    if form is Form.TEXT_BY_COLUMN and not isinstance(value, dict):
        (example,) = ARGUMENTS[name].example.values()
        raise EhqlError(f'{name} must be named by column, as in c(x = "{example}").')
    return value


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


def _censored(given: RObject) -> dict[str, tuple[Any, ...]]:
    names = given.attribute("names")
    if given.type != Type.LIST or len(set(filter(None, names))) < len(given.values):
        raise EhqlError(
            'censored must be a list that names each column once, such as list(x = c(0, "limit")).'
        )
    return {name: _sides(name, sides) for name, sides in given.items() if sides is not None}


def _sides(column: str, given: RObject) -> tuple[Any, ...]:
    names = given.attribute("names")
    sides = plain(given.without("names"), "censored")
    sides = sides if isinstance(sides, list) else [sides]
    if names and len(set(names)) == len(names) and set(names) <= {"low", "high"}:
        sides = [dict(zip(names, sides, strict=True)).get(end) for end in ("low", "high")]
    if len(sides) != 2:
        raise EhqlError(
            f"censored for {column!r} must be a low and a high limit, such as c(0, 0.5) or "
            'c(NA, "limit"). Write NA for no limit, since c() drops NULL. Limits that differ by '
            "row go in a column, whose name is then the limit."
        )
    return tuple(map(_unmixed, sides) if given.type == Type.CHARACTER else sides)


def _unmixed(side: str | None) -> Any:
    """``c(0, "limit")`` has made text of its number. A level such as "01" is not R's spelling."""
    with suppress(ValueError):
        number = float(side or "")
        if math.isfinite(number) and side == f"{number:.15g}":
            return _scalar(number)
    return None if side in ("Inf", "-Inf") else side


def _entries(column: str, given: Any) -> Any:
    """One ``ehql_aux()``, or a list of them, whose own names are only labels."""
    labelled = isinstance(given, dict) and given and not set(given) & _AUX_KEYS
    if labelled and all(isinstance(x, dict) and set(x) <= _AUX_KEYS for x in given.values()):
        given = list(given.values())
    if isinstance(given, list) and all(isinstance(each, dict) for each in given):
        return [_aux(column, each) for each in given]
    return _aux(column, given)


def _aux(column: str, given: Any) -> Any:
    if not isinstance(given, dict):
        raise EhqlError(
            f"aux for {column!r} must come from ehql_aux(), such as "
            f'ehql_aux(quantiles = c("0.5" = 1.2)), but is {given!r}.'
        )
    facts = {key: value for key, value in given.items() if value is not None}
    for key, example in _NAMED.items():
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
