"""A fit's draws for ArviZ."""

from typing import Any

from ehql._base.errors import optional
from ehql._fit import Fit
from ehql._models import model_of


def to_arviz(fit: Fit) -> Any:
    arviz = optional("arviz", "plot", "to_arviz")
    variables = model_of(fit).labelled_draws(fit)
    variables = {name: parts for name, parts in variables.items() if parts[1]}
    posterior = {name: values.copy() for name, (_, _, values) in variables.items()}
    layout = {
        "coords": {dimension: names for dimension, names, _ in variables.values()},
        "dims": {name: [parts[0]] for name, parts in variables.items()},
    }
    # ArviZ 1 takes a dict of groups where ArviZ 0 takes the posterior itself.
    grouped = int(arviz.__version__.split(".")[0]) >= 1
    return arviz.from_dict({"posterior": posterior} if grouped else posterior, **layout)
