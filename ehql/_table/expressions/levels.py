"""What a column's levels mean in a comparison."""

from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from ehql._base.arrays import Floats
from ehql._table.codec import Codec, as_number


class Levels:
    """The levels that a column holds, among all those that its dtype declares.

    ``ranks`` gives each held level's place among the ``declared``. ``values`` gives each
    declared level as a number, and is None unless all of them are numbers or booleans.
    """

    def __init__(self, codec: Codec) -> None:
        assert codec.levels is not None
        self.name, self.held = codec.name, codec.levels.tolist()
        self.ordered = False
        self.boolean = bool(self.held) and all(isinstance(x, bool | np.bool_) for x in self.held)
        if isinstance(codec.levels.dtype, pd.CategoricalDtype):
            declared = pd.Series(codec.levels.cat.categories)
            self.ranks = codec.levels.cat.codes.to_numpy()
            self.ordered = bool(codec.levels.cat.ordered)
        elif self.boolean:
            declared, self.ranks = pd.Series([False, True]), np.array(self.held, dtype=int)
        else:
            declared, self.ranks = codec.levels, np.arange(len(self.held))
        self.declared = declared.tolist()
        self._codec = Codec(codec.name, declared.iloc[:1], declared)
        self.values: Floats | None = None
        if self.declared and all(isinstance(x, Real | Decimal | np.bool_) for x in self.declared):
            self.values = self._codec.widened(np.array([as_number(x) for x in self.declared]))

    def rank(self, level: object) -> int | None:
        """Where a level that the user wrote stands among the declared ones."""
        position = self._codec.position(level)
        if position is None and self.values is not None:
            # A single-precision level is written as the decimal it prints as.
            return next(iter(np.flatnonzero(self.values == as_number(level)).tolist()), None)
        return position

    def shared_codes(self, other: "Levels") -> tuple[Floats, Floats]:
        """A code for each held level of two columns, the same where their labels are."""
        numeric = self.values is not None or other.values is not None
        codes: dict[object, int] = {}

        def code(level: object) -> float:
            number = as_number(level) if numeric else np.nan
            return float(codes.setdefault(str(level) if np.isnan(number) else number, len(codes)))

        return np.array([code(x) for x in self.held]), np.array([code(x) for x in other.held])
