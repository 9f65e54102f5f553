"""A fit that cannot be held in memory is refused before it starts."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from ehql._base.errors import EhqlError, listing
from ehql._base.machine import available_memory
from ehql._base.spelling import named


def require_memory(parts: Mapping[str, float], largest: Sequence[Hashable]) -> None:
    """``parts`` has the bytes for each purpose, and ``largest`` the columns by their cost."""
    needed, available = sum(parts.values()), available_memory()
    if needed > available:
        raise EhqlError(
            f"This fit needs about {_gigabytes(needed)} GB of memory, mostly for its "
            f"{max(parts, key=parts.__getitem__)}, and {_gigabytes(available)} GB is free. Lower "
            f"{named('m')}, {named('chains')} or {named('draws')}, or exclude columns: the largest "
            f"are {listing(largest[:5])}. In a container or a batch job, you can also ask for more "
            "memory."
        )


def _gigabytes(size: float) -> str:
    """Three significant digits, since a container may have only megabytes left."""
    return np.format_float_positional(size / 1e9, precision=3, fractional=False, trim="-")
