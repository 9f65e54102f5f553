"""R inside Python, through rpy2.

Objects cross as serialised bytes, because rpy2's converters are slow and change missing values.
"""

import functools
import os
import shutil
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ehql import EhqlError, Imputation
from ehql_r._from_r import read_frame
from ehql_r._mids import describe_mids
from ehql_r._objects import RObject
from ehql_r._serialize import serialize
from ehql_r._unserialize import unserialize

_INSTALL_R = "sudo apt-get install r-base-dev"


def to_mids(fit: Imputation) -> Any:
    """The fit as a mice ``mids`` in rpy2's R session. Needs R, mice and the ``r`` extra."""
    description = describe_mids(fit)
    require_package("mice")
    return import_module("rpy2.robjects").ListVector(send(description))


def frame_from_rpy2(table: Any) -> pd.DataFrame:
    return read_frame(receive(table))


def send(value: RObject) -> Any:
    message = interface().ByteSexpVector.from_memoryview(memoryview(serialize(value)))
    return function("unserialize")(message)


def receive(value: Any) -> Any:
    pack = function('function(x) serialize(x, NULL, version = 2, refhook = function(e) "")')
    packed = pack(value)  # NumPy only borrows this vector's memory.
    return unserialize(np.asarray(packed).tobytes())


@functools.cache
def function(source: str) -> Any:
    """An R function from fixed source text. It sees base R, and none of the user's variables."""
    r = interface()
    return r.baseenv["eval"](r.parse(source), r.baseenv)


def require_package(name: str) -> None:
    load = function("function(name) requireNamespace(name, quietly = TRUE)")
    if not load(name)[0]:
        raise EhqlError(
            f"The R package {name} is not installed, or does not load. "
            f'In R, run: install.packages("{name}")'
        )


@functools.cache
def interface() -> ModuleType:
    """rpy2's low level, which no converter of the user's touches, with R started."""
    home = os.environ.get("R_HOME")
    if home and not os.path.isdir(home):
        raise EhqlError(f"R_HOME is {home}, which is no folder. Run: unset R_HOME")
    libraries = os.environ.get("LD_LIBRARY_PATH")
    try:
        r = import_module("rpy2.rinterface")
        r.initr()
    # A mismatch shows as any of several errors, from rpy2, cffi or the loader.
    except Exception as error:
        raise EhqlError(_cure(error, found=bool(home or shutil.which("R")))) from error
    finally:
        # R's own search path would make child processes load the system's libpython, not ours.
        os.environ.pop("LD_LIBRARY_PATH", None)
        if libraries is not None:
            os.environ["LD_LIBRARY_PATH"] = libraries
    return r


def _cure(error: Exception, found: bool) -> str:
    extra = 'in the ehql checkout, run: pip install ".[r]"'
    if not found:
        return f"R was not found. Install it (on Debian or Ubuntu: {_INSTALL_R}). Then, {extra}"
    if isinstance(error, ModuleNotFoundError) and error.name == "rpy2":
        return f"This needs rpy2, which is not installed. To add it, {extra}"
    return (
        f"rpy2 does not start with this version of R ({error}). To build one that does, run: "
        'pip install --force-reinstall --no-cache-dir "rpy2==3.5.17" '
        "(or, for an R newer than that supports: pip install --upgrade rpy2)"
    )
