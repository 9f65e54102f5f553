"""Finds known figures that no filling of a column's missing values could reach."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.special import betainc, ndtr

from ehql._base.arrays import Floats
from ehql._base.errors import EhqlError
from ehql._base.spelling import named, spell
from ehql._outside.auxiliary import Aux
from ehql._table.codec import LARGEST, Codec
from ehql._table.design import Design
from ehql._table.kinds import Typed
from ehql.interfaces import Known

# A figure is refused where sampling error would put it this far out less often than this.
IMPLAUSIBLE = 1e-5
# From here on, a figure outweighs an end that was only inferred.
UNLIKELY = 0.01


@dataclass(frozen=True)
class Miss:
    """``chance`` is that of sampling error this large, among as many figures as there are."""

    claim: str
    stated: float
    low: float
    high: float
    chance: float

    def __str__(self) -> str:
        low, high = self.low, self.high
        digits = next(
            (k for k in range(3, 9) if not round(low, k) <= self.stated <= round(high, k)), 9
        )
        return f"{self.claim}, but the reachable range is {low:.{digits}f} to {high:.{digits}f}"


def subject(codec: Codec, aux: Aux) -> str:
    return f"{named('aux')} for {codec.name!r}" + (
        "" if aux.where is None else f", where {aux.where},"
    )


def claim(codec: Codec, aux: Aux, point: Known) -> str:
    return (
        f"{subject(codec, aux)} puts probability {point.probability:g} at or below "
        f"{codec.show(point.value)}"
    )


@dataclass(frozen=True, eq=False)
class Reach:
    """Of the rows that ``aux`` speaks of. Each check gives a warning, an error, or neither."""

    column: Typed
    aux: Aux
    design: Design

    def warnings(self, known: Sequence[Known]) -> list[str]:
        return self._judge(lambda reach: reach._points(known)) if known else []

    def share_warnings(self, number: float, share: float, count: int) -> list[str]:
        return self._judge(lambda reach: reach._share(number, share, count))

    def mean_warnings(self, low: float, high: float) -> list[str]:
        """A missing value can be anything from ``low`` to ``high``."""
        return self._judge(lambda reach: reach._mean(low, high))

    def ends_for_mean(self, low: float, high: float) -> tuple[float, float]:
        """Without the end that puts the known mean out of reach, by more than sampling error."""
        if not self.design.weights_of(len(self.column.numbers)).any():
            return low, high
        if (
            miss := self._mean(*np.clip([low, high], -LARGEST, LARGEST))
        ) is None or miss.chance > UNLIKELY:
            return low, high
        return (-np.inf, high) if miss.stated < miss.low else (low, np.inf)

    def _judge(self, find: Callable[["Reach"], Miss | None]) -> list[str]:
        if (miss := find(self)) is None:
            return []
        hint = ""
        for name, weights in self.design.suspects.items():
            if weights.any() and not hint:
                other = find(replace(self, design=Design(weights, self.design.clusters)))
                if other is None or other.chance > max(10 * miss.chance, IMPLAUSIBLE):
                    hint = (
                        f" {name!r} looks like a column of survey weights, which would explain it. "
                        f"If the known value is a weighted one, give {spell('weights', name)}."
                    )
        if miss.chance < IMPLAUSIBLE:
            raise EhqlError(
                f"{miss}, however its missing values are filled. Is the known value in the same "
                f"units as the data, and from the same population?{hint}"
            )
        return [f"{miss}. That is within sampling error, so the known value is used.{hint}"]

    @property
    def _size(self) -> float:
        size = self.design.size(len(self.column.numbers))
        return 1 / (1 / size + 1 / (self.aux.sample_size or np.inf))

    @property
    def _shares(self) -> Floats:
        weights = self.design.weights_of(len(self.column.numbers))
        return weights / weights.sum()

    def _excess(self, share: float, allowed: float) -> float:
        """The binomial tail, for a size that need not be whole."""
        share = min(share, 1.0)
        return float(betainc(share * self._size, (1 - share) * self._size + 1, allowed))

    def _points(self, known: Sequence[Known]) -> Miss | None:
        """Whether more is observed between two figures, or beyond one, than they allow."""
        numbers, codec, shares = self.column.numbers, self.column.codec, self._shares
        ends = [Known(-np.inf, 0.0), *known, Known(np.inf, 1.0)]
        most = [float(shares @ (numbers <= end.value)) for end in ends]
        # Observed values tied at a quantile could be on either side of it.
        fewest = [
            float(shares @ (numbers < end.value)) if end.tied else most[k]
            for k, end in enumerate(ends)
        ]
        excesses = []
        for i, j in combinations(range(len(ends)), 2):
            share, allowed = fewest[j] - most[i], ends[j].probability - ends[i].probability
            if share > allowed + 1e-12:
                excesses.append((self._excess(share, allowed), i, j))
        if not excesses:
            return None
        chance, i, j = min(excesses)
        if i > 0 and j <= len(known):
            stated = ends[j].probability - ends[i].probability
            low, high = fewest[j] - most[i], most[j] - fewest[i]
            words = (
                f"{subject(codec, self.aux)} leaves probability {stated:g} between "
                f"{codec.show(ends[i].value)} and {codec.show(ends[j].value)}"
            )
        else:
            k = i or j
            stated, low, high = ends[k].probability, fewest[k], most[k]
            words = claim(codec, self.aux, ends[k])
        high += float(shares @ np.isnan(numbers))
        return Miss(words, stated, low, high, chance * len(known))

    def _share(self, number: float, stated: float, count: int) -> Miss | None:
        numbers, codec = self.column.numbers, self.column.codec
        low = self._shares @ (numbers == number)
        high = low + self._shares @ np.isnan(numbers)
        if low - 1e-12 <= stated <= high + 1e-12:
            return None
        # A published share of 0 or 1 may be a rounded one.
        near = min(max(stated, 0.005), 0.995) if stated in (0, 1) else stated
        chance = self._excess(low, near) if stated < low else self._excess(1 - high, 1 - near)
        words = f"{subject(codec, self.aux)} gives {codec.show(number)} a share of {stated:g}"
        return Miss(words, stated, low, high, chance * count)

    def _mean(self, least: float, greatest: float) -> Miss | None:
        codec, stated = self.column.codec, self.aux.mean
        assert stated is not None
        values, shares = codec.magnitudes(self.column.numbers), self._shares
        fillings = [np.where(np.isnan(values), end, values) for end in (least, greatest)]
        low, high = (float(shares @ filled) for filled in fillings)
        if low <= stated <= high or np.isclose(stated, [low, high], rtol=1e-12, atol=0).any():
            return None
        filled, nearest = (fillings[0], low) if stated < low else (fillings[1], high)
        spread = np.hypot.reduce((filled - nearest) * np.sqrt(shares))
        chance = ndtr(-abs(stated - nearest) * np.sqrt(self._size) / spread) if spread else 0.0
        words = f"{subject(codec, self.aux)} gives a mean of {stated:g}"
        return Miss(words, stated, low, high, float(chance))
