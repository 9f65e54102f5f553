"""Refuses a table that would need too many latents."""

from collections.abc import Hashable

import numpy as np

from ehql._base.errors import EhqlError, listing
from ehql._base.spelling import named, spell
from ehql._table.kinds import Typed

# A sweep costs their cube, and takes about a second at this many.
MOST_LATENTS = 400


def check_size(columns: list[Typed], mnar: list[Hashable], unordered: str) -> None:
    sizes = {
        c.name: int(np.nanmax(c.numbers)) + (unordered == "orthant")
        for c in columns
        if c.kind == "categorical"
    }
    total = len(columns) - len(sizes) + sum(sizes.values()) + len(mnar)
    if total <= MOST_LATENTS:
        return
    wide = sorted((name for name in sizes if sizes[name] > 2), key=lambda name: -sizes[name])
    culprits = [f"{name!r} takes {sizes[name]}" for name in wide[:5]]
    if total - sum(sizes[name] for name in wide[:5]) > MOST_LATENTS:
        culprits.append(f"the {len(columns)} columns are {listing(c.name for c in columns)}")
    raise EhqlError(
        f"The copula would need {total} variables, about one for each column or unordered level, "
        f"and the limit is {MOST_LATENTS}: {', '.join(culprits)}. Merge rare levels, name columns "
        f"in {named('exclude')}, or use {spell('model', 'chained')}."
    )
