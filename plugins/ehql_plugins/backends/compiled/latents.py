"""Kernels of moves 1 to 3.

Rows are taken a `BLOCK` at a time, which stays in the first-level cache. Threads share them out
by the `CHUNK`, and each chunk has its own sums, so totals do not depend on the thread count.
"""

from typing import Any

import numpy as np
from numpy import float32 as f32

from ehql.interfaces import FIXED, FREE, Floats, Ints
from ehql_plugins.backends.compiled.jit import (
    allocating,
    bits_of_single,
    helper,
    inlined,
    kernel,
    pick,
    prefer_wide_vectors,
    single_of_bits,
)
from ehql_plugins.backends.compiled.random import FAR, bits, fill_truncated

LINE = 64
BLOCK = 512
CHUNK = 16 * BLOCK


@allocating
def scratch(rows: int, dtype: Any) -> Floats:
    """``(rows, BLOCK)``, starting on a cache line so that no vector straddles two."""
    space = np.empty((rows + 1) * BLOCK, dtype)
    skip = (-np.int64(space.ctypes.data) % LINE) // space.itemsize
    return space[skip : skip + rows * BLOCK].reshape(rows, BLOCK)


@helper
def combine(out: Floats, weights: Floats, z: Floats, start: int, stop: int) -> None:
    """``out = weights @ z[:, start:stop]``, four rows of ``z`` to each pass."""
    prefer_wide_vectors()
    count, d = stop - start, len(weights)
    for i in range(count):
        out[i] = 0
    for k in range(0, d - 3, 4):
        p, q, r, s = z[k, start:], z[k + 1, start:], z[k + 2, start:], z[k + 3, start:]
        wp, wq, wr, ws = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for i in range(count):
            out[i] += wp * p[i] + wq * q[i] + wr * r[i] + ws * s[i]
    for k in range(d - d % 4, d):
        p, wp = z[k, start:], weights[k]
        for i in range(count):
            out[i] += wp * p[i]


@inlined
def dot(x: Floats, y: Floats, count: int) -> f32:
    total = f32(0)
    for i in range(count):
        total += x[i] * y[i]
    return total


@inlined
def pack(low: float, high: float) -> int:
    """Two single-precision numbers in one word, so that a row needs one look-up for both."""
    return (np.int64(bits_of_single(f32(low))) & 0xFFFFFFFF) | (bits_of_single(f32(high)) << 32)


@inlined
def unpack(word: int) -> tuple[f32, f32]:
    return single_of_bits(word), single_of_bits(word >> 32)


@helper
def pack_limits(table: Ints, edges: Floats) -> None:
    """The limits for each of the 256 values that a bin can have."""
    for q in range(256):
        table[q] = pack(-FAR, FAR)
    for q in range(min(len(edges) - 1, FIXED)):
        table[q] = pack(max(edges[q], -FAR), min(edges[q + 1], FAR))


@helper
def _draw_block(
    z: Floats,
    bins: Ints,
    table: Ints,
    sd: f32,
    overshoot: f32,
    stream: int,
    start: int,
    work: Floats,
    words: Ints,
) -> None:
    """Redraw one column's cells in a block, whose conditional means are in ``work[0]``."""
    prefer_wide_vectors()
    mean, a, b, x, count = work[0], work[1], work[2], work[3], len(z)
    spread = sd * np.sqrt(f32(1) - overshoot * overshoot)
    binary = unpack(table[1])[1] == FAR
    if binary:
        under, over, free = table[0], table[1], table[FIXED]
        for i in range(count):
            words[i] = pick(bins[i] == 0, under, pick(bins[i] == 1, over, free))
    else:
        for i in range(count):
            words[i] = table[bins[i]]
    for i in range(count):
        low, high = unpack(words[i])
        low, high = (low - mean[i]) / sd, (high - mean[i]) / sd
        deep = (overshoot > 0) & (low < -1) & (high > 1)
        # A cell that overshoots needs an unconstrained draw, and is known by these limits.
        a[i], b[i] = pick(deep, f32(-np.inf), low), pick(deep, f32(np.inf), high)
    fill_truncated(work[3:], a, b, count, stream, start, 1 if binary else 2)
    for i in range(count):
        low, high = unpack(words[i])
        across = mean[i] - overshoot * (z[i] - mean[i]) + spread * x[i]
        across = pick((low < across) & (across <= high), across, z[i])
        value = pick(a[i] == -np.inf, across, mean[i] + sd * x[i])
        value = pick(value < low, low, pick(value > high, high, value))
        z[i] = pick(bins[i] == FIXED, z[i], value)


@helper
def _add_sums(sums: Floats, z: Floats, bins: Ints, mean: Floats, edges: Floats) -> None:
    prefer_wide_vectors()
    if edges[2] == np.inf:
        # With two bins, a row would wait for the row before it to finish adding.
        for q in range(2):
            cut, n, e, ee, mu, emu = f32(edges[1]), f32(0), f32(0), f32(0), f32(0), f32(0)
            for i in range(len(z)):
                inside = pick(bins[i] == q, f32(1), f32(0))
                offset = inside * (z[i] - cut)
                n, e, ee = n + inside, e + offset, ee + offset * offset
                mu, emu = mu + inside * mean[i], emu + offset * mean[i]
            for k, total in enumerate((n, e, ee, mu, emu)):
                sums[q, k] += total
        return
    for i in range(len(z)):
        # Other cells go to a spare last row, which is cheaper than a branch.
        row = np.uint64(pick(bins[i] < FIXED, np.int64(bins[i]), len(sums) - 1))
        step, centre = z[i] - edges[row], np.float64(mean[i])
        sums[row, 0] += 1.0
        sums[row, 1] += step
        sums[row, 2] += step * step
        sums[row, 3] += centre
        sums[row, 4] += step * centre


@kernel("(i8, i8, f8[:, :, ::1], f4[:, ::1], u1[:, ::1], i8, i8, f8[:, ::1], f8[:, ::1], i8, f4)")
def draw(
    begin: int,
    end: int,
    sums: Floats,
    z: Floats,
    bins: Ints,
    first: int,
    last: int,
    precision: Floats,
    edges: Floats,
    key: int,
    overshoot: f32,
) -> None:
    """`Rows.draw` for rows ``begin`` to ``end``. ``sums`` is ``(chunks, width, 5)``."""
    d, columns = len(z), last + 1 - first
    weights, tables = np.empty((columns, d), np.float32), np.empty((columns, 256), np.int64)
    for c in range(columns):
        j = first + c
        for k in range(d):
            weights[c, k] = 0.0 if k == j else -precision[j, k] / precision[j, j]
        pack_limits(tables[c], edges[j])
    anchors = np.empty(edges.shape[1])
    for q in range(len(anchors)):
        anchors[q] = edges[last, max(q, 1)]
    work, words = scratch(6, np.float32), scratch(1, np.int64)[0]
    for start in range(begin, end, BLOCK):
        stop = min(start + BLOCK, end)
        for j in range(first, last + 1):
            combine(work[0], weights[j - first], z, start, stop)
            sd, stream = f32(precision[j, j] ** -0.5), bits(key, j)
            cells, codes = z[j, start:stop], bins[j, start:stop]
            _draw_block(cells, codes, tables[j - first], sd, overshoot, stream, start, work, words)
        cells, codes = z[last, start:stop], bins[last, start:stop]
        _add_sums(sums[start // CHUNK], cells, codes, work[0], anchors)


@kernel("(i8, i8, f4[::1], u1[::1], f8[::1], f8[::1])")
def stretch(begin: int, end: int, z: Floats, bins: Ints, old: Floats, new: Floats) -> None:
    """`Rows.stretch` for rows ``begin`` to ``end`` of one column."""
    prefer_wide_vectors()
    # In double precision, since a narrow bin's slope and shift nearly cancel.
    slope, shift = np.empty(256), np.empty(256)
    for q in range(256):
        slope[q], shift[q] = 1.0, 0.0
    for q in range(min(len(old) - 1, FIXED)):
        if q > 0 and old[q + 1] < np.inf:
            slope[q] = (new[q + 1] - new[q]) / (old[q + 1] - old[q])
        if old[q] < np.inf:
            shift[q] = new[max(q, 1)] - slope[q] * old[max(q, 1)]
    cells, codes = z[begin:end], bins[begin:end]
    for i in range(end - begin):
        cells[i] = shift[codes[i]] + slope[codes[i]] * cells[i]


@kernel("(i8, i8, f8[:, :, ::1], f4[:, ::1], u1[:, ::1], i8)")
def scatter(begin: int, end: int, sums: Floats, z: Floats, bins: Ints, among: int) -> None:
    """`Rows.scatter` for rows ``begin`` to ``end``, with ``among`` negative for none.

    Only a block's own sum is in single precision.
    """
    prefer_wide_vectors()
    d, masked = len(z), scratch(1, np.float32)[0]
    for start in range(begin, end, BLOCK):
        count, total = min(BLOCK, end - start), sums[start // CHUNK]
        for j in range(d):
            x = z[j, start:]
            if among >= 0:
                codes = bins[among, start:]
                for i in range(count):
                    masked[i] = pick(codes[i] == FREE, f32(0), x[i])
                x = masked
            for k in range(0, j + 1, 4):
                k1, k2, k3 = min(k + 1, j), min(k + 2, j), min(k + 3, j)
                p, q, r, s = z[k, start:], z[k1, start:], z[k2, start:], z[k3, start:]
                xp = xq = xr = xs = f32(0)
                for i in range(count):
                    xp, xq = xp + x[i] * p[i], xq + x[i] * q[i]
                    xr, xs = xr + x[i] * r[i], xs + x[i] * s[i]
                for offset, value in enumerate((xp, xq, xr, xs)):
                    if k + offset <= j:
                        total[j, k + offset] += value
                        total[k + offset, j] = total[j, k + offset]


@kernel("(i8[:, ::1], f4[:, ::1], f8[:, ::1], i8[:, ::1], u4[::1])")
def tally(counts: Ints, z: Floats, edges: Floats, groups: Ints, rows: Ints) -> None:
    """`Rows.tally`. A group is its first latent, its latents, and its range in ``rows``."""
    prefer_wide_vectors()
    cells = np.empty(BLOCK, np.float32)
    for g in range(len(groups)):
        first, size, begin, end = groups[g, 0], groups[g, 1], groups[g, 2], groups[g, 3]
        if size > 1:
            for i in range(begin, end):
                k = 0
                while k < size and z[first + k, rows[i]] <= edges[first + k, 1]:
                    k += 1
                counts[g, k] += 1
            continue
        for start in range(begin, end, BLOCK):
            count, places, column = min(BLOCK, end - start), rows[start:], z[first]
            for i in range(count):
                cells[i] = column[places[i]]
            q, before = 0, np.int32(0)
            while before < count and q < counts.shape[1]:
                cut, under = f32(edges[first, q + 1]), np.int32(0)
                for i in range(count):
                    under = np.int32(under + (cells[i] <= cut))
                counts[g, q] += under - before
                q, before = q + 1, under
