"""Move 7: the missing levels of a factor that enters as contrasts.

With ``h_k`` the contrasts of level ``k`` at ``f``, ``r`` the other latents and ``P = C⁻¹``, a row
takes level ``k`` with log odds

    log π_k - z_r'P_rf h_k - h_k'P_fr P_rr⁻¹ P_rf h_k / 2

as in Olkin and Tate's general location model. The shares ``π`` have a Dirichlet(1/2) prior.
"""

import numpy as np

from ehql._base.arrays import Floats
from ehql._copula.encoding.variable import CopulaVariable


def draw_levels(
    variable: CopulaVariable, z: Floats, precision: Floats, edges: Floats, rng: np.random.Generator
) -> None:
    """Redraw the factor's latents in its missing rows, in place."""
    assert variable.contrasts is not None
    own, values = np.array(variable.latents), variable.contrasts.values
    rest, cells = np.delete(np.arange(len(z)), own), z.take(variable.holes, axis=1)
    current = variable.decode(cells[own], edges).astype(np.intp)
    counts = variable.contrasts.counts + np.bincount(current, minlength=values.shape[1])
    pull = precision[np.ix_(rest, own)] @ values
    distance = (pull * np.linalg.solve(precision[np.ix_(rest, rest)], pull)).sum(axis=0)
    odds = np.log(rng.standard_gamma(counts + 0.5)) - distance / 2 - cells[rest].T @ pull
    z[np.ix_(own, variable.holes)] = values[:, (odds + rng.gumbel(size=odds.shape)).argmax(axis=1)]
