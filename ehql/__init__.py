"""Multiple imputation for data that are missing not at random."""

from ehql._auxiliary import Aux
from ehql._errors import EhqlError, EhqlWarning

__all__ = ["Aux", "EhqlError", "EhqlWarning"]
