"""R's ``ehql()`` takes R's idioms, and what messages tell its user to paste."""

import json

from ehql._base.spelling import calling_from, spell
from tests.test_spelling import NAMES, arguments

# Stands in for the fit, so that each call's error shows what reached Python.
ECHO = """
import json, ehql
def echo(data, progress, **given):
    raise ehql.EhqlError(json.dumps(given))
ehql.impute = echo
"""


def received(r, calls):
    code = """
    reticulate::py_run_file(arguments[1])
    for (given in readLines(arguments[2], encoding = "UTF-8")) {
      call <- str2lang(paste0("ehql::ehql(data.frame(a = 1), ", given, ")"))
      writeLines(tryCatch(eval(call), ehql_error = conditionMessage))
    }
    """
    (echo := r.folder / "echo.py").write_text(ECHO)
    (path := r.folder / "calls.txt").write_text("\n".join([*calls, ""]), encoding="utf-8")
    lines = r.script(code, echo, path, LC_ALL="C.UTF-8").splitlines()
    return [json.loads(line) for line in lines]


def test_r_takes_back_what_is_printed(r_with_ehql):
    cases = [case for name in [*NAMES, "a\tb\r\u202e\n"] for case in arguments(name)]
    with calling_from("r"):
        calls = [spell(*case) for case in cases]
    for (argument, value), given in zip(cases, received(r_with_ehql, calls), strict=True):
        assert given[argument] == json.loads(json.dumps(value))
        assert "prior" not in given


def test_rs_own_idioms(r_with_ehql):
    groups = [{"mean": 1, "where": "b > 1"}, {"shares": {"no": 0.25, "yes": 0.75}}]
    first = "ehql::ehql_aux(mean = c(a = 1), where = 'b > 1')"
    second = "ehql::ehql_aux(shares = proportions(table(c('no', 'yes', 'yes', 'yes'))))"
    cases = {
        "censored = list(a = c(0, 'limit'))": {"a": [0, "limit"]},
        "censored = list(a = c(-Inf, 'limit'), b = c('x', NA))": {
            "a": [None, "limit"],
            "b": ["x", None],
        },
        "censored = list(a = c(NA, 0.5), b = c('01', '02'))": {"a": [None, 0.5], "b": ["01", "02"]},
        "censored = list(a = c(high = 2), b = c(0, quantile(1:3, 0.5)))": {
            "a": [None, 2],
            "b": [0, 2],
        },
        "applies = c(a = 'b > 1')": {"a": "b > 1"},
        "derived = list(a = 'b', c = 'd')": {"a": "b", "c": "d"},
        "rules = c(first = 'a < b')": "a < b",
        "rules = list('a < b')": ["a < b"],
        "rules = character()": None,
        "prior = 'lkj'": "lkj",
        "na = c(-9, -8)": [-9, -8],
        "na = list(a = c(7, 9), b = numeric())": {"a": [7, 9], "b": []},
        f"aux = list(a = list({first}, {second}))": {"a": groups},
        f"aux = list(a = list(men = {first}, all = {second}))": {"a": groups},
    }
    for (call, expected), given in zip(cases.items(), received(r_with_ehql, cases), strict=True):
        assert given.get(call.partition(" ")[0]) == expected, call
