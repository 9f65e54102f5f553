"""Warns where the way that a factor is coded has cost the imputations something."""

import numpy as np

from ehql._base.arrays import Floats, Ints
from ehql._base.errors import listing
from ehql._base.spelling import spell
from ehql._copula.encoding.near_copies import normal_scores
from ehql._copula.encoding.variable import CopulaVariable
from ehql._copula.posterior.draws import CopulaFit, spaced
from ehql._copula.posterior.summaries import distribution
from ehql._fit import data_numbers, imputed_numbers

# A factor is flattened where it explains at least so much of a column, and the imputations keep
# under such a share of that effect, by so many standard errors. With fewer levels than this, a
# gap more likely comes from who is missing.
LEAST_EXPLAINED, KEPT, STANDARD_ERRORS, FEWEST_LEVELS = 0.1, 0.85, 4.0, 5
FEWEST_ROWS, MOST_TIED = 30, 0.2
# A known probability may be missed by this much, which is about 0.05 standard deviations.
LARGEST_MISS = 0.02


def factor_warnings(fit: CopulaFit, own_sampler: bool) -> list[str]:
    """A prior with its ``own_sampler`` may be of low rank, and flatten contrasts too."""
    ordered = [v for v in fit.variables if v.scale is not None]
    factors = [v for v in fit.variables if v.latents and v.scale is None]
    pairs = [
        (factor, column)
        for factor in factors
        if len(factor.latents) + 1 >= FEWEST_LEVELS and (own_sampler or not factor.contrasts)
        for column in ordered
        if column.indicator is None and len(factor.holes) + len(column.holes) >= FEWEST_ROWS
        if _is_spread(column)
    ]
    cure = f"Use {spell('unordered', 'contrasts')}"
    cure += f" and {spell('prior', 'wishart')}" * own_sampler
    warnings = [f"{fact} {cure}." for pair in pairs if (fact := _flattened(fit, *pair))]
    return warnings + [warning for column in ordered if (warning := _missed(fit, column))]


def _is_spread(column: CopulaVariable) -> bool:
    """Against a floor or a ceiling, a level's effect is rightly smaller in some rows."""
    assert column.scale is not None
    ties = np.unique(column.scale.observed, return_counts=True)[1]
    return bool(ties.max() <= MOST_TIED * ties.sum())


def _flattened(fit: CopulaFit, factor: CopulaVariable, column: CopulaVariable) -> str | None:
    """Compares the slope of the column on its level's mean, in observed and in imputed rows."""
    assert column.scale is not None
    codes, numbers = data_numbers(fit, factor), data_numbers(fit, column)
    seen = ~np.isnan(codes) & ~np.isnan(numbers)
    if seen.sum() < FEWEST_ROWS:
        return None
    levels, scores = codes[seen].astype(np.intp), normal_scores(numbers, column.scale.observed)
    scores -= (centre := scores[seen].mean())
    size = len(factor.latents) + 1
    counts, sums = np.bincount(levels, minlength=size), np.bincount(levels, scores[seen], size)
    # A row's own value is left out of its level's mean, as an imputed one is.
    observed, error, explained = _slope(
        (sums[levels] - scores[seen]) / counts[levels], scores[seen]
    )
    if explained < LEAST_EXPLAINED or observed <= 0:
        return None
    slopes = []
    for new_codes, new_numbers in zip(
        imputed_numbers(fit, factor), imputed_numbers(fit, column), strict=True
    ):
        codes[factor.holes] = new_codes
        scores[column.holes] = normal_scores(new_numbers, column.scale.observed) - centre
        filled: Ints = codes[~seen].astype(np.intp)
        slopes.append(_slope((sums / (counts + 1))[filled], scores[~seen])[:2])
    imputed, imputed_error = np.mean(slopes, axis=0)
    noise = np.hypot(error, imputed_error / np.sqrt(len(fit)))
    if imputed > min(KEPT * observed, observed - STANDARD_ERRORS * noise):
        return None
    return (
        f"The imputed values show only {max(imputed / observed, 0):.0%} of the differences in "
        f"{column.name!r} between the levels of {factor.name!r}: the copula flattens such an "
        "effect."
    )


def _slope(x: Floats, y: Floats) -> tuple[float, float, float]:
    """The slope, its standard error, and the squared correlation."""
    x, y = x - x.mean(), y - y.mean()
    spread, total = max(x @ x, 1e-12), max(y @ y, 1e-12)
    explained = (x @ y) ** 2 / spread / total
    return x @ y / spread, np.sqrt(max(1 - explained, 0) * total / spread / len(x)), explained


def _missed(fit: CopulaFit, column: CopulaVariable) -> str | None:
    """A known probability is imposed on a normal latent, and beside contrasts that is not exact."""
    assert column.scale is not None
    coded = [v.name for v in fit.variables if v.contrasts]
    aux = fit.aux_of(column.name)
    if not coded or not aux.informative:
        return None
    given = [*(aux.quantiles or {}).values(), *(aux.cdf or {})]
    points = [column.codec.number(value) for value in given]
    numbers = np.array(points or np.quantile(column.scale.observed, [0.25, 0.5, 0.75]))
    edges = spaced(fit.posterior.draws, 20).edges[0]
    meant = column.scale.cdf(numbers, column.own_edges(edges))
    miss = np.abs((distribution(fit, column, numbers, edges) - meant).mean(axis=0)).max()
    if miss <= LARGEST_MISS:
        return None
    return (
        f"The levels of {listing(coded)} split {column.name!r} so unevenly that the model misses "
        f"its known probabilities by up to {miss:.2f}. Use {spell('unordered', 'nested')}."
    )
