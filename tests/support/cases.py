"""Small tables that are hard for a copula. Each comes with the same table before any loss."""

import numpy as np
import pandas as pd


def lose(full, rng, **shares):
    lost = {name: full[name].mask(rng.random(len(full)) < p) for name, p in shares.items()}
    return full.assign(**lost), full


def many_levels(count, rows=2000, factor_lost=0.0, seed=1):
    """The levels of ``site`` explain three fifths of ``y``."""
    rng = np.random.default_rng(seed)
    codes, effects = rng.integers(count, size=rows), 1.2 * rng.standard_normal(count)
    site = pd.Categorical.from_codes(codes, [f"site {k}" for k in range(count)])
    full = pd.DataFrame({"site": site, "y": effects[codes] + rng.standard_normal(rows)})
    return lose(full, rng, y=0.35, site=factor_lost)


def explained(table):
    """The share of the variance of ``y`` that lies between the sites."""
    return table.groupby("site", observed=True)["y"].transform("mean").var() / table["y"].var()


def separated(rows=1000, seed=1):
    """A stage that age all but determines, and that is mostly recorded in the older half."""
    rng = np.random.default_rng(seed)
    age = rng.uniform(0, 20, rows)
    stage = np.digitize(age + rng.normal(0, 0.6, rows), [11, 14, 17])
    size = age + rng.normal(0, 1, rows)
    full = pd.DataFrame({"age": age, "stage": np.array(list("abcd"))[stage], "size": size})
    lost = (age < 9) | (rng.random(rows) < 0.8)
    return full.assign(stage=full["stage"].mask(lost), size=full["size"].mask(lost)), full
