"""A scikit-learn transformer, which imputes a pipeline's rows from a fit to its training rows."""

from collections.abc import Hashable, Iterable, Mapping
from concurrent.futures import Executor
from itertools import islice
from typing import Any, Self

import numpy as np
import pandas as pd

from ehql._api.applying import apply
from ehql._api.calls import without_its_codes
from ehql._api.impute import impute
from ehql._base.arguments import whole_number
from ehql._base.errors import EhqlError, listing, optional, raise_warnings
from ehql._fit import record_of
from ehql._table.foreign import give_back
from ehql._table.frame import take_table
from ehql._table.rows import unseen_levels

optional("sklearn", "sklearn", "ehql.sklearn")

from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["Imputer"]


class Imputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """`ehql.impute` as ``fit``, and `Imputation.apply` as ``transform``.

    A transformer gives one table, so ``transform`` gives the one numbered ``imputation``, from 0.
    Its values are random draws, and the same at every call with the same rows. The other
    parameters are those of `ehql.impute`. After ``fit``, ``imputation_`` is the whole result.
    The response of an ``analysis`` must be a column of ``X``.

    A table comes back as the same kind. A level that the training rows lack is kept, with a
    warning, and counts as unknown when its row is imputed.
    """

    def __init__(
        self,
        aux: Mapping[Any, Any] | None = None,
        *,
        imputation: int = 0,
        model: str = "auto",
        weights: Hashable = None,
        cluster: Hashable = None,
        applies: Mapping[Any, str] | None = None,
        derived: Mapping[Any, str] | None = None,
        censored: Mapping[Any, tuple[Any, Any]] | None = None,
        rules: str | Iterable[str] | None = None,
        analysis: str | None = None,
        predictors: Mapping[Any, str] | None = None,
        mnar: Any = None,
        types: Mapping[Any, str] | None = None,
        exclude: Any = None,
        na: Any = None,
        m: int = 20,
        seed: int | None = None,
        prior: Any = None,
        marginal: Any = "ehql",
        unordered: str = "auto",
        backend: Any = "auto",
        until: str = "imputations",
        chains: int | None = None,
        warmup: int | None = None,
        draws: int | None = None,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: Any = None,
    ) -> None:
        given = dict(locals())
        for name in self._get_param_names():
            setattr(self, name, given[name])

    def fit(self, X: Any, y: Any = None) -> Self:
        """``y`` is not used: a new row has none to be imputed from."""
        options = self.get_params(deep=False)
        if whole_number("imputation", options.pop("imputation"), 0) >= whole_number(
            "m", options["m"], 1
        ):
            raise EhqlError(f"imputation counts from 0, so it must be under m = {options['m']}.")
        self.imputation_ = impute(self._checked(X, reset=True), **options)
        return self

    def transform(self, X: Any) -> Any:
        check_is_fitted(self)
        X, record = self._checked(X, reset=False), record_of(self.imputation_)
        frame, origin = take_table(X)
        given = without_its_codes(record, frame.set_axis(record.data.columns, axis=1))
        rows, places, unseen = given.copy(), list(given.columns), {}
        for variable in record.variables:
            column = given.iloc[:, (place := places.index(variable.name))]
            if levels := unseen_levels(variable.codec, column):
                unseen[place] = column.isin(levels).to_numpy(dtype=bool), levels
                rows.isetitem(place, column.mask(unseen[place][0]))
        raise_warnings(
            f"{places[place]!r} has {listing(levels)}, which the training rows lack. Those values "
            "are kept, and count as unknown when their rows are imputed."
            for place, (_, levels) in unseen.items()
        )
        tables = apply(record, rows, record.run.seed)
        table = next(islice(tables, self.get_params(deep=False)["imputation"], None))
        for place, (kept, _) in unseen.items():
            table.isetitem(place, _restored(table.iloc[:, place], given.iloc[:, place], kept))
        if isinstance(X, np.ndarray):
            return table.to_numpy(dtype=X.dtype, na_value=np.nan)
        return give_back(origin, [table.set_axis(frame.columns, axis=1)])

    def _checked(self, X: Any, reset: bool) -> Any:
        if hasattr(X, "columns"):
            return validate_data(self, X, reset=reset, skip_check_array=True)
        types = [np.float64, np.float32]
        return validate_data(self, X, reset=reset, dtype=types, ensure_all_finite="allow-nan")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _restored(filled: pd.Series, given: pd.Series, kept: np.ndarray) -> pd.Series:
    values = np.where(kept, given.to_numpy(dtype=object), filled.to_numpy(dtype=object))
    dtype = filled.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        dtype = pd.CategoricalDtype(
            dtype.categories.union(given.cat.categories, sort=False), dtype.ordered
        )
    return pd.Series(values, index=filled.index).astype(dtype)
