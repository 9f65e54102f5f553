"""What a chained fit will hold in memory."""

from ehql._chained.planning.plan import Plan
from ehql._run.memory import require_memory
from ehql._run.options import Options


def check_memory(plan: Plan, options: Options) -> None:
    rows, holes = plan.frame.rows, {v.name: len(v.holes) for v in plan.variables}
    inputs = plan.frame.inputs
    equations = [
        e for step in plan.schedule.fitted for pattern in step.patterns for e in pattern.equations
    ]
    grids = [
        holes[s.name] * len(s.column.numbers)
        for s in plan.steps
        if s.tilts or s.column.discrete or s.column.linked
    ]
    # A cell has up to four snapshots for each imputation, two of warm-up, and then its value.
    parts = {
        "predictors": 8
        * options.chains
        * (rows * (inputs + len(plan.steps)) + 3 * max(grids, default=0)),
        "imputations": 8 * 7 * sum(holes.values()) * options.m,
        "regressions": sum(
            24 * len(e.cells) + 16 * options.chains * e.count * (e.count + e.effects)
            for e in equations
        ),
    }
    sizes = {step.name: len(step.column.numbers) * (rows + holes[step.name]) for step in plan.steps}
    require_memory(parts, sorted(sizes, key=lambda name: -sizes[name]))
