"""The result of `describe`: a tidy table, which prints as a paper's first table would."""

import html
import math
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ehql._analysis.describing.readings import CLOCK, DATE
from ehql._analysis.pooling.footers import AnyFrame, design_lines
from ehql._base.text import aligned

ALL = "(all)"
COLUMNS = [
    *("column", "statistic", "level", "estimate", "std_error", "df", "ci_low", "ci_high", "fmi"),
    *("observed", "rows", "missing", "not_applicable", "unit"),
]


class Described(pd.DataFrame, metaclass=AnyFrame):
    """A row for each statistic. Whatever is computed from it is a plain data frame.

    ``attrs`` has ``by``, the rows in each of the ``groups``, ``level``, the number of
    ``imputations``, the columns ``not_imputed``, and the design and ``subset`` as text.
    """

    @property
    def _constructor(self) -> Any:
        return pd.DataFrame

    def __repr__(self) -> str:
        return readable(self) if self._intact() else super().__repr__()

    def _repr_html_(self) -> str | None:
        if not self._intact():
            return super()._repr_html_()
        return f"<pre>{html.escape(readable(self))}</pre>"

    def _intact(self) -> bool:
        return "groups" in self.attrs and list(self.columns) in (COLUMNS, ["group", *COLUMNS])


def readable(table: pd.DataFrame) -> str:
    """A block of aligned lines for each group, and then the notes."""
    attrs, records = table.attrs, table.to_dict("records")
    skips = bool(table["not_applicable"].any())
    header = ["", "", "pooled", f"{100 * attrs['level']:.10g}% interval", "observed", "missing"]
    blocks = []
    for group, size in attrs["groups"].items():
        lines, before = [header + ["not applicable"] * skips], None
        for row in (row for row in records if row.get("group", ALL) == group):
            first, before = [row["column"]] != before, [row["column"]]
            counts = [row["missing"], *[row["not_applicable"]] * skips]
            lines.append(
                [
                    str(row["column"]) * first,
                    row["level"] if row["statistic"] == "share" else row["statistic"],
                    *_values(row),
                    *(_count(count) * first for count in counts),
                ]
            )
        title = "All" if group == ALL else f"{attrs['by']} = {group}"
        blocks.append(f"{title}: {_count(size)} rows\n{aligned(lines)}")
    return "\n\n".join([*blocks, "\n".join(notes(table))])


def notes(table: pd.DataFrame) -> Iterator[str]:
    attrs = table.attrs
    yield f"Pooled over {attrs['imputations']} imputations."
    yield from design_lines(attrs)
    counts = np.r_[list(attrs["groups"].values()), table["missing"], table["not_applicable"]]
    if (counts % 1).any():
        yield "A count that differs between imputations is their mean."
    if table["not_applicable"].any():
        yield "Rows where a column does not apply are left out of its statistics."
    if attrs["not_imputed"]:
        yield f"Not imputed, so of observed values only: {', '.join(attrs['not_imputed'])}."
    if table[["ci_low", "ci_high"]].isna().any(axis=None):
        yield "A blank or a ? means too few rows or PSUs, in at least one imputation."


def _count(count: float) -> str:
    return f"{count:,.1f}" if count % 1 else f"{count:,.0f}"


def _values(row: dict[Hashable, Any]) -> list[str]:
    """The estimate, its interval and the observed value, to the same precision."""
    numbers = [row[name] for name in ("estimate", "ci_low", "ci_high", "observed")]
    width = row["ci_high"] - row["ci_low"]
    if row["statistic"] == "share":
        texts = [f"{100 * x:.{1 if not width < 0.002 else 2}f}%" for x in numbers]
    elif row["unit"] == DATE:
        timed = width < 2 and any(x % 1 > 0 for x in numbers)
        texts = [_moment(x, 0, 16 if timed else 10) for x in numbers]
    elif row["unit"] == CLOCK:
        texts = [_moment(x / 24, 11, 16) for x in numbers]
    else:
        texts = _rounded(numbers, width)
    estimate, low, high, observed = (
        "" if math.isnan(x) else text for x, text in zip(numbers, texts, strict=True)
    )
    unit = f" {row['unit']}" if estimate and row["unit"] not in ("", DATE, CLOCK) else ""
    return [estimate + unit, f"{low or '?'} to {high or '?'}" if low or high else "", observed]


def _moment(days: float, start: int, stop: int) -> str:
    """A part of the text ``1970-01-01 00:00``."""
    if math.isnan(days):
        return ""
    return str(np.datetime64(round(days * 1440), "m")).replace("T", " ")[start:stop]


def _rounded(numbers: list[float], width: float) -> list[str]:
    """With the decimals that show two digits of the interval's width, or else four in all."""
    size = max((abs(x) for x in numbers if math.isfinite(x)), default=0)
    if not width > 1e-9 * size:
        return [f"{x:,.0f}" if 1e4 <= size < 1e15 else f"{x:.4g}" for x in numbers]
    decimals = max(1 - math.floor(math.log10(width)), 0)
    return [f"{x:,.{decimals}f}" if decimals < 8 and size < 1e15 else f"{x:.4g}" for x in numbers]
