"""One spline basis for all the tables, since coefficients of different ones cannot be averaged.

Its knots follow the observed values in the rows that the first table gives to the analysis.
"""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ehql._table.terms import splines

SPLINES = ("bs", "ns", "cr", "cc", "te")
# With fewer distinct observed values than this, the first table's imputed ones count too.
FEWEST_VALUES = 5


def _stateful(make: Callable[..., splines.Spline]) -> Any:
    class Transform:
        def memorize_chunk(self, x: Any, *args: Any, **options: Any) -> None:
            self.spline = make(np.asarray(x, dtype=float).reshape(len(x)), *args, **options)

        def memorize_finish(self) -> None:
            pass

        def transform(self, x: Any, *args: Any, **options: Any) -> Any:
            basis = self.spline(np.asarray(x, dtype=float).reshape(len(x)))
            return pd.DataFrame(basis, x.index) if isinstance(x, pd.Series) else basis

    return patsy.stateful_transform(Transform)


# patsy has no ns, and its bs refuses a value beyond the outer knots, as an imputed one may be.
TRANSFORMS = {"bs": _stateful(splines.bs), "ns": _stateful(splines.ns)}


class Learnt(patsy.EvalFactor):
    """A factor that learns its knots once, from the rows of ``data`` that are ``seen``."""

    def __init__(
        self, code: str, data: Mapping[Hashable, pd.Series], seen: np.ndarray, environment: Any
    ) -> None:
        super().__init__(code)
        observed = {key: column[seen] for key, column in data.items()}
        if max((column.nunique() for column in observed.values()), default=0) >= FEWEST_VALUES:
            data = observed
        plain = patsy.EvalFactor(code)
        (info,) = patsy.design_matrix_builders(
            [[patsy.Term([plain])]], lambda: iter([data]), environment, patsy.NAAction(NA_types=[])
        )
        self._state = info.factor_infos[plain].state

    def memorize_passes_needed(self, state: dict[str, Any], eval_env: Any) -> int:
        state.update(self._state)
        return 0
