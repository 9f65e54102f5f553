"""Missing rows that lie beyond those which a regression was fitted to.

Nothing is known of a curve or a product out there, so they are held flat. Only the straight line
that best follows each predictor's whole effect goes on.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from ehql._base.arrays import Floats, Ints
from ehql._chained.design.table import Table
from ehql._chained.design.terms import SAMPLE, Specification
from ehql.interfaces import Regressions
from ehql.interfaces.regressions import HINGE, VALUE

# In standard deviations of the fitted rows: how far beyond them the curves go on, and what is far.
MARGIN, FAR = 0.25, 0.5


@dataclass(frozen=True, eq=False)
class Beyond:
    """A predictor that some rows take out of range, and the ``far`` ones that are well out.

    rows, limits
        Its rows of the inputs, and their ``(2, row)`` range.
    slopes
        Of each term's best straight line in the first of those. One that the user named has none,
        and goes on as it was written.
    """

    name: Hashable
    rows: slice
    limits: Floats
    slopes: Floats | None
    far: Ints


def find_beyond(
    specification: Specification, fitted: Table, known: Ints, drawn: Table, rows: Ints
) -> Iterator[Beyond]:
    """From the observed values in the ``known`` rows of one table, and in these of another."""
    terms, read, named = specification.terms, set(specification.inputs), set(specification.named)
    featured = {name for each in fitted.frame.features if each.row in read for name in each.columns}
    for name, coding in fitted.frame.codings.items():
        own = slice(coding.first, coding.flags.start)
        places = set(range(own.start, own.stop))
        if len(coding.levels) or (read.isdisjoint(places) and name not in featured):
            continue
        inside, wanted = _observed(fitted, name, known), _observed(drawn, name, rows)
        if not (len(inside) and len(wanted)):
            continue
        x, new = fitted.inputs[own, inside], drawn.inputs[own, wanted]
        ends, spread = np.array([x.min(axis=1), x.max(axis=1)]), x.std(axis=1)
        gaps = np.maximum(ends[0] - new.T, new.T - ends[1])
        limits = ends + MARGIN * spread * np.array([[-1], [1]])
        far = wanted[gaps[:, 0] > FAR * spread[0]]
        if places & named or not places <= read:
            yield from [Beyond(name, own, limits, None, far)] * bool(len(far))
        elif (gaps > MARGIN * spread).any():
            design = Regressions().design(
                fitted.inputs, terms, inside[:: len(inside) // SAMPLE + 1]
            )
            alone = (terms.kinds == VALUE) & (own.start <= terms.first) & (terms.first < own.stop)
            line = design[alone.argmax()] - design[alone.argmax()].mean()
            alone |= (terms.kinds == HINGE) & (terms.first == alone.argmax())
            slopes = alone * (design @ line) / (line @ line + 1e-12)
            yield Beyond(name, own, limits, slopes, far)


def outside(beyond: tuple[Beyond, ...], inputs: Floats, rows: Ints) -> Ints:
    """The places among these rows of the ones that are now out of range."""
    found = np.zeros(len(rows), dtype=bool)
    for each in beyond:
        for x, low, high in zip(inputs[each.rows], *each.limits, strict=True):
            found |= ((own := x[rows]) < low) | (own > high)
    return np.flatnonzero(found)


def held_flat(beyond: tuple[Beyond, ...], inputs: Floats, beta: Floats) -> Floats:
    """Brings these inputs into range. Returns what their straight lines then add to ``μ``."""
    added = np.zeros(inputs.shape[1])
    for each in beyond:
        if each.slopes is not None:
            inside = inputs[each.rows].clip(*each.limits[..., None])
            added += (beta @ each.slopes) * (inputs[each.rows.start] - inside[0])
            inputs[each.rows] = inside
    return added


def _observed(table: Table, name: Hashable, rows: Ints) -> Ints:
    numbers = table.frame.study.numbers.get(name)
    return rows if name in table.frame.fixed or numbers is None else rows[~np.isnan(numbers[rows])]
