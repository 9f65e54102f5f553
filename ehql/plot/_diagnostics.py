"""Whether the chains mixed, and whether the model fits."""

from collections.abc import Iterable
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from ehql._analysis.checks.findings import check_label
from ehql._analysis.checks.judging import checks_of
from ehql._analysis.describing.shown import timed_traces
from ehql._base.arrays import Flags
from ehql._base.errors import EhqlError, suggestion
from ehql._copula.encoding.variable import indicator_label
from ehql._fit import nonignorable, record_of
from ehql._models import model_of
from ehql.interfaces import Imputed
from ehql.plot._canvas import (
    AMBER,
    BLUE,
    FAINT,
    FONT,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    WIDTH,
    Figure,
    finish,
    panels,
    text,
    title,
)
from ehql.plot._times import time_ticks

TRACES, MOST_DRAWS, CHECKS = 6, 600, 20


def traces(fit: Imputed, quantities: str | Iterable[str] | None = None) -> Figure:
    """Each chain's path, for some of the quantities that `Imputation.diagnostics` names.

    By default six: those of a nonignorable column, and then the slowest that the run waited for.
    A copula fit keeps no trace of a share or a cross-product.
    """
    record = record_of(fit)
    available = model_of(record).traceable(record)
    if quantities is None:
        main = [
            name
            for v in nonignorable(record)[:2]
            for name in (
                f"corr({v.name}, {indicator_label(v.name)})",
                f"tilt({v.name})",
                f"mean({v.name})",
            )
        ]
        tables = record.diagnostics.awaited, record.diagnostics.table
        slowest = (table["ess"].fillna(0).sort_values().index for table in tables)
        ranked = dict.fromkeys([*main, *(name for names in slowest for name in names)])
        names = [name for name in ranked if name in available][:TRACES]
    else:
        names = [quantities] if isinstance(quantities, str) else list(quantities)
    if not names:
        raise EhqlError("There is nothing to draw: no quantity was chosen or sampled.")
    for name in names:
        if name not in available:
            raise EhqlError(f"There is no trace of {name!r}. {suggestion(name, available)}")

    table = record.diagnostics.table[~record.diagnostics.table.index.duplicated()]
    figure, axes = panels(len(names), across=2, height=1.7)
    sweeps = model_of(record).kept_sweeps(record)[1]
    sweeps = sweeps[:: (step := -(-len(sweeps) // MOST_DRAWS))]
    timed = timed_traces(record)
    for k, (ax, name) in enumerate(zip(axes, names, strict=True)):
        colours = cycle([BLUE, ORANGE, GREEN, PURPLE, SKY, AMBER])
        for chain, path in enumerate(available[name]()[:, ::step], 1):
            ax.plot(sweeps, path, color=next(colours), lw=0.7, alpha=0.8, label=f"chain {chain}")
        rhat, ess = table.loc[name, ["rhat", "ess"]]
        title(ax, f"{text(name, 44)}\nR-hat {rhat:.2f}, ESS {ess:,.0f}")
        if line := timed.get(name):
            time_ticks(ax.yaxis, line, np.array(ax.get_ylim()), 4, in_days=True)
        elif name in timed:
            ax.set_ylabel("days²")
        ax.margins(x=0)
        if k >= len(names) - 2:
            ax.set_xlabel("sweep")
    return finish(figure)


def checks(fit: Imputed) -> Figure:
    """The 20 predictive checks that fit the worst, flagged ones first.

    Each is measured from its replicated mean, in units of the smallest gap that matters.
    """
    record = record_of(fit)
    table = checks_of(record).copy()
    if table.empty:
        raise EhqlError("There is nothing to draw: the fit has no predictive checks.")
    # A wide gap that chance explains, as in a rare level, is of less interest than a firm one.
    table["strength"] = table["gap"].abs() * -np.log(table["p_value"].clip(lower=1e-4))
    worst = table.sort_values(["flagged", "strength"], ascending=False).head(CHECKS)
    places, flagged = np.arange(len(worst)), worst["flagged"].to_numpy()
    gap, distance = worst["gap"].to_numpy(), (worst["observed"] - worst["replicated"]).to_numpy()
    scale = np.divide(gap, distance, out=np.zeros(len(gap)), where=distance != 0)
    low, high = ((worst[end] - worst["replicated"]) * scale for end in ("ci_low", "ci_high"))

    figure, (ax,) = panels(1)
    figure.set_size_inches(WIDTH, 2.2 + 0.22 * len(worst))
    ax.axvspan(-1, 1, color=FAINT, alpha=0.7, linewidth=0, label="too small to matter")
    ax.hlines(places, low, high, color=GREY, linewidth=2, label="what the model expects (95%)")
    far = ~flagged & (abs(gap) >= 1) & ((gap < low) | (gap > high)).to_numpy()
    looks: list[tuple[Flags, str, dict[str, Any]]] = [
        (~flagged & ~far, "passes", {"marker": "o"}),
        (far, "off, but could be chance", {"marker": "o", "mfc": "white"}),
        (flagged, "flagged", {"marker": "X", "color": ORANGE, "ms": 8}),
    ]
    for rows, label, look in looks:
        if rows.any():
            style: dict[str, Any] = {"color": BLUE, "ms": 5, "ls": ""} | look
            ax.plot(gap[rows], places[rows], label=f"the data: {label}", **style)
    labels = [check_label(check, partial(text, most=22)) for check in worst.to_dict("records")]
    ax.set_yticks(places, [text(label, 72) for label in labels])
    for tick in ax.get_yticklabels()[: flagged.sum()]:
        tick.set(color=ORANGE, fontweight="bold")
    ax.set_ylim(len(worst) - 0.5, -0.5)
    reach = max(1.5, *np.abs(ax.get_xlim()))
    ax.set_xlim(-reach, reach)
    ax.set_xticks(
        [-0.7 * reach, 0, 0.7 * reach],
        ["← lower in\nthe data", "as the model\nexpects", "higher in →\nthe data"],
    )
    ax.tick_params(axis="x", length=0)
    count = f"{table['flagged'].sum() or 'None'} of {len(table):,} checks flagged"
    title(ax, f"Does the model reproduce the data?\n{count}")
    shown = f"These are the {len(worst)} that fit the worst. " * (len(worst) < len(table))
    figure.supxlabel(
        f"{shown}A check is flagged if it lies outside the shaded zone,\n"
        "and further from the model's range than chance explains among so many checks.",
        fontsize=FONT - 1,
        color=GREY,
    )
    return finish(figure, legend_columns=3)
