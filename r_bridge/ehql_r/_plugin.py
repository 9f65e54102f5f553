"""The hooks through which the core writes ``.rds`` files and takes rpy2's data frames."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from ehql import Imputation, hookimpl
from ehql_r._rds import write_rds
from ehql_r._rpy2 import frame_from_rpy2


@hookimpl
def ehql_writers() -> dict[str, Callable[[Imputation, Path], None]]:
    return {".rds": write_rds}


@hookimpl
def ehql_to_frame(data: object) -> pd.DataFrame | None:
    from_rpy2 = any(kind.__module__.startswith("rpy2.") for kind in type(data).__mro__)
    return frame_from_rpy2(data) if from_rpy2 else None
