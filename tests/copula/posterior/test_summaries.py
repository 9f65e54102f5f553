import numpy as np

from ehql._copula.posterior.summaries import traceable
from ehql._fit import record_of


def test_every_parameter_mean_and_variance_has_its_trace(awkward):
    table, traces = awkward.diagnostics(), traceable(record_of(awkward))
    kinds = {name.split("(")[0] for name in table.index if name not in traces}
    assert kinds == {"share", "product"}
    table = table[table.index.isin(traces)]
    assert list(traces) == table.index.tolist()
    assert sum("group[" in name for name in traces) > 10
    found = [(trace().mean(), trace().std()) for trace in traces.values()]
    np.testing.assert_allclose(found, table[["mean", "sd"]], atol=1e-12)
