import numpy as np
import pytest

from mcstat._tables import read_table
from mcstat.errors import FormatError


@pytest.fixture
def column(saved):
    def read(cells, separator=",", beside="1"):
        rows = [f"y{separator}other", *(f'"{cell}"{separator}"{beside}"' for cell in cells)]
        return read_table(saved("\n".join(rows)), ["y"])["y"]

    return read


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", "+2", "-3"], [1, 2, -3]),
        (["1.0", "2e0"], [1, 2]),
        (["9007199254740993", "1"], [9007199254740993, 1]),
        (["1e15", "2"], [1e15, 2.0]),
        ([".5", "5.", "1E-2"], [0.5, 5.0, 0.01]),
        (["Inf", "-inf", "1"], [np.inf, -np.inf, 1.0]),
        (["1.234", "2"], [1.234, 2.0]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "1,234.5"], [1234.0, 1234.5]),
        (["1.234", "1.234,5"], [1234.0, 1234.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1\u202f234,5", "1'000"], [1234.5, 1000.0]),
        (["TRUE", "False"], [True, False]),
        (["a", "b c"], ["a", "b c"]),
    ],
)
def test_values_and_their_type(column, cells, expected):
    np.testing.assert_array_equal(column(cells).values(), np.array(expected), strict=True)


@pytest.mark.parametrize(
    ("cells", "separator", "beside"),
    [
        (["1,234", "2,500"], ",", "1"),
        (["1,234", "2,500"], ",", "0.5"),
        (["1,234", "2.5"], ",", "1"),
        (["1,234", "2,500"], ";", "1"),
        (["1.234", "2.500"], ";", "1"),
        (["1.234", "2.500"], ";", "0,5"),
        (["1.234", "987"], "\t", "1"),
    ],
)
def test_a_mark_that_may_separate_thousands_is_refused(column, cells, separator, beside):
    with pytest.raises(FormatError, match=r"line 2, column 'y': '1.234' may mean 1234 or 1\.234\. Save"):
        column(cells, separator, beside).values()


@pytest.mark.parametrize(("cell", "beside"), [("1,234", "0,5"), ("1.234", "0.5")])
def test_another_column_can_show_that_a_mark_is_decimal(column, cell, beside):
    assert column([cell], ";", beside).values().tolist() == [1.234]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("", "the cell is empty"),
        *((cell, f"'{cell}' marks a missing value") for cell in ("NA", "NaN", "#N/A", ".", "-")),
        *((cell, f"'{cell}' is not a number") for cell in ("1O", "1_0", "5%", "1.2.3", "1-2", "1 2", "1,23,4")),
        ("2,5", "'2,5' does not fit the column's decimal mark"),
    ],
)
def test_a_bad_cell_is_named(column, cell, message):
    with pytest.raises(FormatError, match=rf"data\.csv, line 3, column 'y': {message}"):
        column(["1.5", cell, "3"]).values()


def test_a_bad_cell_in_the_first_row_is_not_taken_for_a_header(saved):
    with pytest.raises(FormatError, match="line 2, column 'y': 'abc' is not a number"):
        read_table(saved("y\nabc\n1\n2\n"))["y"].values()


def test_a_quoted_empty_cell_in_a_single_column_is_missing(saved):
    with pytest.raises(FormatError, match="line 3, column 'y': the cell is empty"):
        read_table(saved('y\n1\n""\n2\n'))["y"].values()


def test_a_column_that_is_not_used_cannot_fail(column):
    assert column(["1", "2"], beside="NA").values().tolist() == [1, 2]


def test_a_missing_label_does_not_become_a_group_unless_text_is_asked_for(column):
    regions = column(["EU", "NA", "007"])
    assert regions.text().tolist() == ["EU", "NA", "007"]
    with pytest.raises(FormatError, match="line 3, column 'y': 'NA' marks a missing value"):
        column(["EU", "NA"]).values()


def test_a_code_page_is_not_guessed_for_text_that_is_used(saved):
    table = read_table(saved("town,kind,y\nŁódź,a,1\nKraków,b,2\n".encode("cp1250")))
    assert (table["y"].values().tolist(), table["kind"].values().tolist()) == ([1, 2], ["a", "b"])
    with pytest.raises(FormatError, match=r"line 2, column 'town': the file is not UTF-8.*Save it as UTF-8"):
        table["town"].values()


def test_both_spellings_of_an_accent_are_one_label(column):
    assert set(column(["\xe9", "e\u0301"]).values()) == {"\xe9"}
