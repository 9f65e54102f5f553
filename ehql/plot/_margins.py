"""A column's distribution: observed, imputed, and as the model estimates it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from ehql._base.arrays import Floats
from ehql._base.errors import EhqlError
from ehql._fit import Fit, completed_numbers, data_numbers, imputed_numbers, not_applying, record_of
from ehql._models import has_distribution, model_of
from ehql._table.design import read_design
from ehql._table.variable import Variable
from ehql.interfaces import Imputed
from ehql.plot._canvas import BLUE, INK, ORANGE, Figure, finish, panels, text, title
from ehql.plot._columns import MOST_BARS, choose, few_values, level_ticks, value_axis

BINS, POINTS, DRAWS = 24, 150, 400


def imputed(fit: Imputed, columns: Any = None) -> Figure:
    """Observed against imputed values, each as shares of its own cells.

    By default up to 12 incomplete columns: the nonignorable, then those with the most missing.
    """
    record: Fit = record_of(fit)
    candidates = [variable for variable in record.variables if _filled(record, variable)]
    chosen, total = choose(record, columns, candidates, "imputed cells")
    figure, axes = panels(len(chosen))
    for ax, variable in zip(axes, chosen, strict=True):
        if not _filled(record, variable):
            raise EhqlError(f"{variable.name!r} has no missing values that were imputed.")
        numbers = data_numbers(record, variable)
        observed, filled = numbers[~np.isnan(numbers)], imputed_numbers(record, variable).ravel()
        filled, barred = filled[~np.isnan(filled)], round(not_applying(record, variable))
        values = few_values(variable, np.r_[observed, filled])
        counts = f"{len(filled) / len(record):,.0f} imputed" + f", {barred:,} do not apply" * bool(
            barred
        )
        title(ax, f"{text(variable.name, 26)}\n{counts}")
        ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
        if values is None:
            _histograms(ax, variable, observed, filled)
        else:
            _bars(ax, variable, values, observed, filled)
    return finish(figure, len(chosen), total, "incomplete columns")


def _filled(fit: Fit, variable: Variable) -> bool:
    return variable.name in fit.cells and bool(fit.cells[variable.name].count())


def _histograms(ax: Axes, variable: Variable, observed: Floats, filled: Floats) -> None:
    both = np.r_[observed, filled[:: max(len(filled) // max(len(observed), 1), 1)]]
    edges = value_axis(ax, variable, both, BINS + 1)
    if (both % 1 == 0).all() and ax.get_xscale() == "linear":
        # Bins that hold unequal counts of whole numbers would show false peaks.
        step = np.ceil(edges[1] - edges[0])
        edges = np.arange(np.floor(edges[0]), edges[-1] + step + 1, step) - 0.5
    shares = [
        np.histogram(np.clip(x, edges[0], edges[-1]), edges)[0] / max(len(x), 1)
        for x in (observed, filled)
    ]
    ax.stairs(shares[0], edges, fill=True, color=BLUE, alpha=0.45, label="observed")
    ax.stairs(shares[1], edges, color=ORANGE, linewidth=1.4, label="imputed")


def _bars(ax: Axes, variable: Variable, values: Floats, observed: Floats, filled: Floats) -> None:
    shares = [
        np.bincount(np.searchsorted(values, x), minlength=len(values))[:MOST_BARS] / max(len(x), 1)
        for x in (observed, filled)
    ]
    if len(values) > MOST_BARS:
        ax.set_xlabel(f"first {MOST_BARS} of {len(values)} levels")
    places = np.arange(len(shares[0]))
    ax.bar(places, shares[0], 0.75, color=BLUE, alpha=0.45, label="observed")
    ax.bar(places, shares[1], 0.75, fill=False, ec=ORANGE, linewidth=1.4, label="imputed")
    level_ticks(ax, variable, values[:MOST_BARS])


def cdf(fit: Imputed, columns: Any = None) -> Figure:
    """The estimated true CDF with its 95% band, the known quantiles, and the observed ECDF.

    By default the nonignorable columns, or without any the incomplete ordered ones.
    """
    record: Fit = record_of(fit)
    ordered = [v for v in record.variables if has_distribution(v) and _filled(record, v)]
    candidates = [variable for variable in ordered if variable.nonignorable] or ordered
    chosen, total = choose(record, columns, candidates, "incomplete ordered column")
    figure, axes = panels(len(chosen))
    for ax, variable in zip(axes, chosen, strict=True):
        if not has_distribution(variable):
            raise EhqlError(
                f"{variable.name!r} is unordered, constant or follows another column, so the "
                "model has no distribution function for it."
            )
        _distribution(ax, record, variable)
        title(ax, text(variable.name, 26), "share at or below")
    return finish(figure, len(chosen), total, "columns")


def _distribution(ax: Axes, fit: Fit, variable: Variable) -> None:
    aux, numbers = fit.aux_of(variable.name), data_numbers(fit, variable)
    stated = [(v, p) for p, v in (aux.quantiles or {}).items()] + list((aux.cdf or {}).items())
    known = np.array([(variable.codec.number(v), p) for v, p in stated if 0 < p < 1]).reshape(-1, 2)
    completed = completed_numbers(fit, variable, 0)
    completed = completed[~np.isnan(completed)]
    levels = few_values(variable, np.r_[completed, np.floor(known[:, 0])])
    if levels is None:
        places = values = np.union1d(value_axis(ax, variable, completed, POINTS), known[:, 0])
    else:
        places = np.arange(len(levels), dtype=float)
        known[:, 0] += places[0] - levels[0]
        level_ticks(ax, variable, levels)
        places, values = np.r_[places, places[-1] + 0.5], np.r_[levels, levels[-1]]
    low, middle, high = np.quantile(
        model_of(fit).distribution(fit, variable, values, DRAWS), [0.025, 0.5, 0.975], axis=0
    )
    steps = variable.kind != "continuous" or levels is not None
    style = "steps-post" if steps else "default"
    weights = read_design(fit.data, fit.structure, ()).weights_of(len(numbers))
    sums = np.bincount(
        np.searchsorted(np.r_[values, np.inf], numbers), weights, len(values) + 2
    ).cumsum()
    seen = sums[:-2] / (sums[-2] or np.nan)
    ax.plot(places, seen, color=BLUE, ls="--", drawstyle=style, label="observed values")
    ax.plot(places, middle, color=ORANGE, drawstyle=style, label="estimated, all rows")
    band: dict[str, Any] = {"step": "post" if steps else None, "alpha": 0.25, "linewidth": 0}
    ax.fill_between(places, low, high, color=ORANGE, label="95% band", **band)
    if len(known):
        ax.plot(*known.T, "D", color=INK, markersize=5, label="known")
    ax.set_ylim(-0.02, 1.02)
