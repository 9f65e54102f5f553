"""Encodes a table as the latents that stand for it."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ehql._base.arrays import Floats
from ehql._base.spelling import named, spell
from ehql._copula.choices import Choices
from ehql._copula.encoding.binning import Latent, binary_latent, known_latent, ordered_latent
from ehql._copula.encoding.contrasts import Contrasts, contrasted, level_counts
from ehql._copula.encoding.margins import check_served, choose_margin
from ehql._copula.encoding.near_copies import NearCopy, find_near_copies, mostly_restated
from ehql._copula.encoding.size import check_size
from ehql._copula.encoding.unseen import Unseen, find_unseen, unseen_levels_first
from ehql._copula.encoding.variable import CopulaVariable, incomplete, latent_labels
from ehql._table.cures import giving_median
from ehql._table.kinds import Typed, Unmodelled
from ehql._table.knowledge import describe_column
from ehql._table.request import Request
from ehql._table.roles import Roles, assign_roles
from ehql._table.thresholds import abrupt_ends, known_at
from ehql.interfaces import Column, CutPrior, Holes, Layout

# From this share of holes on, the orthant shifts a level's share by a point or more.
ORTHANT_HOLES = 0.05


@dataclass(frozen=True, eq=False)
class Model:
    """An encoded table.

    ``labels`` and ``priors`` have one entry a latent. ``layout.holes`` follows the order of
    `incomplete`. ``carried`` says why each other column is outside the model. The columns that are
    ``restated`` take nearly all their imputations from their ``near_copies``.
    """

    variables: tuple[CopulaVariable, ...]
    labels: tuple[Hashable, ...]
    priors: tuple[CutPrior, ...]
    layout: Layout
    fixed: dict[int, Floats]
    carried: dict[Hashable, Unmodelled]
    unseen: list[Unseen]
    near_copies: dict[Hashable, tuple[NearCopy, ...]]
    restated: set[Hashable]
    warnings: tuple[str, ...]

    def informed(self, variable: CopulaVariable) -> bool:
        """Whether selection or a known probability bears on an ordered column."""
        prior = self.priors[variable.latents[0]]
        known = not prior.free[1:-1].all() or (prior.weights > 0).any()
        return bool(known or len(prior.edges) < len(prior.free) or variable.indicator is not None)

    @property
    def incomplete(self) -> list[CopulaVariable]:
        """The variables whose holes the sampler fills."""
        return incomplete(self.variables)


def encode(frame: pd.DataFrame, request: Request, choices: Choices) -> Model:
    warnings: list[str] = []
    roles = assign_roles(frame, request, warnings, partial(check_size, unordered=choices.unordered))
    warnings += [
        f"{name!r} is taken to be missing not at random but has no known quantile, so its "
        "missingness is barely identified: the result rests on the Gaussian shape alone. Give what "
        f"is known of it, such as its median, with {giving_median(name)}."
        for name in roles.mnar
        if not request.informed(name)
    ]
    latents: list[Latent] = []
    variables = []
    columns, codings = _code_factors(roles, choices.unordered)
    for typed in columns:
        variable = CopulaVariable(typed.kind, typed.codec, np.flatnonzero(np.isnan(typed.numbers)))
        if typed.name in roles.constant:
            describe_column(typed, request.aux_of(typed.name), warnings)
            variable = replace(variable, constant=float(np.nanmax(typed.numbers)))
        elif typed.name in roles.derived:
            variable = replace(variable, derivation=roles.derived[typed.name])
        elif typed.kind == "categorical":
            variable = _add_factor(variable, typed, codings[typed.name], latents)
            if variable.orthant and len(variable.holes) >= ORTHANT_HOLES * len(frame):
                warnings.append(
                    f"The diagonal orthant imputes the commonest level of {typed.name!r} too "
                    f"often. {spell('unordered', 'nested')} keeps the shares of the levels."
                )
        else:
            variable = replace(variable, nonignorable=typed.name in roles.mnar)
            column = describe_column(
                typed, request.aux_of(typed.name), warnings, roles.study.design
            )
            variable = _add_ordered(variable, typed, column, choices, latents, warnings)
        variables.append(variable)
    check_served([v.marginal for v in variables if v.marginal], choices)
    variables = _add_indicators(variables, latents, len(frame), warnings)
    numbers = {column.name: column.numbers for column in columns}
    numeric = [v.name for v in variables if v.scale and v.codec.levels is None]
    copies = find_near_copies({name: numbers[name] for name in numeric})
    variables = [
        replace(v, near_copies=tuple(copy.source for copy in copies.get(v.name, ())))
        for v in variables
    ]

    holes = [Holes(v.holes, v.latents[0], len(v.latents), v.orthant) for v in incomplete(variables)]
    bins = np.array([latent.bins for latent in latents], dtype=np.uint8).reshape(-1, len(frame))
    unseen = find_unseen(variables, numbers)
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
        tuple(warnings),
    )


def _code_factors(roles: Roles, unordered: str) -> tuple[list[Typed], dict[Hashable, str]]:
    """The columns, with each factor's levels in the order of its latents, and each one's coding."""
    sampled = [c for c in roles.columns if c.name not in {*roles.constant, *roles.derived}]
    factors = {c.name: c for c in sampled if c.kind == "categorical"}
    if unordered == "orthant":
        return roles.columns, dict.fromkeys(factors, "orthant")
    factors = {name: unseen_levels_first(c, sampled) for name, c in factors.items()}
    codes = {name: factor.numbers for name, factor in factors.items()}
    fixed = set() if unordered == "nested" else contrasted(codes, every=unordered == "contrasts")
    codings = {name: "contrasts" if name in fixed else "nested" for name in factors}
    return [factors.get(column.name, column) for column in roles.columns], codings


def _add(latents: list[Latent], latent: Latent) -> int:
    latents.append(latent)
    return len(latents) - 1


def _add_factor(
    variable: CopulaVariable, typed: Typed, coding: str, latents: list[Latent]
) -> CopulaVariable:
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
    variable: CopulaVariable,
    typed: Typed,
    column: Column,
    choices: Choices,
    latents: list[Latent],
    warnings: list[str],
) -> CopulaVariable:
    chosen = choose_margin(column, choices, warnings)
    latent, scale = ordered_latent(typed.numbers, column, chosen.margin, typed.codec.limits())
    # Dates stop abruptly by design, at the start and end of a study.
    if variable.nonignorable and typed.codec.timeline is None:
        warnings += [
            f"The observed values of {column.name!r} stop abruptly at {end:.6g}. If those beyond "
            "are all hidden, too few will be imputed there unless you give the share at or below "
            f"that value, in {named('cdf')}. If the scale ends there, give {named('bounds')}."
            for end in abrupt_ends(column, (scale.low, scale.high))
            if not known_at(column, end)
        ]
    return replace(
        variable,
        latents=(_add(latents, latent),),
        scale=scale,
        marginal=chosen.marginal,
        aux_used=chosen.aux_used,
        empirical=chosen.empirical,
    )


def _add_indicators(
    variables: list[CopulaVariable],
    latents: list[Latent],
    n: int,
    warnings: list[str],
) -> list[CopulaVariable]:
    """Columns that go missing in the very same rows share one indicator."""
    shared: dict[bytes, int] = {}
    result = []
    for variable in variables:
        if variable.nonignorable:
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
                warnings.append(
                    f"{variable.name!r} is missing wherever {other.name!r} is, so it too may be "
                    "missing not at random, and is barely identified. Give what is known of it "
                    f"too, such as its median, with {giving_median(variable.name)}."
                )
    return result
