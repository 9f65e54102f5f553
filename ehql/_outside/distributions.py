"""SciPy distributions as plain data: ``{"name": "gamma", "a": 2, "scale": 1.5}``."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ehql._base.arguments import is_number
from ehql._base.errors import EhqlError, listing, suggestion

# What statisticians, and R, call some of SciPy's families. Their parameters differ too, so
# these are offered as hints and not taken as synonyms.
_HINTS = {"normal": "norm", "gaussian": "norm", "lnorm": "lognorm", "weibull": "weibull_min"}


def distribution_from_spec(spec: Mapping[str, Any]) -> Any:
    """Freeze the ``scipy.stats`` family ``spec["name"]``, with the other keys as parameters."""
    if not isinstance(spec, Mapping) or not isinstance(spec.get("name"), str):
        raise EhqlError(
            "A distribution needs a name and parameters, such as "
            f'{{name = "gamma", a = 2, scale = 1.5}}, not {spec!r}.'
        )
    parameters = dict(spec)
    name = parameters.pop("name")
    families = _families()
    if name not in families:
        nearest = suggestion(_HINTS.get(name.lower(), name), families)
        raise EhqlError(f"SciPy has no distribution {name!r}. {nearest}")
    accepted = _parameter_names(families[name])
    for key, value in parameters.items():
        if key not in accepted:
            raise EhqlError(f"{name} has no parameter {key!r}. {suggestion(key, accepted)}")
        if not all(is_number(item) for item in (value if isinstance(value, list) else [value])):
            raise EhqlError(f"The parameter {key!r} of {name} must be a number, not {value!r}.")
    if absent := [key for key in accepted if key not in ("loc", "scale", *parameters)]:
        raise EhqlError(f"{name} needs a value for {listing(absent)}.")
    frozen = families[name](**parameters)
    with np.errstate(invalid="ignore"):
        low, _ = frozen.support()
    if np.ndim(low) or np.isnan(low):
        raise EhqlError(f"{parameters} are not valid parameters: see scipy.stats.{name}.")
    return frozen


def distribution_to_spec(frozen: Any) -> dict[str, Any] | None:
    """The spec that rebuilds a frozen distribution, or ``None`` if SciPy has no name for it."""
    family: Any = getattr(frozen, "dist", None)
    named = _families().get(getattr(family, "name", ""))
    if named is None or type(family) is not type(named):
        return None
    given = dict(zip(_parameter_names(family), frozen.args, strict=False)) | frozen.kwds
    return {"name": family.name} | {key: np.asarray(v).tolist() for key, v in given.items()}


def _families() -> dict[str, Any]:
    from scipy import stats

    kinds = (stats.rv_continuous, stats.rv_discrete)
    return {name: family for name, family in vars(stats).items() if isinstance(family, kinds)}


def _parameter_names(family: Any) -> list[str]:
    """In the order in which SciPy takes them by position. Discrete families have no scale."""
    shapes = (family.shapes or "").replace(",", " ").split()
    return [*shapes, "loc"] if hasattr(family, "pmf") else [*shapes, "loc", "scale"]
