"""What a chain keeps of its sweeps, in bounded memory, without knowing when it will stop."""

from dataclasses import dataclass, field

import numpy as np

from ehql._arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What one imputation is decoded from: `Rows.holes`, and the edges of that sweep."""

    sweep: int
    holes: list[Floats]
    edges: Floats


@dataclass(frozen=True, eq=False)
class Draws:
    """The kept draws. Each array but ``sweeps`` starts with the axes ``(chain, draw)``.

    ``sweeps`` numbers the draws. ``triangles`` has the correlations above the diagonal, by row.
    ``edges`` is ``(d, width)`` a draw, and ``moments`` is as in `Tally.moments`. Only a run
    under way keeps its ``crossings``, which are those of `Crossings`.
    """

    sweeps: Ints
    triangles: Floats
    edges: Floats
    moments: Floats
    crossings: Floats | None = None

    def entries(self, rows: Ints, columns: Ints) -> Floats:
        """``C[rows, columns]`` of every draw, with the indices broadcast."""
        d = self.edges.shape[2]
        if d < 2:
            return np.ones((*self.triangles.shape[:2], *np.broadcast(rows, columns).shape))
        place = np.zeros((d, d), dtype=np.intp)
        place[np.triu_indices(d, 1)] = np.arange(d * (d - 1) // 2)
        return np.where(rows == columns, 1.0, self.triangles[..., (place + place.T)[rows, columns]])

    def mean_and_sd(self) -> tuple[Floats, Floats]:
        """Of ``C``, each ``(d, d)``."""
        d = self.edges.shape[2]
        both, (rows, columns) = np.array([np.eye(d), np.zeros((d, d))]), np.triu_indices(d, 1)
        parts = self.triangles.mean(axis=(0, 1)), self.triangles.std(axis=(0, 1))
        both[:, rows, columns] = both[:, columns, rows] = parts
        return both[0], both[1]


@dataclass
class Record:
    """Draws and snapshots at strides that double whenever there are too many of them.

    There are always at least ``2·wanted`` snapshots, or one for every sweep, so that enough
    remain if the first half turns out to be warm-up.
    """

    wanted: int
    most_draws: int
    sweeps: int = 0
    draw_stride: int = 1
    snapshot_stride: int = 1
    draws: list[tuple[Floats, ...]] = field(default_factory=list)
    snapshots: list[Snapshot] = field(default_factory=list)

    def add_draw(self, *parts: Floats) -> None:
        """``parts`` are one draw's share of the arrays of `Draws`."""
        self.draws.append(parts)
        if len(self.draws) > self.most_draws and len(self.draws) % 2 == 0:
            self.draws, self.draw_stride = self.draws[1::2], 2 * self.draw_stride

    def add_snapshot(self, holes: list[Floats], edges: Floats) -> None:
        self.snapshots.append(Snapshot(self.sweeps, holes, edges))
        if len(self.snapshots) == 4 * self.wanted:
            self.snapshots, self.snapshot_stride = self.snapshots[1::2], 2 * self.snapshot_stride


def stack_draws(records: list[Record], skip: int = 0) -> Draws:
    """The draws that all the records have, after the first ``skip`` sweeps."""
    stride = max(record.draw_stride for record in records)
    last = min(record.sweeps for record in records)
    sweeps = np.arange((skip // stride + 1) * stride, last + 1, stride)
    kept = [[r.draws[sweep // r.draw_stride - 1] for sweep in sweeps] for r in records]
    count = len(records[0].draws[0])
    parts = (np.array([[draw[k] for draw in chain] for chain in kept]) for k in range(count))
    return Draws(sweeps, *parts)


def spaced_snapshots(records: list[Record], skip: int, m: int) -> list[tuple[int, Snapshot]]:
    """Up to ``m`` of (chain, snapshot), as far apart as can be, the chains taking turns."""
    chosen = []
    for chain, record in enumerate(records):
        late = [snapshot for snapshot in record.snapshots if snapshot.sweep > skip]
        count = min(len(range(chain, m, len(records))), len(late))
        chosen += [(k, chain, late[(k + 1) * len(late) // count - 1]) for k in range(count)]
    return [(chain, snapshot) for _, chain, snapshot in sorted(chosen, key=lambda item: item[:2])]
