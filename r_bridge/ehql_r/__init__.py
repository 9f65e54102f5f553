"""The bridge from ehql to R: mice's ``mids`` objects, and the comparison with sbgcop."""

from ehql_r._rds import write_rds
from ehql_r._rpy2 import to_mids
from ehql_r._sbgcop import Comparison, compare_sbgcop

__all__ = ["Comparison", "compare_sbgcop", "to_mids", "write_rds"]
