"""A modelled column: which latents stand for it, and how they turn back into values."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ehql._arrays import Floats, Ints
from ehql._table.codec import Codec
from ehql._table.contrasts import Contrasts
from ehql._table.derived import Derivation
from ehql._table.scale import Scale


@dataclass(frozen=True, eq=False)
class Variable:
    """One column of the model.

    An ordered column has one latent and a ``scale``. An unordered factor has several latents:
    nested probits, ``contrasts``, or one a level in the diagonal ``orthant``. A column with no
    latents has a ``derivation`` or is a ``constant``. ``indicator`` is the latent of its
    missingness. The missing values of a column with ``near_copies`` are redrawn from those.
    """

    kind: str
    codec: Codec
    holes: Ints
    latents: tuple[int, ...] = ()
    scale: Scale | None = None
    orthant: bool = False
    derivation: Derivation | None = None
    constant: float | None = None
    indicator: int | None = None
    marginal: str = ""
    contrasts: Contrasts | None = None
    near_copies: tuple[Hashable, ...] = ()

    @property
    def name(self) -> Hashable:
        return self.codec.name

    @property
    def nested(self) -> bool:
        """Whether this is an unordered factor of nested probits."""
        return bool(self.latents) and not (self.scale or self.orthant or self.contrasts)

    @property
    def coding(self) -> str:
        """How an unordered factor becomes latents, in words."""
        return (
            "nested probits" if self.nested else "diagonal orthant" if self.orthant else "contrasts"
        )

    @property
    def labels(self) -> list[Hashable]:
        """The label of each latent."""
        if self.kind != "categorical" or self.codec.levels is None:
            return [self.name] * len(self.latents)
        levels = self.codec.levels.tolist()[: len(self.latents)]
        return [f"{self.name}[{level}]" for level in levels]

    def decode(self, z: Floats, edges: Floats) -> Floats:
        """Numbers from this column's ``(len(latents), cells)`` latents and all the edges."""
        if self.scale is not None:
            return self.scale.quantile(z[0], self.own_edges(edges))
        excess = z - edges[list(self.latents), 1:2]
        if self.orthant:
            return excess.argmax(axis=0).astype(float)
        return np.vstack([excess > 0, np.ones(z.shape[1], dtype=bool)]).argmax(axis=0) * 1.0

    def own_edges(self, edges: Floats) -> Floats:
        """An ordered column's part of ``(..., d, width)`` edges."""
        assert self.scale is not None
        return edges[..., self.latents[0], : len(self.scale.points) + 2]


def incomplete(variables: Sequence[Variable]) -> list[Variable]:
    """The variables whose holes the sampler fills, in the order of `Layout.holes`."""
    return [variable for variable in variables if variable.latents and len(variable.holes)]


def latent_labels(variables: Sequence[Variable]) -> tuple[Hashable, ...]:
    """The label of every latent. A shared indicator is named after its first column."""
    indicators = {v.indicator: v.name for v in reversed(variables) if v.indicator is not None}
    study = [label for variable in variables for label in variable.labels]
    return (*study, *(indicator_label(indicators[j]) for j in sorted(indicators)))


def indicator_label(name: Hashable) -> str:
    return f"missing({name})"


def decode_all(
    variables: Sequence[Variable], latents: dict[Hashable, Floats], edges: Floats
) -> dict[Hashable, Floats]:
    """Numbers for the columns in ``latents``."""
    return {v.name: v.decode(latents[v.name], edges) for v in variables if v.name in latents}


def with_followers(
    variables: Sequence[Variable], numbers: dict[Hashable, Floats], size: int | None
) -> dict[Hashable, Floats]:
    """These columns' numbers, and those of the constant and derived ones.

    Each column has ``size`` cells, or with ``None`` as many as it has holes.
    """
    numbers = dict(numbers)
    for variable in variables:
        if variable.constant is not None:
            cells = len(variable.holes) if size is None else size
            numbers[variable.name] = np.full(cells, variable.constant)
        elif variable.derivation is not None and variable.derivation.source in numbers:
            derived = variable.derivation.apply(numbers[variable.derivation.source])
            numbers[variable.name] = np.clip(derived, *variable.codec.limits())
    return numbers
