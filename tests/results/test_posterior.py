import numpy as np

from ehql._results.posterior import traceable


def test_every_monitored_quantity_has_its_trace(awkward):
    table, traces = awkward.diagnostics(), traceable(awkward)
    assert list(traces) == table.index.tolist()
    assert sum("group[" in name for name in traces) > 10
    found = [(trace().mean(), trace().std()) for trace in traces.values()]
    np.testing.assert_allclose(found, table[["mean", "sd"]], atol=1e-12)
