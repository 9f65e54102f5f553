"""The arguments of `impute` that say what the columns are, and what is known of them."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ehql._arguments import COLUMN_TYPES
from ehql._auxiliary import Aux, as_aux, is_empty
from ehql._errors import EhqlError, suggestion
from ehql._table.frame import column_dict, column_list


@dataclass(frozen=True)
class Request:
    """``ordered`` has the columns that each of a model's own arguments names."""

    aux: Mapping[Hashable, Aux]
    mnar: list[Hashable] | None
    types: Mapping[Hashable, str]
    exclude: list[Hashable]
    ordered: Mapping[str, Collection[Hashable]] = field(default_factory=dict)

    def aux_of(self, name: Hashable) -> Aux:
        return self.aux.get(name, Aux())

    def naming(self, name: Hashable) -> list[str]:
        """The arguments that ask of a column what only an ordered, sampled one can give."""
        asked = {"aux": not is_empty(self.aux_of(name)), "mnar": name in (self.mnar or ())}
        asked |= {argument: name in names for argument, names in self.ordered.items()}
        return [argument for argument in asked if asked[argument]]


def make_request(
    frame: pd.DataFrame, aux: Any = None, mnar: Any = None, types: Any = None, exclude: Any = None
) -> Request:
    kinds = column_dict(types, frame, "types")
    for name, kind in kinds.items():
        if not isinstance(kind, str) or kind not in COLUMN_TYPES:
            hint = suggestion(kind, COLUMN_TYPES)
            raise EhqlError(f"{kind!r}, given for {name!r}, is no type. {hint}")
    return Request(
        {name: as_aux(name, given) for name, given in column_dict(aux, frame, "aux").items()},
        None if mnar is None else column_list(mnar, frame, "mnar"),
        kinds,
        column_list(exclude, frame, "exclude"),
    )
