import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import ehql
from tests.studies.predictive_checks import table

DATA, AUX = table("model", 300, 0)
OPTIONS = {"m": 4, "seed": 2, "warmup": 30, "draws": 30}


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "threads":
        with ThreadPoolExecutor(2) as pool:
            yield pool
    elif request.param == "processes":
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        distributed = pytest.importorskip("distributed")
        with (
            distributed.LocalCluster(
                n_workers=1,
                threads_per_worker=2,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            ) as cluster,
            distributed.Client(cluster, set_as_default=False) as client,
        ):
            yield client.get_executor()


def with_warnings(function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = function(DATA, AUX, *arguments, **OPTIONS, **options)
    return result, [str(w.message) for w in caught if w.category is ehql.EhqlWarning]


def test_chains_equal_the_serial_ones(executor):
    serial, expected = with_warnings(ehql.impute, threads=1)
    fit, messages = with_warnings(ehql.impute, executor=executor)
    np.testing.assert_array_equal(fit.correlation_draws(), serial.correlation_draws())
    pd.testing.assert_frame_equal(fit.long(), serial.long(), check_exact=True)
    assert messages == expected


def test_a_grid_equals_the_serial_one(executor):
    def run(**options):
        return with_warnings(
            ehql.sensitivity, lambda t: (t["y"].mean(), 0.01), values=[0.9, 1.1, 90], **options
        )

    done = []
    (serial, expected), (result, messages) = run(), run(executor=executor, progress=done.append)
    pd.testing.assert_frame_equal(result, serial, check_exact=True)
    assert result["estimate"].notna().tolist() == [True, True, True, True, False]
    assert messages == expected
    assert any("Impossible" in warning for warning in messages)
    assert [report.done for report in done] == [1, 2, 3, 4]


@pytest.mark.parametrize(("function", "more"), [(ehql.impute, []), (ehql.sensitivity, ["y ~ a"])])
def test_a_prior_that_cannot_travel(function, more):
    class Flat(ehql.Prior):
        def log_density(self, corr):
            return 0.0

    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.raises(ehql.EhqlError, match="top level of a module"),
    ):
        function(DATA, AUX, *more, prior=Flat(), executor=pool, **OPTIONS)
