import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

from ehql._table.model import encode
from ehql._table.request import make_request


@pytest.fixture(scope="session")
def encoded():
    """Encodes a dict of columns without sampling."""

    def run(columns, aux=None, **options):
        frame = pd.DataFrame(columns)
        return encode(frame, make_request(frame, aux, **options))

    return run


@pytest.fixture(scope="session")
def mapped(encoded):
    """A column's `Scale`, its starting edges, and its values at evenly spread probabilities."""

    def run(observed, aux=None, holes=None, cells=20_000, **options):
        column = pd.Series(observed).reindex(range(len(observed) + (holes or len(observed))))
        model = encoded({"y": column}, aux and {"y": aux}, **options)
        scale, prior = model.variables[0].scale, model.priors[0]
        edges = prior.start[prior.edges]
        return scale, edges, scale.quantile(ndtri((np.arange(cells) + 0.5) / cells), edges)

    return run
