"""The order of a sweep, and the columns that are drawn as blocks.

Two columns that nearly determine each other hardly move where both are missing, if each is drawn
given the other. So there the first is drawn without the second, and then the second given it.
That costs nothing where the second is missing wherever the first is, so it is always done then.
"""

from collections.abc import Collection, Hashable, Mapping, Sequence
from itertools import combinations

import numpy as np

from ehql._base.arrays import Flags, Ints
from ehql._chained.design.relations import Relations
from ehql._table.study import Study

# A column needs a regression for each pattern of missing values among the later ones of its block.
# A block may have so many more regressions than columns, and so many columns.
MOST_EXTRA, LARGEST_BLOCK = 5, 40
# Two columns form a block if drawing them in turn would add this much to an autocorrelation time.
SLOWING = 0.6


def order_blocks(
    holes: Mapping[Hashable, Flags],
    relations: Relations,
    study: Study,
    tilted: Collection[Hashable],
    ruled: Collection[Hashable],
    apart: Collection[Hashable],
) -> list[list[Hashable]]:
    """Gates come before what they open. The columns that are ``apart`` stay on their own.

    A ``ruled`` column's block may be refused in some rows, so it joins one only if that pays.
    """
    counts = {name: int(missing.sum()) for name, missing in holes.items()}
    depth = dict.fromkeys(study.numbers, 0)
    for name in study.governed:
        depth[name] = 1 + max(depth[other] for other in study.reads(name))
    names = [name for name in holes if name not in apart]
    packed = {name: np.packbits(holes[name]) for name in names}
    pairs = []
    for a, b in combinations(names, 2):
        if depth[a] == depth[b]:
            tie, both = relations.tie(a, b), int(np.bitwise_count(packed[a] & packed[b]).sum())
            shared = both / min(counts[a], counts[b])
            if (slowing := shared * 2 * tie / (1 - tie)) > SLOWING or (
                shared == 1 and a not in ruled and b not in ruled
            ):
                pairs.append((slowing, a, b))
    block, extra = {name: [name] for name in holes}, dict.fromkeys(holes, 0)
    for slowing, a, b in sorted(pairs, key=lambda pair: -pair[0]):
        if block[a] is not block[b] and len(block[a] + block[b]) <= LARGEST_BLOCK:
            # A column that is drawn without a tilted one would miss its tilt.
            joined = sorted(
                block[a] + block[b], key=lambda name: (name not in tilted, counts[name])
            )
            cost = sum(
                len(np.unique(_lacking(holes, name, joined[k + 1 :]))) - 1
                for k, name in enumerate(joined)
            )
            if cost <= (MOST_EXTRA if slowing > SLOWING else extra[a] + extra[b]):
                block, extra = (
                    block | dict.fromkeys(joined, joined),
                    extra | dict.fromkeys(joined, cost),
                )
    blocks = [members for name, members in block.items() if members[0] == name]
    return sorted(blocks, key=lambda members: (depth[members[0]], counts[members[0]]))


def _lacking(holes: Mapping[Hashable, Flags], name: Hashable, later: Sequence[Hashable]) -> Ints:
    """For each of a column's missing cells, a bit for each later column that is missing too."""
    rows = np.flatnonzero(holes[name])
    bits = (holes[other][rows].astype(np.int64) << k for k, other in enumerate(later))
    return sum(bits, np.zeros(len(rows), dtype=np.int64))
