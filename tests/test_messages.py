"""Messages use the field's words, and give cures as the caller would type them."""

import ast
import functools
import re
import shlex
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import ehql
from ehql._base.spelling import calling_from
from ehql._cli import main
from ehql._run.verdict import Quantity, Verdict
from ehql._run.warnings import convergence_warning
from ehql._table.request import make_request
from ehql._table.structure import make_structure

ROOT = Path(__file__).parents[1]
PRIVATE = re.compile(
    r"(?i)\b(holes?|doubts?|figures?|pin(s|ned)?|twins?|carr(y|ied) through|tilt\w*"
    r"|nonignorable|latent col\w+)\b"
)
ARGUMENTS = (
    "exclude|aux|mnar|cdf|censored|applies|draws|warmup|sample_size|subset|psu|na|keep|prior|until"
    "|unordered|types|model|weights|cluster|m"
)
PYTHON = re.compile(
    rf"\b({ARGUMENTS})=|\b(pandas|numpy|scipy|np|pd|fit)\.\w|\behql\.(read_table|Aux)"
    r"|\(from 0\)|ordered categorical|attrs\["
)
BARE = re.compile(rf"\b(in|[Gg]ive|Raise|[Ll]ower|out of) (?!model|weights)({ARGUMENTS})\b")
# Plugin authors and callers of these modules write Python. The rest name the keys of an aux
# file, which are the same everywhere.
NOT_ADVICE = re.compile(r"_conformance|simulate|sklearn|_outside/distributions|_read/settings")
# No flag or aux file has a name for this.
OUT_OF_REACH = ("several entries in aux",)


def strings(node, spelt=False):
    """Each string but docstrings, and whether the code around it has asked who is calling."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.FunctionDef):
        called = {getattr(each, "id", None) for each in ast.walk(node)}
        spelt = "current_syntax" in called
    elif isinstance(node, ast.Call):
        spelt |= getattr(node.func, "id", None) == "by_syntax"
    elif isinstance(node, ast.Dict):
        spelt |= any(getattr(key, "value", None) == "python" for key in node.keys)
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.JoinedStr):
        yield "".join(x.value if isinstance(x, ast.Constant) else "…" for x in node.values), spelt
        children = [x for x in node.values if not isinstance(x, ast.Constant)]
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value, spelt
    for child in children:
        yield from strings(child, spelt)


@functools.cache
def messages():
    folders = ["ehql", "plugins/ehql_plugins/priors", "plugins/ehql_plugins/marginals"]
    return [
        (path.relative_to(ROOT).as_posix(), text, spelt)
        for folder in folders
        for path in sorted((ROOT / folder).rglob("*.py"))
        for text, spelt in strings(ast.parse(path.read_text("utf-8")))
        if " " in text
    ]


def prose():
    """The report and the plots have figures in the ordinary sense, and show Python code."""
    skipped = re.compile(f"{NOT_ADVICE.pattern}|_report|/plot/")
    return [each for each in messages() if not skipped.search(each[0])]


def test_no_message_has_a_private_word():
    assert len(prose()) > 500
    assert [(path, text) for path, text, _ in prose() if PRIVATE.search(text)] == []


def test_no_message_assumes_python():
    assert [
        (path, text)
        for path, text, spelt in prose()
        if not spelt and not any(words in text for words in OUT_OF_REACH)
        if PYTHON.search(text) or BARE.search(text)
    ] == []


@pytest.mark.parametrize(
    ("source", "found"),
    [
        ('f"{name} is slow. Set draws={n}."', True),
        ('"Drop it, or name it " "in exclude."', True),
        ('by_syntax("use pandas.to_numeric", "mend it", "use as.numeric()")', False),
        ("f\"Drop it, or name it in {named('exclude')}.\"", False),
    ],
)
def test_the_search_finds_python(source, found):
    texts = [text for text, spelt in strings(ast.parse(f"x = {source}")) if not spelt]
    assert any(PYTHON.search(text) or BARE.search(text) for text in texts) == found


def test_the_page_of_warnings_quotes_the_source():
    page = re.sub("`[^`]*`", "", (ROOT / "docs" / "warnings.md").read_text("utf-8"))
    phrases, source = re.findall('"([^"]+)"', page), "\n".join(text for _, text, _ in messages())
    assert len(phrases) > 50
    assert [phrase for phrase in phrases if phrase not in source] == []


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(80, 3)).round(2), columns=["y", "x", "z"])
    data["group"] = rng.choice(list("abc"), 80)
    data.loc[:19, "y"], data.loc[20:29, "group"] = np.nan, None
    return data


QUICK = {"m": 2, "seed": 1, "warmup": 2, "draws": 4, "backend": "numpy", "threads": 1}


def warned(data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = ehql.impute(data, **options)
    return fit, "\n".join(str(each.message) for each in caught)


def test_a_shell_is_given_flags_that_end_the_warning(table, tmp_path, capsys):
    table.to_csv(path := tmp_path / "study.csv", index=False)
    flags = [f"-m{x}" if key == "m" else f"--{key}={x}" for key, x in QUICK.items()]
    command = ["impute", str(path), *flags, "--mnar", "y", "--save", str(tmp_path / "fit.ehql")]
    assert main([*command, "--unordered", "orthant"]) == 0
    shown, stored = capsys.readouterr().err, str(ehql.load(tmp_path / "fit.ehql").summary())
    cures = ["--quantile y:0.5=VALUE", "--unordered nested"]
    for cure in [*cures, "Raise --draws and --warmup"]:
        assert cure in shown
        assert cure in stored
    assert main([*command, *shlex.split(" ".join(cures).replace("VALUE", "0"))]) == 0
    assert not re.search("no known quantile|commonest level", capsys.readouterr().err)


def test_r_is_given_its_own_arguments(table):
    with calling_from("r"):
        _, text = warned(table, mnar="y", unordered="orthant", **QUICK)
    assert 'ehql_aux(quantiles = c("0.5" = VALUE))' in text
    assert 'unordered = "nested"' in text


@pytest.mark.parametrize(("syntax", "row"), [("python", 2), ("shell", 3), ("r", 3)])
def test_rows_are_counted_as_the_caller_counts(table, syntax, row):
    table["w"] = np.where(table.index == 2, np.nan, 1.0)
    with calling_from(syntax):
        with pytest.raises(ehql.EhqlError, match=rf"1 row \({row}\)"):
            ehql.impute(table, weights="w")
        with pytest.raises(ehql.EhqlError, match=r"1 row \(102\)"):
            ehql.impute(table.set_axis(table.index + 100), weights="w")


@pytest.mark.parametrize(
    ("declared", "excludable"),
    [
        ({}, True),
        ({"rules": ["x < 9", "group != 'y'"]}, True),
        ({"rules": ["`y` < 9"]}, False),
        ({"derived": {"z": "x + y"}}, False),
        ({"applies": {"z": "y > 0"}}, False),
        ({"censored": {"z": (None, "y")}}, False),
    ],
)
def test_a_slow_column_that_an_argument_needs_is_not_to_be_excluded(table, declared, excludable):
    slow = pd.DataFrame({"rhat": [1.3], "ess": [10.0]}, index=["mean(y)"])
    verdict = Verdict(slow, [Quantity("mean", "mean(y)", ("y",))], np.array([True]), np.inf)
    run = SimpleNamespace(ending="cap", verdict=verdict, draws=SimpleNamespace(sweeps=[100]))
    request = make_request(table, structure=make_structure(table, **declared))
    with calling_from("r"):
        text = convergence_warning(run, SimpleNamespace(m=2), request)
    assert "Set draws = 3000" in text
    assert ('exclude = "y"' in text) == excludable


def test_the_cure_for_tied_inputs_frees_them():
    full = pd.DataFrame(np.random.default_rng(0).poisson(30, (300, 3)), columns=list("abc"))
    hidden = pd.Series(np.arange(300) < 20)
    data = full.mask(hidden, axis=0).assign(s=full["a"] + full["b"], t=full["b"] + full["c"])
    _, text = warned(data, derived={"s": "a + b", "t": "b + c"}, seed=1, m=2, draws=20)
    assert "two of 's', 't' are observed" in text
    assert warned(data, derived={"a": "s - b", "c": "t - b"}, seed=1, m=2)[0].converged


def test_a_warning_points_at_the_callers_line(tmp_path):
    (path := tmp_path / "study.csv").write_bytes(b"caf\xe9,lead\n1,<0.5\n2,1.5\n3,2.5\n")
    with pytest.warns(ehql.EhqlWarning) as caught:
        ehql.read_table(path)
    assert len(caught) == 2
    assert {each.filename for each in caught} == {__file__}


def test_r_is_told_of_its_own_names_and_a_columns_name_is_left_alone(table):
    with calling_from("r"):
        with pytest.raises(ehql.EhqlError, match=r"Read the file with ehql_read\(\) first"):
            ehql.impute("study.csv")
        with pytest.raises(ehql.EhqlError, match=r'such as list\(name = "gamma"'):
            ehql.Aux(distribution="gamma")
        with pytest.raises(ehql.EhqlError, match=r"'T' is not a column.*write TRUE or FALSE"):
            ehql.impute(table, applies={"y": "x == T"})
        with pytest.raises(ehql.EhqlError, match="'True or False'"):
            ehql.impute(table, exclude="True or False")
