"""An analysis given from R, with its options, and the tables that go back."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from ehql import EhqlError
from ehql_r._arguments import read_arguments
from ehql_r._formulas import Formula, Unparsed, read_formula
from ehql_r._from_r import prototype
from ehql_r._objects import NA_INTEGER, RObject
from ehql_r._serving import RFunction, call_r
from ehql_r._to_r import text, write_frame

# ehql's plots and conclusions know the intercept by its name in Python.
_INTERCEPT_IN_R = {"Intercept": "(Intercept)"}
_INTERCEPT_IN_PYTHON = {"(Intercept)": "Intercept"}
_FAMILIES = {
    "binomial": "Binomial",
    "poisson": "Poisson",
    "gaussian": "Gaussian",
    "Gamma": "Gamma",
    "inverse.gaussian": "InverseGaussian",
}
_LINKS = {
    "logit": "Logit",
    "probit": "Probit",
    "cloglog": "CLogLog",
    "cauchit": "Cauchy",
    "log": "Log",
    "sqrt": "Sqrt",
    "identity": "Identity",
    "inverse": "InversePower",
    "1/mu^2": "InverseSquared",
}


class _Translated(str):
    """A formula in Python, with the way back to R for a report's title and terms."""

    reword: Callable[[str], str]


@dataclass(frozen=True)
class Request:
    """``options`` are for Python. ``sources`` has R's own text for the analysis and the subset."""

    options: dict[str, Any]
    formulas: list[Formula]
    sources: dict[str, str]

    def in_r(self, message: str) -> str:
        for formula in self.formulas:
            message = formula.in_r(message)
        return message

    @contextmanager
    def worded(self) -> Iterator[None]:
        """Errors and warnings then show the formulas as the user wrote them."""
        try:
            with warnings.catch_warnings(record=True) as caught:
                yield
        except EhqlError as error:
            raise EhqlError(self.in_r(str(error))) from None
        finally:
            for each in caught:
                warnings.warn(self.in_r(str(each.message)), each.category, stacklevel=1)

    def for_report(self) -> dict[str, Any]:
        """The options, marked so that the page shows the formula and subset as R wrote them."""
        options = dict(self.options)
        if self.formulas:
            options["analysis"] = code = _Translated(options["analysis"])
            code.reword = lambda words: _INTERCEPT_IN_R.get(words) or self.in_r(words)
        if "subset" in self.sources:
            options["subset"].label = self.sources["subset"]
        return options

    def footer(self, table: pd.DataFrame) -> list[str]:
        """The lines that Python prints under the table."""
        empty = type(table)()
        bare = repr(empty)
        empty.attrs = table.attrs | self.sources
        if isinstance(event := empty.attrs.get("event"), bool | float):
            empty.attrs["event"] = text(event)
        if isinstance(response := empty.attrs.get("response"), str):
            empty.attrs["response"] = self.in_r(response)
        return repr(empty).removeprefix(bare).strip().splitlines()

    def named(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table with a ``term`` column, in R's names and in R's order."""
        if not self.formulas:
            return table
        formula = self.formulas[0]
        table = table.assign(term=table["term"].map(formula.in_r, na_action="ignore"))
        places = [formula.place(str(name)) or 0 for name in table["term"]]
        # A sensitivity analysis repeats the terms for each scenario.
        rounds = table.groupby("term", dropna=False).cumcount()
        return table.iloc[np.lexsort([places, rounds])]


def read_request(
    given: RObject,
    functions: Mapping[str, RFunction] | None,
    data: pd.DataFrame,
    options: dict[str, Any] | None = None,
) -> Request:
    """``given`` is from the R package's ``analysis_request``, with its ``functions`` beside it.

    ``options`` are its own, for a caller that has read them already.
    """
    parts = dict(given.items())
    options = dict(options or read_arguments(parts["options"]))
    formulas = {name: read_formula(each, data) for name, each in parts["formulas"].items()}
    options |= {name: formula.code for name, formula in formulas.items()}
    if (own := parts.get("own")) is not None:
        formulas["own"] = read_formula(own, data, kept=True) if own.values else Unparsed()
    if "family" in options:
        options["family"] = _family(options["family"])
    origin, functions = prototype(data), functions or {}

    def analysis(table: pd.DataFrame) -> Any:
        return _estimates(call_r(functions["analysis"], write_frame(table, origin)))

    def subset(table: pd.DataFrame) -> np.ndarray:
        chosen = call_r(functions["subset"], write_frame(table, origin)).values
        return (chosen != 0) & (chosen != NA_INTEGER)

    options |= {each.__name__: each for each in (analysis, subset) if each.__name__ in functions}
    sources = {name: each.values[0] for name, each in parts["sources"].items()}
    return Request(options, list(formulas.values()), sources)


def several(given: Any) -> list[Any]:
    """R's vector of one element arrives as a scalar, and an empty one as a dict."""
    return list(given) if isinstance(given, list | dict) else [given]


def terms_in_python(given: Any) -> list[Any]:
    return [_INTERCEPT_IN_PYTHON.get(name, name) for name in several(given)]


def with_terms_in_r(table: pd.DataFrame) -> RObject:
    terms = [_INTERCEPT_IN_R.get(name, name) for name in table["term"]]
    return write_frame(table.assign(term=terms).reset_index(drop=True))


def _family(given: Any) -> Any:
    from statsmodels.genmod import families

    name, link = (given["family"], given["link"]) if isinstance(given, dict) else (given, None)
    if str(name).startswith("quasi"):
        raise EhqlError(
            f"ehql does not fit the family {name}. With weights, strata or psu, binomial and "
            "poisson already give its standard errors. Otherwise give the analysis as a function "
            "that calls glm()."
        )
    if link is None:
        return str(name).replace(".", "_")
    if name not in _FAMILIES or link not in _LINKS:
        raise EhqlError(
            f"ehql does not fit the family {name} with the link {link}. "
            "Give the analysis as a function that calls glm()."
        )
    with warnings.catch_warnings(action="ignore"):
        return getattr(families, _FAMILIES[name])(
            getattr(families.links, _LINKS[link])(), check_link=False
        )


def _estimates(result: RObject) -> Any:
    """A model that R fitted, in the shape of a statsmodels result."""
    parts = dict(result.items())
    terms = terms_in_python(parts["terms"].values)
    values, spread = (
        np.where(np.isnan(parts[k].values), np.nan, parts[k].values) for k in ("values", "spread")
    )
    rows, link = parts["rows"], parts["link"]
    model = SimpleNamespace(
        endog=None if rows is None else range(int(rows.values[0])),
        # A link is known by its class's name.
        link=None if link is None else type(link.values[0], (), {})(),
    )
    with np.errstate(invalid="ignore"):
        errors = np.sqrt(spread)
    df = None if parts["df"] is None else float(parts["df"].values[0])
    return SimpleNamespace(params=pd.Series(values, terms), bse=errors, df_resid=df, model=model)
