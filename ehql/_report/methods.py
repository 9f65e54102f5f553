"""What a fit assumed and did, in prose that is true of that fit."""

from dataclasses import replace

import pandas as pd

from ehql._analysis.checks.findings import findings
from ehql._analysis.checks.judging import checks_of
from ehql._analysis.sensitivity.grid import bounds_only
from ehql._analysis.sensitivity.tipping import COMPLETE_CASES, MNAR, conclusions, show
from ehql._fit import Fit, nonignorable, not_applying
from ehql._models import model_of
from ehql._outside.auxiliary import Aux, is_empty
from ehql._report.comparison import Comparison
from ehql._report.figures import known
from ehql._report.structure import declared, limits, rows_of
from ehql._report.wording import wording_of
from ehql._report.words import count, names
from ehql._table.variable import Variable


def assumptions(fit: Fit) -> list[str]:
    selected, at_random, wording = nonignorable(fit), _at_random(fit), wording_of(fit)
    units = "rows" if fit.structure.cluster is None else f"clusters of {fit.structure.cluster}"
    lines = [f"The {units} {wording.RELATIONS}"]
    for variable in fit.variables:
        if used := _used(fit, variable):
            exact = any(aux.informative and not aux.sample_size for aux in used)
            lines.append(
                f"In the population that these rows came from, {variable.name} has "
                f"{_has(fit, variable, cited=False)}.{' This is taken as exact.' * exact}"
            )
    if selected:
        lines.append(
            f"Whether {names((v.name for v in selected), 'or')} is missing may depend on its own "
            f"value and on the other columns, {wording.SELECTION}"
        )
    lines += [
        f"The missing values of {name} lie {limits(fit, name)}, where they have a limit. Beyond "
        "the observed values its distribution is extrapolated, which the data cannot test."
        for name in fit.structure.censored
    ]
    if at_random:
        lines.append(
            f"Values of {names(at_random)} are missing at random: given what was observed, whether "
            "one is missing does not depend on what it is. The data cannot test this."
        )
    if empirical := wording.empirical(fit):
        lines.append(
            f"The observed values of {names(empirical)} stand for the whole distribution, which "
            "needs the others to be missing completely at random."
        )
    return lines


def methods(
    fit: Fit, sensitivity: pd.DataFrame | None, found: Comparison | None = None
) -> list[str]:
    """Paragraphs for a methods section."""
    paragraphs = [_model(fit), _sampling(fit)]
    if found is not None and (found.summaries or found.coefficients):
        paragraphs.append(_comparison(found))
    return paragraphs if sensitivity is None else [*paragraphs, _sensitivity(sensitivity)]


def _model(fit: Fit) -> str:
    rows, wording = len(fit.data), wording_of(fit)
    holes = round(sum(cells.count() for cells in fit.cells.values()) / len(fit))
    sentences = [
        f"We modelled {count(len(fit.variables), 'variable')} on {count(rows, 'row')}, with "
        f"{count(holes, 'missing value')}, by {wording.DESCRIPTION}, "
        f"and drew {count(len(fit), 'imputation')} with ehql {fit.run.version}.",
        *declared(fit),
    ]
    for variable in nonignorable(fit):
        basis = f"and taking it to have {_has(fit, variable)}"
        if not _informed(fit, variable):
            basis = "without the use of any known quantile"
        applying = rows - not_applying(fit, variable)
        share = fit.cells[variable.name].count() / len(fit) / applying
        sentences.append(
            f"We treated {variable.name} ({share:.1%} missing) as missing not at random, "
            f"{wording.HANDLING}, {basis}."
        )
    if nonignorable(fit):
        sentences += wording.SELECTION_SOURCES
    for variable in fit.variables:
        if not variable.nonignorable and _informed(fit, variable):
            sentences.append(f"We took {variable.name} to have {_has(fit, variable)}.")
    others = _at_random(fit)
    empirical = wording.empirical(fit)
    for group, how in (([n for n in others if n not in empirical], ""), (empirical, "completely ")):
        if group:
            sentences.append(f"We took {names(group)} to be missing {how}at random.")
    if derived := [v.name for v in fit.variables if v.derivation and len(v.holes)]:
        sentences.append(f"We filled {names(derived)} from the variables that determine them.")
    design = fit.structure.weights, fit.structure.cluster
    if left_out := [name for name in fit.carried if name not in design]:
        sentences.append(f"We left {names(left_out)} out of the model, unimputed.")
    return " ".join(sentences + wording.choices(fit))


def _sampling(fit: Fit) -> str:
    table, checks, model = fit.diagnostics.awaited, checks_of(fit), model_of(fit)
    if not (len(table) or model.latent_count(fit)):
        return "No modelled variable varied, so nothing was sampled."
    chains, sweeps = model.kept_sweeps(fit)
    state = "converged" if fit.converged else "had not converged"
    if fit.interrupted:
        state = "was interrupted before it had converged"
    figures = ""
    if table["ess"].notna().any():
        figures = (
            f": over {count(len(table), 'monitored quantity')}, rank-normalised split R-hat was "
            f"at most {table['rhat'].max():.3f} and the bulk effective sample size at least "
            f"{table['ess'].min():,.0f}"
        )
    sentences = [
        f"We ran {count(chains, 'Markov chain')} (seed {fit.run.seed}), and kept "
        f"{count(len(sweeps), 'draw')} a chain after {count(fit.run.warmup, 'sweep')} of warm-up.",
        f"The run {state}{figures}.",
    ]
    if wording_of(fit).awaited_only_imputations(fit):
        sentences.append(
            "Those quantities were the imputed values' means, variances, level shares and "
            "cross-products with the other variables, and the parameters of any selection."
        )
    if len(checks):
        sentences.append(
            f"Of {count(len(checks), 'posterior predictive check')}, "
            f"{checks['flagged'].sum() or 'none'} showed a misfit that was both large and beyond "
            "chance."
        )
    return " ".join(sentences + findings(checks))


def _comparison(found: Comparison) -> str:
    others = ["those from imputing again under missingness at random"] * found.has_mar
    if COMPLETE_CASES in (*found.summaries, *found.coefficients):
        others.append("those from complete cases")
    compared = f", and compared them with {names(others)}" * bool(others)
    return f"We pooled estimates by Rubin's rules{compared}."


def _sensitivity(table: pd.DataFrame) -> str:
    points, attrs = table[table["scenario"] == MNAR], table.attrs
    values, chances = (names(dict.fromkeys(map(show, points[c]))) for c in ("value", "probability"))
    places = {"mean": f"a mean of {values}", "shares": f"a share of {chances} for {values}"}
    place = places.get(
        attrs.get("form", ""), f"value {values} and cumulative probability {chances}"
    )
    analysis = f"the analysis {attrs['analysis']}" if attrs.get("analysis") else "the analysis"
    return " ".join(
        [
            f"To assess sensitivity, we imputed again with the known value for {attrs['column']} "
            f"at {place}, and pooled {analysis} by Rubin's rules.",
            *(f"For {line}" for line in conclusions(table)),
        ]
    )


def _used(fit: Fit, variable: Variable) -> list[Aux]:
    """A column's aux, less any known values that the model passed over."""
    entries = [
        aux if variable.aux_used else replace(bounds_only(aux), source=aux.source)
        for aux in fit.aux.get(variable.name, ())
    ]
    return [aux for aux in entries if not is_empty(aux)]


def _has(fit: Fit, variable: Variable, cited: bool = True) -> str:
    facts = [
        known(aux) + f" (source: {aux.source})" * bool(cited and aux.source)
        for aux in _used(fit, variable)
    ]
    return ", and ".join(facts) + rows_of(fit, variable.name)


def _informed(fit: Fit, variable: Variable) -> bool:
    return any(aux.informative for aux in _used(fit, variable))


def _at_random(fit: Fit) -> list:
    """The incomplete columns whose missing values nothing else explains."""
    explained = {*fit.structure.censored, *fit.structure.derived}
    return [
        v.name
        for v in fit.variables
        if len(v.holes)
        and v.name not in explained
        and not (fit.variable(v.derivation.source) if v.derivation else v).nonignorable
    ]
