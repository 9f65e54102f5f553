"""The arguments of `impute` that only the copula takes."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ehql._base.errors import EhqlError, listing
from ehql._registry import build
from ehql._table.frame import column_dict

DEFAULT_MARGINAL = "ehql"
CODINGS = ("auto", "nested", "contrasts", "orthant")
UNTIL = ("imputations", "correlations")


@dataclass(frozen=True)
class Choices:
    """``marginal`` is for each column that ``marginals`` does not name."""

    marginal: Any
    marginals: Mapping[Hashable, Any]
    unordered: str
    until: str


def make_choices(
    frame: pd.DataFrame,
    marginal: Any = DEFAULT_MARGINAL,
    unordered: Any = "auto",
    until: Any = "imputations",
) -> Choices:
    if not isinstance(until, str) or until not in UNTIL:
        raise EhqlError(f"until must be 'imputations' or 'correlations', not {until!r}.")
    if not isinstance(unordered, str) or unordered not in CODINGS:
        raise EhqlError(f"unordered must be one of {listing(CODINGS)}, not {unordered!r}.")
    marginals = {}
    if _by_column(marginal, frame):
        marginal, marginals = DEFAULT_MARGINAL, column_dict(marginal, frame, "marginal")
    build("marginal", marginal)
    for name, spec in marginals.items():
        try:
            build("marginal", spec)
        except EhqlError as error:
            raise EhqlError(f"marginal for {name!r}: {error}") from None
    return Choices(marginal, marginals, unordered, until)


def _by_column(marginal: Any, frame: pd.DataFrame) -> bool:
    """A dict is by column, unless it is one estimator's ``name`` and options."""
    if not isinstance(marginal, Mapping):
        return False
    return "name" not in marginal or set(marginal) <= set(frame.columns)
