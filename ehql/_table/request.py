"""The arguments of `impute` that shape the model."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ehql._auxiliary import Aux, as_aux, is_empty
from ehql._errors import EhqlError, listing, suggestion
from ehql._registry import build
from ehql._table.frame import column_dict, column_list
from ehql._table.kinds import KINDS

DEFAULT_MARGINAL = "ehql"
CODINGS = ("auto", "nested", "contrasts", "orthant")


@dataclass(frozen=True)
class Request:
    """Checked arguments. ``marginal`` is for each column that ``marginals`` does not name."""

    aux: Mapping[Hashable, Aux]
    mnar: list[Hashable] | None
    types: Mapping[Hashable, str]
    exclude: list[Hashable]
    marginal: Any
    marginals: Mapping[Hashable, Any]
    unordered: str

    def aux_of(self, name: Hashable) -> Aux:
        return self.aux.get(name, Aux())

    def naming(self, name: Hashable) -> list[str]:
        """The arguments that ask something of a column that only an ordered latent can give."""
        asked = {
            "aux": not is_empty(self.aux_of(name)),
            "mnar": name in (self.mnar or ()),
            "marginal": name in self.marginals,
        }
        return [argument for argument in asked if asked[argument]]


def make_request(
    frame: pd.DataFrame,
    aux: Any = None,
    *,
    mnar: Any = None,
    types: Any = None,
    exclude: Any = None,
    marginal: Any = DEFAULT_MARGINAL,
    unordered: Any = "auto",
) -> Request:
    if not isinstance(unordered, str) or unordered not in CODINGS:
        raise EhqlError(f"unordered must be one of {listing(CODINGS)}, not {unordered!r}.")
    kinds = column_dict(types, frame, "types")
    for name, kind in kinds.items():
        if not isinstance(kind, str) or kind not in KINDS:
            raise EhqlError(f"{kind!r}, given for {name!r}, is no type. {suggestion(kind, KINDS)}")
    marginals = {}
    if _by_column(marginal, frame):
        marginal, marginals = DEFAULT_MARGINAL, column_dict(marginal, frame, "marginal")
    build("marginal", marginal)
    for name, spec in marginals.items():
        try:
            build("marginal", spec)
        except EhqlError as error:
            raise EhqlError(f"marginal for {name!r}: {error}") from None
    return Request(
        {name: as_aux(name, given) for name, given in column_dict(aux, frame, "aux").items()},
        None if mnar is None else column_list(mnar, frame, "mnar"),
        kinds,
        column_list(exclude, frame, "exclude"),
        marginal,
        marginals,
        unordered,
    )


def _by_column(marginal: Any, frame: pd.DataFrame) -> bool:
    """A dict is by column, unless it is one estimator's ``name`` and options."""
    if not isinstance(marginal, Mapping):
        return False
    return "name" not in marginal or set(marginal) <= set(frame.columns)
