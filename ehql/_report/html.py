"""One self-contained page that lets a reviewer judge a fit."""

import os
from collections.abc import Callable, Hashable
from typing import Any

import pandas as pd

from ehql._analysis.checks.findings import check_label, checks_verdict, findings
from ehql._analysis.checks.judging import checks_of
from ehql._analysis.describing.shown import length_text, time_text, timed_traces
from ehql._analysis.pooling.footers import p_text
from ehql._analysis.sensitivity.tipping import conclusions, require_sensitivity, show
from ehql._base.errors import optional
from ehql._base.files import replacing
from ehql._fit import Fit, nonignorable
from ehql._models import has_distribution, mechanism, model_of
from ehql._report.comparison import Comparison, results
from ehql._report.data import known_values, the_data
from ehql._report.methods import assumptions, methods
from ehql._report.page import Figures, Html, bullets, document, folded, note, picture, table, tag
from ehql._report.references import references
from ehql._report.verdict import convergence, verdict
from ehql._report.wording import wording_of
from ehql._report.words import count
from ehql._run.verdict import LARGEST_RHAT, needed_ess

TITLE = "Imputation report"
MOST_ROWS, MOST_MECHANISMS = 30, 12


def write_report(
    fit: Fit,
    path: str | os.PathLike[str],
    source: str | None,
    sensitivity: pd.DataFrame | None,
    compare: Callable[[], Comparison],
) -> None:
    optional("matplotlib", "plot", "The report")
    from ehql import plot

    if sensitivity is not None:
        require_sensitivity(sensitivity)
    # Opening the file first shows a wrong path before any refit, and the drawing.
    with replacing(path) as temporary:
        page = _page(fit, source, sensitivity, compare(), plot)
        temporary.write_text(page, "utf-8", errors="replace")


def _page(
    fit: Fit, source: str | None, sensitivity: pd.DataFrame | None, found: Comparison, plot: Any
) -> str:
    sections = {
        "Results": results(fit, found),
        "Sensitivity": [] if sensitivity is None else _sensitivity(sensitivity, plot),
        "Data": the_data(fit, source),
        "Known values": known_values(fit),
        "Assumptions": [bullets(assumptions(fit))],
        "Imputations": _imputations(fit, plot),
        "Missingness": _missingness(fit, plot),
        "Correlation": _correlation(fit, plot),
        "Convergence": _convergence(fit, plot),
        "Checks": _checks(fit, plot),
        "Methods": [
            note("An account of this fit, to adapt for a methods section."),
            tag("blockquote", *(tag("p", words) for words in methods(fit, sensitivity, found))),
        ],
        "References": [bullets(references(fit))],
    }
    places = {name: name.lower().replace(" ", "-") for name, parts in sections.items() if parts}
    rows, columns = fit.data.shape
    lede = (
        f"{count(len(fit), 'imputation')} of {count(rows, 'row')} and {count(columns, 'column')}, "
        f"by the {wording_of(fit).TITLE}, seed {fit.run.seed}"
    )
    return document(
        TITLE,
        tag("h1", TITLE),
        tag("p", lede, class_="lede"),
        _verdict(fit, sensitivity, _asides(fit, found, sensitivity)),
        tag("nav", *(tag("a", name, href=f"#{place}") for name, place in places.items())),
        *(tag("section", tag("h2", x), *sections[x], id=place) for x, place in places.items()),
    )


def _verdict(fit: Fit, sensitivity: pd.DataFrame | None, asides: list[str]) -> Html:
    found = verdict(fit, () if sensitivity is None else [sensitivity.attrs["column"]])
    lists = {
        "Warnings": fit.warnings,
        "What the checks found": findings(checks_of(fit), explained=True),
        "What to do next": found.steps,
        "Further down this page": asides,
    }
    parts = [tag("p", found.headline, class_="headline"), tag("p", found.reason)]
    for heading, lines in lists.items():
        parts += [tag("h3", heading), bullets(lines)] if lines else []
    return tag("div", *parts, class_=f"verdict {found.grade}", id="verdict")


def _asides(fit: Fit, found: Comparison, sensitivity: pd.DataFrame | None) -> list[str]:
    """What is in question further down, though the imputations do not depend on it."""
    if not fit.converged:
        return ["Every estimate and plot is provisional."]
    lines = list(map(found.reword, found.cautions))
    if sensitivity is not None and sensitivity["converged"].eq(False).any():
        lines.append("Not every fit of the sensitivity analysis has converged.")
    if model_of(fit).parameter_warning(fit):
        lines.append(
            "The run waited only for what the imputations need, so some of the model's own "
            "correlations and selection coefficients are rough."
        )
    return lines


def _imputations(fit: Fit, plot: Any) -> list[Html]:
    incomplete, parts = [v for v in fit.variables if len(v.holes) and fit.cells[v.name].count()], []
    if incomplete:
        caption = (
            "Observed values, and the imputed ones of all the tables. They should differ where "
            "missingness depends on the values, or on related columns. End bins hold any extremes."
        )
        parts.append(picture(plot.imputed(fit), "Observed and imputed values", caption))
    if any(map(has_distribution, incomplete)):
        caption = (
            "The estimated distribution function of all the rows, missing values included. Its "
            "distance from that of the observed values is the bias that imputation corrects."
        )
        parts.append(picture(plot.cdf(fit), "Distribution functions", caption))
    return parts


def _missingness(fit: Fit, plot: Any) -> list[Html]:
    if not nonignorable(fit):
        return []
    caption = "The chance of being missing at each true value, averaged over the other columns."
    parts = [picture(plot.missingness(fit), "Probability of missingness", caption)]
    measure, meaning = wording_of(fit).COEFFICIENT, wording_of(fit).COEFFICIENT_MEANING
    for variable in nonignorable(fit)[:MOST_MECHANISMS]:
        coefficients, warning = mechanism(fit, variable, 0.95)
        rows = coefficients.round(3).itertuples()
        listed = table(["term", measure, "std. error", "2.5%", "97.5%"], rows)
        summary = f"Selection coefficients for {variable.name}"
        parts.append(folded(summary, note(meaning), *_caveat(fit, warning), listed))
    return parts


def _correlation(fit: Fit, plot: Any) -> list[Html]:
    if model_of(fit).latent_count(fit) < 2:
        return []
    caption = "The correlations of the columns' normal scores (the latent correlation)."
    if nonignorable(fit):
        caption += " A negative one with missing(…) means that low values are more often missing."
    matrix = picture(plot.correlation(fit), "Latent correlation matrix", caption)
    return [*_caveat(fit, model_of(fit).parameter_warning(fit)), matrix]


def _caveat(fit: Fit, warning: str | None) -> list[Html]:
    """Of a run that has not converged, the verdict has said all, and has given the cure."""
    return [note(warning)] if warning and fit.converged else []


def _convergence(fit: Fit, plot: Any) -> list[Html]:
    state = tag("p", f"{convergence(fit)}.")
    if not model_of(fit).traceable(fit):
        return [state]
    caption = (
        "The chains should overlap, without drift. Convergence needs every R-hat under "
        f"{LARGEST_RHAT}, and every effective sample size (ESS) at least {needed_ess(len(fit))}."
    )
    if nonignorable(fit):
        caption = " ".join([caption, *wording_of(fit).SELECTION_TRACES])
    awaited = fit.diagnostics.awaited
    slowest = awaited.sort_values("ess", na_position="first").head(MOST_ROWS)
    some = f"slowest {len(slowest)} of the " if len(slowest) < len(awaited) else ""
    timed, rows = timed_traces(fit), []
    for name, mean, sd, *rest in slowest.round({"rhat": 3, "ess": 0}).itertuples():
        if line := timed.get(name):
            mean, sd = Figures(time_text(line, mean)), Figures(length_text(sd))
        elif name in timed:
            name += ", in days²"
        rows.append([name, mean, sd, *rest])
    return [
        state,
        picture(plot.traces(fit), "Traces of the chains", caption),
        folded(
            f"The {some}{len(awaited):,} quantities that had to converge",
            table(["quantity", "mean", "sd", "R-hat", "ESS"], rows),
        ),
    ]


def _checks(fit: Fit, plot: Any) -> list[Html]:
    checks = checks_of(fit)
    state = tag("p", f"{checks_verdict(checks, fit.converged)}.")
    if checks.empty:
        return [state]
    caption = (
        "Each line compares a feature of the data with the same feature of data simulated from "
        "the model. Passing does not show that a known value is right."
    )
    worst = checks.sort_values(["flagged", "p_value"], ascending=[False, True]).head(MOST_ROWS)
    rows = [
        [
            check_label(check),
            *(_statistic(fit, check, k) for k in ("observed", "replicated", "ci_low", "ci_high")),
            Figures(p_text(check["p_value"])),
            "flagged" * check["flagged"],
        ]
        for check in worst.to_dict("records")
    ]
    header = ["feature", "data", "model", "2.5%", "97.5%", "p", ""]
    return [
        state,
        picture(plot.checks(fit), "Posterior predictive checks", caption),
        folded(f"The {len(worst)} least likely of {len(checks):,} checks", table(header, rows)),
    ]


def _statistic(fit: Fit, check: dict[Hashable, Any], key: str) -> float | Figures:
    timeline = fit.variable(check["column"]).codec.timeline
    if timeline is not None and check["statistic"] == "mean":
        return Figures(time_text(timeline, check[key]))
    return float(f"{check[key]:.{4 if check['statistic'] == 'mean' else 3}g}")


def _sensitivity(grid: pd.DataFrame, plot: Any) -> list[Html]:
    level, where = grid.attrs.get("level"), grid.attrs.get("where")
    caption = (
        f"Pooled estimates with {f'{100 * level:g}% ' if level else ''}intervals, as the known "
        f"value for {grid.attrs['column']}{f' where {where}' if where else ''} moves. "
        "Each point is a fit of its own."
    )
    rows, notes = [], dict[str, None]()
    for row in grid.to_dict("records"):
        place = row["scenario"]
        if pd.notna(row["probability"]):
            place = f"{show(row['value'])} at {show(row['probability'])}"
        elif pd.notna(row["value"]):
            place = f"mean {show(row['value'])}"
        state = "" if pd.isna(row["converged"]) else "yes" if row["converged"] else "no"
        figures = [row[name] for name in ("estimate", "ci_low", "ci_high", "fmi")]
        rows.append([str(row["term"]), place, *figures, Figures(p_text(row["p_value"])), state])
        if row["note"]:
            notes[f"{place}: {row['note']}"] = None
    order = list(dict.fromkeys(row[0] for row in rows))
    rows.sort(key=lambda row: order.index(row[0]))
    header = ["term", "scenario", "estimate", "low", "high", "fmi", "p", "converged"]
    return [
        bullets(conclusions(grid)),
        picture(plot.sensitivity(grid), "Estimates across the grid", caption),
        folded("All the estimates", table(header, rows)),
        *([folded(f"Notes on the scenarios: {len(notes)}", bullets(notes))] if notes else []),
    ]
