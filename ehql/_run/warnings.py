"""What to tell the user of a run that has not converged."""

import math
from collections.abc import Hashable

import numpy as np
import pandas as pd

from ehql._base.errors import listing
from ehql._base.spelling import named, spell
from ehql._run.loop import TRIAL_FROM, Run
from ehql._run.options import Options
from ehql._run.verdict import LARGEST_RHAT, needed_ess
from ehql._table.expressions.tokens import Source, tokens
from ehql._table.request import Request

# More names than this no longer tell the user where to start.
MOST_BLAMED = 3
# A projected length is uncertain, and too short while the ESS is low, so a cure has this margin.
MARGIN = 3


def convergence_warning(run: Run, options: Options, request: Request, unstick: str = "") -> str:
    """``unstick`` is the model's own cure for parameters that do not move."""
    if run.ending == "interrupted":
        return (
            f"The run was interrupted and has not converged. Its {len(run.snapshots)} imputations "
            "are complete, but may be biased. Run it again to the end before relying on them."
        )
    verdict, sweeps = run.verdict, int(run.draws.sweeps[-1])
    blamed = verdict.slow_columns(options.m)[:MOST_BLAMED]
    state = f"The run has not converged after {sweeps} sweeps a chain: "
    if blamed:
        state += f"{shortfall(verdict.table[verdict.awaited], needed_ess(options.m))}."
        state += f" The slowest column{'s are' if blamed[1:] else ' is'} {listing(blamed)}."
    else:
        state += "the model's parameters hardly move, so the imputations may vary too little."
    state += _tied(blamed, request)
    if run.ending == "length":
        return (
            f"{state} Raise {named('draws')} and {named('warmup')}, or leave them out so that the "
            "run sizes itself."
        )
    needed = max(verdict.sweeps_needed(sweeps, options.m), sweeps)
    longer = spell("draws", round_up(MARGIN * needed))
    if not blamed:
        return f"{state} {unstick}, or set {longer}."
    if _declared(blamed[0], request):
        return f"{state} Set {longer}."
    without = spell("exclude", blamed[0])
    return f"{state} Set {longer}, or leave the slowest out of the model with {without}."


def _reads(text: str, name: Hashable) -> bool:
    words = tokens(Source(text, ""))
    return any(word.kind in ("name", "backticked") and word.text == str(name) for word in words)


def _declared(name: Hashable, request: Request) -> bool:
    """Whether another argument needs the column, so that it cannot be excluded."""
    structure = request.structure
    texts = [*structure.applies.values(), *structure.derived.values(), *structure.rules]
    texts += [aux.where for entries in request.aux.values() for aux in entries if aux.where]
    limits = [side for sides in structure.censored.values() for side in sides]
    return bool(request.naming(name)) or name in limits or any(_reads(x, name) for x in texts)


def _tied(blamed: list[Hashable], request: Request) -> str:
    """No move of one or two inputs keeps two observed totals, however long the run."""
    derived = request.structure.derived
    totals = [n for n, text in derived.items() if any(_reads(text, name) for name in blamed)]
    if len(totals) < 2:
        return ""
    return (
        f" Where two of {listing(totals)} are observed and three of their inputs are missing, "
        "those inputs cannot move, and a longer run does not help: derive the parts from the "
        "totals instead, as in a = total - b, or drop all but one total and compute the rest after "
        "imputing. If there are no such rows, the run is too short."
    )


def shortfall(table: pd.DataFrame, needed: int) -> str:
    rhat, ess = table["rhat"].fillna(np.inf), table["ess"].fillna(0)
    worst = rhat.idxmax() if ess.min() >= needed else ess.idxmin()
    return (
        f"R-hat is up to {rhat.max():.2f} (under {LARGEST_RHAT} is needed) and ESS down to "
        f"{ess.min():.0f} ({needed} is needed), at {worst}"
    )


def round_up(sweeps: float) -> int:
    unit = 10 ** int(math.log10(sweeps))
    return max(math.ceil(sweeps / unit) * unit, TRIAL_FROM)
