from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import ehql
from ehql._copula.choices import make_choices
from ehql._copula.encoding.model import encode
from ehql._table.request import make_request
from tests.support.fits import awkward_table, quick_fit


@pytest.fixture(scope="session")
def encoded():
    """Encodes a dict of columns without sampling."""

    def run(columns, aux=None, *, marginal="ehql", unordered="auto", **options):
        frame = pd.DataFrame(columns)
        choices = make_choices(frame, marginal, unordered)
        request = make_request(frame, aux, **options)
        return encode(frame, replace(request, ordered={"marginal": choices.marginals}), choices)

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


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    """A fit of `awkward_table` that has been saved and loaded."""
    path = tmp_path_factory.mktemp("fit") / "fit.ehql"
    quick_fit(*awkward_table()).save(path)
    return ehql.load(path)
