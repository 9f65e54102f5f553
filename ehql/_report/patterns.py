"""Which values are missing together, as mice's ``md.pattern`` shows it."""

from collections.abc import Hashable

import numpy as np

from ehql._base.arrays import Ints
from ehql._fit import Fit, column_cells
from ehql._report.page import Html, note, scrolling, tag
from ehql._report.words import count, names
from ehql._table.expressions import evaluate_on
from ehql._table.variable import Variable

MOST_PATTERNS, MOST_COLUMNS, LONGEST_NAME = 12, 40, 24
OBSERVED, BARRED, UNSURE, MISSING = range(4)
# The marks tell the states apart where there is no colour.
_LOOKS = {
    OBSERVED: ("seen", "", "observed"),
    MISSING: ("gone", "×", "missing"),
    BARRED: ("barred", "–", "does not apply"),
    UNSURE: ("unsure", "?", "missing, and it is not known whether it applies"),
}


def states(fit: Fit) -> dict[Hashable, Ints]:
    """Each cell's state, in the modelled columns that have blanks, the least missing first.

    A declared derived column is left out: it is often blank only because it is yet to be computed.
    """
    found = {v.name: _states(fit, v) for v in fit.variables if v.name not in fit.structure.derived}
    blank = [name for name, cells in found.items() if cells.any()]
    return {name: found[name] for name in sorted(blank, key=lambda x: (found[x] >= UNSURE).sum())}


def _states(fit: Fit, variable: Variable) -> Ints:
    cells = np.where(column_cells(fit, variable).isna(), BARRED, OBSERVED).astype(np.int8)
    cells[variable.holes] = MISSING
    if (condition := fit.structure.applies.get(variable.name)) is not None:
        cells[(cells == MISSING) & ~evaluate_on(condition, fit.data, "applies")] = UNSURE
    return cells


def complete_rows(fit: Fit) -> int:
    """The rows that lack no modelled value which applies to them."""
    whole = np.ones(len(fit.data), dtype=bool)
    for cells in states(fit).values():
        whole &= cells < UNSURE
    return int(whole.sum())


def patterns(fit: Fit) -> list[Html]:
    if not (found := states(fit)):
        return []
    columns = list(found)[-MOST_COLUMNS:]
    cells = np.column_stack([found[name] for name in columns])
    # Rows as single strings of bytes sort many times faster.
    _, first, counts = np.unique(
        cells.view(f"V{len(columns)}").ravel(), return_index=True, return_counts=True
    )
    commonest = np.argsort(-counts, stable=True)[:MOST_PATTERNS]
    shown = cells[first[commonest]]
    lines = [
        tag(
            "tr",
            tag("td", f"{rows:,}", class_="number"),
            tag("td", f"{rows / len(cells):.1%}", class_="number"),
            *(tag("td", _LOOKS[x][1], class_=f"cell {_LOOKS[x][0]}") for x in pattern),
            tag("td", np.count_nonzero(pattern >= UNSURE), class_="number"),
        )
        for rows, pattern in zip(counts[commonest], shown, strict=True)
    ]
    header = tag(
        "tr",
        tag("th", "rows", class_="number", colspan="2"),
        *(tag("th", tag("span", _cut(name)), title=str(name), class_="turned") for name in columns),
        tag("th", "missing", class_="number"),
    )
    key = [
        tag("span", tag("span", mark, class_=f"cell {look}"), f" {meaning}")
        for state, (look, mark, meaning) in _LOOKS.items()
        if (shown == state).any()
    ]
    look = "patterns" + " dense" * (len(columns) > 20)
    return [
        tag("h3", "Patterns of missing values"),
        tag("p", *key, class_="key"),
        scrolling(tag("table", tag("thead", header), tag("tbody", *lines), class_=look)),
        note(" ".join(_left_out(fit, len(found), np.delete(counts, commonest)))),
    ]


def _left_out(fit: Fit, columns: int, rarer: Ints) -> list[str]:
    lines = ["Each line is a pattern, with the number of rows that have it."]
    if len(rarer):
        lines.append(
            f"Not shown: {count(len(rarer), 'rarer pattern')}, in {count(rarer.sum(), 'row')}."
        )
    if columns > MOST_COLUMNS:
        lines.append(f"These are the {MOST_COLUMNS} most incomplete of {columns:,} columns.")
    lines.append("Complete columns, and those outside the model, are left out.")
    if fit.structure.derived:
        lines.append(f"So is what is derived: {names(fit.structure.derived)}.")
    return lines


def _cut(name: Hashable) -> str:
    text, half = str(name), LONGEST_NAME // 2
    return text if len(text) <= LONGEST_NAME else f"{text[:half]}…{text[1 - half :]}"
