"""What a plugin implements, and the records that pass between it and the sampler."""

from ehql.interfaces.backend import (
    FIXED,
    FREE,
    Backend,
    CutPrior,
    Holes,
    Layout,
    Rows,
    Score,
    Selection,
)
from ehql.interfaces.marginal import Column, Known, Margin, MarginalEstimator
from ehql.interfaces.prior import CorrelationSampler, Prior

__all__ = [
    "FIXED",
    "FREE",
    "Backend",
    "Column",
    "CorrelationSampler",
    "CutPrior",
    "Holes",
    "Known",
    "Layout",
    "Margin",
    "MarginalEstimator",
    "Prior",
    "Rows",
    "Score",
    "Selection",
]
