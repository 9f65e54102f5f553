"""The saved fit that travels inside a ``mids``, so that the R package can ask it questions."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import ehql
from ehql_r._from_r import read_column
from ehql_r._mids import describe_mids, tables_of
from ehql_r._objects import RObject, Type


def mids_with_fit(fit: ehql.Imputation) -> RObject:
    mids = describe_mids(fit)
    try:
        # Whatever a saved fit leaves out is of no concern to one who asked for a mids.
        quiet = warnings.catch_warnings(action="ignore", category=ehql.EhqlWarning)
        with quiet, tempfile.TemporaryDirectory() as folder:
            fit.save(path := Path(folder, "fit.ehql"))
            return mids.having(ehql=RObject(Type.RAW, np.fromfile(path, dtype=np.uint8)))
    except (ehql.EhqlError, OSError) as error:
        warning = (
            f"The imputations are whole, but R's ehql_summary() and the like will fail. {error}"
        )
        warnings.warn(warning, ehql.EhqlWarning, stacklevel=3)
        return mids


def stored_fit(held: RObject) -> ehql.Imputation:
    """``held`` lists the ``saved`` fit and, where the answer rests on them, the mids's tables."""
    parts = dict(held.items())
    with tempfile.TemporaryDirectory() as folder:
        parts["saved"].values.tofile(path := Path(folder, "fit.ehql"))
        fit = ehql.load(path).to_pandas()
    if "data" in parts:
        for field, own in zip(("data", "imp"), tables_of(fit), strict=True):
            if not _same(parts[field], own):
                raise ehql.EhqlError(
                    f"imp${field} was changed after the imputation, and this would use it as it "
                    "was. Give the result as it came, or use mice's with() and pool()."
                )
    return fit


def _same(given: RObject | None, own: RObject) -> bool:
    if given is None or Type.LIST in (given.type, own.type):
        return (
            given is not None
            and given.type == own.type
            and given.attribute("names") == own.attribute("names")
            and all(map(_same, given.values, own.values))
        )
    if any(given.attribute(name) != own.attribute(name) for name in ("levels", "units")):
        return False
    if len(given.values) != len(own.values):
        return False
    alike = given.type == own.type
    if alike and np.array_equal(given.values, own.values, equal_nan=own.type == Type.DOUBLE):
        return True
    # The user's own column may differ in how it is stored, or in its codes for missing values.
    ours, theirs = (read_column("imp", vector, typed=True) for vector in (own, given))
    if own.inherits("difftime"):
        # A duration is kept to the microsecond.
        a, b = (column.to_numpy(float, na_value=np.nan) for column in (ours, theirs))
        return np.allclose(a, b, rtol=0, atol=1e-6, equal_nan=True)
    return ours.equals(theirs) or bool(ours.isna().all() and theirs.isna().all())
