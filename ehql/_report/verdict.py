"""Whether to use a fit's imputations, and what to do next. The summary and the page share it."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass

from ehql._analysis.checks.findings import cures
from ehql._analysis.checks.judging import checks_of
from ehql._base.spelling import by_syntax, named
from ehql._fit import Fit, nonignorable
from ehql._models import model_of
from ehql._report.wording import wording_of
from ehql._report.words import count, names

READY, CARE, STOP = "ready", "care", "stop"
_HEADLINES = {
    READY: "These imputations are ready to analyse.",
    CARE: "Use these imputations with care.",
    STOP: "Do not use these imputations yet.",
}


@dataclass(frozen=True)
class Verdict:
    grade: str
    reason: str
    steps: list[str]

    @property
    def headline(self) -> str:
        return _HEADLINES[self.grade]


def verdict(fit: Fit, varied: Collection[Hashable] = ()) -> Verdict:
    """``varied`` are the columns of a sensitivity analysis that stands beside it."""
    checks = checks_of(fit)
    flagged, warned = int(checks["flagged"].sum()), len(fit.warnings)
    to_try = cures(checks, wording_of(fit).cure())
    if not fit.converged:
        # One of the warnings is of that itself.
        state = "was interrupted" if fit.interrupted else "has not converged"
        steps = [_rerun(fit), *_heed(warned - 1, "other warning")]
        for cure in to_try:
            steps.append(f"A longer run may also clear the flagged checks. If not: {cure}")
        return Verdict(STOP, f"The run {state}, so estimates from it may be biased.", steps)

    pool = by_syntax("fit.pool()", "ehql pool", "ehql_pool()")
    sensitivity = by_syntax("ehql.sensitivity()", "ehql sensitivity", "ehql_sensitivity()")
    steps = [*_heed(warned, "warning"), *to_try]
    if not steps and len(fit) > 1:
        steps.append(f"Pool your analysis over the imputations, with {pool}.")
    if resting := [v.name for v in nonignorable(fit) if _informed(fit, v.name)]:
        where = "under Sensitivity" if set(resting) <= set(varied) else f"with {sensitivity}"
        steps.append(
            f"No check can confirm the known values for {names(resting)}. See how far your "
            f"conclusions depend on them, {where}."
        )
    faults = [f"the model fails {flagged:,} of {count(len(checks), 'check')} against the data"]
    faults = faults * bool(flagged) + [f"it gave {count(warned, 'warning')}"] * bool(warned)
    if faults:
        return Verdict(CARE, f"The run converged, but {names(faults)}.", steps)
    checked = "The model passes every check against the data."
    if checks.empty:
        checked = "The model could not be checked against the data."
    return Verdict(READY, f"The run converged and gave no warning. {checked}", steps)


def convergence(fit: Fit) -> str:
    table, (chains, sweeps) = fit.diagnostics.awaited, model_of(fit).kept_sweeps(fit)
    worst = ""
    if table["ess"].notna().any():
        worst = f"R-hat at most {table['rhat'].max():.3f}, ESS at least {table['ess'].min():.0f}; "
    return (
        f"{'Converged' if fit.converged else 'NOT converged'}: {worst}"
        f"{chains} chains of {len(sweeps):,} draws, after {fit.run.warmup:,} of warm-up"
    )


def _informed(fit: Fit, name: Hashable) -> bool:
    return fit.variable(name).aux_used and any(x.informative for x in fit.aux.get(name, ()))


def _rerun(fit: Fit) -> str:
    if fit.interrupted:
        return "Impute again, and let the run finish."
    draws, warmup = named("draws"), named("warmup")
    if fit.run.fixed_length:
        return f"Impute again without {draws} and {warmup}, so that the run chooses its own length."
    return f"Impute again with a longer run: set {draws} as the warning says."


def _heed(warnings: int, noun: str) -> list[str]:
    which = f"the {noun}" if warnings == 1 else f"each {noun}"
    return [f"Read {which}, and mend its cause unless you intended it."] * (warnings > 0)
