"""The table of a sensitivity analysis, and where along its grid a conclusion changes."""

from collections.abc import Hashable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ehql._analysis.pooling.footers import Footed
from ehql._base.arguments import is_number
from ehql._base.errors import EhqlError

COMPLETE_CASES, MAR, MNAR = "complete cases", "MAR", "MNAR"
POOLED = ["estimate", "std_error", "df", "p_value", "ci_low", "ci_high", "fmi"]
COLUMNS = ["scenario", "value", "probability", "term", *POOLED, "converged", "note"]
TIPPING = ["term", "varied", "value", "probability", "start", "stop", "end", "note"]


class Sensitivity(Footed):
    """A data frame of pooled estimates by scenario, which also knows where they tip.

    ``attrs`` has ``column``, the stated ``where``, ``form``, ``value`` and ``probability``,
    ``null``, ``level``, ``analysis``, ``seed``, and whether Ctrl-C ``interrupted`` the grid. It
    also has those of a pooled table, and the number of ``complete_cases``.
    """

    @property
    def _constructor(self) -> Any:
        return pd.DataFrame

    @property
    def seed(self) -> int:
        """The seed of every fit."""
        return self.attrs["seed"]

    @property
    def tipping(self) -> pd.DataFrame:
        """A row for each place where an interval's ``end`` crosses the null value.

        It lies between ``start`` and ``stop`` of what was ``varied``, and is interpolated at
        ``value`` and ``probability``. ``note`` says if it could not be, or is in doubt.
        """
        return tipping_points(self)

    def conclusion(self) -> str:
        """A sentence for each term: where it tips, or that it does not."""
        return "\n".join(conclusions(self))


def require_sensitivity(table: Any) -> None:
    if not (
        isinstance(table, pd.DataFrame)
        and set(COLUMNS) <= set(table.columns)
        and {"column", "null"} <= set(table.attrs)
        and len(table)
    ):
        raise EhqlError(
            "Give the table that the sensitivity analysis returned, or some of its rows."
        )


def grid_lines(rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """One term's grid points as lines: what varies along each, and its rows in order."""
    points = rows[rows["scenario"] == MNAR]
    for varied, held in (("value", "probability"), ("probability", "value")):
        for line in lines_holding(points, held):
            if len(line) > 1:
                yield varied, line.sort_values(varied) if is_numeric(line[varied]) else line


def lines_holding(points: pd.DataFrame, held: str) -> list[pd.DataFrame]:
    """The points for each value of ``held``. pandas 2.2 cannot group by a column of only NaN."""
    codes, values = pd.factorize(points[held], use_na_sentinel=False)
    return [points[codes == k] for k in range(len(values))]


def is_numeric(values: Any) -> bool:
    return all(map(is_number, values))


def tipping_points(table: pd.DataFrame) -> pd.DataFrame:
    found = [
        {"term": term, **crossing}
        for term, rows in table.groupby("term", sort=False)
        for varied, line in grid_lines(rows)
        for crossing in _crossings(line, varied, table.attrs["null"])
    ]
    return pd.DataFrame(found, columns=TIPPING)


def _crossings(line: pd.DataFrame, varied: str, null: float) -> Iterator[dict[str, Any]]:
    rows = line.to_dict("records")
    fitted = [k for k, row in enumerate(rows) if pd.notna(row["estimate"])]
    for j, k in pairwise(fitted):
        a, b = rows[j], rows[k]
        for end, side in (("ci_low", 1), ("ci_high", -1)):
            if (side * (a[end] - null) > 0) == (side * (b[end] - null) > 0):
                continue
            place, notes = np.nan, []
            if k > j + 1:
                notes.append("Not interpolated: a grid point in between has no result.")
            elif not is_numeric([a[varied], b[varied]]):
                notes.append("Not interpolated: the values are levels or dates.")
            else:
                place = a[varied] + (b[varied] - a[varied]) * (null - a[end]) / (b[end] - a[end])
            if not (a["converged"] and b["converged"]):
                notes.append("Uncertain: a fit beside it has not converged.")
            yield {
                "varied": varied,
                "value": a["value"],
                "probability": a["probability"],
                varied: place,
                "start": a[varied],
                "stop": b[varied],
                "end": end,
                "note": " ".join(notes),
            }


def show(value: Any) -> str:
    return f"{value:.4g}" if is_number(value) and abs(value) < 1e4 else _plain(value)


def _plain(value: Any) -> str:
    return f"{value:.0f}" if is_number(value) else str(value)


def conclusions(table: pd.DataFrame) -> list[str]:
    null, tips = table.attrs["null"], tipping_points(table)
    lines = []
    for term, rows in table[table["scenario"] == MNAR].groupby("term", sort=False):
        own = [tip for tip in tips.to_dict("records") if tip["term"] == term]
        said = [_tip_sentence(tip, table.attrs) for tip in own] or [_steady_sentence(rows, null)]
        lines += [f"{term}: {sentence}" for sentence in said]
    return lines


def what_moves(attrs: Mapping[Hashable, Any], varied: str, held: Any) -> str:
    """The known value along a line of the grid, on which the other of the pair is ``held``."""
    if pd.isna(held):
        return "mean"
    if varied == "value":
        return f"{show(held)} quantile"
    return f"share {'of' if attrs.get('form') == 'shares' else 'at or below'} {show(held)}"


def _tip_sentence(tip: dict[str, Any], attrs: Mapping[Hashable, Any]) -> str:
    varied, null = tip["varied"], attrs["null"]
    held = "probability" if varied == "value" else "value"
    where = f"between {varied} {show(tip['start'])} and {show(tip['stop'])}"
    if pd.notna(tip[varied]):
        where = f"at about {varied} {show(tip[varied])}"
    end = "lower" if tip["end"] == "ci_low" else "upper"
    where += f" for the {what_moves(attrs, varied, tip[held])}"
    return f"the interval's {end} end crosses {null:g} {where}. {tip['note']}".rstrip()


def _steady_sentence(rows: pd.DataFrame, null: float) -> str:
    fitted = rows[rows["estimate"].notna()]
    if fitted.empty:
        return "no grid point has a result."
    sides = np.select(
        [fitted["ci_low"] > null, fitted["ci_high"] < null], ["is above", "is below"], "includes"
    )
    if len(set(sides)) > 1:
        return "the conclusion differs between grid points that are not neighbours."
    sentence = f"the interval {sides[0]} {null:g} at every grid point"
    if len(fitted) < len(rows):
        sentence += f" that has a result ({len(fitted)} of {len(rows)})"
    if not fitted["converged"].all():
        sentence += ", but not every fit converged"
    return f"{sentence}."
