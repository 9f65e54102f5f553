"""How the columns go together, and with their own missingness."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtr, ndtri

from ehql._base.arrays import Floats
from ehql._base.errors import EhqlError
from ehql._copula.encoding.variable import CopulaVariable
from ehql._copula.posterior import summaries
from ehql._copula.posterior.draws import Draws, spaced
from ehql._fit import Fit, completed_numbers, nonignorable, not_applying, record_of
from ehql._models import of_copula, require_nonignorable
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
POINTS, BINS, DRAWS, NODES = 60, 15, 400, 32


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
    if isinstance(variable, CopulaVariable):
        chances = _chance(variable, spaced(fit.posterior.draws, DRAWS), values)
    else:
        if levels is None:
            values = np.unique(
                np.quantile(completed, ndtr(np.linspace(-2.3, 2.3, BINS)), method="nearest")
            )
        chances = _shares_imputed(fit, variable, values)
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


def _shares_imputed(fit: Fit, variable: Variable, values: Floats) -> Floats:
    """``(draw, value)``: the share that is imputed of the completed cells nearest to each value."""
    rng, draws = np.random.default_rng(0), []
    for i in range(len(fit)):
        numbers = completed_numbers(fit, variable, i)
        bins = np.searchsorted(np.r_[values[:-1] / 2 + values[1:] / 2, np.inf], numbers)
        cells, holes = (
            np.bincount(x, minlength=len(values) + 1)[:-1] for x in (bins, bins[variable.holes])
        )
        draws.append(
            rng.beta(holes + 0.5, cells - holes + 0.5, (-(-DRAWS // len(fit)), len(values)))
        )
    return np.concatenate(draws)


def _chance(variable: CopulaVariable, draws: Draws, values: Floats) -> Floats:
    """``(draw, value)``: the mean of ``Φ((ρz - cut) / √(1 - ρ²))`` over the value's latents."""
    assert variable.scale is not None
    assert variable.indicator is not None
    edges = variable.own_edges(draws.edges[0])
    before = values - 1 if variable.scale.whole else np.nextafter(values, -np.inf)
    start, stop = (variable.scale.cdf(x, edges)[..., None] for x in (before, values))
    z = ndtri(np.clip(start + (stop - start) * (np.arange(NODES) + 0.5) / NODES, 1e-9, 1 - 1e-9))
    rho = draws.entries(np.array(variable.latents[0]), np.array(variable.indicator))[0]
    rho, cut = rho[:, None, None], draws.edges[0, :, variable.indicator, 1, None, None]
    return ndtr((rho * z - cut) / np.sqrt(1 - rho**2)).mean(axis=2)
