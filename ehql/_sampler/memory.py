"""Refuses a fit that cannot be held, before it starts."""

from pathlib import Path

import psutil

from ehql._errors import EhqlError, listing
from ehql._sampler.run import Options, draws_kept
from ehql._table.model import Model

CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def available_memory() -> int:
    available = int(psutil.virtual_memory().available)
    try:
        return min(available, int(CONTAINER_LIMIT.read_text()))
    except (OSError, ValueError):
        return available


def check_memory(model: Model, options: Options) -> None:
    d, n = model.layout.bins.shape
    kept, size = draws_kept(model, options)
    holes = sum(len(holes.rows) * holes.count for holes in model.layout.holes)
    # A hole has up to four single-precision snapshots for each imputation, twice over while
    # warm-up's are kept, and then its value. Judging the draws takes four more copies.
    parts = {
        "latents": 4 * d * n * (options.chains + 1),
        "imputations": (32 + 8) * holes * options.m,
        "draws": 5 * kept * size * options.chains,
    }
    needed, available = sum(parts.values()), available_memory()
    if needed > available:
        largest = sorted(model.variables, key=lambda v: -len(v.latents) * (n + len(v.holes)))
        raise EhqlError(
            f"This fit needs about {needed / 1e9:.1f} GB of memory, mostly for its "
            f"{max(parts, key=parts.__getitem__)}, and {available / 1e9:.1f} GB is free. Lower m, "
            f"chains or draws, or exclude columns: the largest are "
            f"{listing([v.name for v in largest[:5]])}."
        )
