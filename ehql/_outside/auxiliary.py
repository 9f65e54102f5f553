"""What a user knows about a column's true distribution."""

import datetime as dt
import math
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, fields
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from ehql._base.arguments import is_number
from ehql._base.errors import EhqlError, suggestion
from ehql._base.spelling import by_syntax, current_syntax

# By syntax: how quantiles and cdf are written, and how bounds are.
_FORMS = {
    "python": "quantiles is {probability: value}, and cdf is {value: probability}.",
    "shell": "A quantile is written probability=value, and a cdf value=probability.",
    "r": 'quantiles is c("probability" = value), and cdf is c("value" = probability).',
}
_BOUNDS = {
    "python": "(low, high), such as (0, None)",
    "shell": "low and high, such as --bounds COL=0: or [0, inf] in an aux file",
    "r": "c(low, high), such as c(0, Inf)",
}
_TIME_TEXT = re.compile(r"\s*-?\d[\d.]*([-/:Q]\d|\s*[A-Za-z]{1,12}\b(?<![eE]))")


@dataclass(frozen=True)
class Aux:
    """Outside information about one column, in the population that the rows came from.

    Parameters
    ----------
    quantiles
        ``{probability: value}``, such as ``{0.5: 0.95}`` for a median of 0.95. Where many
        rows tie at the value, this says only ``F(value-) <= probability <= F(value)``. Here,
        in ``cdf`` and in ``bounds``, a time may be text, such as ``"2021-03-15"`` or ``"3 days"``.
    cdf
        ``{value: probability}``, meaning ``P(y <= value) = probability`` exactly. For a
        binary or ordered column the values are levels, and the probabilities cumulative.
        Levels stand in a categorical's order, and otherwise sorted. In a column of whole
        numbers, a value between two speaks of the lower one.
    distribution
        The whole distribution, as a frozen SciPy distribution. A continuous one describes a
        column of whole numbers before it was rounded.
    bounds
        ``(low, high)``, both inclusive. Either may be ``None`` or infinite.
    sample_size
        The size of the outside sample that the known values come from. Without it they are
        taken as exact. With it they are inferred from that sample, under a flat prior.
    mean
        The mean. This and the next two need the chained model.
    shares
        ``{level: share}``, for some or all levels of a factor, ordered or not.
    where
        A condition such as ``"sex == 'male'"``: the known values hold among those rows.
    source
        Where these values were published, as free text. It changes no imputation.
    """

    quantiles: Mapping[float, Any] | None = None
    cdf: Mapping[Any, float] | None = None
    distribution: Any = None
    bounds: tuple[Any, Any] | None = None
    sample_size: float | None = None
    mean: float | None = None
    shares: Mapping[Any, float] | None = None
    where: str | None = None
    source: str | None = None

    def __post_init__(self) -> None:
        if self.quantiles is not None:
            pairs = _items(self.quantiles, "quantiles", "{probability: value}")
            quantiles = dict(sorted(((_probability(p), v) for p, v in pairs), key=lambda x: x[0]))
            if len(quantiles) < len(pairs):
                raise EhqlError("quantiles gives one probability twice. Keep one of them.")
            _check_order([(v, p) for p, v in quantiles.items()])
            object.__setattr__(self, "quantiles", quantiles)
        if self.cdf is not None:
            pairs = _items(self.cdf, "cdf", "{value: probability}")
            object.__setattr__(self, "cdf", {v: _probability(p) for v, p in pairs})
        if self.bounds is not None:
            object.__setattr__(self, "bounds", _bounds(self.bounds))
        if self.shares is not None:
            object.__setattr__(self, "shares", _shares(self.shares))
        if self.mean is not None and not (is_number(self.mean) and math.isfinite(self.mean)):
            cure = " For dates or durations, give a quantile." * is_time(self.mean)
            raise EhqlError(f"mean must be a finite number, not {self.mean!r}.{cure}")
        if self.source is not None and not isinstance(self.source, str):
            raise EhqlError(f"source must be text, not {self.source!r}.")
        if self.where is not None and not isinstance(self.where, str):
            raise EhqlError(
                f"where must be a condition as text, such as \"sex == 'male'\", not {self.where!r}."
            )
        if self.distribution is not None:
            self._check_distribution()
        if self.sample_size is not None:
            self._check_sample_size()

    @property
    def informative(self) -> bool:
        """Whether this says more than the column's bounds."""
        stated = [*(self.quantiles or {}), *(self.cdf or {}).values()]
        others = self.distribution is not None or self.mean is not None or bool(self.shares)
        return others or any(0 < p < 1 for p in stated)

    def _check_distribution(self) -> None:
        try:
            median = float(self.distribution.ppf(0.5))
            self.distribution.cdf(median)
        except (AttributeError, TypeError, ValueError):
            median = math.nan
        if not math.isfinite(median):
            family = "a family with valid parameters, such as"
            form = by_syntax(
                "a frozen SciPy distribution with valid parameters, such as "
                "scipy.stats.gamma(2, scale=1.5)",
                f'{family} {{name = "gamma", a = 2, scale = 1.5}}',
                f'{family} list(name = "gamma", a = 2, scale = 1.5)',
            )
            raise EhqlError(f"distribution must be {form}.")
        if self.quantiles or self.cdf:
            raise EhqlError("A distribution fixes every quantile: leave out quantiles and cdf.")
        if self.mean is not None or self.shares:
            raise EhqlError("A distribution fixes the mean and every share: leave them out.")

    def _check_sample_size(self) -> None:
        size: Any = self.sample_size
        if not is_number(size) or not 1 <= size < math.inf:
            raise EhqlError(f"sample_size must be a number of at least 1, not {size!r}.")
        if not (self.quantiles or self.cdf or self.shares) and self.mean is None:
            raise EhqlError(
                "sample_size describes quantiles or cdf, a mean or shares: give one of them too."
            )


Knowledge = Aux | Mapping[str, Any] | Sequence[Aux | Mapping[str, Any]]


def is_empty(aux: Aux) -> bool:
    """Whether an ``Aux`` says nothing at all."""
    bounded = any(map(is_bound, aux.bounds or ()))
    return not (bounded or aux.quantiles or aux.cdf or aux.informative)


def is_bound(side: object) -> bool:
    """Whether one side of ``bounds`` sets a limit."""
    return math.isfinite(side) if isinstance(side, float) else side is not None


def is_time(value: object) -> bool:
    """Whether a value is a date, a duration or a time of day, or is text that begins like one."""
    if isinstance(value, str):
        try:
            float(value)
        except ValueError:
            return bool(_TIME_TEXT.match(value))
    kinds = dt.date | dt.time | dt.timedelta | np.datetime64 | np.timedelta64
    # A pandas period has no base class outside pandas.
    return isinstance(value, kinds) or hasattr(value, "start_time")


def overall(entries: Iterable[Aux]) -> Aux:
    """The first of a column's entries that speaks of all its rows."""
    return next((aux for aux in entries if aux.where is None), Aux())


def as_entries(column: Hashable, given: object) -> tuple[Aux, ...]:
    """Take one `Aux` or dict, or a list of them."""
    several = isinstance(given, list | tuple) and all(isinstance(x, Aux | Mapping) for x in given)
    items: Any = given if several else [given]
    return tuple(as_aux(column, item) for item in items)


def as_aux(column: Hashable, given: object) -> Aux:
    """Take an ``Aux``, or a dict with its keys. Errors name the column."""
    if isinstance(given, Aux):
        return given
    if not isinstance(given, Mapping):
        form = "an ehql.Aux or a dict, such as {'quantiles': {0.5: 1.2}}"
        if current_syntax() == "r":
            form = 'a list such as ehql_aux(quantiles = c("0.5" = 1.2))'
        raise EhqlError(f"aux for {column!r} must be {form}, not {given!r}.")
    keys = [field.name for field in fields(Aux)]
    for key in given:
        if key not in keys:
            raise EhqlError(f"aux for {column!r} has no key {key!r}. {suggestion(key, keys)}")
    try:
        return Aux(**given)
    except EhqlError as error:
        raise EhqlError(f"aux for {column!r}: {error}") from None


def _items(given: Any, name: str, form: str) -> list[tuple[Any, Any]]:
    if not hasattr(given, "items"):
        key, value = form.strip("{}").split(": ")
        forms = {
            "python": f"a dict of the form {form}",
            "shell": f"a table of the form {{{key} = {value}}}",
            "r": f'a named vector of the form c("{key}" = {value})',
        }
        raise EhqlError(f"{name} must be {forms[current_syntax()]}, not {given!r}.")
    return list(given.items())


def _probability(given: Any) -> float:
    forms = _FORMS[current_syntax()]
    try:
        p = float(given)
    except (TypeError, ValueError):
        raise EhqlError(f"The probability {given!r} is not a number. {forms}") from None
    if not 0 <= p <= 1:
        hint = f" For {p:g}%, write {p / 100:g}." if 1 < p <= 100 else ""
        raise EhqlError(f"The probability {p:g} is not between 0 and 1.{hint} {forms}")
    return p


def _shares(given: Any) -> dict[Any, float]:
    shares = dict(_items(given, "shares", "{level: share}"))
    for level, share in shares.items():
        if not (is_number(share) and 0 <= share <= 1):
            percent = is_number(share) and 1 < share <= 100
            hint = f" For {share:g}%, write {share / 100:g}." if percent else ""
            raise EhqlError(f"The share of {level!r} must be between 0 and 1, not {share!r}.{hint}")
    if (total := sum(shares.values())) > 1 + share_rounding(len(shares)):
        raise EhqlError(f"The shares add up to {total:g}, which is more than 1.")
    return {level: float(share) for level, share in shares.items()}


def share_rounding(count: int) -> float:
    """How far so many shares may miss a sum of 1, if each was rounded to a whole percent."""
    return min(0.005 * count, 0.03) + 1e-9


def _check_order(points: list[tuple[Any, float]]) -> None:
    """Levels have no order until the column is known, so only numbers are checked here."""
    for (v, p), (w, q) in pairwise(point for point in points if _is_real(point[0])):
        if w < v:
            raise EhqlError(
                f"Quantiles must not decrease, but the {p:g} quantile is {v} "
                f"and the {q:g} quantile is {w}. {_FORMS[current_syntax()]}"
            )


def _is_real(value: object) -> bool:
    return isinstance(value, Real) and not is_time(value)


def _bounds(given: Any) -> tuple[Any, Any]:
    """Times are kept as they are given, and checked once the column is known."""
    form = _BOUNDS[current_syntax()]
    try:
        if isinstance(given, str | Mapping | Set):
            raise TypeError
        low, high = (x if x is None or is_time(x) else float(x) for x in given)
    except (TypeError, ValueError):
        raise EhqlError(f"bounds must be {form}, not {given!r}.") from None
    if not (low if _is_real(low) else -math.inf) <= (high if _is_real(high) else math.inf):
        raise EhqlError(f"bounds must be {form}, with low <= high, not {given!r}.")
    return low, high
