"""Rows that a fit has not seen: reads them in its terms, and fills them in their own dtypes."""

from collections.abc import Hashable, Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from ehql._base.arrays import Floats, Ints
from ehql._base.errors import EhqlError, listing, suggestion
from ehql._table.codec import Codec, as_number, as_numbers
from ehql._table.design import first_rows


def require_in_rows(rows: pd.DataFrame, names: Iterable[Hashable], known: pd.Index) -> None:
    present = set(rows.columns)
    if lost := [name for name in dict.fromkeys(names) if name not in present]:
        others = [name for name in rows.columns if name not in set(known)]
        hint = suggestion(lost[0], others) if others else ""
        raise EhqlError(
            f"The new rows lack {listing(lost)}, which the fit uses. "
            f"{hint + ' ' if hint.startswith('Did') else ''}"
            "To have a whole column imputed, add it with every value missing."
        )


def unseen_levels(codec: Codec, column: pd.Series) -> list[Hashable]:
    distinct = [] if codec.levels is None else column.dropna().unique().tolist()
    return [value for value in distinct if codec.position(value) is None]


def read_rows(codec: Codec, column: pd.Series) -> Floats:
    """The model's numbers, with NaN where a value is missing."""
    name, seen = codec.name, column.notna().to_numpy(dtype=bool)
    numbers = np.full(len(column), np.nan)
    if codec.levels is not None:
        if unseen := unseen_levels(codec, column):
            raise EhqlError(
                f"{name!r} has {listing(unseen)} in "
                f"{first_rows(column, column.isin(unseen).to_numpy(dtype=bool))} of the new rows, "
                f"which the fit never saw. Its levels are {listing(codec.levels.tolist())}. "
                "Recode those values as one of them, or make them missing."
            )
        codes, distinct = pd.factorize(column[seen])
        numbers[seen] = np.array([codec.position(value) for value in distinct.tolist()])[codes]
    elif seen.any():
        numbers[seen] = _quantities(codec, column[seen])
        if (wrong := seen & ~np.isfinite(numbers)).any():
            raise EhqlError(
                f"{name!r} holds {column[wrong].tolist()[0]!r} in {first_rows(column, wrong)} of "
                f"the new rows, but the fit had values such as {codec.sample.tolist()[0]!r}. "
                "Convert it, or make those values missing."
            )
    return numbers


def _quantities(codec: Codec, values: pd.Series) -> Floats:
    """Those of another kind than the fit's are NaN."""
    if codec.timeline is not None:
        with suppress(TypeError, ValueError, AttributeError):
            if values.dtype.kind not in "biuf":
                return as_numbers(codec, values)
        return np.full(len(values), np.nan)
    if values.dtype.kind in "biuf":
        return Codec(codec.name, values.iloc[:1]).widened(values.to_numpy(dtype=float))
    return np.array([np.nan if isinstance(x, str) else as_number(x) for x in values.tolist()])


def filled_rows(codec: Codec, column: pd.Series, rows: Ints, numbers: Floats) -> pd.Series:
    """In the column's own dtype if that holds the imputed values, and else in a wider one."""
    values = codec.values(numbers)
    if codec.levels is not None and column.notna().any():
        # The rows may spell a level otherwise, as 1.0 for 1 or "True" for True.
        own = {codec.position(value): value for value in column.dropna().unique().tolist()}
        spelt = [own.get(k, level) for k, level in enumerate(codec.levels.tolist())]
        if list(map(str, spelt)) != list(map(str, codec.levels.tolist())):
            values = pd.Series(spelt, dtype=object).take(numbers.astype(np.intp))
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = _with_levels(codec, column)
    if (cast := _cast(values, column.dtype)) is not None:
        values = cast
    elif len(rows) == len(column):
        return values.set_axis(column.index)
    elif (cast := _cast(column, values.dtype)) is not None:
        column = cast
    else:
        numeric = column.dtype.kind in "iuf" and values.dtype.kind in "iuf"
        column, values = (
            part.astype("Float64" if numeric else object) for part in (column, values)
        )
    source = np.arange(len(column))
    source[rows] = len(column) + np.arange(len(rows))
    return pd.concat([column, values], ignore_index=True).take(source).set_axis(column.index)


def _with_levels(codec: Codec, column: pd.Series) -> pd.Series:
    """Every imputation gains the same levels, in the fit's order if they are ordered."""
    own = column.cat.categories.tolist()
    if codec.levels is None:
        return column.astype(object)
    places = {codec.position(level) for level in own}
    added = [level for k, level in enumerate(codec.levels.tolist()) if k not in places]
    if not added:
        return column
    fitted = codec.levels.dtype
    if isinstance(fitted, pd.CategoricalDtype) and set(own) <= set(fitted.categories):
        return column.cat.set_categories(fitted.categories)
    return column.cat.add_categories(added)


def _cast(values: pd.Series, dtype: object) -> pd.Series | None:
    """The values in that dtype, if they stay the same things there."""
    if values.dtype == dtype:
        return values
    with suppress(TypeError, ValueError, OverflowError), np.errstate(all="ignore"):
        cast = values.astype(dtype)
        if cast.dtype.kind == values.dtype.kind == "f":
            return cast
        before, after = (part.astype(object)[values.notna().to_numpy()] for part in (values, cast))
        if cast.isna().equals(values.isna()) and before.tolist() == after.tolist():
            return cast
    return None
