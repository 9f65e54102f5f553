"""The scenarios of a sensitivity analysis: each one's estimates and notes, and their table."""

import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ehql._analysis.pooling.rubin import analyse, pool
from ehql._analysis.sensitivity.tipping import (
    COLUMNS,
    COMPLETE_CASES,
    MNAR,
    POOLED,
    Sensitivity,
    show,
)
from ehql._api.refits import Outcome
from ehql._base.errors import EhqlError
from ehql._export.tables import completions
from ehql._table.terms.analysis import AnalysisModel


@dataclass
class Scenario:
    name: str
    value: Any = np.nan
    probability: float = np.nan
    estimates: pd.DataFrame | None = None
    converged: bool | None = None
    notes: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        if self.name != MNAR:
            return self.name
        if np.isnan(self.probability):
            return f"mean {show(self.value)}"
        return f"value {show(self.value)} at probability {self.probability:g}"

    def absorb(self, outcome: Outcome | None, how: dict[str, Any]) -> None:
        if outcome is None:
            self.notes.append("Not run: the analysis was interrupted.")
        elif isinstance(outcome, EhqlError):
            self.notes.append(f"Impossible: {outcome}")
        else:
            self.converged = outcome.converged
            self.notes += outcome.warnings
            self.estimate(partial(pool, completions(outcome), observed=outcome.data, **how))

    def estimate(self, run: Callable[[], pd.DataFrame]) -> None:
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                self.estimates = run()
            except Exception as error:  # One scenario must not cost the others their fits.
                self.notes.append(f"The analysis failed: {error}")
        self.notes += dict.fromkeys(str(warning.message) for warning in caught)


def formula_of(analysis: object) -> str | None:
    if isinstance(analysis, AnalysisModel):
        return analysis.text
    return analysis if isinstance(analysis, str) else None


def complete_cases(frame: pd.DataFrame, modelled: list[Hashable], how: dict[str, Any]) -> Scenario:
    """A formula drops rows by the columns that it uses. Those of a function are unknown."""
    scenario = Scenario(COMPLETE_CASES)
    rows = frame.dropna(subset=modelled) if callable(how["analysis"]) else frame
    scenario.estimate(partial(analyse, rows, **how))
    return scenario


def gathered_notes(scenarios: list[Scenario]) -> list[str]:
    """Each note once, with the scenarios that have it unless every fit does."""
    holders: dict[str, list[str]] = {}
    for scenario in scenarios:
        for note in scenario.notes:
            holders.setdefault(note, []).append(str(scenario))
    fits = {str(scenario) for scenario in scenarios if scenario.converged is not None}
    return [
        note if len(fits) > 1 and fits <= set(names) else f"For {'; '.join(names)}: {note}"
        for note, names in holders.items()
    ]


def tabulate(scenarios: list[Scenario], wanted: list[Hashable] | None) -> Sensitivity:
    found: list[dict] = [
        s.estimates.to_dict("index") if s.estimates is not None else {} for s in scenarios
    ]
    terms = wanted or list(dict.fromkeys(t for by_term in found[::-1] for t in by_term)) or [None]
    rows = []
    for scenario, by_term in zip(scenarios, found, strict=True):
        for term in terms:
            absent = ["This scenario has no such term."] * bool(by_term and term not in by_term)
            pooled = [by_term.get(term, {}).get(name, np.nan) for name in POOLED]
            place = [scenario.name, scenario.value, scenario.probability, term]
            rows.append([*place, *pooled, scenario.converged, " ".join(scenario.notes + absent)])
    table = Sensitivity(pd.DataFrame(rows, columns=COLUMNS).astype({"converged": "boolean"}))
    table.attrs = _facts(scenarios)
    return table


def _facts(scenarios: list[Scenario]) -> dict[Hashable, Any]:
    """The ``attrs`` of `pool` over all the fits, and the number of complete cases."""
    known = {s.name: s.estimates.attrs for s in scenarios if s.estimates is not None}
    fits = [
        s.estimates.attrs for s in scenarios if s.estimates is not None and s.name != COMPLETE_CASES
    ]
    facts = dict(fits[0]) if fits else {}
    if counted := [attrs for attrs in fits if attrs["rows_range"]]:
        ends = [count for attrs in counted for count in attrs["rows_range"]]
        facts["rows_range"] = min(ends), max(ends)
        if min(ends) < max(ends):
            facts["rows"] = sum(attrs["rows"] for attrs in counted) / len(counted)
    return facts | {"complete_cases": known.get(COMPLETE_CASES, {}).get("rows")}
