"""Gives a column's levels the order that --levels or an aux file states."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pandas as pd

from ehql._base.errors import EhqlError, listing
from ehql._cli.columns import Columns, as_typed, once_each
from ehql._nonresponse import find_codes
from ehql._table.codec import Codec
from ehql._table.cures import making_missing

FORM = "COL=A,B,C"
_PIECE = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|`([^`]*)`)\s*(?=,|\Z)|[^,]*""")


def with_levels(
    table: pd.DataFrame,
    words: Sequence[str],
    filed: Mapping[Hashable, Sequence[Any]],
    types: Mapping[Hashable, str],
) -> pd.DataFrame:
    """The table with those columns as ordered factors. A flag replaces the file's list."""
    form = f"{FORM}, such as health=poor,fair,good"
    texts = (Columns(table).assigned(word, "--levels", form) for word in words)
    flagged = once_each(((name, _split(text, table[name])) for name, text in texts), "--levels")
    table = table.copy(deep=False)
    for name, levels in {**filed, **flagged}.items():
        if types.get(name, "ordinal") not in ("ordinal", "binary"):
            raise EhqlError(
                f"{name!r} is given levels, which make it ordinal, and the type {types[name]}. "
                "Keep one."
            )
        table.isetitem(list(table.columns).index(name), _ordered(table[name], levels))
    return table


def _split(text: str, column: pd.Series) -> list[str]:
    """A comma ends a level, unless it is in quotes or the data have a level that holds it."""
    held, levels, start = set(map(as_typed, column.dropna().unique())), list[str](), 0
    while start <= len(text):
        piece = _PIECE.match(text, start)
        assert piece is not None
        level, stop = piece[piece.lastindex or 0], piece.end()
        if piece.lastindex is None:
            ends = [mark.start() for mark in re.finditer(r",|\Z", text) if mark.start() > stop]
            whole = [end for end in ends if as_typed(text[start:end]) in held - set(levels)]
            stop = max(whole, default=stop)
            level = text[start:stop]
        levels.append(as_typed(level))
        start = stop + 1
    return levels


def _ordered(column: pd.Series, levels: Sequence[Any]) -> pd.Categorical:
    """A level that the data lack stays a level, since a known share may call for it."""
    name, held = column.name, column.dropna().unique().tolist()
    if len(levels) < 2 or "" in levels:
        raise EhqlError(
            f"The levels of {name!r} must be two or more, and none empty, not {listing(levels)}."
        )
    shown = pd.Series([as_typed(x) if isinstance(x, str) else x for x in held], dtype=object)
    codec, numeric = Codec(name, shown[:1], shown), column.dtype.kind in "iuf"
    order = []
    for level in levels:
        place = codec.position(as_typed(level) if isinstance(level, str) else level)
        order.append(_unseen(name, level, numeric) if place is None else held[place])
    if twice := [level for k, level in enumerate(order) if level in order[:k]]:
        raise EhqlError(f"The levels of {name!r} have {twice[0]!r} twice. List each once.")
    if left := [level for level in held if level not in order]:
        unseen = [level for level in order if level not in held]
        hint = f" They list {listing(unseen)}, which it does not hold." if unseen else ""
        codes = [code for code in find_codes(column) if code in left] or left[:1]
        raise EhqlError(
            f"{name!r} holds {listing(left)}, which its levels do not list.{hint} List every "
            "level. If one stands for no answer, make it missing, as in "
            f"{making_missing(name, codes)}"
        )
    return pd.Categorical(column.astype(object), order, ordered=True)


def _unseen(name: Hashable, level: Any, numeric: bool) -> Any:
    if not numeric:
        return str(level)
    try:
        return pd.to_numeric(level)
    except ValueError:
        raise EhqlError(
            f"{name!r} holds numbers, so {level!r} cannot be one of its levels. List the numbers."
        ) from None
