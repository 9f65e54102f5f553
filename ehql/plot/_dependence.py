"""How the columns go together, and with their own missingness."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ehql._base.errors import EhqlError
from ehql._copula.posterior import summaries
from ehql._fit import Fit, completed_numbers, nonignorable, not_applying, record_of
from ehql._models import model_of, of_copula, require_nonignorable
from ehql._table.variable import Variable
from ehql.interfaces import Imputed
from ehql.plot._canvas import (
    FONT,
    GREY,
    INK,
    ORANGE,
    WIDTH,
    Figure,
    finish,
    panels,
    text,
    title,
)
from ehql.plot._columns import choose, few_values, level_ticks, value_axis

MOST_NUMBERED, MOST_NAMED = 18, 130
POINTS, DRAWS = 60, 400


def correlation(fit: Imputed) -> Figure:
    """The posterior mean of the latent correlation, with the indicators last."""
    record = of_copula(record_of(fit), "a latent correlation")
    table = summaries.correlation(record)
    if table.empty:
        raise EhqlError("There is nothing to draw: the fit has no column that varies.")
    d, values = len(table), table.to_numpy()
    figure, (ax,) = panels(1)
    side = float(np.clip(2.5 + 0.4 * d, 4, WIDTH) if d <= 44 else min(2 + 0.125 * d, 16))
    figure.set_size_inches(max(side, WIDTH), side - 0.7)
    figure.set_layout_engine("compressed")
    image = ax.imshow(values, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="none")
    shown = np.arange(0, d, -(-d // MOST_NAMED))
    names = [text(label, 26) for label in table.index[shown]]
    slant = 45 if d <= MOST_NUMBERED else 90
    ax.set_xticks(shown, names, rotation=slant, ha="right", va="center", rotation_mode="anchor")
    ax.set_yticks(shown, names)
    ax.tick_params(length=0, pad=5, labelsize=FONT - 1 if d <= 32 else FONT - 2)
    ax.spines[:].set_visible(False)
    ax.grid(False)
    if d <= MOST_NUMBERED:
        for (j, k), r in np.ndenumerate(values):
            words = "" if j == k else f"{r:z.2f}".replace("0.", ".").replace("-", "−")
            colour = "white" if abs(r) > 0.6 else INK
            ax.text(k, j, words, ha="center", va="center", fontsize=FONT - 2, color=colour)
    if indicators := len(nonignorable(record)):
        ax.axhline(d - indicators - 0.5, color=INK, linewidth=0.8)
        ax.axvline(d - indicators - 0.5, color=INK, linewidth=0.8)
    bar = figure.colorbar(image, shrink=0.6, aspect=30, ticks=[-1, -0.5, 0, 0.5, 1], format="%g")
    bar.set_label("latent correlation", fontsize=FONT, color=INK)
    bar.ax.tick_params(labelsize=FONT - 1, labelcolor=INK)
    return finish(figure, len(shown), d, "latents are named")


def missingness(fit: Imputed, columns: Any = None) -> Figure:
    """The probability that a nonignorable column is missing, against its true value.

    The other columns are averaged over. `Imputation.mechanism` holds them fixed instead.
    """
    record = record_of(fit)
    chosen, total = choose(
        record, columns, nonignorable(record), "column that is missing not at random"
    )
    figure, axes = panels(len(chosen))
    for ax, variable in zip(axes, chosen, strict=True):
        require_nonignorable(variable)
        _selection(ax, record, variable)
        overall = record.cells[variable.name].count() / len(record)
        overall /= len(record.data) - not_applying(record, variable)
        ax.axhline(overall, color=GREY, ls=":", label="share missing overall")
        ax.set_ylim(0, 1)
        title(ax, text(variable.name, 26), "chance of being missing")
    return finish(figure, len(chosen), total, "columns")


def _selection(ax: Axes, fit: Fit, variable: Variable) -> None:
    completed = completed_numbers(fit, variable, 0)
    completed = completed[~np.isnan(completed)]
    levels = few_values(variable, completed)
    if levels is None:
        # Only values that occur, so that a point mass is met exactly.
        distinct = np.unique(completed)
        near = np.searchsorted(distinct, value_axis(ax, variable, completed, POINTS))
        values = np.unique(distinct[np.minimum(near, len(distinct) - 1)])
    else:
        values = levels
    values, chances = model_of(fit).chance_missing(fit, variable, values, DRAWS, levels is None)
    low, middle, high = np.quantile(chances, [0.025, 0.5, 0.975], axis=0)
    if levels is None:
        ax.plot(values, middle, color=ORANGE, label="estimate")
        ax.fill_between(values, low, high, color=ORANGE, alpha=0.25, lw=0, label="95% band")
    else:
        places = np.arange(len(values))
        ax.plot(places, middle, "o", color=ORANGE, markersize=4, label="estimate")
        ax.vlines(places, low, high, color=ORANGE, alpha=0.35, linewidth=5, label="95% band")
        ax.set_xlim(-0.5, len(values) - 0.5)
        level_ticks(ax, variable, values)
