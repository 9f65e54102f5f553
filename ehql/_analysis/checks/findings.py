"""What the predictive checks found, in words."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from ehql._analysis.checks.discrepancies import COMBINED
from ehql._analysis.describing.shown import number_text
from ehql._base.spelling import by_syntax

_MECHANISM = (
    "Selection from both tails, an interaction or a curved relation can do this. The model "
    "follows none of them, so even the mean may be biased."
)
_SHAPE = "The imputations miss this, so regressions that involve both may be biased."
_SPREAD = "The imputations miss this, so distrust tail quantiles and standard errors across it."
_MARGIN = "The known values may be wrong for these rows, or selection may not be one-sided."
# For each statistic: what was seen of {y} against {x}, and what that means.
_FINDINGS = {
    "missingness curvature": ("The chance that {y} is missing bends with {x}", _MECHANISM),
    "missingness interaction": ("The chance that {y} is missing depends on {x}", _MECHANISM),
    "share": ("The model does not reproduce the observed distribution of {y}", _MARGIN),
    "mean": ("The model does not reproduce the observed mean of {y} by {x}", _SHAPE),
    "correlation": ("The model does not reproduce the correlation of {y} with {x}", _SHAPE),
    "curvature": ("There is a bend in the relation of {y} with {x}", _SHAPE),
    "spread": ("The spread of {y} changes with {x}", _SPREAD),
}
_LABELS = {
    "mean": "mean of {y}",
    "share": "share of {y} at or below {level}",
    "correlation": "correlation of {y} with {x}",
    "curvature": "bend in {y} against {x}",
    "reverse curvature": "bend in {x} against {y}",
    "spread": "change in spread of {y} with {x}",
    "tail spread": "spread of {y} at the extremes of {x}",
    "missingness curvature": "bend in missingness of {y} against {x}",
    "missingness interaction": "missingness of {y} by {x}",
}
_ALIKE = {"reverse curvature": "curvature", "tail spread": "spread"}
MOST_FINDINGS, MOST_NAMES = 8, 3


def check_label(check: dict[str, Any], name: Callable[[Any], str] = str) -> str:
    """What one row of the checks compares. ``name`` writes a column's name or a level."""
    against, level, label = check["against"], check["level"], _LABELS[check["statistic"]]
    if check["statistic"] == "mean" and against is not None:
        label += " where {x} = {level}"
    if isinstance(level, float):
        level = number_text(level, 6)
    return label.format(
        y=name(check["column"]),
        x="the other columns" if against == COMBINED else name(against),
        level=name(str(level).removesuffix(" 00:00:00")),
    )


def checks_verdict(checks: pd.DataFrame, converged: bool) -> str:
    if checks.empty:
        return "Predictive checks: none, for want of an incomplete ordered column or of rows"
    count = checks["flagged"].sum()
    caveat = ", perhaps only because the run has not converged" * bool(count and not converged)
    return f"Predictive checks: {count or 'none'} of {len(checks):,} flagged{caveat}"


def findings(checks: pd.DataFrame, explained: bool = False) -> list[str]:
    """A sentence for each column and kind of failure, the gravest kinds first.

    If ``explained``, each also says what it means.
    """
    flagged = checks[checks["flagged"]].sort_values("gap", key=abs, ascending=False)
    groups: dict[tuple[str, str], list[str]] = {}
    for check in flagged.to_dict("records"):
        groups.setdefault((_kind(check), str(check["column"])), []).append(str(check["against"]))
    lines = []
    for kind, column in sorted(groups, key=lambda key: list(_FINDINGS).index(key[0])):
        seen, meaning = _FINDINGS[kind]
        names = [name for name in dict.fromkeys(groups[kind, column]) if name != COMBINED]
        names = names or ["the other columns combined"]
        more = f" and {len(names) - MOST_NAMES} more" if len(names) > MOST_NAMES else ""
        fact = seen.format(y=column, x=", ".join(names[:MOST_NAMES]) + more)
        lines.append(f"{fact}. {meaning}" if explained else f"{fact}.")
    if len(lines) > MOST_FINDINGS:
        every = by_syntax(
            "fit.checks()", "the table of checks that --report writes", "ehql_checks()"
        )
        where = f": see {every}" * explained
        lines[MOST_FINDINGS:] = [f"There are {len(lines) - MOST_FINDINGS} more findings{where}."]
    return lines


def cures(checks: pd.DataFrame, for_relations: str) -> list[str]:
    """What to try about the flagged checks. The cure ``for_relations`` is the model's own."""
    kinds = {_kind(check) for check in checks[checks["flagged"]].to_dict("records")}
    lines = []
    if "share" in kinds:
        lines.append("Make sure that any known values describe the population of these rows.")
    if kinds - {"share"}:
        lines.append(for_relations)
    return lines


def _kind(check: dict[Any, Any]) -> str:
    statistic = check["statistic"]
    return "share" if check["against"] is None else _ALIKE.get(statistic, statistic)
