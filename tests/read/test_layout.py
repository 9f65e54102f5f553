import pandas as pd
import pytest

from ehql import EhqlError, EhqlWarning


@pytest.mark.parametrize(
    "content",
    [
        '"","x","y"\n"1",1.5,"a, b"\n"2",2,"c"\n',  # write.csv
        '"";"x";"y"\n"1";1,5;"a, b"\n"2";2;"c"\n',  # write.csv2
        '"x" "y"\n"1" 1.5 "a, b"\n"2" 2 "c"\n',  # write.table
        '"x"\t"y"\n"1"\t1.5\t"a, b"\n"2"\t2\t"c"\n',
        ',x,y\n0,1.5,"a, b"\n1,2.0,c\n',  # pandas
    ],
)
def test_row_numbers_are_not_a_column(read, content):
    pd.testing.assert_frame_equal(read(content), pd.DataFrame({"x": [1.5, 2], "y": ["a, b", "c"]}))


@pytest.mark.parametrize("content", ['"","x"\n"Ann",1\n"Bo",2\n', '"x"\n"Ann" 1\n"Bo" 2\n'])
def test_row_names_become_the_index(read, content):
    assert read(content).to_dict() == {"x": {"Ann": 1, "Bo": 2}}


def test_header_one_short_without_quotes_warns(read):
    with pytest.warns(EhqlWarning, match="row name, as in line 2"):
        assert list(read("a,b\n5,1,2\n7,3,4\n").index) == [5, 7]


def test_row_with_nothing_observed_is_kept_and_padding_is_not(read):
    with pytest.warns(EhqlWarning, match="nothing observed: line 3"):
        frame = read("a,b\n1,2\n,\n3,4\nNA,NA\n,\n,\n")
    assert frame["a"].isna().tolist() == [False, True, False, True]


def test_last_row_with_one_cell_observed_is_data(read):
    assert read("town,x\nParis,1\nLe Mans,\n")["town"].tolist() == ["Paris", "Le Mans"]


def test_one_column(read):
    with pytest.warns(EhqlWarning, match="line 3"):
        assert read("x\n1\n\n3\n\n")["x"].tolist() == [1, pd.NA, 3]
    assert read('x\n1\n""\n3\n""\n')["x"].tolist() == [1, pd.NA, 3, pd.NA]
    assert read("x\n1,5\n2,25\n")["x"].tolist() == [1.5, 2.25]
    assert read("Lead study\n\nx\n1\n2\n")["x"].tolist() == [1, 2]
    assert read("full name\nAnn Lee\nBo Ray\n")["full name"].tolist() == ["Ann Lee", "Bo Ray"]


def test_details_above_two_columns(read):
    with pytest.warns(EhqlWarning, match="taken from line 4"):
        frame = read("Exported,today\nBy,lab\n\na,b\n1,2\n")
    assert frame.to_dict("list") == {"a": [1], "b": [2]}


def test_gap_before_a_row_of_words_does_not_make_it_the_header(read):
    frame = read("a,b\nx,y\nx,z\n\nw,z\nw,7\n")
    assert frame["a"].tolist() == ["x", "x", "w", "w"]


def test_duplicate_names(read):
    with pytest.raises(EhqlError, match="More than one column is named 'a'"):
        read("a,b,a \n1,2,3\n")


def test_unnamed_column_keeps_its_data(read):
    with pytest.warns(EhqlWarning, match="Column 2 has data but no name"):
        assert read("a,,c\nx,y,z\nu,v,w\n").to_dict("list")["V2"] == ["y", "v"]


def test_no_header(read):
    with pytest.warns(EhqlWarning, match="look like data.*header=0"):
        read("Ann,1.5\nBo,2\n")
    assert read("Ann,1.5\nBo,2\n", header=0)["V2"].tolist() == [1.5, 2]


def test_ragged_rows(read):
    with pytest.raises(EhqlError, match=r"3 cells on line 4 \('3,Lee,A'\).*quotation"):
        read('a,b\n1,"two\nlines"\n3,Lee, A\n4,x\n')
    with pytest.raises(EhqlError, match=r"2 cells on line 3.*cut short.*fill=True"):
        read("a,b,c\n1,2,3\n4,5")
    assert read("a,b,c\n1,2,3\n4,5", fill=True)["c"].tolist() == [3, pd.NA]


def test_stray_quotes_that_swallow_rows_warn(read):
    with pytest.warns(EhqlWarning, match="Lines 3 to 4 were read as one row"):
        read('a,b,c\n1,x,2\n3,",4\n5,",6\n7,y,8\n')
