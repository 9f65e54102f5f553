"""A pooled regression as an imputation model is asked about it, and what that may have lost."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from ehql._base.arrays import Floats

# Other terms stand for an effect if they leave at most this share of it, as a spline with slightly
# different knots does.
LEFT_OVER = 0.05
CANNOT_HOLD = "cannot hold"
LEFT_OUT = "left out"


@dataclass(frozen=True, eq=False)
class Effect:
    """One term of a formula, such as ``sex:age``. It is known by its values, and not its spelling.

    ``values`` are its columns of the design, and ``plain`` the table's columns that it reads, both
    ``(row, k)``. A main effect is ``linear``, on whichever scale.
    """

    name: str
    kind: Literal["linear", "curve", "product"]
    columns: tuple[Hashable, ...]
    values: Floats
    plain: Floats

    def is_among(self, terms: Sequence[Floats]) -> bool:
        """Whether these terms, each with a value for each row, add up to it."""
        lower = [] if self.kind == "linear" else [self.plain]
        whole = unexplained(self.values, lower)
        return unexplained(self.values, [*lower, *terms]) <= LEFT_OVER * whole


@dataclass(frozen=True, eq=False)
class Question:
    """``table`` has some of the rows analysed, completed. The effects' rows are the same."""

    family: Literal["logistic", "cox", "other"]
    response: tuple[Hashable, ...]
    effects: tuple[Effect, ...]
    table: pd.DataFrame

    @property
    def columns(self) -> list[Hashable]:
        read = [name for effect in self.effects for name in effect.columns]
        return list(dict.fromkeys([*self.response, *read]))


class Loss(NamedTuple):
    """The ``share`` of an effect that a column's imputed values lack.

    ``fault`` goes between "The imputation model" and the term. The cure is `impute`'s ``analysis``,
    and whatever else it ``needs``.
    """

    column: Hashable
    fault: str
    share: float = 1.0
    needs: str = ""


def unexplained(values: Floats, terms: Sequence[Floats]) -> float:
    """The residual sum of squares on the terms and a constant."""
    basis = np.nan_to_num(np.column_stack([np.zeros(len(values)), *terms]))
    basis, values = basis - basis.mean(axis=0), values - values.mean(axis=0)
    sizes = np.abs(basis).max(axis=0)
    basis /= np.where(sizes > 0, sizes, 1)
    return float(((values - basis @ np.linalg.lstsq(basis, values)[0]) ** 2).sum())
