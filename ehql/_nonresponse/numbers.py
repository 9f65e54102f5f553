"""Tells a numeric code from a real value of the same digits, by where it lies in its column.

A code has a conventional form, and lies beyond all the real values with a gap before it. So a real
99 is passed over, as is a top code, because other values lead up to it.
"""

import re
from collections.abc import Hashable

import numpy as np

from ehql._base.arrays import Floats, Ints

_FORM = re.compile(r"9+[5-9]|9{2,}[0-4]|9{2,}\.9+|([5-8])\1+|7+[6-9]7|8{2,}[79]")
# Any of those forms may stand beside one of these, but the others are seldom the only code.
_USUAL = re.compile(r"9+[7-9]|9{2,}\.9+|77+|88+|666+")
# 99 is a possible value of these, however rare.
_REACHES_99 = re.compile(
    r"(?i)(?<![a-z])(age|pulse|hr|heart|bpm|[sd]?bp|weight|wt|pct|percent|percentile|score|iq)"
    r"(?![a-z])"
)
LONGEST_SCALE, SHORT_SCALE = 7, 12


def numeric_codes(numbers: Floats, name: Hashable) -> dict[float, int]:
    """``numbers`` may hold NaN. Most columns are cleared by their two ends, without a sort."""
    low, high = np.fmin.reduce(numbers, initial=np.inf), np.fmax.reduce(numbers, initial=-np.inf)
    if not (low < high and (_may_be_code(low) or _may_be_code(high))):
        return {}
    values, counts = np.unique(numbers[np.isfinite(numbers)], return_counts=True)
    # Codes at one end would hide those at the other, by making the range look wide.
    below = _negative(values, counts)
    above = _above(values[below:], counts[below:], name)
    below = below or _negative(values[: len(values) - above], counts[: len(values) - above])
    places = [*range(below), *range(len(values) - above, len(values))]
    return {_written(values[k]): int(counts[k]) for k in places}


def has_form(number: float) -> bool:
    """Whether a number is written like a code, whatever its column."""
    return _may_be_code(number) and number not in (7, 8)


def _may_be_code(number: float) -> bool:
    return number in (7, 8, 9) or number in range(-9, 0) or _matches(_FORM, number)


def _matches(form: re.Pattern[str], number: float) -> bool:
    return bool(np.isfinite(number) and form.fullmatch(str(_written(abs(number)))))


def _written(number: float) -> float:
    """Single precision holds 99.9 as 99.90000153."""
    if number % 1 == 0:
        return int(number)
    return float(str(np.float32(number))) if abs(number) < 1e7 else float(number)


def _above(values: Floats, counts: Ints, name: Hashable) -> int:
    """How many of the largest values are codes."""
    size = _beyond(values, counts, name)
    rest = len(values) - size
    return size + _past_the_scale(values[:rest], counts[:rest])


def _beyond(values: Floats, counts: Ints, name: Hashable) -> int:
    """How many of the largest values are codes of two digits or more."""
    run = 0
    while run < len(values) - 1 and values[-1 - run] > 0 and _matches(_FORM, values[-1 - run]):
        run += 1
    sizes = (k for k in range(run, 0, -1) if any(_matches(_USUAL, x) for x in values[-k:]))
    return next((k for k in sizes if _stands_apart(values, counts, k, name)), 0)


def _stands_apart(values: Floats, counts: Ints, size: int, name: Hashable) -> bool:
    real, code = values[:-size], values[-size]
    top, gap, span = real[-1], code - real[-1], real[-1] - real[0]
    rows, repeats = counts[-size:].sum(), counts[-size:].max()
    if repeats == 1:
        # One value far out is what a skewed column has, unless it has so many nines.
        step = top - real[-2] if len(real) > 1 else 1.0
        if abs(code) >= 999:
            return bool(code > 3 * abs(top) and gap > span)
        return bool(code > 2.5 * abs(top) and gap > span and gap > 30 * step and counts.sum() >= 20)
    if code > 1.8 * abs(top) and (gap > span or code > 5 * abs(top)):
        return True
    if code < 100 and _REACHES_99.search(str(name)):
        return False
    # Nearer in, it takes a heap, and a gap that dwarfs those between the last real values.
    last = real[-6:]
    heaped = rows >= 3 and repeats >= 3 * np.median(counts[:-size][-6:])
    return bool(
        heaped
        and len(last) == 6
        and code > 1.25 * abs(top)
        and gap > max(span / 4, last[-1] - last[0])
    )


def _past_the_scale(values: Floats, counts: Ints) -> int:
    """How many of 7, 8 and 9 follow a short scale, such as 1 to 5, after a gap."""
    if len(values) < 3 or values[0] not in (-2, -1, 0, 1) or values[-1] not in (7, 8, 9):
        return 0
    length = int(np.argmax(np.diff(values) != 1)) + 1
    codes, top, rows = values[length:].tolist(), values[length - 1], counts.sum()
    if length < 2 or top > LONGEST_SCALE or not set(codes) <= {7, 8, 9}:
        return 0
    # A count thins out before its last value, and a scale does not.
    filled = counts[length - 1] >= max(5, 0.05 * rows, counts[length - 2] / 10)
    filled |= top <= 2 and counts[-1] > 1 and codes[-1] == 9
    usual = 9 in codes or (values[0] == 1 and top == 2)
    return len(codes) if filled and usual and counts[length:].sum() < rows / 3 else 0


def _negative(values: Floats, counts: Ints) -> int:
    """How many of the smallest values are codes."""
    size = int(np.searchsorted(values, 0))
    if 0 < size < len(values) and all(map(_may_be_code, values[:size])):
        found = (k for k in range(size, 0, -1) if _below_zero(values, counts, k))
        if size := next(found, 0):
            return size
    return _beyond(-values[::-1], counts[::-1], None)


def _below_zero(values: Floats, counts: Ints, size: int) -> bool:
    """Whether these negative values are out of place in a column that has no others."""
    real, weights, code = values[size:], counts[size:], values[size - 1]
    repeats, gap = counts[:size].max(), values[size] - code
    if real[0] < 0:
        return False
    if code <= -77:
        return bool(repeats > 1 or _matches(_USUAL, code))
    if np.array_equal(-values[:size][::-1], real[real > 0]):
        # A scale or a contrast that is symmetric about zero
        return False
    if code <= -7:
        return bool(repeats > 1 or weights[real < real[0] + gap].sum() >= 20)
    if repeats > 1 and len(real) > 1 and real[0] >= 1:
        return bool(weights[real < real[0] + gap].sum() >= 10 or gap > (real[-1] - real[0]) / 10)
    if (real % 1 != 0).mean() > 0.5 and len(real) > SHORT_SCALE:
        return bool(repeats >= 3)
    # Next to zero, only a heap tells a code from the end of a range that reaches below it.
    nearby = weights[(real > 0) & (real <= 5)].sum() / 5
    return bool(len(real) > SHORT_SCALE and repeats >= max(3, 4 * nearby))
