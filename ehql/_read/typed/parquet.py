"""Parquet files, through pyarrow."""

import io
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ehql._base.errors import EhqlError, optional
from ehql._base.sizes import check_bytes, check_cells
from ehql._read.formats import Options, Read
from ehql._read.layout import refuse_duplicates
from ehql._read.missing import Missing
from ehql._read.typed import codebook
from ehql._read.typed.calendars import DAY, beyond_calendar, coded_times, without_coded_dates
from ehql._read.typed.columns import damaged, finish, is_code, is_marker

#: The display format under which the codebook notes a column of dates without a time.
DATE = "date"
_NULLABLE = {"integer": "Int64", "boolean": "boolean", "decimal": "float64"}
_MICROSECONDS = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3}


def read_parquet(data: bytes, options: Options) -> Read:
    arrow = optional("pyarrow", "files", "Reading Parquet")
    try:
        table = _checked_table(arrow, data)
        for position, field in enumerate(table.schema):
            if arrow.types.is_date(field.type) or arrow.types.is_timestamp(field.type):
                column = _within_calendar(arrow, field, table.column(position), options.missing)
                table = table.set_column(position, field, column)
        frame = table.to_pandas(integer_object_nulls=True, date_as_object=False)
    except (EhqlError, MemoryError):
        raise
    except (arrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        # The last three come from damage to pandas's own notes in the file.
        raise damaged("Parquet", error) from None
    attrs, frame.attrs = frame.attrs, {}
    for name, column in frame.items():
        if column.dtype == object and (dtype := _NULLABLE.get(infer_dtype(column))):
            column = column.astype(dtype)
        frame[name] = _without_codes(column, options.missing.of(name))
    censored = finish(frame, options)
    entries = {}
    for field in table.schema:
        label = (field.metadata or {}).get(b"label", b"").decode(errors="replace")
        display = DATE if arrow.types.is_date(field.type) else None
        if (label or display) and field.name in list(frame.columns):
            entries[field.name] = codebook.Entry("Parquet", label or None, display)
    codebook.record(frame, entries)
    frame.attrs |= attrs
    return frame, censored


def _checked_table(arrow: Any, data: bytes) -> Any:
    parquet = optional("pyarrow.parquet", "files", "Reading Parquet")
    file = parquet.ParquetFile(io.BytesIO(data))
    refuse_duplicates(file.schema_arrow.names)
    groups = [file.metadata.row_group(k) for k in range(file.num_row_groups)]
    check_cells(sum(group.num_rows for group in groups), file.metadata.num_columns, "It")
    check_bytes(sum(group.total_byte_size for group in groups), "It")
    # Text is stored once and repeated by number, so only its use shows how large it grows.
    types = arrow.string(), arrow.large_string(), arrow.binary(), arrow.large_binary()
    texts = [field.name for field in file.schema_arrow if field.type in types]
    size = 0
    for column in parquet.ParquetFile(io.BytesIO(data), read_dictionary=texts).read(texts):
        for chunk in column.chunks:
            compute = optional("pyarrow.compute", "files", "Reading Parquet")
            lengths = compute.binary_length(chunk.dictionary).take(chunk.indices)
            size += compute.sum(lengths).as_py() or 0
        check_bytes(size, "It")
    return file.read()


def _within_calendar(arrow: Any, field: Any, column: Any, missing: Missing) -> Any:
    cells = column.combine_chunks()
    days = field.type == arrow.date32()
    numbers = cells.view(arrow.int32() if days else arrow.int64()).to_numpy(zero_copy_only=False)
    numbers = numbers.astype(float)
    unit = DAY if days else _MICROSECONDS[getattr(field.type, "unit", "ms")]
    coded = coded_times(field.name, numbers, beyond_calendar(numbers * unit), missing)
    return cells.take(arrow.array(np.arange(len(cells)), mask=coded)) if coded.any() else column


def _without_codes(column: pd.Series, missing: Missing) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = pd.Series(column.cat.categories, name=column.name)
        gone = is_code(levels, missing) | is_marker(levels, missing)
        return column.cat.remove_categories(levels[gone]) if gone.any() else column
    if not (coded := is_code(column, missing)).any():
        return without_coded_dates(column, missing)
    return (column.convert_dtypes() if column.dtype.kind in "iu" else column).mask(coded)
