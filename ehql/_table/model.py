"""Encodes a table: every check on the input, and then the latents that stand for it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ehql._arrays import Floats
from ehql._auxiliary import Aux
from ehql._errors import EhqlError, listing
from ehql._registry import build, describe
from ehql._table.binning import Latent, binary_latent, ordered_latent
from ehql._table.derived import find_derived
from ehql._table.kinds import Typed, read_column
from ehql._table.knowledge import describe_column
from ehql._table.variable import Variable, incomplete, latent_labels
from ehql.interfaces import Column, CutPrior, Holes, Layout, Margin

MOST_LATENTS = 400
DEFAULT_MARGINAL = "ehql"


@dataclass(frozen=True)
class Request:
    """The arguments of `impute` that shape the model, with column names checked."""

    aux: Mapping[Hashable, Aux]
    mnar: list[Hashable] | None
    types: Mapping[Hashable, str]
    exclude: list[Hashable]
    marginal: Any
    unordered: str


@dataclass(frozen=True, eq=False)
class Model:
    """An encoded table.

    ``labels`` and ``priors`` have one entry a latent. ``layout.holes`` follows the order of
    `incomplete`. ``carried`` says why each other column is outside the model.
    """

    variables: tuple[Variable, ...]
    labels: tuple[Hashable, ...]
    priors: tuple[CutPrior, ...]
    layout: Layout
    fixed: dict[int, Floats]
    carried: dict[Hashable, str]
    doubts: tuple[str, ...]

    @property
    def incomplete(self) -> list[Variable]:
        """The variables whose holes the sampler fills."""
        return incomplete(self.variables)


def encode(frame: pd.DataFrame, request: Request) -> Model:
    doubts: list[str] = []
    columns, carried = _read_columns(frame, request, doubts)
    mnar = _nonignorable(columns, request, doubts)
    _check_size(columns, mnar, request.unordered)
    constant = {c.name for c in columns if _is_constant(c, request)}
    varying = [c for c in columns if c.name not in constant]
    derived = find_derived(varying, {*mnar, *request.aux})

    latents: list[Latent] = []
    variables = []
    for typed in columns:
        variable = Variable(typed.kind, typed.codec, np.flatnonzero(np.isnan(typed.numbers)))
        if typed.name in constant:
            describe_column(typed, request.aux.get(typed.name, Aux()), doubts)
            variable = replace(variable, constant=float(np.nanmax(typed.numbers)))
        elif typed.name in derived:
            variable = replace(variable, derivation=derived[typed.name])
        elif typed.kind == "categorical":
            variable = _add_factor(variable, typed, request.unordered == "orthant", latents)
        else:
            variable = _add_ordered(variable, typed, request, latents, doubts)
        variables.append(variable)
    _check_marginal_served(variables, request)
    variables = _add_indicators(variables, mnar, latents, len(frame), doubts)

    holes = [Holes(v.holes, v.latents[0], len(v.latents), v.orthant) for v in incomplete(variables)]
    bins = np.array([latent.bins for latent in latents], dtype=np.uint8)
    return Model(
        tuple(variables),
        latent_labels(variables),
        tuple(latent.prior for latent in latents),
        Layout(bins.reshape(-1, len(frame)), tuple(holes)),
        {j: latent.fixed for j, latent in enumerate(latents) if latent.fixed is not None},
        carried,
        tuple(doubts),
    )


def _add(latents: list[Latent], latent: Latent) -> int:
    latents.append(latent)
    return len(latents) - 1


def _read_columns(
    frame: pd.DataFrame, request: Request, doubts: list[str]
) -> tuple[list[Typed], dict[Hashable, str]]:
    columns, carried = [], {}
    for position, name in enumerate(frame.columns):
        aux = request.aux.get(name, Aux())
        read: Typed | str = "excluded"
        if name not in request.exclude:
            read = read_column(name, frame.iloc[:, position], request.types.get(name), aux)
        asked = aux != Aux() or name in (request.mnar or ())
        if isinstance(read, str):
            if asked:
                raise EhqlError(
                    f"aux or mnar names {name!r}, which is outside the model ({read}). "
                    "Leave it out there, or model it through types and exclude."
                )
            carried[name] = read
        elif read.kind == "categorical" and asked:
            raise EhqlError(
                f"{name!r} is an unordered factor, so aux and mnar cannot apply to it. "
                "If its levels have an order, make it an ordered categorical."
            )
        else:
            columns.append(read)
    for reason in dict.fromkeys(carried.values()):
        if reason != "excluded":
            names = [name for name in carried if carried[name] == reason]
            doubts.append(
                f"Carried through unmodelled, with any holes left open, as {reason}: "
                f"{listing(names)}. Name a column in exclude to confirm, or in types to model it."
            )
    if not columns:
        raise EhqlError(f"No column can be modelled: {carried}. See types and exclude.")
    return columns, carried


def _is_constant(typed: Typed, request: Request) -> bool:
    informed = request.aux.get(typed.name, Aux()).informative
    return not informed and np.nanmin(typed.numbers) == np.nanmax(typed.numbers)


def _nonignorable(columns: list[Typed], request: Request, doubts: list[str]) -> list[Hashable]:
    incomplete = [c.name for c in columns if np.isnan(c.numbers).any()]
    informed = [name for name in incomplete if request.aux.get(name, Aux()).informative]
    if request.mnar is None:
        return informed
    for name in request.mnar:
        if name not in incomplete:
            doubts.append(f"mnar names {name!r}, which has no holes, so it gets no indicator.")
        elif name not in informed:
            doubts.append(
                f"{name!r} is nonignorable but has no known quantile, so its missingness is "
                "barely identified: the result rests on the Gaussian shape alone. Give aux for it."
            )
    return [name for name in incomplete if name in request.mnar]


def _check_size(columns: list[Typed], mnar: list[Hashable], unordered: str) -> None:
    sizes = {
        c.name: int(np.nanmax(c.numbers)) + (unordered == "orthant")
        for c in columns
        if c.kind == "categorical"
    }
    total = len(columns) - len(sizes) + sum(sizes.values()) + len(mnar)
    if total <= MOST_LATENTS:
        return
    wide = sorted((name for name in sizes if sizes[name] > 2), key=lambda name: -sizes[name])
    culprits = ", ".join(f"{name!r} takes {sizes[name]}" for name in wide[:5])
    culprits = culprits or f"the {len(columns)} columns are {listing(c.name for c in columns)}"
    raise EhqlError(
        f"The model would need {total} latent columns, and the limit is {MOST_LATENTS}: "
        f"{culprits}. Merge rare levels, or name columns in exclude."
    )


def _add_factor(variable: Variable, typed: Typed, orthant: bool, latents: list[Latent]) -> Variable:
    codes, added = typed.numbers, []
    for k in range(int(np.nanmax(codes)) + orthant):
        if orthant:
            # A hole starts at the commonest level, and `Rows.switch` moves it from there.
            latent = binary_latent(np.nan_to_num(codes) == k, np.ones(len(codes), dtype=bool))
        else:
            latent = binary_latent(codes == k, codes >= k)
        added.append(_add(latents, latent))
    return replace(variable, latents=tuple(added), orthant=orthant)


def _add_ordered(
    variable: Variable, typed: Typed, request: Request, latents: list[Latent], doubts: list[str]
) -> Variable:
    column = describe_column(typed, request.aux.get(typed.name, Aux()), doubts)
    margin, marginal = _choose_margin(column, request.marginal)
    uses = margin.distribution is not None or set(column.known) <= set(margin.known)
    if not uses or (column.distribution is not None and not (margin.distribution or margin.known)):
        doubts.append(
            f"The marginal {marginal!r} does not use what aux says of {typed.name!r}, so any "
            "nonignorable missingness there is barely identified."
        )
    latent, scale = ordered_latent(typed.numbers, column, margin, typed.codec.limits())
    added = _add(latents, latent)
    return replace(variable, latents=(added,), scale=scale, marginal=marginal)


def _choose_margin(column: Column, marginal: Any) -> tuple[Margin, str]:
    by_name = isinstance(marginal, Mapping)
    spec = marginal.get(column.name, DEFAULT_MARGINAL) if by_name else marginal
    margin = build("marginal", spec).margin(column)
    if margin is None and not by_name and spec != DEFAULT_MARGINAL:
        return _choose_margin(column, DEFAULT_MARGINAL)
    if not isinstance(margin, Margin):
        raise EhqlError(
            f"The marginal {describe(spec)!r} gives no margin for {column.name!r}. "
            "Does it need aux that this column lacks, such as a distribution?"
        )
    return margin, describe(spec)


def _check_marginal_served(variables: list[Variable], request: Request) -> None:
    used = {variable.marginal for variable in variables if variable.marginal}
    if used and not isinstance(request.marginal, Mapping):
        wanted = describe(request.marginal)
        if wanted not in used:
            raise EhqlError(
                f"The marginal {wanted!r} serves no column of this table. "
                "Does it need aux that they all lack, such as a distribution?"
            )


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
