"""What an analysis could see of one sweep's completed table.

Decoding every cell in every sweep would cost more than the sweep, so a cell counts as its bin's
typical value.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ehql._base.arrays import Flags, Floats, Ints
from ehql._copula.encoding.model import Model
from ehql._copula.encoding.variable import CopulaVariable
from ehql._run.verdict import Quantity
from ehql.interfaces import FIXED, FREE, Rows

FINE_EDGES = ndtri(np.linspace(0, 1, 33))


@dataclass(frozen=True, eq=False)
class Tally:
    """Turns counts of missing cells by bin into each column's mean imputed value.

    A margin with no free cut may have very few bins, and is counted on a ``fine`` grid instead.
    ``values`` is ``(len(holes), width - 1)``.
    """

    values: Floats
    fine: Flags
    fine_edges: Floats

    def edges(self, edges: Floats) -> Floats:
        return np.where(self.fine[:, None], self.fine_edges, edges)

    def moments(self, counts: Ints) -> Floats:
        """``(2, len(holes))``: means and variances, from `Rows.tally`."""
        cells = counts.sum(axis=1)
        mean = (counts * self.values).sum(axis=1) / cells
        # Beyond 1e154 a column's variance has no double, and is infinite.
        with np.errstate(over="ignore"):
            squares = (counts * np.where(counts, self.values - mean[:, None], 0) ** 2).sum(axis=1)
        return np.array([mean, squares / np.maximum(cells - 1, 1)])


def make_tally(model: Model, edges: Floats) -> Tally:
    """``edges`` are those that a chain starts from."""
    width = edges.shape[1]
    values = np.zeros((len(model.incomplete), width - 1))
    fine = np.zeros(len(edges), dtype=bool)
    for row, variable in zip(values, model.incomplete, strict=True):
        j = variable.latents[0]
        fine[j] = variable.kind in ("continuous", "integer") and not model.priors[j].free.any()
        typical = _typical(variable, edges, fine[j])
        row[: len(typical)] = typical
    fine_edges = np.pad(FINE_EDGES, (0, width - len(FINE_EDGES)), constant_values=np.inf)
    return Tally(values, fine, fine_edges)


def _typical(variable: CopulaVariable, edges: Floats, fine: bool) -> Floats:
    if fine:
        z = ndtri((np.arange(8 * (len(FINE_EDGES) - 1)) + 0.5) / (8 * (len(FINE_EDGES) - 1)))
        return variable.decode(z[None], edges).reshape(-1, 8).mean(axis=1)
    if variable.scale is not None:
        return variable.codec.magnitudes(variable.scale.typical())
    levels = np.arange(len(variable.latents) + 1.0 - variable.orthant)
    # A lone latent is tallied by bin, and its upper bin is the first level.
    return variable.codec.magnitudes(levels[::-1] if len(variable.latents) == 1 else levels)


@dataclass(frozen=True, eq=False)
class _Filling:
    """Where a column's missing cells go among the terms, and ``(term, outcome)`` what they are."""

    latent: int
    terms: slice
    rows: Ints
    values: Floats


class CrossProducts:
    """The level shares of each incomplete column, and its cross-products with the others.

    A *term* is a standardised ordered column, or a level's centred dummy. A cross-product is a
    mean over the rows that have a missing value, since the other rows never change.
    """

    def __init__(self, model: Model, tally: Tally, edges: Floats) -> None:
        incomplete = model.incomplete
        rows = np.unique(np.concatenate([np.empty(0, np.intp), *(v.holes for v in incomplete)]))
        complete = [v for v in model.variables if v.latents and not len(v.holes)]
        blocks: list[Floats] = [np.empty((0, len(rows)))]
        names, owners, self.fillings = list[str](), list[int](), list[_Filling]()
        for k, variable in enumerate(incomplete + complete):
            values = tally.values[k] if k < len(incomplete) else np.empty(0)
            block, outcomes = _terms(model, variable, rows, edges, values)
            if k < len(incomplete):
                terms = slice(len(names), len(names) + len(block))
                places = np.searchsorted(rows, variable.holes)
                self.fillings.append(_Filling(variable.latents[0], terms, places, outcomes))
            blocks.append(block)
            names += _term_names(variable)
            owners += [k] * len(block)
        self.terms = np.concatenate(blocks, dtype=np.float32)
        self.changing = self.fillings[-1].terms.stop if incomplete else 0
        self.pairs = np.nonzero(np.less.outer(owners[: self.changing], owners))

        shares = [(k, *share) for k, v in enumerate(incomplete) for share in _shares(v)]
        self.shares = tuple(np.array([share[:2] for share in shares], np.intp).reshape(-1, 2).T)
        owner = [(incomplete + complete)[k] for k in owners]
        self.quantities = [
            Quantity("share", name, (incomplete[k].name,)) for k, _, name in shares
        ] + [
            Quantity("product", f"product({names[j]}, {names[k]})", _drivers(owner[j], owner[k]))
            for j, k in zip(*self.pairs, strict=True)
        ]

    def __call__(self, holes: list[Floats], edges: Floats, counts: Ints) -> Floats:
        """``holes`` is from `Rows.holes`, and ``counts`` from `Rows.tally` at ``edges``."""
        terms = self.terms.copy()
        for filling, z in zip(self.fillings, holes, strict=True):
            j = filling.latent
            if len(z) == 1:
                outcomes = edges[j, 1:].searchsorted(z[0])
            else:
                outcomes = (z <= edges[j : j + len(z), 1:2]).cumprod(axis=0).sum(axis=0)
            terms[filling.terms, filling.rows] = filling.values.take(outcomes, axis=1)
        products = (terms[: self.changing] @ terms.T)[self.pairs] / max(terms.shape[1], 1)
        shares = counts[self.shares] / counts.sum(axis=1)[self.shares[0]]
        return np.concatenate([shares, products], dtype=np.float32)


def observe(
    rows: Rows, edges: Floats, tally: Tally, products: CrossProducts
) -> tuple[Floats, Floats]:
    """The moments and the products of a chain's current state."""
    edges = tally.edges(edges)
    counts = rows.tally(edges)
    return tally.moments(counts), products(rows.holes(), edges, counts)


def _terms(
    model: Model, variable: CopulaVariable, rows: Ints, edges: Floats, typical: Floats
) -> tuple[Floats, Floats]:
    """A column's terms in these rows, and for each outcome of a missing cell."""
    bins = model.layout.bins[list(variable.latents)]
    if variable.scale is None:
        if variable.contrasts:
            codes = variable.decode(np.array([model.fixed[j] for j in variable.latents]), edges)
            dummies = codes == np.arange(len(bins) + 1)[:, None]
        else:
            dummies = (bins == 1) if variable.orthant else np.vstack([bins == 1, bins[-1:] == 0])
        shares = dummies.mean(axis=1, keepdims=True)
        outcomes = np.eye(len(dummies), len(bins) + 1)[:, :: -1 if len(bins) == 1 else 1]
        return dummies[:, rows] - shares, (outcomes - shares).astype(np.float32)
    values = np.zeros(len(bins[0]))
    if (j := variable.latents[0]) in model.fixed:
        values[bins[0] == FIXED] = variable.decode(model.fixed[j][None], edges)
    else:
        values = variable.codec.magnitudes(variable.scale.typical()).take(bins[0], mode="clip")
    # In these units no square overflows, whatever the column's scale.
    unit = max(np.abs(values).max(), np.abs(typical).max(initial=0), np.finfo(float).tiny)
    seen = values[bins[0] != FREE] / unit
    centre, spread = seen.mean(), max(seen.std(), 1e-15)
    block, outcomes = ((x / unit - centre) / spread for x in (values[rows], typical))
    return block[None], outcomes[None].astype(np.float32)


def _drivers(*pair: CopulaVariable) -> tuple[Hashable, ...]:
    """The columns that have enough of a pair's missing values to move its cross-product."""
    most = max(len(variable.holes) for variable in pair)
    return tuple(variable.name for variable in pair if 4 * len(variable.holes) >= most)


def _term_names(variable: CopulaVariable) -> list[str]:
    if variable.scale is not None or variable.codec.levels is None:
        return [str(variable.name)]
    count = len(variable.latents) + 1 - variable.orthant
    return [f"{variable.name}[{level}]" for level in variable.codec.levels.tolist()[:count]]


def _shares(variable: CopulaVariable) -> list[tuple[int, str]]:
    """Each level's outcome in `Rows.tally`, with a name. Of two levels, the mean says it all."""
    if variable.codec.levels is None or len(variable.codec.levels) <= 2:
        return []
    if variable.scale is None:
        return [(k, f"share({name})") for k, name in enumerate(_term_names(variable))]
    levels = variable.codec.levels.tolist()
    tops = [*variable.scale.points.tolist(), len(levels) - 1]
    return [(q, f"share({variable.name}[{levels[int(top)]}])") for q, top in enumerate(tops)]
