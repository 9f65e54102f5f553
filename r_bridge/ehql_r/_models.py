"""R's formulas and mice's ``predictorMatrix`` as the ``analysis`` and ``predictors`` of a fit."""

from typing import Any

import numpy as np
import pandas as pd

from ehql import EhqlError
from ehql.interfaces import listing
from ehql_r._arguments import plain
from ehql_r._formulas import Translator, quoted, read_formula
from ehql_r._from_r import read_column
from ehql_r._objects import RObject, Type
from ehql_r._to_r import column_names


def settle_formulas(frame: pd.DataFrame, arguments: dict[str, Any]) -> None:
    """Put text in place of those that are still R's objects."""
    if isinstance(given := arguments.get("analysis"), RObject):
        arguments["analysis"] = read_formula(given, frame, kept=True).code
    if isinstance(given := arguments.get("predictors"), RObject):
        matrix = given.attribute("dim")
        found = _from_matrix(given, frame, arguments) if matrix else _from_list(given, frame)
        arguments["predictors"] = found


def _from_list(given: RObject, frame: pd.DataFrame) -> dict[str, Any]:
    names = given.attribute("names")
    if len(set(filter(None, names))) < len(names):
        raise EhqlError("predictors must name each column once, as in list(bmi = ~ age + sex).")
    translator = Translator(frame, kept=True)
    return {
        name: _right_side(x, translator) if x and x.type == Type.LIST else plain(x, "predictors")
        for name, x in given.items()
    }


def _right_side(tree: RObject, translator: Translator) -> str:
    """``tree`` is from the R package's ``right_side``."""
    match dict(tree.items()):
        case {"word": word}:
            return word.values[0]
        case {"label": label, "variable": variable}:
            return translator.variable(label.values[0], variable).code
        case {"operator": sign, "parts": parts}:
            operator = sign.values[0].replace("^", "**")
            sides = [_right_side(part, translator) for part in parts.values]
            if len(sides) == 1:
                return f"({sides[0]})" if operator == "(" else operator + sides[0]
            return (operator if operator == ":" else f" {operator} ").join(sides)
    raise EhqlError("Each element of predictors must be a formula or text, as in ~ age + sex.")


def _from_matrix(given: RObject, frame: pd.DataFrame, arguments: dict[str, Any]) -> dict[Any, str]:
    """A row takes its zeros from the dot, so a 1 for an identifier or a weight does no harm."""
    labels = dict(zip(column_names(frame), frame.columns, strict=True))
    rows, columns = (x and x.values for x in given.attribute("dimnames")[:2] or [None, None])
    if not rows or not columns or not {*rows, *columns} <= labels.keys():
        raise EhqlError(
            "A matrix in predictors needs the data's columns as its row and column names, as from "
            "mice::make.predictorMatrix(data)."
        )
    codes = read_column("predictors", given.without("dim", "dimnames"), typed=True).tolist()
    if odd := [code for code in dict.fromkeys(codes) if pd.isna(code) or code not in (0, 1)]:
        raise EhqlError(
            f"A matrix in predictors holds only 0 and 1, and this has {listing(odd)}. In place of "
            'mice\'s -2, name the column, as in cluster = "school". There are no random slopes.'
        )
    marks = pd.DataFrame(np.reshape(codes, (len(rows), -1), order="F"), rows, columns)
    marks = marks.reindex(columns=list(labels), fill_value=0).rename(index=labels, columns=labels)
    passed_over = {arguments.get("weights"), *arguments.get("derived", ())}
    for name in ("cluster", "exclude"):
        passed_over.update(np.atleast_1d(arguments.get(name, [])).tolist())
    return {
        name: " - ".join([".", *(quoted(other) for other in row.index[row == 0] if other != name)])
        for name, row in marks.iterrows()
        if name not in passed_over
        and (frame[name].isna().any() or _has_codes(name, frame, arguments))
    }


def _has_codes(name: Any, frame: pd.DataFrame, arguments: dict[str, Any]) -> bool:
    codes = arguments.get("na", [])
    codes = codes.get(name, []) if isinstance(codes, dict) else codes
    return bool(frame[name].isin(codes if isinstance(codes, list) else [codes]).any())
