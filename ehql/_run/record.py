"""What a chain keeps of its sweeps, in bounded memory, without knowing when it will stop."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ehql._base.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The ``state`` that a model decodes one imputation from."""

    sweep: int
    state: tuple[Any, ...]


class Stack(NamedTuple):
    """The kept draws: their ``sweeps``, and each part of a draw with the axes ``(chain, draw)``."""

    sweeps: Ints
    parts: list[Floats]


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
        self.draws.append(parts)
        if len(self.draws) > self.most_draws and len(self.draws) % 2 == 0:
            self.draws, self.draw_stride = self.draws[1::2], 2 * self.draw_stride

    def add_snapshot(self, *state: Any) -> None:
        self.snapshots.append(Snapshot(self.sweeps, state))
        if len(self.snapshots) == 4 * self.wanted:
            self.snapshots, self.snapshot_stride = self.snapshots[1::2], 2 * self.snapshot_stride


def stack_draws(records: list[Record], skip: int = 0) -> Stack:
    """The draws that all the records have, after the first ``skip`` sweeps."""
    stride = max(record.draw_stride for record in records)
    last = min(record.sweeps for record in records)
    sweeps = np.arange((skip // stride + 1) * stride, last + 1, stride)
    kept = [[r.draws[sweep // r.draw_stride - 1] for sweep in sweeps] for r in records]
    count = len(records[0].draws[0])
    parts = (np.array([[draw[k] for draw in chain] for chain in kept]) for k in range(count))
    return Stack(sweeps, list(parts))


def spaced_snapshots(records: list[Record], skip: int, m: int) -> list[tuple[int, Snapshot]]:
    """Up to ``m`` of (chain, snapshot), as far apart as can be, the chains taking turns."""
    chosen = []
    for chain, record in enumerate(records):
        late = [snapshot for snapshot in record.snapshots if snapshot.sweep > skip]
        count = min(len(range(chain, m, len(records))), len(late))
        chosen += [(k, chain, late[(k + 1) * len(late) // count - 1]) for k in range(count)]
    return [(chain, snapshot) for _, chain, snapshot in sorted(chosen, key=lambda item: item[:2])]
