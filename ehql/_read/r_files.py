"""R's own files: RDS and RData.

Format versions 2 and 3 are read, binary or ASCII. A ``POSIXct`` that was saved in local time
becomes the same instant in UTC. The level from ``addNA()`` is missing, unless ``keep`` has
``<NA>``.
"""

import unicodedata
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ehql._base.errors import EhqlError, listing, warn
from ehql._base.sizes import check_cells
from ehql._base.spelling import option, spell
from ehql._read.choosing import chosen, largest
from ehql._read.formats import Format, Options, Read
from ehql._read.layout import refuse_duplicates
from ehql._read.r_columns import read_column
from ehql._read.typed import codebook, statistical
from ehql._read.typed.columns import damaged, finish
from ehql._read.typed.missing_kinds import add_gates
from ehql.interfaces import r_objects
from ehql.interfaces.r_objects import CHARACTER, LIST, NA_INTEGER, VECTORS, RObject

_SAVE = "In R, save the table alone: saveRDS(as.data.frame(x), file)."


def read_r(data: bytes, options: Options) -> Read:
    try:
        contents = r_objects.unserialize(data, options.encoding)
        if contents.is_workspace:
            table = _from_workspace(contents.value, options.sheet)
        elif options.sheet is None:
            table = _table(contents.value, "It holds")
        else:
            raise EhqlError(f"{option('sheet')} does not apply to an RDS file. Leave it out.")
        read = _read_frame(table, options)
    except EhqlError:
        raise
    except RecursionError:
        raise EhqlError(f"It holds an object that is nested too deeply. {_SAVE}") from None
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        # Any part of a damaged file may have any type or length.
        raise damaged("an R file", str(error)[:200]) from error
    if contents.guessed:
        warn(
            f"Text that is not UTF-8 was read as Windows-1252, as in {contents.guessed[0][:40]!r}. "
            f"Confirm that with {spell('encoding', 'cp1252')}, or name another code page."
        )
    return read


def _from_workspace(pairs: RObject | None, sheet: str | int | None) -> RObject:
    objects = dict(zip(pairs.attribute("names"), pairs.values, strict=True)) if pairs else {}
    if sheet is not None:
        name = chosen(list(objects), sheet, "object")
        return _table(objects[name], f"Its {name!r} is")
    tables = {name: x for name, x in objects.items() if x and x.inherits("data.frame")}
    if not tables:
        raise EhqlError(f"It holds no data frame, only {listing(objects) or 'a header'}. {_SAVE}")
    sizes = {name: _height(table) * len(table.values) for name, table in tables.items()}
    return tables[largest(sizes, "data frame")]


def _table(value: RObject | None, subject: str) -> RObject:
    if value and value.inherits("data.frame"):
        return value
    if value and value.inherits("mids"):
        cure = "In R, save the table that was imputed: saveRDS(x$data, file)."
    elif value and value.type == LIST and any(x and x.inherits("data.frame") for x in value.values):
        cure = "In R, save one of its data frames alone: saveRDS(x[[i]], file)."
    else:
        cure = _SAVE
    raise EhqlError(f"{subject} {_described(value)}, and not a data frame. {cure}")


def _described(value: RObject | None) -> str:
    if value is None:
        return "NULL"
    if len(value.attribute("class")):
        return f"an object of class {value.attribute('class')[0]!r}"
    if len(value.attribute("dim")):
        return "a matrix or an array"
    if value.values is None:
        return "a function or an environment"
    return "a vector" if value.type in VECTORS else "a list"


def _height(table: RObject) -> int:
    """Row names from 1 up are saved as an NA and their count."""
    names = table.attribute("row.names")
    if len(names) == 2 and names[0] == NA_INTEGER:
        return abs(int(names[1]))
    first = next(iter(table.values), None)
    return len(names) or (len(first.values) if first and first.type in VECTORS else 0)


def _read_frame(table: RObject, options: Options) -> Read:
    height = _height(table)
    if not height or not table.values:
        raise EhqlError("Its data frame has no rows or no columns. Save the data again.")
    check_cells(height, _width(table), "It")
    parts = list(_parts(table, "", height))
    refuse_duplicates(name for name, _ in parts)
    columns, entries, kinds = {}, {}, {}
    for name, vector in parts:
        if vector is not None:
            columns[name], entries[name], kinds[name] = read_column(name, vector, options)
    if others := [name for name, vector in parts if vector is None]:
        cure = "In R, make each a plain vector, as with unlist(), as.POSIXct() or as.numeric()."
        if not columns:
            raise EhqlError(f"Its columns are all lists or other objects. {cure}")
        warn(f"Columns that are lists or other objects were left out: {listing(others)}. {cure}")
    frame = pd.DataFrame(columns)
    censored = finish(frame, options)
    statistical.warn_of_types(frame, entries)
    frame = add_gates(frame, kinds, options.missing.keep)
    frame.index = _index(table, height)
    plain = codebook.Entry("R")
    codebook.record(frame, {name: entry for name, entry in entries.items() if entry != plain})
    return frame, censored


def _width(value: RObject | None) -> int:
    if value and value.inherits("data.frame"):
        return sum(map(_width, value.values))
    return int(value.attribute("dim")[1]) if value and len(value.attribute("dim")) == 2 else 1


def _parts(table: RObject, prefix: str, height: int) -> Iterator[tuple[str, RObject | None]]:
    """Each plain vector by name, or ``None`` for a column that is none.

    The columns of a matrix or a data frame in the table are named as ``write.csv`` names them.
    """
    names = list(table.attribute("names")) or [None] * len(table.values)
    for j, (given, vector) in enumerate(zip(names, table.values, strict=True)):
        name = prefix + unicodedata.normalize("NFC", given or f"V{j + 1}")
        if vector and vector.inherits("data.frame"):
            yield from _parts(vector, f"{name}.", height)
        elif not vector or not _is_plain(vector):
            yield name, None
        elif len(vector.values) != height * (width := _width(vector)):
            raise ValueError(f"the column {name!r} does not have {height:,} rows")
        elif width == 1:
            yield name, vector
        else:
            headings = (vector.attribute("dimnames") or [None])[-1]
            values = list(vector.values) if vector.type == CHARACTER else vector.values
            for k, heading in enumerate(headings.values if headings else range(1, width + 1)):
                yield f"{name}.{heading}", replace(vector, values=values[k * height :][:height])


def _is_plain(vector: RObject) -> bool:
    """The values of lubridate's Period are its seconds alone, without its minutes or years."""
    is_atomic = vector.type in VECTORS and vector.values is not None
    return is_atomic and len(vector.attribute("dim")) <= 2 and not vector.inherits("Period")


def _index(table: RObject, height: int) -> pd.Index:
    """As in a text file, plain row numbers are dropped."""
    names = table.attribute("row.names")
    if len(names) != height or names[0] == NA_INTEGER:
        return pd.RangeIndex(height)
    if table.attributes["row.names"].type == CHARACTER:
        counting = all(name == str(i) for i, name in enumerate(names, start=1))
        return pd.RangeIndex(height) if counting else pd.Index(list(names))
    numbers = np.array(names, dtype=np.int64)
    return pd.RangeIndex(height) if (numbers == np.arange(height) + 1).all() else pd.Index(numbers)


FORMATS = (
    Format(
        "R",
        lambda data: bool(r_objects.START.match(data)),
        (".rds", ".rdata", ".rda"),
        frozenset({"encoding", "keep", "sheet"}),
        read_r,
    ),
)
