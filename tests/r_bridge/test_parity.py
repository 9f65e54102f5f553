"""R has every argument, method and plot that Python has, but for those listed here."""

import inspect
import re

import pytest

import ehql
from ehql.interfaces import ARGUMENTS, Form, calling_from, spell
from tests.r_bridge.conftest import PACKAGE

METHODS = (
    *("apply", "cdf", "checks", "correlation", "describe", "diagnostics", "mechanism", "pool"),
    *("report", "save", "summary", "terms", "test", "write"),
)
COUNTERPARTS = {
    "ehql": ehql.impute,
    "ehql_aux": ehql.Aux,
    "ehql_load": ehql.load,
    "ehql_read": ehql.read_table,
    "ehql_sensitivity": ehql.sensitivity,
    **{f"ehql_{name}": getattr(ehql.Imputation, name) for name in METHODS},
}
# The fit, or the table to draw, is R's first argument under another name. No other is excused.
RENAMED = {"self", "fit", "table"}
WITHOUT_A_FUNCTION = {
    *("complete", "imputed", "long", "missing_rows", "chain_statistics"),  # The mids has these.
    "correlation_draws",  # ehql_correlation(draws = TRUE)
    *("latent_data", "replicate", "to_arviz", "to_pandas"),  # They feed other Python libraries.
}


@pytest.fixture(scope="module")
def formals(r):
    code = """
    for (file in list.files(arguments, full.names = TRUE)) source(file, package <- globalenv())
    for (name in lsf.str(package)) cat(name, names(formals(name)), "\\n")
    """
    lines = map(str.split, r.script(code, PACKAGE / "R").splitlines())
    return {name: arguments for name, *arguments in lines}


def lacking(function, arguments):
    return set(inspect.signature(function).parameters) - set(arguments) - RENAMED


@pytest.mark.parametrize("name", COUNTERPARTS)
def test_r_has_every_argument(name, formals):
    # The dots of ehql_sensitivity are the arguments of ehql.
    passed_on = formals["ehql"] if name == "ehql_sensitivity" else []
    assert not lacking(COUNTERPARTS[name], formals[name] + passed_on)
    assert f"export({name})" in (PACKAGE / "NAMESPACE").read_text()


def test_r_has_the_declared_defaults_and_knows_which_arguments_are_text(r):
    code = """
    source(arguments)
    writeLines(paste(text_arguments, collapse = " "))
    writeLines(paste(names(formals(ehql)), "=", vapply(formals(ehql), deparse1, ""))[-1])
    """
    texts, *defaults = r.script(code, PACKAGE / "R" / "ehql.R").splitlines()
    forms = Form.TEXT, Form.TEXTS, Form.TEXT_BY_COLUMN
    assert set(texts.split()) == {name for name, x in ARGUMENTS.items() if x.form in forms}
    with calling_from("r"):
        declared = {spell(name, x.default) for name, x in ARGUMENTS.items() if name != "progress"}
    assert set(defaults) == declared | {"progress = interactive()"}


def test_r_has_every_method():
    methods = inspect.getmembers(ehql.Imputation, inspect.isfunction)
    assert {name for name, _ in methods if name[0] != "_"} == {*METHODS, *WITHOUT_A_FUNCTION}


def test_r_has_every_plot(formals):
    listed = re.findall(r'\\code\{"(\w+)"\}:', (PACKAGE / "man" / "ehql_plot.Rd").read_text())
    assert {*listed, "sensitivity"} == set(ehql.plot.__all__)
    for name in listed:
        assert not lacking(getattr(ehql.plot, name), formals["ehql_plot"])
    assert not lacking(ehql.plot.sensitivity, formals["plot.ehql_sensitivity"])
