"""Entries such as ``<0.5`` and ``>100``: missing values that are known to lie past a limit."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ehql._base.errors import listing, warn
from ehql._base.spelling import option
from ehql._read.missing import AMONG_NUMBERS
from ehql._read.numerals import OTHER_MARK, are_whole, is_number, plain, shown_mark

#: The key in a table's ``attrs`` under which `impute` finds the columns of limits.
RECORD = "ehql.censored"
#: What laboratories write for a censored value, without saying what the limit is.
NO_LIMIT = re.compile(r"[<>≤≥]=?\s*([lu]?lo[dq]|m?[dqr]l|limit|detection limit)", re.I)
# So many consecutive whole numbers, with open ends, are the answers of a questionnaire.
_LONGEST_SCALE = 12
_SIGNS = "<>≤≥⩽⩾≦≧＜＞"
_BOUND = re.compile(rf"([{_SIGNS}])\s*(=?)\s*(.+)")
_BELOW, _STRICT = "<≤⩽≦＜", "<>＜＞"


@dataclass(frozen=True)
class Bound:
    """``numeral`` is the limit as it was written."""

    below: bool
    strict: bool
    numeral: str

    @classmethod
    def of(cls, text: str) -> "Bound | None":
        found = _BOUND.fullmatch(text)
        if not found or not is_number(found[3]):
            return None
        bound = cls(found[1] in _BELOW, found[1] in _STRICT and not found[2], found[3])
        return bound if np.isfinite(bound.limit(".")) else None

    def limit(self, mark: str) -> float:
        """A sheet stores its numbers with a point, whichever mark its text was typed with."""
        return float(plain(self.numeral, mark) or plain(self.numeral, OTHER_MARK[mark]) or "nan")


@dataclass(frozen=True)
class Limits:
    """A column's inclusive limits by row, missing where it is not censored on that side."""

    low: pd.Series
    high: pd.Series
    examples: list[str]


def find_bounds(texts: Sequence[str]) -> dict[str, Bound]:
    """The censored entries, if there are numbers beside them and nothing else."""
    joined = "".join(texts)
    if not any(sign in joined for sign in _SIGNS):
        return {}
    bounds = {text: bound for text in dict.fromkeys(texts) if (bound := Bound.of(text))}
    rest = [text for text in texts if text not in bounds and not AMONG_NUMBERS.fullmatch(text)]
    return bounds if bounds and rest and all(map(is_number, rest)) else {}


def mark_of(texts: Sequence[str], bounds: Mapping[str, Bound]) -> str | None:
    """The decimal mark that the numbers show, or else that the limits do."""
    if not bounds:
        return shown_mark(texts)
    own = shown_mark([text for text in texts if text not in bounds])
    return own or shown_mark([bound.numeral for bound in bounds.values()])


def scale_ranks(
    texts: Sequence[str], numbers: NDArray[np.float64], bounds: Mapping[str, Bound], mark: str
) -> NDArray[np.float64] | None:
    """Where each text stands, if they are the levels of a scale such as ``<1, 1, 2, >2``."""
    steps = np.unique(numbers[~np.isnan(numbers)])
    if len(steps) > _LONGEST_SCALE or not are_whole(steps) or (np.diff(steps) != 1).any():
        return None
    ranks = {}
    for text, bound in bounds.items():
        outward = -1 if bound.below else 1
        ranks[text] = steps[0 if bound.below else -1] + outward
        # The open end starts at the next whole number, or leaves that one out, as in 1, 2, >3.
        if bound.limit(mark) not in (ranks[text], ranks[text] - outward):
            return None
    return np.array([ranks.get(text, number) for text, number in zip(texts, numbers, strict=True)])


def inclusive(
    numbers: NDArray[np.float64], bounds: Mapping[str, Bound], mark: str
) -> tuple[dict[str, float], bool]:
    """Each entry's inclusive limit, and whether the column is one of whole numbers.

    Among whole numbers ``<5`` is at most 4. But ``<1`` is a small amount and not a 0, so it makes
    the column continuous, as a limit with a fraction does.
    """
    limits = {text: bound.limit(mark) for text, bound in bounds.items()}
    whole = are_whole(np.r_[numbers[~np.isnan(numbers)], list(limits.values())])
    if not whole or any(bounds[text].below and limit == 1 for text, limit in limits.items()):
        return limits, False
    steps = {text: (-1 if b.below else 1) * b.strict for text, b in bounds.items()}
    return {text: limit + steps[text] for text, limit in limits.items()}, True


def with_limits(frame: pd.DataFrame, censored: Mapping[Hashable, Limits]) -> pd.DataFrame:
    """The table with columns of limits at its end, and a record of whose they are."""
    if not censored:
        return frame
    added: dict[str, Any] = {}
    records, facts = {}, []
    for name, limits in censored.items():
        sides: list[str | None] = []
        for side, suffix in ((limits.low, "at_least"), (limits.high, "at_most")):
            label = f"{name}_{suffix}"
            while label in frame.columns or label in added:
                label += "_"
            if side.notna().any():
                added[label] = side.array
            sides.append(label if label in added else None)
        both = pd.concat([limits.low, limits.high]).dropna()
        records[name] = {"sides": sides, "values": _span(frame[name]), "limits": _span(both)}
        facts.append(f"{len(both):,} in {name!r} ({listing(limits.examples, most=3)})")
    warn(
        f"Some entries were read as censored: {'; '.join(facts)}. They are now missing values, "
        f"with their limits in the new column{'s' * (len(added) > 1)} {listing(added)}, and are "
        "imputed within those limits by the chained model. "
        f"List them in {option('na')} to make them ordinary missing values, or name the column in "
        f"{option('text')} if they are levels."
    )
    table = pd.concat([frame, pd.DataFrame(added, index=frame.index)], axis=1)
    table.attrs = {**frame.attrs, RECORD: {**frame.attrs.get(RECORD, {}), **records}}
    return table


def _span(column: pd.Series) -> list[float]:
    return [float(column.min()), float(column.max())]
