"""The quantities that decide whether a run has converged."""

from itertools import compress

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ehql._base.arrays import Flags, Floats
from ehql._copula.encoding.model import Model
from ehql._copula.encoding.variable import cut_names
from ehql._copula.posterior.draws import Draws
from ehql._copula.sampling.tally import CrossProducts
from ehql._run.record import Stack
from ehql._run.verdict import Quantity, Verdict, diagnose
from ehql.interfaces import FREE
from ehql.interfaces.cuts import normal_density

# The ESS of the parameters is the upper quartile of that of about so many correlations.
PARAMETER_SAMPLE = 50
# A correlation is unidentified where the table is worth fewer fully observed rows than this,
# and that is also a small share of its rows, as with a level that is seen once.
FEWEST_ROWS, SMALLEST_SHARE = 25, 0.05


class Monitor:
    """Judges draws by what the completed tables show, and by the identified correlations."""

    def __init__(self, model: Model, products: CrossProducts, nested: bool, until: str) -> None:
        """``nested`` says whether the prior identifies nested probits, as in `identifying`."""
        self.model, self.products, self.until = model, products, until
        self.rows, self.columns = np.nonzero(np.triu(_identified(model, nested), 1))
        self.selected = [v for v in model.variables if v.indicator is not None]
        # The sampler's own values of these columns never reach the completed tables.
        self.replaced = {
            v.name for v in model.variables if v.name in model.restated and not model.informed(v)
        }
        self.selection = np.zeros(len(self.rows), dtype=bool)
        for variable in self.selected:
            self.selection |= (self.rows == variable.latents[0]) & (
                self.columns == variable.indicator
            )

    def judge(self, stack: Stack, whole: bool = True) -> Verdict:
        """Unless ``whole``, of the correlations that are not awaited only a sample is judged."""
        draws, products = Draws(stack.sweeps, *stack.parts[:3]), stack.parts[3]
        awaited = self.selection | (self.until == "correlations")
        sampled = np.arange(len(awaited)) % max(len(awaited) // PARAMETER_SAMPLE, 1) == 0
        chosen = awaited | sampled | whole
        parameters, traces = self._parameters(draws, chosen)
        statistics, seen = self._statistics(draws, products)
        table = pd.concat([diagnose(parameters, traces), diagnose(statistics, seen)])
        ess = table["ess"].fillna(0).to_numpy()[: chosen.sum()][sampled[chosen]]
        rest = (parameters + statistics)[chosen.sum() :]
        used = np.array([not self.replaced.issuperset(q.columns) for q in rest], dtype=bool)
        marks = np.append(awaited[chosen], used)
        # A constant statistic is a few cells that always get the same level. Any other quantity
        # without diagnostics is stuck, or has too few draws.
        constant = (seen == seen[:1, :1]).all(axis=(0, 1)) & (seen.shape[1] >= 4)
        kept = np.append(np.ones(len(parameters), dtype=bool), ~constant)
        quantities = list(compress(parameters + statistics, kept))
        parameter_ess = float(np.quantile(ess, 0.75)) if len(ess) else np.inf
        return Verdict(table[kept], quantities, marks[kept], parameter_ess)

    def _parameters(self, draws: Draws, chosen: Flags) -> tuple[list[Quantity], Floats]:
        """Some correlations, and nonignorable columns' free cuts: ``(chain, draw, quantity)``."""
        labels, rows, columns = self.model.labels, self.rows[chosen], self.columns[chosen]
        owners = {j: v.name for v in self.model.variables for j in (v.indicator, *v.latents)}
        quantities = [
            Quantity("correlation", f"corr({labels[j]}, {labels[k]})", (owners[j], owners[k]))
            for j, k in zip(rows.tolist(), columns.tolist(), strict=True)
        ]
        parts = [draws.entries(rows, columns)]
        for variable in self.selected:
            assert variable.scale is not None
            prior = self.model.priors[variable.latents[0]]
            free = prior.free[prior.edges]
            parts.append(ndtr(variable.own_edges(draws.edges)[..., free]))
            names = cut_names(variable, variable.scale.points[free[1:-1]])
            quantities += [Quantity("cut", name, (variable.name,)) for name in names]
        return quantities, np.concatenate(parts, axis=2)

    def _statistics(self, draws: Draws, products: Floats) -> tuple[list[Quantity], Floats]:
        """What an analysis of the completed tables can see."""
        incomplete, (means, variances) = self.model.incomplete, np.moveaxis(draws.moments, 2, 0)
        spread = np.array([bool(v.scale) and v.kind != "binary" for v in incomplete], dtype=bool)
        spread &= np.isfinite(variances).all(axis=(0, 1))
        quantities = [Quantity("mean", f"mean({v.name})", (v.name,)) for v in incomplete]
        quantities += [
            Quantity("variance", f"var({v.name})", (v.name,)) for v in compress(incomplete, spread)
        ]
        values = np.concatenate([means, variances[..., spread], products], axis=2)
        return quantities + self.products.quantities, values


def revealed(model: Model) -> Floats:
    """The share of each latent's variance that its bins reveal."""
    shares = np.ones(len(model.priors))
    for j, prior in enumerate(model.priors):
        if j not in model.fixed:
            edges = prior.start[prior.edges]
            shares[j] = np.sum(np.diff(normal_density(edges)) ** 2 / np.diff(ndtr(edges)))
    return shares


def _identified(model: Model, nested: bool) -> Flags:
    bins = model.layout.bins
    d, n = bins.shape
    together = np.zeros((d, d))
    for start in range(0, n, 16384):
        seen = (bins[:, start : start + 16384] != FREE).astype(np.float32)
        together += seen @ seen.T
    shares = revealed(model)
    worth = together * np.outer(shares, shares)
    identified = worth >= min(FEWEST_ROWS, SMALLEST_SHARE * n)
    for variable in model.variables:
        identified[np.ix_(variable.latents, variable.latents)] = False
        if variable.nested and not nested:
            later = list(variable.latents[1:])
            identified[later] = identified[:, later] = False
    for variable in model.variables:
        if variable.indicator is not None:
            identified[variable.latents[0], variable.indicator] = True
    return identified
