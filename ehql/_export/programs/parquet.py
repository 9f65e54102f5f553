"""A Parquet file in mice's long form."""

from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from ehql._base.errors import optional
from ehql._base.files import replacing
from ehql._export.programs.names import Naming, as_text
from ehql._export.programs.stack import Column, Notes, Stack
from ehql._export.tables import LONG_COLUMNS
from ehql._read.typed import codebook
from ehql._read.typed.parquet import DATE

NAMING = Naming("[\ud800-\udfff]", "", r"(?!)", characters=10**6, size=10**6, fold=str)


def library() -> ModuleType:
    return optional("pyarrow", "files", "Writing Parquet")


def lay_out(stack: Stack, notes: Notes) -> Any:
    """An Arrow table. Each field has its label, and the whole codebook goes with the table."""
    arrow = library()
    number, row = LONG_COLUMNS
    labels = stack.data.index.to_flat_index()[stack.rows - 1]
    if stack.data.index.nlevels > 1:
        labels = labels.map(as_text)
    columns = [Column(number, pd.Series(stack.imputations)), Column(row, pd.Series(labels))]
    names = [*LONG_COLUMNS, *notes.names(NAMING, stack.columns, added=LONG_COLUMNS)]
    named = dict(zip(names, columns + stack.columns, strict=True))
    frame = pd.DataFrame({name: _storable(column, notes) for name, column in named.items()})
    codebook.record(frame, {name: c.entry for name, c in named.items() if c.entry.program})
    table = arrow.Table.from_pandas(frame, preserve_index=False)
    for position, (name, column) in enumerate(named.items()):
        field, cells = table.field(position), frame[name].dropna()
        if column.entry.display == DATE and (cells == cells.dt.normalize()).all():
            field = field.with_type(arrow.date32())
        if column.entry.label:
            field = field.with_metadata({"label": column.entry.label})
        table = table.set_column(position, field, table.column(position).cast(field.type))
    return table


def write(stack: Stack, path: Path, notes: Notes) -> None:
    table = lay_out(stack, notes)
    with replacing(path) as temporary, temporary.open("wb") as stream:
        optional("pyarrow.parquet", "files", "Writing Parquet").write_table(table, stream)


def _storable(column: Column, notes: Notes) -> pd.Series:
    arrow, cells = library(), column.cells.copy(deep=False)
    cells.attrs = {}
    if isinstance(cells.dtype, pd.SparseDtype):
        cells = cells.sparse.to_dense()
    if isinstance(cells.dtype, pd.CategoricalDtype) and cells.cat.categories.dtype.kind == "O":
        # Parquet has no dictionary of intervals, which pandas.cut makes.
        texts = cells.cat.categories.map(str)
        cells = cells.cat.rename_categories(texts) if texts.is_unique else cells
    try:
        arrow.array(cells)
    except (arrow.ArrowException, TypeError, OverflowError, UnicodeError):
        notes.add(column.name, "Parquet has no one type for the values of {}, so they are text.")
        return cells.astype(object).map(_text, na_action="ignore")
    return cells


def _text(cell: object) -> str:
    return str(cell).encode(errors="backslashreplace").decode()
