"""Short fits, and a table that is awkward in every way."""

import warnings

import numpy as np
import pandas as pd

import ehql

HOSTILE = "<script>alert(1)</script> $x^$"


def quick_fit(data, aux=None, **options):
    with warnings.catch_warnings(action="ignore", category=ehql.EhqlWarning):
        return ehql.impute(data, aux, **{"m": 4, "seed": 1, "draws": 40, "warmup": 30, **options})


def awkward_table():
    """One column of each kind, with names that HTML and mathtext would act on."""
    rng = np.random.default_rng(0)
    n = 400
    z, noise = rng.standard_normal(n), rng.standard_normal((6, n))
    y = np.exp(z).round(3)
    y[-0.5 - z + noise[0] > 0] = np.nan
    grades = np.searchsorted([-1, 0, 1], 0.5 * z + noise[1])
    data = pd.DataFrame(
        {
            HOSTILE: y,
            "doubled": 2 * y,
            "count": pd.array(rng.poisson(np.exp(0.4 * z + 1)), dtype="Int64"),
            "grade": pd.Categorical.from_codes(grades, ["d", "c", "b", "$a_$"], ordered=True),
            "group": pd.array(rng.choice(["<script>", "$^$", "漢字", "x"], n), dtype="string"),
            7: pd.array(z + noise[2] > 0, dtype="boolean"),
            "single": (z + noise[3]).astype("float32"),
            "constant": 1,
            "when": pd.date_range("2020-01-01", periods=n),
        },
    ).set_axis([f"row {i}" for i in range(n)])
    for name in ("count", "grade", "group", 7):
        data[name] = data[name].mask(rng.random(n) < 0.1)
    return data, {HOSTILE: ehql.Aux(quantiles={0.5: 1.0}, bounds=(0, None))}
