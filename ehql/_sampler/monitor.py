"""The quantities that decide whether a run has converged."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ehql._arrays import Flags, Floats
from ehql._sampler.convergence import rhat_and_ess
from ehql._sampler.cuts import normal_density
from ehql._sampler.record import Draws
from ehql._sampler.tally import Crossings, Quantity
from ehql._table.model import Model
from ehql._table.variable import Variable
from ehql.interfaces import FREE

UNTIL = ("imputations", "correlations")
LARGEST_RHAT, LEAST_ESS = 1.05, 100
# Cells are redrawn in every sweep, so imputations look well mixed even where C is stuck. A quarter
# of the correlations, in a sample of about this size, must therefore have this ESS, which those of
# a stuck chain never reach.
LEAST_PACE, PACE_SAMPLE = 20, 50
# Quantities with up to this many times the least ESS share the blame for a slow run.
LAG = 4
# A correlation is unidentified where the table is worth fewer fully observed rows than this,
# and that is also a small share of its rows, as with a level that is seen once.
FEWEST_ROWS, SMALLEST_SHARE = 25, 0.05


def needed_ess(m: int) -> int:
    """Five effective draws an imputation make the imputations as good as independent."""
    return max(LEAST_ESS, 5 * m)


def settled(table: pd.DataFrame) -> bool:
    """Whether quantities with this ``rhat`` and ``ess`` can be reported."""
    return bool((table["rhat"] < LARGEST_RHAT).all() and (table["ess"] >= LEAST_ESS).all())


@dataclass(frozen=True, eq=False)
class Verdict:
    """``table`` has ``mean``, ``sd``, ``rhat`` and ``ess`` for each of the ``quantities``.

    ``awaited`` marks those that the run waits for, and ``rhat`` and ``ess`` are their worst.
    ``pace`` is the ESS that a quarter of the identified correlations have.
    """

    table: pd.DataFrame
    quantities: list[Quantity]
    awaited: Flags
    pace: float

    @property
    def rhat(self) -> float:
        return float(self.table["rhat"][self.awaited].fillna(np.inf).to_numpy().max(initial=1.0))

    @property
    def ess(self) -> float:
        return float(self.table["ess"][self.awaited].fillna(0).to_numpy().min(initial=np.inf))

    def progress(self, m: int) -> float:
        """The share of the effective draws needed that the run has."""
        return min(self.ess / needed_ess(m), self.pace / LEAST_PACE)

    def sweeps_needed(self, length: int, m: int) -> float:
        """How long a run should take, if it came this far in ``length`` sweeps."""
        return length / max(self.progress(m), 1 / needed_ess(m))

    def passes(self, m: int) -> bool:
        return self.rhat < LARGEST_RHAT and self.progress(m) >= 1

    def slow_columns(self, m: int) -> list[Hashable]:
        """The columns of the awaited quantities that lag the most, the slowest first."""
        ess = self.table["ess"].fillna(0).to_numpy()
        failing = (ess < needed_ess(m)) | ~(self.table["rhat"].to_numpy() < LARGEST_RHAT)
        failing &= self.awaited
        lagging = failing & (ess <= LAG * max(ess[failing].min(initial=np.inf), 1))
        blame: Counter[Hashable] = Counter()
        for k in np.flatnonzero(lagging):
            blame.update(dict.fromkeys(self.quantities[k].columns, 1 / max(ess[k], 1)))
        return [column for column, _ in blame.most_common()]


class Monitor:
    """Judges draws by what the completed tables show, and by the identified correlations."""

    def __init__(self, model: Model, crossings: Crossings, nested: bool, until: str) -> None:
        """``nested`` says whether the prior identifies nested probits, as in `nesting`."""
        self.model, self.crossings, self.until = model, crossings, until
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

    def judge(self, draws: Draws, whole: bool = True) -> Verdict:
        """Unless ``whole``, of the correlations that are not awaited only a sample is judged."""
        awaited = self.selection | (self.until == "correlations")
        paced = np.arange(len(awaited)) % max(len(awaited) // PACE_SAMPLE, 1) == 0
        chosen = awaited | paced | whole
        parameters, traces = self._parameters(draws, chosen)
        statistics, seen = self._statistics(draws)
        table = pd.concat([_diagnose(parameters, traces), _diagnose(statistics, seen)])
        ess = table["ess"].fillna(0).to_numpy()[: chosen.sum()][paced[chosen]]
        rest = (parameters + statistics)[chosen.sum() :]
        used = np.array([not self.replaced.issuperset(q.columns) for q in rest], dtype=bool)
        marks = np.append(awaited[chosen], used)
        # A constant statistic is a few cells that always get the same level. Any other quantity
        # without diagnostics is stuck, or has too few draws.
        constant = (seen == seen[:1, :1]).all(axis=(0, 1)) & (seen.shape[1] >= 4)
        kept = np.append(np.ones(len(parameters), dtype=bool), ~constant)
        quantities = list(compress(parameters + statistics, kept))
        pace = float(np.quantile(ess, 0.75)) if len(ess) else np.inf
        return Verdict(table[kept], quantities, marks[kept], pace)

    def _parameters(self, draws: Draws, chosen: Flags) -> tuple[list[Quantity], Floats]:
        """Some correlations, and nonignorable columns' free cuts: ``(chain, draw, quantity)``."""
        labels, rows, columns = self.model.labels, self.rows[chosen], self.columns[chosen]
        owners = {j: v.name for v in self.model.variables for j in (v.indicator, *v.latents)}
        quantities = [
            Quantity(f"corr({labels[j]}, {labels[k]})", (owners[j], owners[k]))
            for j, k in zip(rows.tolist(), columns.tolist(), strict=True)
        ]
        parts = [draws.entries(rows, columns)]
        for variable in self.selected:
            assert variable.scale is not None
            prior = self.model.priors[variable.latents[0]]
            free = prior.free[prior.edges]
            parts.append(ndtr(variable.own_edges(draws.edges)[..., free]))
            names = cut_names(variable, variable.scale.points[free[1:-1]])
            quantities += [Quantity(name, (variable.name,)) for name in names]
        return quantities, np.concatenate(parts, axis=2)

    def _statistics(self, draws: Draws) -> tuple[list[Quantity], Floats]:
        """What an analysis of the completed tables can see."""
        incomplete, (means, variances) = self.model.incomplete, np.moveaxis(draws.moments, 2, 0)
        spread = np.array([bool(v.scale) and v.kind != "binary" for v in incomplete], dtype=bool)
        spread &= np.isfinite(variances).all(axis=(0, 1))
        quantities = [Quantity(f"mean({v.name})", (v.name,)) for v in incomplete]
        quantities += [Quantity(f"var({v.name})", (v.name,)) for v in compress(incomplete, spread)]
        assert draws.crossings is not None
        values = np.concatenate([means, variances[..., spread], draws.crossings], axis=2)
        return quantities + self.crossings.quantities, values


def _diagnose(quantities: list[Quantity], values: Floats) -> pd.DataFrame:
    rhat, ess = rhat_and_ess(values)
    # In these units no square overflows or vanishes, whatever a column's scale.
    unit = np.abs(values).max(axis=(0, 1), initial=np.finfo(float).tiny)
    mean, sd = values.mean(axis=(0, 1)), unit * (values / unit).std(axis=(0, 1))
    index = pd.Index([quantity.name for quantity in quantities], name="quantity", dtype=object)
    return pd.DataFrame({"mean": mean, "sd": sd, "rhat": rhat, "ess": ess}, index=index)


def cut_names(variable: Variable, points: Floats) -> list[str]:
    assert variable.scale is not None
    levels = variable.codec.levels
    shown = [f"{p:.6g}" if levels is None else levels.tolist()[int(p)] for p in points]
    # The point just under a value prints as that value.
    signs = ["<" if np.nextafter(p, np.inf) in variable.scale.observed else "<=" for p in points]
    return [f"P({variable.name} {sign} {text})" for sign, text in zip(signs, shown, strict=True)]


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
