import numpy as np
import pandas as pd
import pytest

from ehql._analysis.pooling.footers import p_text
from ehql._analysis.pooling.rubin import analyse


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    columns = {name: rng.normal(size=60) for name in ("y", "x", "z")}
    return pd.DataFrame(columns).assign(g=rng.choice(["a", "`x`"], 60))


@pytest.mark.parametrize(
    ("name", "written", "term"),
    [
        ("blood lead (µg/dL)", "`blood lead (µg/dL)`", "`blood lead (µg/dL)`"),
        ('it\'s ~ "x" + 1', '`it\'s ~ "x" + 1`', '`it\'s ~ "x" + 1`'),
        ("a`b\\", r"`a\`b\\`", r"`a\`b\\`"),
        ("age", "`age`", "age"),
        ("Sepal.Length", "Sepal.Length", "Sepal.Length"),
        ("class", "class", "class"),
        ("µg", "µg", "µg"),
        (7, "`7`", "`7`"),
        ("a b", 'Q("a b")', 'Q("a b")'),
    ],
)
def test_any_name_can_stand_in_a_formula(table, name, written, term):
    formula = "y ~ {0} * z + I({0} ** 2 * 7) + I(g == '`x`')"
    expected = analyse(table, formula.format("x"))
    found = analyse(table.rename(columns={"x": name}), formula.format(written))
    np.testing.assert_allclose(found, expected)
    assert {term, f"{term}:z", f"I({term} ** 2 * 7)"} < set(found.index)


def test_the_event_of_a_response_in_backticks(table):
    named = table.assign(**{"is ill": np.where(table["y"] > 0, "yes", "no")})
    assert "Event: `is ill` = yes" in repr(analyse(named, "`is ill` ~ x", family="binomial"))


def test_p_values_print_in_one_format_and_keep_their_digits(table):
    numbers = [0, 0.00099, 0.001, 0.0496, 0.9996, 1, np.nan]
    assert list(map(p_text, numbers)) == ["<0.001"] * 2 + ["0.001", "0.050", ">0.999", "1.000", ""]
    pooled = analyse(table.assign(y=table["y"] + 9 * table["x"]), "y ~ x")
    assert "<0.001" in repr(pooled[["p_value"]])
    assert "&lt;0.001" in pooled._repr_html_()
    assert 0 < pooled.loc["x", "p_value"] < 1e-20
    pooled["p_value"] = 0.004
    assert "<" not in repr(pooled.round(2))
