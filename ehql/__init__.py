"""Multiple imputation for data that are missing not at random."""

import importlib
from types import ModuleType

from ehql._api.imputation import Imputation, load
from ehql._api.impute import impute
from ehql._api.sensitivity import sensitivity
from ehql._base.errors import EhqlError, EhqlWarning
from ehql._outside.auxiliary import Aux
from ehql._read.tables import read_table
from ehql._run.convergence import bulk_ess
from ehql._version import __version__ as __version__
from ehql.interfaces import Backend, MarginalEstimator, Prior
from ehql.interfaces.hooks import hookimpl

__all__ = [
    "Aux",
    "Backend",
    "EhqlError",
    "EhqlWarning",
    "Imputation",
    "MarginalEstimator",
    "Prior",
    "bulk_ess",
    "hookimpl",
    "impute",
    "load",
    "read_table",
    "sensitivity",
]


def __getattr__(name: str) -> ModuleType:
    """Submodules load on first use, which keeps ``import ehql`` light."""
    if name in ("datasets", "plot", "simulate", "sklearn", "testing"):
        return importlib.import_module(f"ehql.{name}")
    raise AttributeError(f"module 'ehql' has no attribute {name!r}")
