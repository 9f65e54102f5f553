"""Encodes a table as the latents that stand for it."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ehql._arrays import Floats
from ehql._table.binning import Latent, binary_latent, known_latent, ordered_latent
from ehql._table.contrasts import Contrasts, contrasted, level_counts
from ehql._table.kinds import Typed
from ehql._table.knowledge import describe_column
from ehql._table.margins import check_served, choose_margin
from ehql._table.near_copies import NearCopy, find_near_copies, mostly_restated
from ehql._table.request import Request
from ehql._table.roles import assign_roles
from ehql._table.thresholds import threshold_doubts
from ehql._table.unseen import Unseen, find_unseen, unseen_levels_first
from ehql._table.variable import Variable, incomplete, latent_labels
from ehql.interfaces import CutPrior, Holes, Layout

# From this share of holes on, the orthant shifts a level's share by a point or more.
ORTHANT_HOLES = 0.05


@dataclass(frozen=True, eq=False)
class Model:
    """An encoded table.

    ``labels`` and ``priors`` have one entry a latent. ``layout.holes`` follows the order of
    `incomplete`. ``carried`` says why each other column is outside the model. The columns that are
    ``restated`` take nearly all their imputations from their ``near_copies``.
    """

    variables: tuple[Variable, ...]
    labels: tuple[Hashable, ...]
    priors: tuple[CutPrior, ...]
    layout: Layout
    fixed: dict[int, Floats]
    carried: dict[Hashable, str]
    unseen: list[Unseen]
    near_copies: dict[Hashable, tuple[NearCopy, ...]]
    restated: set[Hashable]
    doubts: tuple[str, ...]

    def informed(self, variable: Variable) -> bool:
        """Whether selection or a known probability bears on an ordered column."""
        prior = self.priors[variable.latents[0]]
        known = not prior.free[1:-1].all() or (prior.weights > 0).any()
        return bool(known or len(prior.edges) < len(prior.free) or variable.indicator is not None)

    @property
    def incomplete(self) -> list[Variable]:
        """The variables whose holes the sampler fills."""
        return incomplete(self.variables)


def encode(frame: pd.DataFrame, request: Request) -> Model:
    doubts: list[str] = []
    roles = assign_roles(frame, request, doubts)
    latents: list[Latent] = []
    variables = []
    sampled = [c for c in roles.columns if c.name not in {*roles.constant, *roles.derived}]
    factors = {c.name: c for c in sampled if c.kind == "categorical"}
    codings = dict.fromkeys(factors, "orthant" if request.unordered == "orthant" else "nested")
    if request.unordered != "orthant":
        factors = {name: unseen_levels_first(c, sampled) for name, c in factors.items()}
    if request.unordered in ("auto", "contrasts"):
        codes = {name: factor.numbers for name, factor in factors.items()}
        codings |= dict.fromkeys(contrasted(codes, request.unordered == "contrasts"), "contrasts")
    columns = [factors.get(column.name, column) for column in roles.columns]
    for typed in columns:
        variable = Variable(typed.kind, typed.codec, np.flatnonzero(np.isnan(typed.numbers)))
        if typed.name in roles.constant:
            describe_column(typed, request.aux_of(typed.name), doubts)
            variable = replace(variable, constant=float(np.nanmax(typed.numbers)))
        elif typed.name in roles.derived:
            variable = replace(variable, derivation=roles.derived[typed.name])
        elif typed.kind == "categorical":
            variable = _add_factor(variable, typed, codings[typed.name], latents)
            if variable.orthant and len(variable.holes) >= ORTHANT_HOLES * len(frame):
                doubts.append(
                    f"The diagonal orthant imputes the commonest level of {typed.name!r} too "
                    "often. unordered='nested' keeps the shares of the levels."
                )
        else:
            nonignorable = typed.name in roles.mnar
            variable = _add_ordered(variable, typed, request, nonignorable, latents, doubts)
        variables.append(variable)
    check_served((v.marginal for v in variables if v.marginal), request)
    variables = _add_indicators(variables, roles.mnar, latents, len(frame), doubts)
    numbers = {column.name: column.numbers for column in columns}
    numeric = [v.name for v in variables if v.scale and v.codec.levels is None]
    copies = find_near_copies({name: numbers[name] for name in numeric})
    variables = [
        replace(v, near_copies=tuple(copy.source for copy in copies.get(v.name, ())))
        for v in variables
    ]

    holes = [Holes(v.holes, v.latents[0], len(v.latents), v.orthant) for v in incomplete(variables)]
    bins = np.array([latent.bins for latent in latents], dtype=np.uint8).reshape(-1, len(frame))
    unseen = find_unseen(variables, numbers, doubts)
    return Model(
        tuple(variables),
        latent_labels(variables),
        tuple(latent.prior for latent in latents),
        Layout(bins, tuple(holes)),
        {j: latent.fixed for j, latent in enumerate(latents) if latent.fixed is not None},
        roles.carried,
        unseen,
        copies,
        {name for name in copies if mostly_restated(name, copies[name], numbers)},
        tuple(doubts),
    )


def _add(latents: list[Latent], latent: Latent) -> int:
    latents.append(latent)
    return len(latents) - 1


def _add_factor(variable: Variable, typed: Typed, coding: str, latents: list[Latent]) -> Variable:
    codes, orthant, added = typed.numbers, coding == "orthant", []
    counts = level_counts(codes)
    if coding == "contrasts":
        contrasts = Contrasts(counts, len(codes))
        # Each chain gives the holes levels of its own.
        levels = np.nan_to_num(codes).astype(np.intp)
        added = [_add(latents, known_latent(row, levels)) for row in contrasts.values]
        return replace(variable, latents=tuple(added), contrasts=contrasts)
    for k in range(len(counts) - 1 + orthant):
        if orthant:
            # A hole starts at the commonest level, and `Rows.switch` moves it from there.
            latent = binary_latent(np.nan_to_num(codes) == k, np.ones(len(codes), dtype=bool))
        else:
            latent = binary_latent(codes == k, codes >= k)
        added.append(_add(latents, latent))
    return replace(variable, latents=tuple(added), orthant=orthant)


def _add_ordered(
    variable: Variable,
    typed: Typed,
    request: Request,
    nonignorable: bool,
    latents: list[Latent],
    doubts: list[str],
) -> Variable:
    column = describe_column(typed, request.aux_of(typed.name), doubts)
    margin, marginal = choose_margin(column, request, doubts)
    latent, scale = ordered_latent(typed.numbers, column, margin, typed.codec.limits())
    if nonignorable:
        doubts += threshold_doubts(column, scale)
    added = _add(latents, latent)
    return replace(variable, latents=(added,), scale=scale, marginal=marginal)


def _add_indicators(
    variables: list[Variable],
    mnar: list[Hashable],
    latents: list[Latent],
    n: int,
    doubts: list[str],
) -> list[Variable]:
    """Columns that go missing in the very same rows share one indicator."""
    shared: dict[bytes, int] = {}
    result = []
    for variable in variables:
        if variable.name in mnar and variable.latents:
            pattern = variable.holes.tobytes()
            if pattern not in shared:
                missing = np.zeros(n, dtype=bool)
                missing[variable.holes] = True
                latent = binary_latent(missing, np.ones(n, dtype=bool))
                shared[pattern] = _add(latents, latent)
            variable = replace(variable, indicator=shared[pattern])
        result.append(variable)
    for variable in incomplete(result):
        for other in result if variable.indicator is None else ():
            if other.indicator is not None and np.isin(other.holes, variable.holes).all():
                doubts.append(
                    f"{variable.name!r} is missing wherever {other.name!r} is, so it shares that "
                    "nonignorable missingness, and is barely identified. Give aux for it too."
                )
    return result
