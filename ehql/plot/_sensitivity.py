"""Pooled estimates across a grid of the known value."""

from collections.abc import Hashable
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ehql._analysis.sensitivity.tipping import (
    COMPLETE_CASES,
    MAR,
    MNAR,
    is_numeric,
    lines_holding,
    require_sensitivity,
    show,
    tipping_points,
    what_moves,
)
from ehql._base.errors import EhqlError, suggestion
from ehql.plot._canvas import (
    AMBER,
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    SKY,
    Figure,
    finish,
    name_ticks,
    panels,
    text,
    title,
)

MOST_TERMS = 8
STYLES = [(ORANGE, "o"), (GREEN, "s"), (PURPLE, "^"), (SKY, "v"), (AMBER, "P")]


def sensitivity(table: pd.DataFrame, term: Hashable | list[Hashable] = None) -> Figure:
    """Each term's estimate and interval across the grid, beside complete cases and MAR.

    ``table`` is what `ehql.sensitivity` returned. By default up to eight terms are drawn, and
    the intercept only if it is alone. A hollow point is a fit that has not converged.
    """
    require_sensitivity(table)
    every = list(dict.fromkeys(table["term"]))
    candidates = [name for name in every if name != "Intercept"] or every
    terms = candidates[:MOST_TERMS] if term is None else term if isinstance(term, list) else [term]
    for name in terms or [term]:
        if name not in every:
            raise EhqlError(f"The table has no term {name!r}. {suggestion(name, every)}")
    figure, axes = panels(len(terms), across=2, height=2.6)
    for ax, name in zip(axes, terms, strict=True):
        _panel(ax, table.loc[[each == name for each in table["term"]]])
        title(ax, text(name, 44), "estimate")
    return finish(figure, len(terms), len(candidates) if term is None else 0, "terms")


def _panel(ax: Axes, rows: pd.DataFrame) -> None:
    points, null = rows[rows["scenario"] == MNAR], rows.attrs["null"]
    varied, held = "value", "probability"
    if points["value"].nunique() < points["probability"].nunique():
        varied, held = held, varied
    stops = list(dict.fromkeys(points[varied]))
    numeric = is_numeric(stops) and len(stops) > 1
    stops = sorted(stops) if numeric else stops
    # The grid spans 0 to 1, and the two references stand to its left.
    where = np.arange(len(stops)) / max(len(stops) - 1, 1)
    if numeric:
        where = (np.array(stops) - stops[0]) / (stops[-1] - stops[0])
    place = dict(zip(stops, where, strict=True))

    for name, at, colour, marker in ((COMPLETE_CASES, -0.62, GREY, "s"), (MAR, -0.32, BLUE, "D")):
        own = rows[rows["scenario"] == name]
        _intervals(ax, np.full(len(own), at), own, colour, marker, None)
    lines = lines_holding(points, held)
    for k, (line, style) in enumerate(zip(lines, cycle(STYLES))):
        x = np.array([place[stop] for stop in line[varied]]) + 0.03 * (k - (len(lines) - 1) / 2)
        ax.plot(x, line["estimate"], color=style[0], linewidth=1)
        _intervals(
            ax, x, line, *style, text(what_moves(rows.attrs, varied, line[held].iloc[0]), 40)
        )
    for tip in tipping_points(rows).to_dict("records"):
        if numeric and tip["varied"] == varied and pd.notna(tip[varied]):
            tipped = float(np.interp(tip[varied], stops, where))
            ax.axvline(tipped, color=INK, ls=":", linewidth=1, label="tipping point")

    # A null far from every interval would squash them.
    low, high = rows["ci_low"].min(), rows["ci_high"].max()
    if low - (high - low) <= null <= high + (high - low):
        ax.axhline(null, color=INK, linewidth=0.8, label="null value")
    ax.axvline(-0.17, color=GREY, linewidth=0.5)
    ax.set_xlim(-0.76, 1.1)
    labelled: list[int] = []
    for k, x in enumerate(where):
        if not labelled or x - where[labelled[-1]] > 0.06 / ax.get_position().width:
            labelled.append(k)
    if labelled:
        name_ticks(ax, [show(stops[k]) for k in labelled], where[labelled])
    ax.set_xticks([-0.62, -0.32], ["complete\ncases", "MAR"], minor=True)
    ax.tick_params(which="minor", labelsize=8, labelcolor=INK, length=3, color=GREY)
    group = f"\nwhere {text(condition, 36)}" if (condition := rows.attrs.get("where")) else ""
    ax.set_xlabel(f"{varied} assumed for {text(rows.attrs['column'], 20)}{group}", loc="right")


def _intervals(
    ax: Axes, x: Any, rows: pd.DataFrame, colour: str, marker: str, label: str | None
) -> None:
    estimate = rows["estimate"].to_numpy()
    doubtful, absent = ~rows["converged"].fillna(True).to_numpy(dtype=bool), np.isnan(estimate)
    ax.vlines(x, rows["ci_low"], rows["ci_high"], color=colour, linewidth=1.6)
    ax.plot(x, estimate, marker, color=colour, markersize=5, label=label)
    if doubtful.any():
        ax.plot(x[doubtful], estimate[doubtful], marker, color=colour, markersize=5, mfc="white")
        ax.plot([], [], "o", color=INK, markersize=5, mfc="white", label="not converged")
    if absent.any():
        floor, along = np.full(absent.sum(), 0.04), ax.get_xaxis_transform()
        ax.plot(x[absent], floor, "x", color=INK, transform=along, label="no result")
