"""Known distributions: by SciPy's name where they have one, and otherwise as a table."""

from contextlib import suppress
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.special import ndtr

from ehql._archive.container import Arrays
from ehql._archive.values import restore, store
from ehql._base.arrays import Floats
from ehql._base.errors import EhqlError
from ehql._outside.distributions import distribution_from_spec, distribution_to_spec

# A step of the table is halved while a straight line misses F by more than this at its middle,
# or while it holds more than LARGEST_STEP of the probability.
TOLERANCE, LARGEST_STEP = 2.5e-7, 1e-3
HALVINGS, MOST_POINTS = 60, 200_000
# Saved fits hold this, as the name of a distribution that has none.
UNNAMED = "whole"


@dataclass(frozen=True, eq=False)
class Tabulated:
    """A continuous distribution whose ``F`` is ``levels`` at ``values``, and linear between."""

    name: str
    values: Floats
    levels: Floats

    @property
    def dist(self) -> SimpleNamespace:
        """Where a frozen SciPy distribution has its name."""
        return SimpleNamespace(name=self.name)

    def cdf(self, x: Any) -> Any:
        return np.interp(x, self.values, self.levels, left=0.0, right=1.0)

    def ppf(self, q: Any) -> Any:
        return np.interp(q, self.levels, self.values)


class TabulatedSteps(Tabulated):
    """A discrete distribution, with all its probability on ``values``."""

    def cdf(self, x: Any) -> Any:
        return np.append(0.0, self.levels)[np.searchsorted(self.values, x, "right")]

    def ppf(self, q: Any) -> Any:
        return self.values[np.searchsorted(self.levels[:-1], q)]

    def pmf(self, x: Any) -> Any:
        return self.cdf(x) - self.cdf(np.nextafter(x, -np.inf))


def store_distribution(distribution: Any, arrays: Arrays) -> dict[str, Any]:
    if spec := _faithful_spec(distribution):
        return {"kind": "scipy", "spec": store(spec)}
    table = distribution if isinstance(distribution, Tabulated) else tabulate(distribution)
    return {
        "kind": "steps" if isinstance(table, TabulatedSteps) else "linear",
        "name": table.name,
        "values": arrays.put(table.values),
        "levels": arrays.put(table.levels),
    }


def restore_distribution(node: dict[str, Any], arrays: Arrays) -> Any:
    if node["kind"] == "scipy":
        return distribution_from_spec(restore(node["spec"]))
    kind = {"steps": TabulatedSteps, "linear": Tabulated}[node["kind"]]
    return kind(node["name"], arrays.get(node["values"]), arrays.get(node["levels"]))


def tabulate(distribution: Any) -> Tabulated:
    """Mostly by ``cdf``: where SciPy has only a density, each quantile is a slow search."""
    family = getattr(distribution, "dist", distribution)
    ends: Any = distribution.support() if hasattr(distribution, "support") else ()
    values = _finite(distribution.ppf(ndtr(np.linspace(-5.5, 5.5, 45))), ends)
    discrete = hasattr(distribution, "pmf")
    if discrete and hasattr(family, "xk"):
        values = _finite(family.xk + (ends[0] - family.xk[0]))
    elif discrete and values[-1] - values[0] <= MOST_POINTS:
        values = _finite(values, np.arange(values[0], values[-1]))
    elif discrete:
        values = _finite(values, distribution.ppf(np.linspace(0, 1, MOST_POINTS)[1:-1]))
    levels = np.asarray(distribution.cdf(values), dtype=float)
    if not discrete:
        values, levels = _refined(distribution, values, levels)
    kind = TabulatedSteps if discrete else Tabulated
    return kind(family_name(distribution), values, np.maximum.accumulate(levels))


def family_name(distribution: Any) -> str:
    return str(getattr(getattr(distribution, "dist", None), "name", UNNAMED))


def _faithful_spec(distribution: Any) -> dict[str, Any] | None:
    """The spec, if it rebuilds this distribution: some have settings beside their parameters."""
    with suppress(EhqlError):
        if spec := distribution_to_spec(distribution):
            points = distribution.ppf([0.25, 0.75])
            if np.array_equal(distribution_from_spec(spec).cdf(points), distribution.cdf(points)):
                return spec
    return None


def _finite(*parts: Any) -> Floats:
    values = np.concatenate(parts, dtype=float)
    return np.unique(values[np.isfinite(values)])


def _refined(distribution: Any, values: Floats, levels: Floats) -> tuple[Floats, Floats]:
    rough = np.arange(len(values) - 1)
    for _ in range(HALVINGS):
        if not len(rough) or len(values) > MOST_POINTS:
            break
        middle = (values[rough] + values[rough + 1]) / 2
        level, low, high = distribution.cdf(middle), levels[rough], levels[rough + 1]
        again = (np.abs(level - (low + high) / 2) > TOLERANCE) | (high - low > LARGEST_STEP)
        values, levels = np.insert(values, rough + 1, middle), np.insert(levels, rough + 1, level)
        halved = (rough + np.arange(len(rough)))[again]
        rough = np.column_stack([halved, halved + 1]).ravel()
    return values, levels
