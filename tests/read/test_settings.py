import math

import pytest

from ehql import Aux, EhqlError, EhqlWarning
from ehql._read.settings import Settings, read_settings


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
    assert load(text, encoding) == Settings({"lead": Aux(quantiles={0.05: 0.2, 0.5: 0.95})})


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
    assert settings.aux.pop("income").distribution.mean() == 3
    assert settings == Settings(
        aux={"Sepal.Length": Aux(cdf={"-1.5": 0.1, "3": 0.4}, bounds=(-2, math.inf))},
        types={"grade": "ordinal"},
        marginal={"Sepal.Length": {"name": "kernel", "width": 1}, "grade": "rank"},
        prior={"name": "lkj", "eta": 2},
    )


@pytest.mark.parametrize("column", ["prior", "aux", "type"])
def test_columns_with_reserved_names(load, column):
    expected = Settings({column: Aux(quantiles={0.5: 1})})
    assert load(f"[{column}]\nquantiles = {{0.5 = 1}}") == expected
    assert load(f"[aux.{column}]\nquantiles = {{0.5 = 1}}") == expected


def test_code_page(load):
    with pytest.warns(EhqlWarning, match="Save it as UTF-8"):
        assert load('["âge"]\ntype = "integer"', "cp1252").types == {"âge": "integer"}


def test_null_is_an_open_bound(load):
    assert load('{"x": {"bounds": [0, null]}}').aux["x"].bounds == (0, None)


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
