"""A backend's moves on latents and cuts: `draw`, `stretch`, `draw_cuts` and `switch`."""

from itertools import combinations, product

import numpy as np
from scipy import fft, stats

from ehql._base.arrays import Floats
from ehql._conformance.assertions import (
    LEVEL,
    LIMIT,
    normal_scores,
    require,
    require_close,
    require_independent,
    require_uniform,
)
from ehql._conformance.exact import truncated_levels
from ehql._conformance.tables import (
    KEY,
    MANY_ROWS,
    Table,
    loaded,
    mixed_table,
    read,
    rounding,
    single,
    survey_table,
)
from ehql.interfaces import FIXED, FREE, Backend, CutPrior, Layout

# Columns, rows and cuts: the smallest table, a wide one, the most bins, and a long one.
SHAPES = ((1, 1, [1]), (67, 131, [1, 4]), (2, 2003, [250]), (5, MANY_ROWS, [7, 1, 2, 30, 3]))


def truncated_draws(backend: Backend, rng: np.random.Generator) -> None:
    """Rows.draw of one column"""
    edges = np.array([-np.inf, -2, -0.3, 0, 0.001, 0.5, 1.5, 1.51, np.inf])
    shifts, sd, each = (0, 1, -3, 5, 8, -8, 12, -12, 30, -30), 0.6, 1499
    cases = list(product(shifts, [*range(len(edges) - 1), FREE]))
    case = rng.permutation(len(cases) * each) % len(cases)
    shift, q = np.array(cases)[case].T
    # A shift counts standard deviations from the last cut on its side to the mean.
    mean = shift * sd + np.select([shift > 0, shift < 0], [edges[-2], edges[1]])
    table = Table(
        Layout(np.array([q, np.full(len(q), FIXED)], dtype=np.uint8)),
        single(np.array([np.zeros(len(q)), mean / 0.8])),
        np.linalg.inv([[1, 0.8], [0.8, 1]]),
        np.array([edges, edges]),
    )
    with loaded(backend, table.layout, table.latents) as rows:
        rows.draw(0, 0, table.precision, table.edges, KEY)
        levels = _levels(table, 0, table.latents, read(rows))
        for step in range(1, 4):
            rows.draw(0, 0, table.precision, table.edges, KEY + step, 0.7)
        later = _levels(table, 0, table.latents, read(rows))
    for k, (far, place) in enumerate(cases):
        where = "FREE cells" if place == FREE else f"({edges[place]}, {edges[place + 1]}]"
        what = f"the draws in {where}, with the mean {far} SD beyond the cuts,"
        require_uniform(what, levels[case == k])
        require_uniform(f"{what} after three more steps with overshoot,", later[case == k])
    require_uniform("the draws of all bins together", levels)


def sweeps(backend: Backend, rng: np.random.Generator) -> None:
    """Rows.draw of several columns"""
    for d, n, cuts in SHAPES:
        table = mixed_table(d, n, cuts, rng)
        with loaded(backend, table.layout, table.latents) as rows:
            for key, (first, last) in enumerate([(0, d - 1), (d // 4, d // 2)]):
                before = read(rows)
                sums = rows.draw(first, last, table.precision, table.edges, key)
                after, drawn = read(rows), np.arange(first, last + 1)
                kept = table.layout.bins == FIXED
                kept[np.setdiff1d(np.arange(d), drawn)] = True
                require(
                    np.array_equal(after[kept], before[kept]),
                    "it changed a FIXED cell, or a column outside first, ..., last.",
                )
                levels = np.array([_levels(table, j, before, after) for j in drawn.tolist()])
                if n > 1:
                    what = f"the draws of columns {first} to {last} of {d}, each given the latest,"
                    require_uniform(what, levels[~kept[drawn]])
                _require_sums(table, last, after, sums)


def wide_edges(backend: Backend, rng: np.random.Generator) -> None:
    """Rows.draw and Rows.stretch with more edges than a bin can count"""
    narrow = mixed_table(2, 2003, [3, 1], rng)
    results = []
    for padding in (0, 400):
        edges = np.pad(narrow.edges, ((0, 0), (0, padding)), constant_values=np.inf)
        with loaded(backend, narrow.layout, narrow.latents) as rows:
            sums = rows.draw(0, 0, narrow.precision, edges, KEY)
            rows.stretch(0, edges[0], edges[0] * 1.1)
            results.append((read(rows), sums[:4], sums[4:].sum()))
    for plain, padded in zip(*results, strict=True):
        require_close("a result with 400 more infinite edges", padded, plain, 1e-4)


def independence(backend: Backend, rng: np.random.Generator) -> None:
    """The random numbers of Rows.draw"""
    layout = Layout(np.full((2, MANY_ROWS), FREE, dtype=np.uint8))
    streams = {}
    with loaded(backend, layout, np.zeros(layout.bins.shape)) as rows:
        for key in (0, 1, 2**32, 2**62):
            rows.draw(0, 1, np.eye(2), np.tile([-np.inf, 0, np.inf], (2, 1)), key)
            for j, z in enumerate(read(rows)):
                streams[f"column {j} under key {key}"] = stats.norm.cdf(z)
    for one, other in combinations(streams, 2):
        require_independent(f"{one} and {other}", streams[one], streams[other])
    levels = np.concatenate(list(streams.values()))
    require_uniform("FREE cells", levels)
    size = fft.next_fast_len(2 * len(levels), real=True)
    products = fft.irfft(np.abs(fft.rfft(normal_scores(levels), size)) ** 2, size)
    lagged = np.abs(products[1 : len(levels)]) / np.sqrt(len(levels))
    # The limit is raised because there are so many lags.
    require(lagged.max() < LIMIT + 2, f"draws {lagged.argmax() + 1} cells apart are correlated.")


def _levels(table: Table, j: int, before: Floats, after: Floats) -> Floats:
    """Column ``j``'s new latents through their exact distribution function."""
    z, (low, high) = after[j], table.limits(j)
    outside = np.flatnonzero(~((z >= low - rounding(z)) & (z <= high + rounding(z))))
    for i in outside[:1]:
        raise AssertionError(f"it drew {z[i]} for a cell in the bin ({low[i]}, {high[i]}].")
    mean, sd = table.conditional(j, np.vstack([after[:j], before[j:]]))
    return truncated_levels(z, mean, sd, low, high)


def _require_sums(table: Table, j: int, z: Floats, sums: Floats) -> None:
    q, (low, high) = table.layout.bins[j], table.limits(j)
    mean, e = table.conditional(j, z)[0], z[j] - np.where(q == 0, high, low)
    member = q[q < FIXED] == np.arange(table.edges.shape[1] - 1)[:, None]
    e, mean = e[q < FIXED], mean[q < FIXED]
    terms = np.column_stack([np.ones(len(e)), e, e * e, mean, e * mean])
    tolerance = member @ (1e-5 * (1 + np.abs(terms))) * [0, 1, 1, 1, 1]
    require_close("the array of sums n, Σe, Σe², Σμ, Σeμ by bin", sums, member @ terms, tolerance)


def stretches(backend: Backend, rng: np.random.Generator) -> None:
    """Rows.stretch"""
    for d, n, cuts in SHAPES:
        table = mixed_table(d, n, cuts, rng)
        exact = table.latents.copy()
        with loaded(backend, table.layout, table.latents) as rows:
            for j, old in list(enumerate(table.edges))[:5]:
                new, finite = old.copy(), np.isfinite(old)
                new[finite] = 0.3 + 1.1 * old[finite] + 0.2 * np.sin(3 * old[finite])
                rows.stretch(j, old, new)
                for q in range(finite.sum() + 1):
                    cells, anchor = table.layout.bins[j] == q, max(q, 1)
                    inner = finite[q] and finite[q + 1]
                    ratio = (new[q + 1] - new[q]) / (old[q + 1] - old[q]) if inner else 1
                    exact[j, cells] = new[anchor] + ratio * (exact[j, cells] - old[anchor])
            require_close("a stretched latent", read(rows), exact, rounding(exact))


def cut_draws(backend: Backend, rng: np.random.Generator) -> None:
    """Rows.draw_cuts"""
    # Two free cuts around a pin that lies inside a bin, then a pinned edge. The weights are those
    # of an outside sample, and of a ranked point.
    prior = CutPrior(
        np.array([-np.inf, -1, -0.2, 0.5, 1.4, np.inf]),
        np.array([False, True, False, True, False, False]),
        np.array([0, 1, 3, 4, 5]),
        np.array([[0, 1], [1, 5], [3, 4]]),
        np.array([1.0, 4.0, -2.0]),
    )
    q, variance, steps = np.repeat(np.arange(4), [2, 3, 3, 1]), 0.5, 600
    u, mean = rng.random(len(q)), q - 1.5 + 0.3 * rng.standard_normal(len(q))

    def cells(t1: Floats, t3: Floats) -> tuple[Floats, Floats]:
        """Each cell's anchor and its offset ``e`` from it, with its relative position held."""
        one = np.ones_like(t1)
        anchors = np.stack([t1, t1, t3, 1.4 * one], axis=-1)
        return anchors[..., q], np.stack([-one, t3 - t1, 1.4 - t3, one], axis=-1)[..., q] * u

    sides = np.linspace(-5, -0.2, 401), np.linspace(-0.2, 1.4, 401)
    t1, t3 = np.meshgrid(*((side[1:] + side[:-1]) / 2 for side in sides), indexing="ij")
    squares = ((np.add(*cells(t1, t3)) - mean) ** 2).sum(axis=-1) / variance + t1**2 + t3**2
    mass = np.exp(-squares / 2) * (t3 - t1) ** 3 * (1.4 - t3) ** 3
    mass *= stats.norm.cdf(t1) * stats.norm.sf(t1) ** 4
    mass /= (stats.norm.cdf(1.4) - stats.norm.cdf(t3)) ** 2
    mass /= mass.sum()
    chosen = rng.choice(mass.size, steps, p=mass.ravel())
    starts = np.tile(prior.start, (steps, 1))
    starts[:, 1], starts[:, 3] = t1.flat[chosen], t3.flat[chosen]

    ends, table = [], mixed_table(1, 9, [3], rng)
    with loaded(backend, table.layout, table.latents) as rows:
        for key, cuts in enumerate(starts):
            e = cells(cuts[1], cuts[3])[1]
            terms = (np.ones(len(e)), e, e * e, mean, e * mean)
            sums = np.array([np.bincount(q, term) for term in terms], dtype=float).T.copy()
            ends.append(rows.draw_cuts(cuts.copy(), prior, sums, variance, key))
    new = np.array(ends)
    require_close("a pinned cut", new[:, ~prior.free], starts[:, ~prior.free])
    require(np.mean(new[:, 1] != starts[:, 1]) > 0.2, "it hardly ever moves a free cut.")
    for k, side, margin in zip((1, 3), sides, (mass.sum(axis=1), mass.sum(axis=0)), strict=True):
        levels = np.interp(new[:, k], side, np.append(0, margin.cumsum()))
        require_uniform("free cuts, one step on from an exact draw,", levels)


def switches(backend: Backend, rng: np.random.Generator) -> None:
    """Rows.switch"""
    table = survey_table(MANY_ROWS, rng)[0]
    holes, before = table.layout.holes[1], table.latents
    own, rest, cuts = np.arange(1, 4), np.array([0, 4, 5, 6]), table.edges[1:4, 1:2]
    with loaded(backend, table.layout, before) as rows:
        rows.switch(holes, table.precision, table.edges, KEY)
        after = read(rows)
        rows.draw(1, 3, table.precision, table.edges, KEY - 1)
        redrawn = read(rows)[own]
    block = np.ix_(own, holes.rows)
    outside = after != before
    moved = outside[block].any(axis=0)
    outside[block] = False
    require(not outside.any(), "it changed a latent outside the factor's missing rows.")
    require(
        ((after[block] > cuts).sum(axis=0)[moved] == 1).all(),
        "it accepted a proposal that does not have exactly one latent above its cut.",
    )
    above = table.layout.bins[own] == 1
    above[:, holes.rows] = np.arange(3)[:, None] == (after[block] - cuts).argmax(axis=0)
    require(
        (np.where(above, redrawn - cuts, cuts - redrawn) > -1e-5).all(),
        "the next draw shows that bin 1 is not that of the latent highest above its cut.",
    )

    corr = np.linalg.inv(table.precision)
    slopes = np.linalg.solve(corr[np.ix_(rest, rest)], corr[np.ix_(rest, own)]).T
    mean = slopes @ before[np.ix_(rest, holes.rows)]
    covariance = corr[np.ix_(own, own)] - slopes @ corr[np.ix_(rest, own)]
    noise = rng.multivariate_normal(np.zeros(3), covariance, len(holes.rows)).T
    accepted = (mean + noise > cuts).sum(axis=0) == 1
    require(
        abs(moved.sum() - accepted.sum()) < LIMIT * np.sqrt(np.sum(moved != accepted) + 1),
        f"it moved {moved.mean():.3f} of the missing rows, not about {accepted.mean():.3f}.",
    )
    for weights in (*np.eye(3), [1, 1, 1], [1, -1, 0], [0, 1, -1]):
        samples = weights @ (after[block] - mean)[:, moved], weights @ noise[:, accepted]
        require(
            stats.ks_2samp(*samples, method="asymp").pvalue > LEVEL,
            "its accepted proposals do not follow the factor's conditional distribution.",
        )
