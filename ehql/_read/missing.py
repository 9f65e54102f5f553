"""Which entries mean "missing"."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from ehql._read.numerals import plain

MARKERS = frozenset({"", "NA", "N/A", "n/a", "#N/A", "<NA>", ".", "NaN"})
#: Missing among numbers, but possible levels among words: "Na", "null". Stata has .a to .z.
AMONG_NUMBERS = re.compile(r"na|n/a|n\.a\.|-?nan|null|\\N|\.[a-z]", re.I)


@dataclass(frozen=True)
class Missing:
    """The user's codes, as text and as numbers, and the usual markers that still apply."""

    codes: frozenset[str]
    numbers: tuple[float, ...]
    markers: frozenset[str]

    @classmethod
    def given(cls, na: Iterable[object], keep: Iterable[object]) -> "Missing":
        codes = frozenset(str(code).strip() for code in na)
        numerals = (plain(code, ".") or plain(code, ",") for code in codes)
        numbers = tuple(float(numeral) for numeral in numerals if numeral)
        return cls(codes, numbers, MARKERS - {str(marker) for marker in keep if marker})
