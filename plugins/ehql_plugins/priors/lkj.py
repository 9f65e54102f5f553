"""The LKJ prior (Lewandowski, Kurowicka and Joe, 2009)."""

from dataclasses import dataclass

import numpy as np

from ehql import Prior
from ehql._arrays import Floats
from ehql_plugins.priors.options import require_positive


@dataclass(frozen=True)
class LKJ(Prior):
    """``p(C) ∝ |C|^(eta - 1)``. A shape of 1 is uniform, and more pulls toward independence."""

    eta: float = 1.0

    def __post_init__(self) -> None:
        require_positive("lkj", "eta", self.eta)

    def log_density(self, corr: Floats) -> float:
        return 0.0 if self.eta == 1 else (self.eta - 1) * float(np.linalg.slogdet(corr)[1])

    def gradient(self, corr: Floats) -> Floats:
        return np.zeros_like(corr) if self.eta == 1 else 2 * (self.eta - 1) * np.linalg.inv(corr)
