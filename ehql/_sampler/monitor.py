"""The quantities that decide whether a run has converged."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ehql._arrays import Flags, Floats
from ehql._sampler.convergence import rhat_and_ess
from ehql._sampler.cuts import normal_density
from ehql._sampler.record import Draws
from ehql._table.model import Model
from ehql._table.variable import Variable
from ehql.interfaces import FREE

LARGEST_RHAT = 1.05
# A correlation is unidentified where the table is worth fewer fully observed rows than this,
# and that is also a small share of its rows, as with a level that is seen once.
FEWEST_ROWS, SMALLEST_SHARE = 25, 0.05


def needed_ess(m: int) -> int:
    """Five effective draws an imputation make the imputations as good as independent."""
    return max(100, 5 * m)


@dataclass(frozen=True, eq=False)
class Verdict:
    """``table`` has ``mean``, ``sd``, ``rhat`` and ``ess`` for each monitored quantity."""

    table: pd.DataFrame
    rhat: float
    ess: float

    def passes(self, m: int) -> bool:
        return self.rhat < LARGEST_RHAT and self.ess >= needed_ess(m)


class Monitor:
    """The identified correlations, nonignorable columns' free cuts, and mean imputed values."""

    def __init__(self, model: Model, nested: bool) -> None:
        """``nested`` says whether the prior identifies nested probits, as in `nesting`."""
        self.model = model
        self.rows, self.columns = np.nonzero(np.triu(_identified(model, nested), 1))

    def traces(self, draws: Draws) -> tuple[list[str], Floats]:
        """The quantities' names, and their ``(chain, draw, quantity)`` values."""
        labels = self.model.labels
        names = [
            f"corr({labels[j]}, {labels[k]})" for j, k in zip(self.rows, self.columns, strict=True)
        ]
        parts = [draws.entries(self.rows, self.columns)]
        for variable in self.model.variables:
            if variable.indicator is not None and variable.scale is not None:
                prior = self.model.priors[variable.latents[0]]
                free = prior.free[prior.edges]
                parts.append(ndtr(variable.own_edges(draws.edges)[..., free]))
                names += cut_names(variable, variable.scale.points[free[1:-1]])
        names += [f"mean({variable.name})" for variable in self.model.incomplete]
        return names, np.concatenate([*parts, draws.moments[:, :, 0]], axis=2)

    def judge(self, draws: Draws) -> Verdict:
        names, values = self.traces(draws)
        rhat, ess = rhat_and_ess(values)
        # In these units no square overflows or vanishes, whatever a column's scale.
        unit = np.abs(values).max(axis=(0, 1), initial=np.finfo(float).tiny)
        table = pd.DataFrame(
            {
                "mean": values.mean(axis=(0, 1)),
                "sd": unit * (values / unit).std(axis=(0, 1)),
                "rhat": rhat,
                "ess": ess,
            },
            index=pd.Index(names, name="quantity", dtype=object),
        )
        # A constant mean is a few holes that always get the same level. Any other quantity
        # without diagnostics is stuck, or has too few draws.
        settled = (np.ptp(values, axis=(0, 1)) == 0) & (values.shape[1] >= 4)
        settled[: len(names) - len(self.model.incomplete)] = False
        rhat = np.where(np.isnan(rhat), np.inf, rhat)[~settled]
        ess = np.nan_to_num(ess)[~settled]
        return Verdict(table[~settled], rhat.max(initial=1.0), ess.min(initial=np.inf))


def cut_names(variable: Variable, points: Floats) -> list[str]:
    assert variable.scale is not None
    levels = variable.codec.levels
    shown = [f"{p:.6g}" if levels is None else levels.tolist()[int(p)] for p in points]
    # The point just under a value prints as that value.
    signs = ["<" if np.nextafter(p, np.inf) in variable.scale.observed else "<=" for p in points]
    return [f"P({variable.name} {sign} {text})" for sign, text in zip(signs, shown, strict=True)]


def _identified(model: Model, nested: bool) -> Flags:
    bins = model.layout.bins
    d, n = bins.shape
    together = np.zeros((d, d))
    for start in range(0, n, 16384):
        seen = (bins[:, start : start + 16384] != FREE).astype(np.float32)
        together += seen @ seen.T
    # The share of a latent's variance that its bins reveal.
    shares = np.ones(d)
    for j, prior in enumerate(model.priors):
        if j not in model.fixed:
            edges = prior.start[prior.edges]
            shares[j] = np.sum(np.diff(normal_density(edges)) ** 2 / np.diff(ndtr(edges)))
    worth = together * np.outer(shares, shares)
    identified = worth >= min(FEWEST_ROWS, SMALLEST_SHARE * n)
    for variable in model.variables:
        identified[np.ix_(variable.latents, variable.latents)] = False
        if not (nested or variable.orthant):
            later = list(variable.latents[1:])
            identified[later] = identified[:, later] = False
    for variable in model.variables:
        if variable.indicator is not None:
            identified[variable.latents[0], variable.indicator] = True
    return identified
