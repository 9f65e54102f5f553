"""A ``mids`` as a file, written with no R installed."""

import gzip
import os

from ehql import Imputation
from ehql.interfaces import replacing
from ehql_r._mids import describe_mids
from ehql_r._serialize import serialize


def write_rds(fit: Imputation, path: str | os.PathLike[str]) -> None:
    """Write the fit as a file from which R's ``readRDS`` gives a mice ``mids``.

    This needs neither R nor rpy2. A failure leaves any earlier file as it was.
    """
    # Measurements hardly compress, so a higher level only costs time.
    content = gzip.compress(serialize(describe_mids(fit)), compresslevel=1, mtime=0)
    with replacing(path) as temporary:
        temporary.write_bytes(content)
