"""The quantities that the repeated-sampling studies estimate, and their population values."""

import numpy as np

from ehql._analysis.pooling.rubin import analyse, pool


class Estimands:
    """A hidden column's mean, and the coefficients of regressions in which it is a predictor.

    The mean's errors are in standard deviations of the column. A coefficient's are in standard
    deviations of the response for one of its term.
    """

    def __init__(self, population, column, formula, term, quantiles=()):
        import patsy

        self.term = term
        self.analyses = {"mean": (f"{column} ~ 1", None), "linear": (formula, None)}
        self.analyses |= {f"{q:.0%} quantile": (formula, q) for q in quantiles}
        self.truth = {name: table["estimate"] for name, table in self._fit(analyse, population)}
        plain = population.astype(dict.fromkeys(population.select_dtypes("number"), float))
        response, design = patsy.dmatrices(f"{formula.split('~')[0]} ~ {term}", plain)
        self.units = {
            "mean": population[column].std(),
            "slope": response.std() / design[:, 1].std(),
        }

    def rows(self, method, tables):
        """For one table, of which only the complete cases count, or for a list of imputations."""
        fitted = self._fit(pool if isinstance(tables, list) else analyse, tables)
        return [
            {
                "method": method,
                "analysis": name,
                "focal": name == "mean" or term == self.term,
                "truth": self.truth[name][term],
                "unit": self.units["mean" if name == "mean" else "slope"],
                "estimate": row["estimate"],
                "low": row["ci_low"],
                "high": row["ci_high"],
            }
            for name, table in fitted
            for term, row in table.iterrows()
        ]

    def _fit(self, how, tables):
        return [
            (name, how(tables, formula, quantile=q)) for name, (formula, q) in self.analyses.items()
        ]


def resample(population, n, seed):
    """With replacement, so that no finite-population effect flatters the intervals."""
    rows = np.random.default_rng([2, seed]).integers(len(population), size=n)
    return population.iloc[rows].reset_index(drop=True)
