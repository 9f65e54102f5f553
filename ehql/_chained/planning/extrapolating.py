"""Warns of rows to impute that lie far outside those which their regression was fitted to."""

from collections.abc import Hashable, Iterator

from ehql._base.errors import listing
from ehql._base.spelling import spell
from ehql._chained.planning.schedule import Schedule
from ehql._table.expressions import quoted
from ehql._table.structure import Structure

# A regression extrapolates if this share of its missing rows, and so many, lie far out.
FAR_SHARE, FAR_ROWS = 0.1, 5


def extrapolation_warnings(schedule: Schedule, structure: Structure) -> Iterator[str]:
    """Of predictors that take many of a column's missing rows far out of their range."""
    facts, cure = [], dict(structure.predictors)
    for step in schedule.steps:
        far, held = dict[Hashable, set[int]](), set[Hashable]()
        # The first of a factor's regressions has all its rows.
        for each in (x for pattern in step.patterns for own in pattern.beyond[:1] for x in own):
            far.setdefault(each.name, set()).update(each.far.tolist())
            held |= set() if each.slopes is None else {each.name}
        count = sum(len(batch.rows) for pattern in step.patterns for batch in pattern.batches)
        least = max(FAR_SHARE * count, FAR_ROWS)
        if names := [name for name, rows in far.items() if len(rows) >= least]:
            rows = set().union(*(far[name] for name in names))
            facts.append(f"{listing(names)} in {len(rows):,} of {count:,} that lack {step.name!r}")
            if dropped := [quoted(name) for name in names if name in held]:
                cure[step.name] = " - ".join([cure.get(step.name, "."), *dropped])
    advice = f"To assume no trend instead, impute with {spell('predictors', cure)}"
    if cure == structure.predictors:
        advice = "You named those terms. If you do not trust them out there, drop those rows."
    if facts:
        yield (
            "Some rows to impute lie far outside those that their regression was fitted to: by "
            f"{'; by '.join(facts)}. Their imputations follow a trend that no data "
            f"support. {advice}"
        )
