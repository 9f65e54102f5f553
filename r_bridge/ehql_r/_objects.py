"""R's objects as Python values. ``None`` is ``NULL``, and a missing string."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np

from ehql.interfaces.r_objects import NA_INTEGER

# R tells NA from other NaNs by the 1954 in its low word.
NA_REAL = np.array(0x7FF00000000007A2, dtype=np.uint64).view(np.float64)


class Type(IntEnum):
    """The codes of R's serialisation format. See "Serialization Formats" in R Internals."""

    SYMBOL = 1
    PAIRLIST = 2
    CALL = 6
    STRING = 9
    LOGICAL = 10
    INTEGER = 13
    DOUBLE = 14
    COMPLEX = 15
    CHARACTER = 16
    LIST = 19
    RAW = 24
    S4 = 25
    BASE_ENVIRONMENT = 241
    EMPTY_ENVIRONMENT = 242
    PERSISTENT = 247
    GLOBAL_ENVIRONMENT = 253
    NULL = 254
    REFERENCE = 255


STORAGE = {
    Type.LOGICAL: ">i4",
    Type.INTEGER: ">i4",
    Type.DOUBLE: ">f8",
    Type.COMPLEX: ">c16",
    Type.RAW: "u1",
}


@dataclass(frozen=True, eq=False)
class RObject:
    """``values`` is an array for an atomic vector, a name for a symbol, and otherwise a list."""

    type: Type
    values: Any = ()
    attributes: Mapping[str, "RObject"] = field(default_factory=dict)

    def attribute(self, name: str) -> list[Any]:
        """An attribute's values, or none."""
        return list(self.attributes[name].values) if name in self.attributes else []

    def inherits(self, name: str) -> bool:
        return name in self.attribute("class")

    def having(self, **attributes: "RObject") -> "RObject":
        return replace(self, attributes={**self.attributes, **attributes})

    def without(self, *names: str) -> "RObject":
        return replace(
            self, attributes={k: v for k, v in self.attributes.items() if k not in names}
        )

    def classed(self, *names: str) -> "RObject":
        return self.having(**{"class": strings(names)})

    def named(self, names: Iterable[str]) -> "RObject":
        return self.having(names=strings(names))

    def items(self) -> list[tuple[str, Any]]:
        return list(zip(self.attribute("names"), self.values, strict=True))

    def part(self, start: int, stop: int) -> "RObject":
        return replace(self, values=self.values[start:stop])


def strings(values: Iterable[str | None]) -> RObject:
    return RObject(Type.CHARACTER, list(values))


def integers(values: Any) -> RObject:
    return RObject(Type.INTEGER, np.atleast_1d(np.asarray(values, dtype=np.int32)))


def logicals(values: Any) -> RObject:
    return replace(integers(values), type=Type.LOGICAL)


def doubles(values: Any) -> RObject:
    """NaN becomes ``NA``."""
    numbers = np.atleast_1d(np.asarray(values, dtype=float))
    return RObject(Type.DOUBLE, np.where(np.isnan(numbers), NA_REAL, numbers))


def listed(items: Iterable[RObject | None]) -> RObject:
    return RObject(Type.LIST, list(items))


def named_list(items: Mapping[str, RObject | None]) -> RObject:
    return listed(items.values()).named(items)


def array(vector: RObject, *dimnames: list[str] | None) -> RObject:
    """Give a vector of n-dimensional values R's column order, and names along its axes."""
    return replace(vector, values=vector.values.ravel(order="F")).having(
        dim=integers(vector.values.shape),
        dimnames=listed(strings(names) if names else None for names in dimnames),
    )


def data_frame(columns: Mapping[str, RObject], row_names: RObject) -> RObject:
    return named_list(columns).having(**{"row.names": row_names}).classed("data.frame")


def automatic_rows(count: int) -> RObject:
    """Row names from 1 to ``count``, in R's compact form."""
    return integers([NA_INTEGER, -count] if count else [])


def call(function: str, *arguments: str) -> RObject:
    """A call on variables. It is built from symbols, so nothing is ever parsed."""
    return RObject(Type.CALL, [RObject(Type.SYMBOL, name) for name in (function, *arguments)])
