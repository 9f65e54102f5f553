"""Which entries mean "missing"."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field

from ehql._base.errors import EhqlError, suggestion
from ehql._base.spelling import option
from ehql._read.numerals import plain

MARKERS = frozenset({"", "NA", "N/A", "n/a", "#N/A", "<NA>", ".", "NaN"})
#: Missing among numbers, but possible levels among words: "Na", "null". Stata has .a to .z.
AMONG_NUMBERS = re.compile(r"na|n/a|n\.a\.|-?nan|null|\\N|\.[a-z]", re.I)


class UnknownColumnsError(EhqlError):
    argument: str
    names: list[str]


@dataclass(frozen=True)
class Missing:
    """The user's codes, as text and as numbers, and the usual markers that still apply.

    ``codes`` and ``numbers`` hold in every column. A reader asks `of` for one column's.
    """

    codes: frozenset[str]
    numbers: tuple[float, ...]
    markers: frozenset[str]
    by_column: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    keep: tuple[str, ...] = ()

    @classmethod
    def given(
        cls,
        na: Iterable[object],
        keep: Iterable[object],
        by_column: Mapping[str, Iterable[object]] | None = None,
    ) -> "Missing":
        codes = frozenset(_texts(na))
        kept = tuple(str(marker) for marker in keep if str(marker))
        own = {
            _composed(name): tuple(filter(None, _texts(listed)))
            for name, listed in (by_column or {}).items()
        }
        return cls(codes, numbers_of(codes), MARKERS.difference(kept), own, kept)

    def of(self, column_name: Hashable) -> "Missing":
        """The codes that hold for one column: its own, and those of all columns."""
        own = self.own(column_name)
        if not own:
            return self
        codes = self.codes.union(own)
        return Missing(codes, numbers_of(codes), self.markers, keep=self.keep)

    def own(self, column_name: Hashable) -> tuple[str, ...]:
        return self.by_column.get(_composed(column_name), ())


def require_columns(argument: str, given: Iterable[str], columns: Iterable[Hashable]) -> None:
    names = list(map(_composed, columns))
    if unknown := [name for name in given if name not in names]:
        error = UnknownColumnsError(
            f"{option(argument)} names {unknown[0]!r}, which is no column. "
            f"{suggestion(unknown[0], names)}"
        )
        error.argument, error.names = argument, unknown
        raise error


def _composed(text: object) -> str:
    return unicodedata.normalize("NFC", str(text))


def _texts(codes: Iterable[object]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(_composed(code).strip() for code in codes))


def numbers_of(codes: Iterable[str]) -> tuple[float, ...]:
    numerals = (plain(code, ".") or plain(code, ",") for code in codes)
    return tuple(float(numeral) for numeral in numerals if numeral)
