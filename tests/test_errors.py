import pytest

from ehql import EhqlError
from ehql._base.errors import optional
from ehql.interfaces import calling_from


@pytest.mark.parametrize(
    ("syntax", "cure", "unwanted"),
    [
        ("python", 'pip install ".[plot]"', "ehql["),
        ("shell", 'pip install ".[plot]"', "ehql["),
        ("r", "Run ehql_setup(", "pip"),
    ],
)
def test_an_absent_extra_gets_the_cure_for_the_callers_language(syntax, cure, unwanted):
    with calling_from(syntax), pytest.raises(EhqlError, match="The report needs absent,") as caught:
        optional("absent.part", "plot", "The report")
    assert cure in str(caught.value)
    assert unwanted not in str(caught.value)
