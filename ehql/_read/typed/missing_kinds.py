"""Stata's .a to .z, SAS's special missing values and SPSS's user-missing ones, told apart.

Those that ``keep`` names do not apply. A new column marks their rows, and `impute` then leaves
them missing.

A value that is missing without a code is taken to apply. A condition that the user gives in
``applies`` replaces the file's.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ehql._base.arrays import Flags
from ehql._base.errors import listing, warn
from ehql._base.spelling import named, spell
from ehql._nonresponse import find_codes
from ehql._read.missing import MARKERS

#: The key in a table's ``attrs`` under which `impute` finds the column that gates each other.
RECORD = "ehql.applies"
APPLIES = "yes"
_MOST_COLUMNS = 10
_NOT_APPLYING = re.compile(r"(?i)appl|n/?a\b|\bi?nap\b|\bniu\b|universe|skip|not asked|eligible")


@dataclass(frozen=True, eq=False)
class Kind:
    """One reason for a column's missing values. It is ``listed`` if ``na`` names it."""

    code: float | str
    label: str | None
    rows: Flags
    listed: bool

    def named_in(self, keep: Collection[str], column: str) -> set[str]:
        """The entries of ``keep`` that mean this kind: its code or label, alone or after COL=."""
        names = {str(self.code), *([self.label.strip()] if self.label else [])}
        if str(self.code).startswith("."):
            names.add(str(self.code).swapcase())
        return {*names, *(f"{column}={name}" for name in names)}.intersection(keep)

    @property
    def is_nonresponse(self) -> bool:
        return self.label == "?" or bool(find_codes(pd.Series([self.label], dtype=object)))

    def __str__(self) -> str:
        label = f" {self.label!r}" if self.label else ""
        return f"{self.code}{label} ({self.rows.sum():,})"


def gate_level(code: float | str) -> str:
    return f"no ({code})"


def gate_code(level: object) -> float | str | None:
    """The code that `gate_level` was given, if this is one of its results."""
    if not (found := re.fullmatch(r"no \((.*)\)", str(level), re.S)):
        return None
    try:
        return float(found[1])
    except ValueError:
        return found[1]


def add_gates(
    frame: pd.DataFrame, kinds: Mapping[str, Sequence[Kind]], keep: Collection[str]
) -> pd.DataFrame:
    """The table with a column for each pattern of cells that do not apply, and a warning."""
    gates: dict[str, pd.Categorical] = {}
    record, unsettled, used = {}, {}, set()
    for name, each in kinds.items():
        kept = [kind for kind in each if kind.named_in(keep, name)]
        used |= {entry for kind in kept for entry in kind.named_in(keep, name)}
        doubtful = [k for k in each if not (k in kept or k.listed or k.is_nonresponse)]
        # A lone number without a label says no more than a blank does.
        if any(k.label or len(each) > 1 or str(k.code).startswith(".") for k in doubtful):
            unsettled[name] = doubtful
        if kept:
            positions = sum((k + 1) * kind.rows.astype(int) for k, kind in enumerate(kept))
            levels = [APPLIES, *(gate_level(kind.code) for kind in kept)]
            record[name] = _gate(name, pd.Categorical.from_codes(positions, levels), gates, frame)
    if unsettled:
        _warn_of_kinds(frame, kinds, unsettled)
    if unused := sorted(set(keep) - used - MARKERS):
        warn(
            f"{named('keep')} names {listing(unused)}, which is no kind of missing value in this "
            "file, so it has no effect. Check the spelling. If the file holds it as an ordinary "
            f"value, give it in both {named('na')} and {named('keep')}."
        )
    if gates:
        frame = pd.concat([frame, pd.DataFrame(gates, index=frame.index)], axis=1)
        frame.attrs[RECORD] = record
    return frame


def _gate(name: str, gate: Any, gates: dict[str, pd.Categorical], frame: pd.DataFrame) -> str:
    """The name of a column with these values. Questions that are skipped together share one."""
    for label, other in gates.items():
        if other.categories.equals(gate.categories) and np.array_equal(other.codes, gate.codes):
            return label
    label = f"{name}_applies"
    while label in frame.columns or label in gates:
        label += "_"
    gates[label] = gate
    return label


def _warn_of_kinds(
    frame: pd.DataFrame, kinds: Mapping[str, Sequence[Kind]], unsettled: Mapping[str, list[Kind]]
) -> None:
    def likely(kind: Kind) -> bool:
        return bool(_NOT_APPLYING.search(kind.label or ""))

    names = sorted(unsettled, key=lambda name: not any(map(likely, unsettled[name])))
    facts = []
    for name in names[:_MOST_COLUMNS]:
        plain = frame[name].isna().sum() - sum(kind.rows.sum() for kind in kinds[name])
        parts = [*map(str, kinds[name]), *[f"{plain:,} without a code"] * bool(plain > 0)]
        facts.append(f"{name!r} has {', '.join(parts)}")
    if rest := names[_MOST_COLUMNS:]:
        facts.append(f"and so have {listing(rest)}")
    first = unsettled[names[0]][0]
    example = [f"{name}={k.code}" for name in names for k in unsettled[name] if likely(k)]
    warn(
        f"The file tells kinds of missing value apart: {'; '.join(facts)}. All of them are "
        "imputed, which is wrong where the question does not apply. Confirm a kind that should be "
        f"imputed, as in {spell('na', {names[0]: [first.code]})}. To leave a kind missing, name "
        f"its code or label, as in {spell('keep', example or [f'{names[0]}={first.code}'])}"
    )
