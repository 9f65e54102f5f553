import math

import pytest

from ehql import Aux, EhqlError, EhqlWarning
from ehql._read.settings import read_settings
from tests.test_docs import ROOT, blocks


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        path = tmp_path / ("aux.json" if text.startswith("{") else "aux.toml")
        path.write_text(text, encoding=encoding)
        return read_settings(path)

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        '[lead]\nquantiles = {"0.05" = 0.2, "0.5" = 0.95}',
        "[lead]\nquantiles = {0.05 = 0.2, 0.5 = 0.95}",
        "[aux.lead.quantiles]\n0.05 = 0.2\n0.50 = 0.95",
        '{"lead": {"quantiles": {"0.05": 0.2, "0.5": 0.95}}}',
        '{"aux": {"lead": {"quantiles": {"0.05": 0.2, "0.5": 0.95}}}}',
    ],
)
def test_every_spelling(load, text, encoding):
    assert load(text, encoding) == {"aux": {"lead": Aux(quantiles={0.05: 0.2, 0.5: 0.95})}}


def test_all_keys(load):
    settings = load("""
        [prior]
        name = "lkj"
        eta = 2
        [Sepal.Length]
        cdf = {-1.5 = 0.1, 3 = 0.4}
        bounds = [-2, inf]
        marginal = {name = "kernel", width = 1}
        [grade]
        type = "ordinal"
        marginal = "rank"
        [income]
        distribution = {name = "gamma", a = 2, scale = 1.5}
    """)
    assert settings["aux"].pop("income").distribution.mean() == 3
    assert settings == {
        "aux": {"Sepal.Length": Aux(cdf={"-1.5": 0.1, "3": 0.4}, bounds=(-2, math.inf))},
        "types": {"grade": "ordinal"},
        "marginal": {"Sepal.Length": {"name": "kernel", "width": 1}, "grade": "rank"},
        "prior": {"name": "lkj", "eta": 2},
    }


NAMES = ["model", "weights", "cluster", "rules", "applies", "derived", "censored"]
NAMES += ["prior", "until", "aux", "type", "mean", "shares", "where"]


@pytest.mark.parametrize("column", NAMES)
def test_columns_with_reserved_names(load, column):
    expected = {"aux": {column: Aux(quantiles={0.5: 1})}}
    assert load(f"[{column}]\nquantiles = {{0.5 = 1}}") == expected
    assert load(f"[aux.{column}]\nquantiles = {{0.5 = 1}}") == expected


@pytest.mark.parametrize("name", NAMES)
def test_any_key_works_under_such_a_name(load, name):
    assert load(f"[{name}]\ntype = 'binary'") == {"types": {name: "binary"}}
    assert load(f"[{name}]\nmarginal = 'eql'") == {"marginal": {name: "eql"}}
    assert load(f"[{name}]\nbounds = [0, 1]") == {"aux": {name: Aux(bounds=(0, 1))}}
    assert load(f"[{name}]\ncdf = {{mean = 0.5}}") == {"aux": {name: Aux(cdf={"mean": 0.5})}}
    assert load(f"[{name}]\nmean = 0.5") == {"aux": {name: Aux(mean=0.5)}}
    assert load(f"[{name}]\nshares = {{type = 0.5}}") == {"aux": {name: Aux(shares={"type": 0.5})}}
    assert load(f"[[{name}]]\nmean = 1\n" * 2) == {"aux": {name: [Aux(mean=1)] * 2}}


@pytest.mark.parametrize("name", sorted(set(NAMES) - {"aux", "type"}))
def test_such_a_name_may_be_part_of_a_dotted_one(load, name):
    for column in (f"x.{name}", f"{name}.x"):
        assert load(f"[{column}]\ncdf = {{1 = 0.5}}") == {"aux": {column: Aux(cdf={"1": 0.5})}}
        assert load(f"[{column}]\ntype = 'binary'") == {"types": {column: "binary"}}


@pytest.mark.parametrize(
    "text",
    [
        """
        model = "chained"
        weights = "weights"
        cluster = "school"
        rules = ["a <= b"]
        [applies]
        Sepal.Length = "a > 1"
        type = "a > 2"
        [derived]
        mean = "a / b"
        [censored]
        lead = [-inf, "limit"]
        where = [5, ""]
        [aux.weights]
        shares = {1.5 = 0.2, 2 = 0.3}
        [[lead]]
        bounds = [0, ""]
        [[lead]]
        mean = 2
        where = "a > 1"
        """,
        """{
        "model": "chained", "weights": "weights", "cluster": "school", "rules": "a <= b",
        "Sepal.Length": {"applies": "a > 1"}, "type": {"applies": "a > 2"},
        "mean": {"derived": "a / b"}, "where": {"censored": [5, null]},
        "aux": {
            "weights": {"shares": {"1.5": 0.2, "2": 0.3}},
            "lead": [
                {"bounds": [0, null], "censored": [null, "limit"]}, {"mean": 2, "where": "a > 1"}
            ]
        }}""",
    ],
    ids=["tables by column", "keys of a column"],
)
def test_how_a_study_is_built(load, text):
    assert load(text) == {
        "aux": {
            "weights": Aux(shares={"1.5": 0.2, "2": 0.3}),
            "lead": [Aux(bounds=(0, None)), Aux(mean=2, where="a > 1")],
        },
        "model": "chained",
        "weights": "weights",
        "cluster": "school",
        "applies": {"Sepal.Length": "a > 1", "type": "a > 2"},
        "derived": {"mean": "a / b"},
        "censored": {"lead": (None, "limit"), "where": (5, None)},
        "rules": ("a <= b",),
    }


def test_the_manuals_files_are_read(load):
    page = ROOT / "docs" / "aux-files.md"
    found = [load(text) for text in blocks(page, "toml") + blocks(page, "json")]
    assert [(each.get("until"), each.get("weights")) for each in found] == [
        ("correlations", None),
        (None, "wt"),
        (None, None),
    ]


def test_code_page(load):
    with pytest.warns(EhqlWarning, match="Save it as UTF-8"):
        assert load('["âge"]\ntype = "integer"', "cp1252")["types"] == {"âge": "integer"}


def test_null_is_an_open_bound(load):
    assert load('{"x": {"bounds": [0, null]}}')["aux"]["x"].bounds == (0, None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[x]\nquantile = {0.5 = 1}", "'x' has no key 'quantile'. Did you mean 'quantiles'"),
        ("[aux.x]\nmarginl = 'eql'", "Did you mean 'marginal'"),
        ("[x]\ntype = 'ordnal'", "Did you mean 'ordinal'"),
        ("[priors]\nname = 'lkj'", r"goes in \[prior\]"),
        ("[x]\nmarginal = {width = 1}", "must be a name"),
        ("[x]\nquantiles = {50 = 1}", "write 0.5"),
        ("[x]\nquantiles = {0.5 = 1, 0.50 = 2}", "0.5 is given twice"),
        ("[x]\nquantiles = {0 = 0, 0.5 = 1}", "quotes around probabilities"),
        ("[x]\ndistribution = {name = 'gama'}", "'x'.*Did you mean 'gamma'"),
        ("[x]\ntype = 'binary'\n[aux.x]\ntype = 'binary'", "'x' is given twice"),
        ("[x]\nmean = 1\nweights = 'wt'", "Put weights at the top of the file"),
        ("weights = 1", "weights must be text"),
        ("rules = [1]", "rules must be text"),
        ("[applies]\nx = true", "applies for 'x' must be text"),
        ("[censored]\nx = 0.5", r"'x' must be \[low, high\]"),
        ("[derived]\nx = 'a'\n[x]\nderived = 'b'", "derived for 'x' is given twice"),
        ("[[x]]\nmaen = 1", "Did you mean 'mean'"),
        ("[x]\nshares = {a = 20}", "write 0.2"),
        ("m = 20", "must be a column's table"),
        ("", "describes no column"),
        ('{"x": {}, "x": {}}', "'x' is given twice"),
        ('{"x": {"quantiles": {"0.5": null}}}', "needs one number"),
        ('{"x": ', "not valid JSON.*line 1"),
    ],
)
def test_mistakes(load, text, message):
    with pytest.raises(EhqlError, match=message):
        load(text)
