"""The tables one below another, with what a file needs to know of each column."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ehql._base.arrays import Flags, Ints
from ehql._base.errors import listing, warn
from ehql._export.programs.names import Naming, as_text
from ehql._export.tables import completed
from ehql._fit import Fit
from ehql._read.typed import codebook, missing_kinds
from ehql._read.typed.codebook import Entry


@dataclass(frozen=True, eq=False)
class Column:
    """``skipped`` has the cells that do not apply, by the file's code for that, or else None."""

    name: Hashable
    cells: pd.Series
    entry: Entry = field(default_factory=Entry)
    imputed: bool = False
    skipped: dict[float | str | None, Flags] = field(default_factory=dict)


class Notes:
    """What a format made us change, gathered so that each kind of change is told once."""

    def __init__(self) -> None:
        self._columns: dict[str, dict[Hashable, None]] = {}
        self._renamed: list[str] = []

    def add(self, name: Hashable, sentence: str) -> None:
        """``sentence`` has {} in place of the columns."""
        self._columns.setdefault(sentence, {})[name] = None

    def names(self, naming: Naming, columns: Sequence[Column], added: Sequence[str]) -> list[str]:
        given = [column.name for column in columns]
        names = naming.names(given, added)
        pairs = zip(given, names, strict=True)
        self._renamed += [f"{old!r} is {new}" for old, new in pairs if str(old) != new]
        return names

    def warn(self, program: str) -> None:
        told = [text.format(listing(names, most=20)) for text, names in self._columns.items()]
        if self._renamed:
            told.insert(0, f"Names were changed to suit {program}: {', '.join(self._renamed)}.")
        for sentence in told:
            warn(sentence)


@dataclass(frozen=True, eq=False)
class Stack:
    """``data`` is the original table, which comes first, and ``m`` completed ones follow it."""

    data: pd.DataFrame
    m: int
    columns: list[Column]

    @classmethod
    def of(cls, data: pd.DataFrame, fit: Fit | None, notes: Notes) -> "Stack":
        """Without a fit, the original table alone, on which a format can be tried."""
        entries, changed = codebook.recall(data)
        for name in changed:
            notes.add(
                name,
                "The values of {} have changed since the file was read, so labels from that file "
                "were left out.",
            )
        m = 0 if fit is None else len(fit)
        long = pd.concat([data, *(completed(fit, i) for i in range(m) if fit)], ignore_index=True)
        columns = []
        for position, name in enumerate(data.columns):
            cells, entry = long.iloc[:, position], entries.get(name, Entry())
            blank = cells.isna().to_numpy().reshape(m + 1, -1)
            gated = fit is not None and name in fit.structure.applies
            skipped = _skipped(data, name, entry, blank) if gated else {}
            columns.append(Column(name, cells, entry, bool((blank != blank[0]).any()), skipped))
        return cls(data, m, columns)

    @property
    def imputations(self) -> Ints:
        return np.repeat(np.arange(self.m + 1), len(self.data))

    @property
    def rows(self) -> Ints:
        return np.tile(np.arange(1, len(self.data) + 1), self.m + 1)

    def with_index(self) -> list[Column]:
        """The columns, and after them the rows' labels, unless those only count the rows."""
        index = self.data.index
        if index.names == [None] and index.equals(pd.RangeIndex(len(index))):
            return self.columns
        levels = [index.get_level_values(k)[self.rows - 1] for k in range(index.nlevels)]
        return self.columns + [
            Column("row_label" if level.name is None else as_text(level.name), pd.Series(level))
            for level in levels
        ]


def _skipped(
    data: pd.DataFrame, name: Hashable, entry: Entry, blank: Flags
) -> dict[float | str | None, Flags]:
    """In the original, a cell counts as not applying only if no imputation has filled it."""
    rest = np.vstack([blank.all(axis=0), blank[1:]])
    skipped: dict[float | str | None, Flags] = {}
    gate = data.attrs.get(missing_kinds.RECORD, {}).get(name)
    if entry.program and gate in list(data.columns):
        for level in data[gate].dropna().unique():
            if (code := missing_kinds.gate_code(level)) is not None:
                rows = (data[gate] == level).to_numpy(dtype=bool, na_value=False)
                skipped[code], rest = (rest & rows).ravel(), rest & ~rows
    skipped[None] = rest.ravel()
    return {code: rows for code, rows in skipped.items() if rows.any()}
