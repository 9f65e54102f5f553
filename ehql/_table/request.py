"""The arguments of `impute` that say what the columns are, and what is known of them."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from ehql._base.arguments import COLUMN_TYPES
from ehql._base.errors import EhqlError, suggestion
from ehql._outside.auxiliary import Aux, as_entries, is_empty, overall
from ehql._table.frame import column_dict, column_list
from ehql._table.structure import Structure


@dataclass(frozen=True)
class Request:
    """``ordered`` has the columns that each of a model's own arguments names."""

    aux: Mapping[Hashable, tuple[Aux, ...]]
    mnar: list[Hashable] | None
    types: Mapping[Hashable, str]
    exclude: list[Hashable]
    structure: Structure = field(default_factory=Structure)
    ordered: Mapping[str, Collection[Hashable]] = field(default_factory=dict)

    def aux_of(self, name: Hashable) -> Aux:
        return overall(self.aux.get(name, ()))

    def informed(self, name: Hashable) -> bool:
        """Whether more than a column's bounds is known."""
        return any(aux.informative for aux in self.aux.get(name, ()))

    def naming(self, name: Hashable) -> list[str]:
        """The arguments that ask of a column what only a modelled one can give."""
        structure = self.structure
        asked = {
            "aux": not all(map(is_empty, self.aux.get(name, ()))),
            "mnar": name in (self.mnar or ()),
            "applies": name in structure.applies,
            "derived": name in structure.derived,
            "censored": name in structure.censored,
        }
        asked |= {argument: name in names for argument, names in self.ordered.items()}
        return [argument for argument in asked if asked[argument]]

    def needing_order(self, name: Hashable) -> list[str]:
        """Those of `naming` that an unordered factor cannot serve."""
        entries = self.aux.get(name, ())
        served = {"applies", "derived"}
        if any(aux.shares for aux in entries):
            served.add("mnar")
            if all(is_empty(replace(aux, shares=None, sample_size=None)) for aux in entries):
                served.add("aux")
        return [argument for argument in self.naming(name) if argument not in served]

    def beyond_the_copula(self) -> list[str]:
        """What the call uses that only the chained model takes."""
        entries = [aux for each in self.aux.values() for aux in each]
        used = {
            "a known mean": any(aux.mean is not None for aux in entries),
            "known shares": any(aux.shares for aux in entries),
            "known values for a group": any(aux.where is not None for aux in entries),
        }
        found = [*self.structure.arguments(), *(words for words in used if used[words])]
        several = any(len(each) > 1 for each in self.aux.values())
        return found or ["several entries in aux for one column"] * several


def make_request(
    frame: pd.DataFrame,
    aux: Any = None,
    mnar: Any = None,
    types: Any = None,
    exclude: Any = None,
    structure: Structure | None = None,
) -> Request:
    kinds = column_dict(types, frame, "types")
    for name, kind in kinds.items():
        if not isinstance(kind, str) or kind not in COLUMN_TYPES:
            hint = suggestion(kind, COLUMN_TYPES)
            raise EhqlError(f"{kind!r}, given for {name!r}, is no type. {hint}")
    return Request(
        {name: as_entries(name, each) for name, each in column_dict(aux, frame, "aux").items()},
        None if mnar is None else column_list(mnar, frame, "mnar"),
        kinds,
        column_list(exclude, frame, "exclude"),
        structure or Structure(),
    )
