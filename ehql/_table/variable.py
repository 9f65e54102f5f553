"""A modelled column, as any model sees it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ehql._base.arrays import Floats, Ints
from ehql._table.codec import Codec
from ehql._table.derived import Derivation


@dataclass(frozen=True, eq=False)
class Variable:
    """A model adds its own fields in a subclass.

    A column with a ``derivation``, or that is a ``constant``, is not sampled. ``aux_used`` is false
    where the model passed over the column's known figures.
    """

    kind: str
    codec: Codec
    holes: Ints
    derivation: Derivation | None = None
    constant: float | None = None
    nonignorable: bool = False
    aux_used: bool = True

    @property
    def name(self) -> Hashable:
        return self.codec.name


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
