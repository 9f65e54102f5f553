"""What a message spells can be pasted back. tests/r_bridge/test_arguments.py does so in R."""

import math
import shlex

import numpy as np
import pandas as pd
import pytest

from ehql._base.spelling import calling_from, spell
from ehql._cli import build_parser, console, fitting
from ehql._table.expressions import quoted

NAMES = ["wt", "m", "a=b", "t: 1", "größe in cm", "-x", "it's", 'a "b" \\ $c!', "5", "x m=1"]


def arguments(name):
    """Each argument, for a table with this column beside ``a``, ``b`` and ``time``."""
    return [
        ("model", "chained"),
        ("weights", name),
        ("cluster", name),
        ("applies", {name: "time == '6:00' or a!=1", "a": f"{quoted(name)} >= 1"}),
        ("derived", {name: "-a / b**2"}),
        ("censored", {name: (None, 1e-05), "a": (-1.5, name), "b": (name, None)}),
        ("censored", {"time": ("6:00", "7:30")}),
        ("rules", [f"-{quoted(name)} <= a", 'time != "it\'s"']),
    ]


@pytest.mark.parametrize("name", NAMES)
def test_a_shell_takes_back_what_is_printed(name, tmp_path, capsys):
    table = pd.DataFrame({"a": [1, 2], "b": [1, 2], name: [1.5, 2.5], "time": ["6:00", "7:30"]})
    table.to_parquet(path := tmp_path / "odd.parquet")
    parser = build_parser()
    for argument, value in arguments(name):
        with calling_from("shell"):
            console.complain(spell(argument, value))
        words = shlex.split(capsys.readouterr().err.removeprefix("error: "))
        assert (
            fitting.prepare(parser.parse_args(["impute", str(path), *words]))[1][argument] == value
        )


@pytest.mark.parametrize("name", NAMES)
def test_python_takes_back_what_is_printed(name):
    for argument, value in arguments(name):
        assert eval(f"dict({spell(argument, value)})") == {argument: value}


@pytest.mark.parametrize(
    ("syntax", "expected"),
    [
        ("python", "censored={'lead': (None, 0.5)}"),
        ("shell", "--censored lead=:0.5"),
        ("r", 'censored = list("lead" = list(NULL, 0.5))'),
    ],
)
def test_numpys_scalars_and_infinity_need_no_import(syntax, expected):
    with calling_from(syntax):
        assert spell("censored", {np.str_("lead"): (-math.inf, np.float64(0.5))}) == expected


def test_a_shell_is_not_left_anything_to_expand():
    with calling_from("shell"):
        assert spell("rules", ["a == 'x'"]) == "--rule \"a == 'x'\""
        assert spell("rules", ["`a b` < $c"]) == "--rule '`a b` < $c'"
        assert spell("rules", ["`a` == 'x'"]).startswith("--rule '`a` == '")
