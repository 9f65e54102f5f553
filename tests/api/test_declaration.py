"""Every front end has the declared arguments. A new one is tried here with no further test."""

import inspect
import json
import re
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ehql
from ehql._api.calls import recall
from ehql._archive import fits
from ehql._archive.files import save
from ehql._base.declaration import ARGUMENTS, DEFAULTS, STRUCTURE, Form
from ehql._base.spelling import calling_from, flag_of, spell
from ehql._cli import build_parser, fitting
from ehql._cli.parser import Parser
from ehql._fit import record_of
from ehql._table.structure import Structure, make_structure
from ehql.sklearn import Imputer
from ehql_r._arguments import read_arguments
from ehql_r._objects import doubles, named_list, strings

pytestmark = pytest.mark.filterwarnings("ignore::ehql.EhqlWarning")
TABLE = pd.DataFrame({"x": np.arange(30.0) * 7 % 11, "y": np.r_[np.nan, np.arange(29) + 0.5]})
# For each form, a value in Python and in R. There any vector may have names by accident.
VALUES = {
    Form.NAME: ("a", strings(["a"]).named(["stray"])),
    Form.PLUGIN: ("a", strings(["a"])),
    Form.COUNT: (3, doubles(3).named(["stray"])),
    Form.COLUMN: ("x", strings(["x"]).named(["stray"])),
    Form.COLUMNS: (["x", "y"], strings("xy").named("ab")),
    Form.TEXT: ("y ~ x", strings(["y ~ x"]).named(["stray"])),
    Form.TEXTS: (["x < y", "x > 0"], strings(["x < y", "x > 0"]).named("ab")),
    Form.TEXT_BY_COLUMN: ({"y": "x > 0"}, strings(["x > 0"]).named("y")),
    Form.LIMITS_BY_COLUMN: ({"y": (0, 9)}, named_list({"y": doubles([0, 9])})),
}
USUAL = {name: VALUES[x.form][0] for name, x in ARGUMENTS.items() if x.form is not Form.OWN}


def defaults(function):
    return {name: p.default for name, p in inspect.signature(function).parameters.items()}


def in_the_shell(folder, *words):
    TABLE.to_csv(folder / "table.csv", index=False)
    args = build_parser().parse_args(["impute", str(folder / "table.csv"), *words])
    return fitting.prepare(args)[1]


@pytest.fixture(scope="module")
def record():
    quick = {"m": 2, "seed": 1, "warmup": 2, "draws": 4, "backend": "numpy"}
    return record_of(ehql.impute(TABLE, model="chained", **quick))


def test_impute_has_them_with_their_defaults_and_describes_each():
    assert defaults(ehql.impute) == DEFAULTS | {"data": inspect.Parameter.empty}
    headings = re.findall(r"^\w+(?:, \w+)*$", inspect.getdoc(ehql.impute), re.M)
    assert set(ARGUMENTS) <= set(", ".join(headings).split(", "))


def test_sensitivity_has_them_unset_so_that_a_fits_own_can_hold():
    assert dict.fromkeys(ARGUMENTS).items() <= defaults(ehql.sensitivity).items()


def test_the_transformer_has_them_with_their_defaults():
    assert defaults(Imputer) == DEFAULTS | {"imputation": 0}


def test_each_has_a_flag_but_the_executor():
    fitting.add_arguments(parser := Parser())
    flags = parser.format_usage().replace("[", " ").split()
    assert [name for name in ARGUMENTS if flag_of(name) not in flags] == ["executor"]


@pytest.mark.parametrize("name", USUAL)
def test_the_shell_reads_what_a_message_would_advise(name, tmp_path):
    with calling_from("shell"):
        words = shlex.split(spell(name, USUAL[name]))
    expected = {"name": USUAL[name]} if name == "prior" else USUAL[name]
    assert in_the_shell(tmp_path, *words)[name] == expected


@pytest.mark.parametrize("name", USUAL)
def test_an_aux_file_gives_just_those_that_it_may(name, tmp_path):
    (aux := tmp_path / "aux.json").write_text(json.dumps({name: USUAL[name]}))
    if ARGUMENTS[name].filed:
        expected = {"name": USUAL[name]} if name == "prior" else USUAL[name]
        assert in_the_shell(tmp_path, "--aux", str(aux))[name] == expected
    else:
        with pytest.raises(ehql.EhqlError, match="must be a column's table"):
            in_the_shell(tmp_path, "--aux", str(aux))


@pytest.mark.parametrize("name", USUAL)
def test_a_value_from_r_is_read_by_its_form(name):
    in_python, in_r = VALUES[ARGUMENTS[name].form]
    assert read_arguments(named_list({name: in_r})) == {name: in_python}


@pytest.mark.parametrize("name", [n for n, x in ARGUMENTS.items() if x.form is Form.TEXT_BY_COLUMN])
def test_text_without_its_column_is_answered_with_the_example(name, tmp_path):
    ((column, text),) = ARGUMENTS[name].example.items()
    with pytest.raises(ehql.EhqlError, match=re.escape(f'c(x = "{text}")')):
        read_arguments(named_list({name: strings(["x"])}))
    with pytest.raises(ehql.EhqlError, match=re.escape(f"{column}={text}")):
        in_the_shell(tmp_path, flag_of(name), "x")


@pytest.mark.parametrize("name", STRUCTURE)
def test_the_structure_is_checked_and_is_not_for_the_copula(name):
    with pytest.raises(ehql.EhqlError, match=f"{name}.* must be"):
        ehql.impute(TABLE, **{name: [1.5]})
    with pytest.raises(ehql.EhqlError, match=f"The copula cannot take {name}"):
        ehql.impute(TABLE, model="copula", **{name: USUAL[name]})


@pytest.mark.parametrize("name", [name for name, x in ARGUMENTS.items() if x.copula_only])
def test_the_copulas_own_are_not_for_the_chained_model(name):
    with pytest.raises(ehql.EhqlError, match=f"Only the copula takes {name},"):
        ehql.impute(TABLE, model="chained", **{name: "a"})


@pytest.mark.parametrize("name", STRUCTURE)
def test_a_saved_fit_has_it_back_or_else_its_default(name, record, tmp_path, monkeypatch):
    structure, path = make_structure(TABLE, **{name: USUAL[name]}), tmp_path / "fit.ehql"
    save(replace(record, structure=structure), path)
    assert record_of(ehql.load(path)).structure == structure != Structure()

    stored = fits._store_structure(structure)
    del stored[name]
    monkeypatch.setattr(fits, "_store_structure", lambda _: stored)
    save(replace(record, structure=structure), path)
    assert record_of(ehql.load(path)).structure == Structure()


def test_a_fit_recalls_all_that_shapes_its_result(record):
    assert set(ARGUMENTS) - set(recall(record, {})[0]) == {"aux", "threads", "executor", "progress"}
