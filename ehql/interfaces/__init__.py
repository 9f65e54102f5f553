"""What a plugin implements, the records that pass between it and ehql, and what it may call.

The submodules `cuts`, `slice`, `hamiltonian` and `matrices` have numerical parts that a backend or
a prior with its own sampler needs. `r_objects` reads R's serialisation format.
"""

from ehql._base.arguments import is_number, whole_number
from ehql._base.arrays import Flags, Floats, Ints
from ehql._base.declaration import ARGUMENTS, Form
from ehql._base.errors import listing
from ehql._base.files import replacing
from ehql._base.spelling import calling_from, spell
from ehql._outside.distributions import distribution_from_spec
from ehql.interfaces.backend import FIXED, FREE, Backend, Holes, Layout, Rows, Score, Selection
from ehql.interfaces.cuts import CutPrior
from ehql.interfaces.marginal import Column, Known, Margin, MarginalEstimator
from ehql.interfaces.prior import CorrelationSampler, Prior
from ehql.interfaces.regressions import Cells, Regressions, Terms
from ehql.interfaces.results import Imputed, Progress

__all__ = [
    "ARGUMENTS",
    "FIXED",
    "FREE",
    "Backend",
    "Cells",
    "Column",
    "CorrelationSampler",
    "CutPrior",
    "Flags",
    "Floats",
    "Form",
    "Holes",
    "Imputed",
    "Ints",
    "Known",
    "Layout",
    "Margin",
    "MarginalEstimator",
    "Prior",
    "Progress",
    "Regressions",
    "Rows",
    "Score",
    "Selection",
    "Terms",
    "calling_from",
    "distribution_from_spec",
    "is_number",
    "listing",
    "replacing",
    "spell",
    "whole_number",
]
