"""The chained model's `Wording`."""

from collections.abc import Hashable

from ehql._analysis.describing.shown import number_text
from ehql._base.spelling import named
from ehql._chained.design.penalties import Family
from ehql._chained.design.terms import MOST_PREDICTORS
from ehql._chained.posterior import ChainedFit
from ehql._models import mechanism
from ehql._report.structure import limits
from ehql._report.words import names
from ehql._table.variable import Variable

TITLE = "chained model"
DESCRIPTION = (
    "chained equations, with a penalised transformation model for each incomplete variable "
    "(Hothorn, Möst and Bühlmann, 2018; MacKay, 1992)"
)
RELATIONS = (
    "are independent, and each incomplete column, on a scale of its own, follows a regression on "
    "the others with curves, interactions of pairs and a varying spread."
)
SELECTION = (
    "in any way on those, but with the same odds ratios for its own value in all the rows that a "
    "known value describes. The data cannot test this."
)
HANDLING = "by shifting the distribution of its missing values"
SELECTION_SOURCES: tuple[str, ...] = (
    "That is additive nonignorable selection (Sadinle and Reiter, 2019; Akande and Reiter, 2022; "
    "Feldman, Reiter and Kowal, 2024).",
)
SELECTION_TRACES: tuple[str, ...] = (
    "A tilt is the shift that makes the imputed values meet the known ones.",
)
COEFFICIENT = "odds ratio"
COEFFICIENT_MEANING = (
    "Each is an odds ratio of being missing, with the other columns held fixed: for one standard "
    "deviation across the median, or for a level against those not listed. The standard error is "
    "of its logarithm."
)
REFERENCES: tuple[str, ...] = (
    "Hothorn, Möst and Bühlmann (2018). “Most likely transformations”. Scandinavian Journal of "
    "Statistics 45, 110–134.",
    "MacKay (1992). “Bayesian interpolation”. Neural Computation 4.",
    "Sadinle and Reiter (2019). “Sequentially additive nonignorable missing data modelling using "
    "auxiliary marginal information”. Biometrika 106.",
    "Akande and Reiter (2022). “Multiple imputation for nonignorable item nonresponse in complex "
    "surveys using auxiliary margin”. arXiv:2011.05482.",
)
MOST_NAMED = 6
FAMILIES = {"linear": "linear", "logistic": "logistic", "cox": "Cox"}
SCREENED = f", or of the {MOST_PREDICTORS} most related"
EXTRAS = {
    Family.CURVE: "curves",
    Family.PRODUCT: "products",
    Family.SPREAD: "a varying spread",
    Family.CLUSTER: "a random intercept",
}


def settings(fit: ChainedFit) -> list[str]:
    return []


def choices(fit: ChainedFit) -> list[str]:
    if (model := fit.posterior.model) is None:
        return []
    given, imputed = (
        fit.structure.predictors,
        [n for n, c in model.columns.items() if c.regressions],
    )
    sentences = [
        f"We predicted {name} from {names(model.predictors(name)) or 'no other variable'}."
        for name in imputed
        if name in given
    ]
    if len(sentences) < len(imputed):
        sentences.append(
            f"Each {'other ' * bool(sentences)}incomplete variable was predicted by the main "
            f"effects of the remaining ones{SCREENED * (len(model.codings) > MOST_PREDICTORS + 1)}"
            ", and by penalised curves and interactions of the strongest."
        )
    if model.outcome is not None:
        sentences.append(
            f"The imputations were compatible with the {FAMILIES[model.outcome.kind]} regression "
            f"{fit.structure.analysis} (Bartlett, Seaman, White and Carpenter, 2015)."
        )
    return sentences


def treatment(fit: ChainedFit, variable: Variable) -> list[str]:
    name, structure = variable.name, fit.structure
    parts = [f"derived as {structure.derived[name]}"] if name in structure.derived else []
    parts += [f"applies where {structure.applies[name]}"] if name in structure.applies else []
    parts += [f"censored {limits(fit, name)}"] if name in structure.censored else []
    parts += [f"one value for each {structure.cluster}"] if name in fit.posterior.by_cluster else []
    return parts or ["predictor"] * (not len(variable.holes))


def regressions(fit: ChainedFit) -> list[str]:
    if (model := fit.posterior.model) is None:
        return []
    lines = [f"analysis: {fit.structure.analysis}"] * (model.outcome is not None)
    for name, column in model.columns.items():
        if column.regressions:
            found = [str(other) for other in model.predictors(name)] or ["nothing"]
            rest = f" and {len(found) - MOST_NAMED} more" if len(found) > MOST_NAMED else ""
            parts = [f"{name}: {', '.join(found[:MOST_NAMED])}{rest}"]
            if extras := [words for family, words in EXTRAS.items() if family in column.families]:
                parts.append(f"with {', '.join(extras)}")
            if name in fit.structure.predictors:
                parts.append(f"as given: {fit.structure.predictors[name]}")
            parts += ["the outcome, through the analysis"] * column.linked
            lines.append("; ".join([*parts, *column.constraints]))
    return lines


def dependence(fit: ChainedFit, variable: Variable) -> list[str]:
    lines = []
    for term, row in mechanism(fit, variable, 0.95)[0].iterrows():
        ratio, start, stop = (number_text(row[k], 3) for k in ("estimate", "ci_low", "ci_high"))
        lines.append(f"odds ratio of being missing, for {term}: {ratio} (95%: {start} to {stop})")
    return lines


def empirical(fit: ChainedFit) -> list[Hashable]:
    return []


def awaited_only_imputations(fit: ChainedFit) -> bool:
    return True


def cure() -> str:
    return (
        f"If your analysis rests on a flagged relation, give its formula in {named('analysis')}, "
        "or impute each group on its own."
    )
