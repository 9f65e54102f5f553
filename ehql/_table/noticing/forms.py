"""From a fitted relation to formulas that a person would have written."""

from collections.abc import Hashable, Iterator, Mapping

import numpy as np

from ehql._base.arrays import Floats
from ehql._table.expressions import quoted
from ehql._table.formulas import PRINTED

# A fitted weight or power may be this far from the round one. The formula is then checked exactly.
NEAR = 0.2
HIGHEST_POWER = 3
# Enough for the 703 of a BMI in pounds and inches, and for a year.
MOST_DIGITS = 4
# A round constant may be this far from the fitted one, which is a median.
STANDARD_ERRORS = 4

Terms = dict[Hashable, int]


def round_terms(slopes: Mapping[Hashable, float], product: bool) -> tuple[Terms, int] | None:
    """The whole weights or powers near these slopes, and the divisor if they make a mean."""
    for divisor in (1,) if product else (1, len(slopes)):
        scaled = np.array(list(slopes.values())) * divisor
        whole = np.round(scaled)
        allowed = np.abs(whole) <= (HIGHEST_POWER if product else 1) if divisor == 1 else whole == 1
        if (allowed & (np.abs(scaled - whole) <= NEAR)).all() and whole.any():
            return {name: int(k) for name, k in zip(slopes, whole, strict=True) if k}, divisor
    return None


def sums(terms: Terms, divisor: int, gaps: Floats) -> Iterator[str]:
    """Plainest first. ``gaps`` is the column less the terms."""
    signed = sorted(terms.items(), key=lambda term: -term[1])
    text = "".join(f" {'+' if sign > 0 else '-'} {quoted(name)}" for name, sign in signed)
    bare = text.removeprefix(" + ").strip()
    yield bare if divisor == 1 else f"({bare}) / {divisor}"
    for constant in _roundings(float(np.median(gaps))) if divisor == 1 else ():
        if signed[0][1] < 0:
            yield f"{constant:.12g}{text}"
        elif constant:
            yield f"{bare} {'+' if constant > 0 else '-'} {abs(constant):.12g}"


def products(powers: Terms, ratios: Floats) -> Iterator[str]:
    """With a round factor or divisor. ``ratios`` is the column over the product of powers."""
    constant = float(np.median(ratios))
    scatter = float(np.median(np.abs(ratios / constant - 1)))
    options = [(times, 1.0) for times in _roundings(constant)]
    options += [(1.0, over) for over in _roundings(1 / constant)]
    # The data's rounding would also let 700 pass for 703, so those within sampling error go first.
    errors = {each: abs(each[0] / each[1] / constant - 1) - PRINTED for each in options}
    close = STANDARD_ERRORS * 2 * scatter / np.sqrt(len(ratios))
    # A power of ten needs no such proof: it seems slightly off where results were truncated.
    doubtful = {x: errors[x] > close and f"{x[0] / x[1]:e}"[:8] != "1.000000" for x in options}
    options.sort(key=lambda x: (doubtful[x], _digits(x[0] * x[1]), min(x) < 1))
    near = (each for each in options if errors[each] <= STANDARD_ERRORS * scatter)
    return iter(dict.fromkeys(_product(powers, *each) for each in near))


def _roundings(number: float) -> list[float]:
    return list(dict.fromkeys(float(f"{number:.{k}g}") for k in range(1, MOST_DIGITS + 1)))


def _digits(number: float) -> int:
    return len(f"{number:e}".partition("e")[0].rstrip("0"))


def _product(powers: Terms, times: float, over: float) -> str:
    above, below = list[str](), list[str]()
    for name, power in powers.items():
        text = quoted(name)
        # A power of ten beside a square is a change of units, as from centimetres to metres.
        unit = (times / over) ** (-1 / power)
        if abs(power) > 1 and (tens := [k for k in (10, 100, 1000) if np.isclose(unit, k)]):
            text, times, over = f"({text} / {tens[0]})", 1, 1
        (above if power > 0 else below).append(text + f"**{abs(power)}" * (abs(power) > 1))
    if times != 1 or not above:
        above.insert(0, f"{times:.12g}")
    return " / ".join([" * ".join(above), *below, *[f"{over:.12g}"] * (over != 1)])
