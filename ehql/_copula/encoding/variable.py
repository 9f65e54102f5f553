"""A modelled column: which latents stand for it, and how they turn back into values."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ehql._base.arrays import Floats
from ehql._copula.encoding.contrasts import Contrasts
from ehql._copula.encoding.scale import Scale
from ehql._registry import Choice
from ehql._table.variable import Variable


@dataclass(frozen=True, eq=False)
class CopulaVariable(Variable):
    """An ordered column has one latent and a ``scale``, and an unordered factor has several.

    Those are nested probits, ``contrasts``, or one a level in the diagonal ``orthant``.
    ``indicator`` is the latent of a nonignorable column's missingness. An ``empirical`` margin is
    pinned where the observed values put it. The missing values of a column with ``near_copies``
    are redrawn from those.
    """

    latents: tuple[int, ...] = ()
    scale: Scale | None = None
    orthant: bool = False
    indicator: int | None = None
    marginal: Choice | None = None
    empirical: bool = False
    contrasts: Contrasts | None = None
    near_copies: tuple[Hashable, ...] = ()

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


def incomplete(variables: Sequence[CopulaVariable]) -> list[CopulaVariable]:
    """The variables whose holes the sampler fills, in the order of `Layout.holes`."""
    return [variable for variable in variables if variable.latents and len(variable.holes)]


def latent_labels(variables: Sequence[CopulaVariable]) -> tuple[Hashable, ...]:
    """The label of every latent. A shared indicator is named after its first column."""
    indicators = {v.indicator: v.name for v in reversed(variables) if v.indicator is not None}
    study = [label for variable in variables for label in variable.labels]
    return (*study, *(indicator_label(indicators[j]) for j in sorted(indicators)))


def indicator_label(name: Hashable) -> str:
    return f"missing({name})"


def decode_all(
    variables: Sequence[CopulaVariable], latents: dict[Hashable, Floats], edges: Floats
) -> dict[Hashable, Floats]:
    """Numbers for the columns in ``latents``."""
    return {v.name: v.decode(latents[v.name], edges) for v in variables if v.name in latents}


def cut_names(variable: CopulaVariable, points: Floats) -> list[str]:
    assert variable.scale is not None
    levels = variable.codec.levels
    shown = [f"{p:.6g}" if levels is None else levels.tolist()[int(p)] for p in points]
    if (timeline := variable.codec.timeline) is not None:
        shown = [timeline.text(p) for p in points]
    # The point just under a value prints as that value.
    signs = ["<" if np.nextafter(p, np.inf) in variable.scale.observed else "<=" for p in points]
    return [f"P({variable.name} {sign} {text})" for sign, text in zip(signs, shown, strict=True)]
