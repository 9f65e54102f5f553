"""The readable account of a fit."""

import textwrap

import numpy as np

from ehql._analysis.checks.findings import checks_verdict, findings
from ehql._analysis.checks.judging import checks_of
from ehql._analysis.describing.shown import number_text, time_text
from ehql._base.text import aligned
from ehql._fit import Fit, data_numbers, imputed_numbers, nonignorable, not_applying
from ehql._models import model_name
from ehql._report.figures import describe_aux
from ehql._report.structure import rows_of
from ehql._report.verdict import convergence, verdict
from ehql._report.wording import wording_of
from ehql._table.design import read_design
from ehql._table.variable import Variable


class Summary(str):
    """Text that shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)


def summarise(fit: Fit, with_warnings: bool = True) -> Summary:
    rows, columns = fit.data.shape
    settings = [f"model {model_name(fit)}", *wording_of(fit).settings(fit)]
    lines = [
        f"{len(fit)} imputations of {rows:,} rows and {columns} columns",
        ", ".join([*settings, f"backend {fit.run.backend}", f"seed {fit.run.seed}"]),
        convergence(fit),
        "",
        aligned(column_rows(fit)),
    ]
    if regressions := wording_of(fit).regressions(fit):
        lines += ["", "Predictors", *(f"- {line}" for line in regressions)]
    if fit.structure.rules:
        lines += ["", "Rules", *(f"- {rule}" for rule in fit.structure.rules)]
    for variable in nonignorable(fit):
        lines += ["", str(variable.name)]
        lines += [textwrap.indent(line, "  ") for line in _nonignorable(fit, variable)]
    lines += [
        "",
        checks_verdict(checks_of(fit), fit.converged),
        *(f"- {line}" for line in findings(checks_of(fit), explained=True)),
    ]
    if fit.warnings and with_warnings:
        lines += ["", "Warnings", *(f"- {warning}" for warning in fit.warnings)]
    found = verdict(fit)
    lines += ["", f"Verdict: {found.headline} {found.reason}", *(f"- {x}" for x in found.steps)]
    return Summary("\n".join(lines))


def column_rows(fit: Fit) -> list[tuple[str, ...]]:
    """A header, and a row for each column. Where a gate has missing values, counts are means."""
    variables = {variable.name: variable for variable in fit.variables}
    rows: list[tuple[str, ...]] = [("column", "type", "missing", "not applicable", "treatment")]
    for name, cells in fit.data.items():
        variable = variables.get(name)
        barred = round(not_applying(fit, variable)) if variable else 0
        holes = np.count_nonzero(cells.isna()) - barred
        missing = f"{holes:,} ({holes / (len(fit.data) - barred):.1%})" if holes else "0"
        treatment = (
            _treatment(fit, variable) if variable else f"carried through: {fit.carried[name]}"
        )
        rows.append(
            (str(name), _type(variable) if variable else "-", missing, f"{barred:,}", treatment)
        )
    return rows if any(row[3] != "0" for row in rows[1:]) else [(*row[:3], row[4]) for row in rows]


def _type(variable: Variable) -> str:
    timeline = variable.codec.timeline
    return variable.kind if timeline is None else timeline.nature


def _treatment(fit: Fit, variable: Variable) -> str:
    if variable.constant is not None:
        return "constant"
    if variable.derivation is not None:
        return f"follows {variable.derivation.source}, which determines it"
    name, structure = variable.name, fit.structure
    parts = wording_of(fit).treatment(fit, variable)
    if variable.nonignorable:
        parts.append("nonignorable")
    elif len(variable.holes) and name not in (*structure.censored, *structure.derived):
        parts.append("missing at random")
    return ", ".join(parts)


def _nonignorable(fit: Fit, variable: Variable) -> list[str]:
    name = variable.name
    lines = [f"known: {describe_aux(aux)}{rows_of(fit, name)}" for aux in fit.aux.get(name, ())]
    lines = (lines or ["known: nothing"]) + wording_of(fit).dependence(fit, variable)
    return lines if variable.codec.levels is not None else [*lines, _means(fit, variable)]


def _means(fit: Fit, variable: Variable) -> str:
    weights = read_design(fit.data, fit.structure, ()).weights_of(len(fit.data))
    parts = (
        (data_numbers(fit, variable), weights),
        (imputed_numbers(fit, variable), weights[variable.holes] / len(fit)),
    )
    sums, sizes = np.array([[np.nansum(x * w), np.sum(~np.isnan(x) * w)] for x, w in parts]).T
    with np.errstate(invalid="ignore"):
        observed, imputed = sums / sizes
    line = variable.codec.timeline
    shown = [
        time_text(line, float(line.days(mean))) if line else number_text(mean)
        for mean in (observed, imputed, sums.sum() / sizes.sum())
    ]
    return (
        f"{'mean' if fit.structure.weights is None else 'weighted mean'}: {shown[0]} observed, "
        f"{shown[1]} imputed, {shown[2]} completed"
    )
