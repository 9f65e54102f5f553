"""What all the chains of one fit share."""

from dataclasses import dataclass

import numpy as np

from ehql._base.arrays import Floats
from ehql._copula.encoding.model import Model
from ehql._copula.encoding.variable import CopulaVariable
from ehql._copula.moves.identifying import IdentifyingPrior
from ehql._copula.moves.latents import State
from ehql._copula.sampling.tally import FINE_EDGES, CrossProducts, Tally, make_tally
from ehql.interfaces import FREE, Backend, CutPrior, Layout, Prior

# A latent that is constrained in a smaller share of the rows gets a row step of its own.
SPARSE = 0.4
# So many bins reveal about 95% of a latent's variance.
MANY_BINS = 10


@dataclass(frozen=True, eq=False)
class Plan:
    """``pairs`` are (column, indicator) latents. ``snapshots`` is the imputations a chain.

    ``sparse`` has the latents that get a row step of their own, each with its constrained rows.
    ``padding`` is what `Contrasts` add to ``Z'Z``, and ``contrasted`` has the incomplete factors
    that use them. In a large table, the ``resting`` latents are redrawn only with their cuts.
    """

    layout: Layout
    priors: tuple[CutPrior, ...]
    fixed: dict[int, Floats]
    pairs: tuple[tuple[int, int], ...]
    width: int
    tally: Tally
    products: CrossProducts
    prior: Prior
    identifying: IdentifyingPrior | None
    backend: Backend
    threads: int
    snapshots: int
    most_draws: int
    sparse: tuple[tuple[int, int], ...] = ()
    padding: Floats | None = None
    contrasted: tuple[CopulaVariable, ...] = ()
    resting: tuple[int, ...] = ()


def make_plan(
    model: Model,
    prior: Prior,
    backend: Backend,
    threads: int,
    snapshots: int,
    most_draws: int,
    until: str,
) -> Plan:
    width = edge_width(model)
    edges = State(np.eye(len(model.priors)), model.priors, width).edges
    tally = make_tally(model, edges)
    # A known continuous margin has no cuts, and so no ridge for move 4 to travel.
    pairs = tuple(
        (variable.latents[0], variable.indicator)
        for variable in model.variables
        if variable.indicator is not None and variable.latents[0] not in model.fixed
    )
    return Plan(
        model.layout,
        model.priors,
        model.fixed,
        pairs,
        width,
        tally,
        CrossProducts(model, tally, edges),
        prior,
        _identifying(model),
        backend,
        threads,
        snapshots,
        most_draws,
        _sparse(model, until),
        _padding(model),
        tuple(variable for variable in model.incomplete if variable.contrasts),
        _resting(model, until),
    )


def edge_width(model: Model) -> int:
    """The width of an ``edges`` array that has room for every latent, and for every tally."""
    sizes = [len(prior.edges) for prior in model.priors]
    return max([len(FINE_EDGES), *sizes, *(holes.count + 2 for holes in model.layout.holes)])


def _resting(model: Model, until: str) -> tuple[int, ...]:
    """Imputations barely depend on where a complete column's latents lie within narrow bins."""
    complete = [v for v in model.variables if not len(v.holes) and until == "imputations"]
    latents = [j for v in complete for j in v.latents if model.priors[j].free.any()]
    return tuple(j for j in latents if len(model.priors[j].edges) > MANY_BINS)


def _padding(model: Model) -> Floats | None:
    padding = np.zeros((len(model.priors), len(model.priors)))
    for variable in model.variables:
        if variable.contrasts:
            padding[np.ix_(variable.latents, variable.latents)] = variable.contrasts.padding
    return padding if padding.any() else None


def _sparse(model: Model, until: str) -> tuple[tuple[int, int], ...]:
    """Imputations gain nothing from a step for the later levels of a factor that is mostly seen."""
    d, n = model.layout.bins.shape
    constrained = np.count_nonzero(model.layout.bins != FREE, axis=1).tolist()
    wanted = [v for v in model.variables if until == "correlations" or len(v.holes) > SPARSE * n]
    latents = [j for variable in wanted for j in variable.latents if d > 1]
    return tuple((j, constrained[j]) for j in latents if constrained[j] < SPARSE * n)


def _identifying(model: Model) -> IdentifyingPrior | None:
    n, nested = model.layout.bins.shape[1], [v for v in model.variables if v.nested]
    factors = {v.latents: n - len(v.holes) for v in nested if len(v.latents) > 1}
    ignorable = [j for v in model.variables if v.indicator is None for j in v.latents]
    return IdentifyingPrior(factors, ignorable, model.unseen) if factors or model.unseen else None
