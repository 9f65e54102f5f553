"""Checks a column's figures together: before sampling by a linear programme, and after it."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from ehql._base.arrays import Floats
from ehql._base.errors import EhqlError
from ehql._base.spelling import named
from ehql._chained.selection.figures import Figure
from ehql._chained.selection.tilt import Tilt, split_parts
from ehql._table.design import Design
from ehql._table.kinds import Typed
from ehql._table.reach import Reach, subject
from ehql._table.study import Study

# Standard errors by which figures may disagree: chance exceeds this once in 100,000 times.
LEEWAY = 4.3
# The completed tables miss a figure if they are this many standard errors off, and this share.
MISSED, MATTERS = 3.0, 0.01


def check_together(tilt: Tilt, study: Study, warnings: list[str]) -> None:
    """Refuse a figure that no filling can meet along with those before it."""
    codec = tilt.codec
    for group in tilt.groups:
        if group.aux.mean is not None:
            assert tilt.transform is not None
            column = Typed("continuous", group.numbers(codec.name, study)[group.rows], codec)
            ends = codec.magnitudes(np.array([tilt.transform.low, tilt.transform.high]))
            warnings += Reach(column, group.aux, study.design.among(group.rows)).mean_warnings(
                *ends
            )
    _check_repeats(tilt)
    kinds = {figure.kind for _, figure in tilt.figures}
    if len(tilt.groups) > 1 or len(kinds) > 1:
        _check_jointly(tilt, study)


def missed(tilt: Tilt, study: Study, tables: Iterable[Mapping[Hashable, Floats]]) -> Iterator[str]:
    """Warnings about each group whose figures the completed tables do not meet."""
    name, found, effects = tilt.codec.name, [], []
    weights = study.design.weights_of(len(tilt.observed))
    for table in tables:
        values = tilt.codec.magnitudes(table[name])
        members = tilt.members(table, slice(None)) * weights * ~np.isnan(values)
        ends = [_ends(figure, table[name], values) for _, figure in tilt.figures]
        owners = [members[g] / max(members[g].sum(), 1e-300) for g, _ in tilt.figures]
        found.append([np.nan_to_num(both) @ w for both, w in zip(ends, owners, strict=True)])
        effects.append(
            [study.design.clustering(x[1], w) for x, w in zip(ends, owners, strict=True)]
        )
    # How alike a cluster's rows are can now be measured.
    reached, effect = np.mean(found, axis=0), np.maximum(np.mean(effects, axis=0), 1)
    errors = _errors(tilt, replace(study.design, clusters=None), effect)
    worst: dict[int, tuple[float, Figure, float]] = {}
    for k, (g, figure) in enumerate(tilt.figures):
        nearest = float(np.clip(figure.goal, *reached[k]))
        gap = abs(nearest - figure.goal) / (tilt.units[1] if figure.kind == "mean" else 1)
        if gap > max(MISSED * errors[k], MATTERS, worst.get(g, (0,))[0]):
            worst[g] = gap, figure, nearest
    for g, (_, figure, nearest) in worst.items():
        yield (
            f"The imputations do not meet {subject(tilt.codec, tilt.groups[g].aux)} which gives "
            f"{_words(tilt, figure)} as {figure.goal:g}: they give {nearest:.4g}. The other "
            "columns, or what was declared of them, leave the missing values too little room. "
            "Check that the known value is from the same population, or give its "
            f"{named('sample_size')}."
        ).replace(f"{name!r} which", f"{name!r}, which", 1)


def _ends(figure: Figure, numbers: Floats, values: Floats) -> Floats:
    """What is averaged for the least, and for the most, that a table can be said to give."""
    if figure.kind == "mean":
        return np.array([values, values])
    counted = numbers == figure.number if figure.kind == "share" else numbers <= figure.number
    return np.array([numbers < figure.number if figure.tied else counted, counted], dtype=float)


def _words(tilt: Tilt, figure: Figure) -> str:
    if figure.kind == "mean":
        return "the mean"
    value = tilt.codec.show(float(f"{figure.number:.8g}"))
    return f"the share {'of' if figure.kind == 'share' else 'at or below'} {value}"


def _errors(tilt: Tilt, design: Design, effects: Floats | float = 1.0) -> Floats:
    """Each figure's standard error, given its design effect: of a mean, in standard deviations."""
    sizes = [design.among(group.rows).size(int(group.rows.sum())) for group in tilt.groups]
    errors = []
    for (g, figure), effect in zip(tilt.figures, effects * np.ones(len(tilt.figures)), strict=True):
        variance = max(figure.goal * (1 - figure.goal), 1 / sizes[g])
        samples = effect / sizes[g] + 1 / (tilt.groups[g].aux.sample_size or np.inf)
        errors.append(np.sqrt(samples * (1 if figure.kind == "mean" else variance)))
    return np.array(errors)


def _check_repeats(tilt: Tilt) -> None:
    """Exact figures of the same rows must agree exactly, however few those rows are."""
    exact = [(tilt.groups[g], f) for g, f in tilt.figures if not tilt.groups[g].aux.sample_size]
    for k, (group, a) in enumerate(exact):
        for other, b in exact[:k]:
            if (
                other is group
                or a.kind != b.kind
                or a.tied
                or b.tied
                or (group.rows != other.rows).any()
            ):
                continue
            same = a.kind == "mean" or a.number == b.number
            falls = a.kind == "below" and (a.number - b.number) * (a.goal - b.goal) < 0
            if falls or (same and a.goal != b.goal):
                raise EhqlError(
                    f"{subject(tilt.codec, group.aux)} gives {_words(tilt, a)} as {a.goal:g}, and "
                    f"{_words(tilt, b)} as {b.goal:g}. These contradict each other: keep one."
                )


def _check_jointly(tilt: Tilt, study: Study) -> None:
    """The unknowns are the shares of each segment among the missing cells of each set of groups."""
    from scipy.optimize import linprog

    (counts, ties, goals), size = tilt.profiles, len(tilt.numbers)
    weights = study.design.weights_of(len(tilt.observed))
    free = np.logical_or.reduce(
        [np.isnan(g.numbers(tilt.codec.name, study)) & g.rows for g in tilt.groups]
    )
    members = np.array([group.rows for group in tilt.groups])
    parts = split_parts(members[:, free], weights[free], weights[free])
    segments, errors = (
        tilt.segments(np.nan_to_num(tilt.observed)),
        LEEWAY * _errors(tilt, study.design),
    )
    whole = np.kron(np.eye(len(parts)), np.ones(size))
    rows, limits = list[Floats](), list[float]()
    for k, (g, figure) in enumerate(tilt.figures if parts else ()):
        share = weights * members[g] / (weights @ members[g])
        sizes = [member[g] * w.sum() / (weights @ members[g]) for member, _, w in parts]
        sides = []
        for sign, profile in ((1, counts[k] - ties[k]), (-1, counts[k])):
            own = tilt.standardised(tilt.observed) if figure.kind == "mean" else profile[segments]
            held, row = np.where(free, 0, np.nan_to_num(own)) @ share, np.kron(sizes, profile)
            bounded = {"A_ub": np.array(rows), "b_ub": limits} if rows else {}
            result = linprog(sign * row, A_eq=whole, b_eq=np.ones(len(parts)), **bounded)
            if not result.success:
                return
            sides.append(
                (held + sign * result.fun, sign * row, sign * (goals[k] - held) + errors[k])
            )
        low, high = sides[0][0], sides[1][0]
        if not low - errors[k] <= goals[k] <= high + errors[k]:
            if figure.kind == "mean":
                low, high = (tilt.units[0] + tilt.units[1] * x for x in (low, high))
            raise EhqlError(
                f"{subject(tilt.codec, tilt.groups[g].aux)} gives {_words(tilt, figure)} as "
                f"{figure.goal:g}, but beside the other known values the reachable range is "
                f"{low:.4g} to {high:.4g}. They contradict each other: check that all are of one "
                "population."
            )
        rows += [side[1] for side in sides]
        limits += [side[2] for side in sides]
