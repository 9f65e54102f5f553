"""The selection model that the copula implies: Lemma 1 of Feldman, Reiter and Kowal.

With z the study latents, r an indicator's latent and c its cut:

    β = C_zz⁻¹ C_zr      σ*² = 1 - β'C_zr      α = -c
    P(missing | z) = Φ((α + β'z) / σ*)
"""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ehql._base.arrays import Floats
from ehql._copula.encoding.variable import CopulaVariable
from ehql._copula.posterior.draws import CopulaFit, draw_count, picked, spaced
from ehql._copula.posterior.warnings import mechanism_warning

# The matrices of so many cells take 16 MB.
CELLS_A_BATCH = 2_000_000
# The latents that stand for one value of a column.
NODES = 32


def mechanism_draws(fit: CopulaFit, variable: CopulaVariable) -> tuple[list, Floats]:
    """The terms, and ``(chain, draw, term)`` values of ``α/σ*`` and ``β/σ*``."""
    indicator = variable.indicator
    study = np.array([j for other in fit.variables for j in other.latents])
    terms = ["intercept", *(label for other in fit.variables for label in other.labels)]
    count, parts = draw_count(fit.posterior.draws), []
    step = max(CELLS_A_BATCH // len(study) ** 2, 1)
    for start in range(0, count, step):
        draws = picked(fit.posterior.draws, np.arange(start, min(start + step, count)))
        cross = draws.entries(study, np.array(indicator))[0]
        beta = np.linalg.solve(draws.entries(study[:, None], study)[0], cross[..., None])[..., 0]
        sigma = np.sqrt(1 - (beta * cross).sum(axis=1, keepdims=True))
        parts.append(np.column_stack([-draws.edges[0, :, indicator, 1], beta]) / sigma)
    return terms, np.concatenate(parts).reshape(*fit.posterior.draws.edges.shape[:2], -1)


def mechanism(
    fit: CopulaFit, variable: CopulaVariable, level: float
) -> tuple[pd.DataFrame, str | None]:
    """The table of coefficients, and a warning if they have not converged."""
    terms, values = mechanism_draws(fit, variable)
    low, high = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=(0, 1))
    columns = {
        "estimate": values.mean(axis=(0, 1)),
        "std_error": values.std(axis=(0, 1)),
        "ci_low": low,
        "ci_high": high,
    }
    table = pd.DataFrame(columns, index=pd.Index(terms, name="term", tupleize_cols=False))
    return table, mechanism_warning(fit, variable.name, terms, values)


def chance_missing(
    fit: CopulaFit, variable: CopulaVariable, values: Floats, draws: int, curve: bool
) -> tuple[Floats, Floats]:
    """The mean of ``Φ((ρz - cut) / √(1 - ρ²))`` over each value's latents."""
    assert variable.scale is not None
    assert variable.indicator is not None
    some = spaced(fit.posterior.draws, draws)
    edges = variable.own_edges(some.edges[0])
    before = values - 1 if variable.scale.whole else np.nextafter(values, -np.inf)
    start, stop = (variable.scale.cdf(x, edges)[..., None] for x in (before, values))
    z = ndtri(np.clip(start + (stop - start) * (np.arange(NODES) + 0.5) / NODES, 1e-9, 1 - 1e-9))
    rho = some.entries(np.array(variable.latents[0]), np.array(variable.indicator))[0]
    rho, cut = rho[:, None, None], some.edges[0, :, variable.indicator, 1, None, None]
    return values, ndtr((rho * z - cut) / np.sqrt(1 - rho**2)).mean(axis=2)
