"""A fit's draws for ArviZ."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from ehql._base.arrays import Floats
from ehql._base.errors import optional
from ehql._chained.posterior import ChainedFit
from ehql._copula.encoding.variable import cut_names, incomplete, latent_labels
from ehql._copula.posterior.draws import CopulaFit
from ehql._copula.posterior.mechanism import mechanism_draws
from ehql._fit import Fit, nonignorable
from ehql._models import is_chained

# Each variable is its dimension's name, that dimension's labels, and its draws.
Variables = dict[str, tuple[str, list[str], Floats]]


def to_arviz(fit: Fit) -> Any:
    arviz = optional("arviz", "plot", "to_arviz")
    variables = _of_chained(fit) if is_chained(fit) else _of_copula(fit)
    variables = {name: parts for name, parts in variables.items() if parts[1]}
    posterior = {name: values.copy() for name, (_, _, values) in variables.items()}
    layout = {
        "coords": {dimension: names for dimension, names, _ in variables.values()},
        "dims": {name: [parts[0]] for name, parts in variables.items()},
    }
    # ArviZ 1 takes a dict of groups where ArviZ 0 takes the posterior itself.
    grouped = int(arviz.__version__.split(".")[0]) >= 1
    return arviz.from_dict({"posterior": posterior} if grouped else posterior, **layout)


def _of_copula(fit: CopulaFit) -> Variables:
    draws, labels = fit.posterior.draws, latent_labels(fit.variables)
    pairs = zip(*np.triu_indices(len(labels), 1), strict=True)
    variables: Variables = {
        "correlation": ("pair", [f"{labels[j]}, {labels[k]}" for j, k in pairs], draws.triangles),
        "imputed_mean": (
            "column",
            [str(variable.name) for variable in incomplete(fit.variables)],
            draws.moments[:, :, 0],
        ),
    }
    points, levels, terms, coefficients = [], [], [], []
    for variable in nonignorable(fit):
        assert variable.scale is not None
        cuts = variable.own_edges(draws.edges)[..., 1:-1]
        # A pinned cut is no parameter, and has no R-hat.
        free = np.ptp(cuts, axis=(0, 1)) > 0
        points += cut_names(variable, variable.scale.points[free])
        levels.append(ndtr(cuts[..., free]))
        names, values = mechanism_draws(fit, variable)
        terms += [f"missing({variable.name}): {name}" for name in names]
        coefficients.append(values)
    if terms:
        variables["cdf"] = ("point", points, np.concatenate(levels, axis=2))
        variables["mechanism"] = ("term", terms, np.concatenate(coefficients, axis=2))
    return variables


def _of_chained(fit: ChainedFit) -> Variables:
    traces, kinds = fit.posterior.traces, np.array(fit.diagnostics.kinds)
    variables: Variables = {}
    for name, dimension, kind in (
        ("imputed_mean", "column", "mean"),
        ("mechanism", "term", "tilt"),
    ):
        labels = [text.partition("(")[2][:-1] for text in fit.diagnostics.of_kind(kind).index]
        variables[name] = dimension, labels, traces[..., np.flatnonzero(kinds == kind)]
    points, levels = [], []
    for column, selection in fit.posterior.selections.items():
        if (variable := fit.variable(column)).kind != "categorical":
            whole = variable.kind != "continuous"
            points += [
                f"P({column} <= {variable.codec.show(np.floor(x) if whole else x)})"
                for x in selection.edges
            ]
            levels.append(selection.shares.cumsum(axis=2)[..., :-1])
    return variables | (
        {"cdf": ("point", points, np.concatenate(levels, axis=2))} if points else {}
    )
