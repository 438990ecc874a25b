import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from mcstat._tables import read_table
from mcstat.errors import FormatError

PLAIN = "y,sigma\n28.5,15\n-3,10\n7.25,16\n"
SAME_TABLE = {
    "plain": PLAIN,
    "no last line end": PLAIN.rstrip(),
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": ("Größe der Schulen\n" + PLAIN).encode("cp1252"),
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "CR CR LF": PLAIN.replace("\n", "\r\r\n"),
    "Ctrl-Z": PLAIN + "\x1a",
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "aligned": "    y  sigma\n 28.5     15\n   -3     10\n 7.25     16\n",
    "aligned with tabs": "y\t\tsigma\n28.5\t15\n-3\t\t10\n7.25\t16\n",
    "aligned, decimal commas": "y sigma\n28,5 15\n-3 10\n7,25 16\n",
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'y,sigma\n"28,5",15\n-3,10\n"7,25",16\n',
    "declared separator": "sep=;\n" + PLAIN.replace(",", ";"),
    "blank lines": "\n\n" + PLAIN.replace("\n", "\n \n") + ",\n",
    "trailing cells": PLAIN.replace("\n", ",,\n"),
    "trailing tabs": PLAIN.replace("\n", "\t\n"),
    "title": "Eight schools\n" + PLAIN,
    "padded title": "Eight schools,\n,\n" + PLAIN,
    "title as wide as the table": "Eight schools, Rubin 1981\n" + PLAIN,
    "title over semicolons": "Schools, all, 1981\n" + PLAIN.replace(",", ";"),
    "title over spaces": "Schools, as of 1981\n\n" + PLAIN.replace(",", " "),
    "keys and values above": "Source,Rubin\nYear,1981\n\n" + PLAIN,
    "comments": "# Rubin, 1981\n# n = 3\ny,sigma\n# adapted\n28.5,15\n-3,10\n7.25,16\n#\n# 0.1 seconds\n",
    "savetxt": "# y sigma\n2.85e+01 1.5e+01\n-3.0e+00 1.0e+01\n7.25e+00 1.6e+01\n",
    "write.csv": '"","y","sigma"\n"1",28.5,15\n"2",-3,10\n"3",7.25,16\n',
    "write.csv2": '"";"y";"sigma"\n"1";28,5;15\n"2";-3;10\n"3";7,25;16\n',
    "write.table": '"y" "sigma"\n"A a" 28.5 15\n"B" -3 10\n"C" 7.25 16\n',
    "write.table with commas": '"y","sigma"\n"1",28.5,15\n"2",-3,10\n"3",7.25,16\n',
    "write.table unquoted": "y\tsigma\n1\t28.5\t15\n2\t-3\t10\n3\t7.25\t16\n",
    "pandas index": ",y,sigma\n0,28.5,15\n1,-3.0,10\n2,7.25,16\n",
    "printed frame": "       y  sigma\n0  28.50     15\n1  -3.00     10\n2   7.25     16\n",
    "spaces round cells": ' y , "sigma" \n 28.5 , 15\n-3\xa0,\t10\n "7.25" , 16 \n',
    "Unicode minus": PLAIN.replace("-", "\u2212"),
}


@pytest.mark.parametrize("content", SAME_TABLE.values(), ids=SAME_TABLE)
def test_a_table_reads_the_same_however_it_was_saved(saved, content):
    table = read_table(saved(content))
    assert list(table) == ["y", "sigma"]
    np.testing.assert_array_equal(table["y"].values(), [28.5, -3, 7.25], strict=True)
    np.testing.assert_array_equal(table["sigma"].values(), np.array([15, 10, 16], np.int64), strict=True)


@pytest.mark.parametrize(
    "content",
    [
        "y\n1.5\n2.5\n",
        "y\n1,5\n2,5\n",
        "y;\n1,5;\n2,5;\n",
        "Title, long\ny\n1.5\n2.5\n\n",
        "y\n\n1.5\n\n2.5\n",
    ],
)
def test_a_single_column(saved, content):
    assert read_table(saved(content))["y"].values().tolist() == [1.5, 2.5]


def test_spaces_do_not_split_a_single_column_or_cells_between_commas(saved):
    assert list(read_table(saved("body mass\n1\n2\n"))) == ["body mass"]
    assert list(read_table(saved("school name,y\nSchool 1,28\nSchool 2,8\n"))) == ["school name", "y"]


def test_a_table_of_text_loses_no_row_to_the_header(saved):
    assert read_table(saved("the group\nA\nB\nC\n"))["the group"].values().tolist() == ["A", "B", "C"]


def test_expected_names_tell_the_header_from_a_title_just_like_it(saved):
    assert list(read_table(saved("Eight schools\ny sigma\n1 2\n3 4\n"), ["y"])) == ["y", "sigma"]


def test_rows_know_their_lines(saved):
    table = read_table(saved('Title\n\nnote,y\n"two\nlines",1\n\nb,2\n'))
    assert list(table.lines) == [4, 7]
    assert table["y"].place(1).endswith("data.csv, line 7, column 'y'")


def test_labels_that_all_begin_with_a_hash_are_not_comments(saved):
    assert read_table(saved("id,y\n#1,5\n#2,6\n"))["y"].values().tolist() == [5, 6]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("y,sigma\n1,2\n3\n5,6\n", "line 3: '3' has 1 cell, but the header on line 1 has 2"),
        ("y,sigma\n1\n3,4\n5,6\n", "line 2: '1' has 1 cell"),
        ("y,sigma\n1,2\n3,4,5\n6,7\n", "line 3: '3,4,5' has 3 cells"),
        ("y,sigma\n1,5,2\n2,5,3\n", "line 2: '1,5,2' has 3 cells"),
        ("y,sigma,,\n1,2,,\n3,4,5,\n6,7,,\n", "line 3: .* has 3 cells"),
        ("y sigma\n1 2\n3\n5 6\n", "line 3: '3' has 1 cell"),
        ("y,sigma\n" + "1,2\n" * 500 + "3\n", "line 502: '3' has 1 cell"),
        ("y,sigma,y\n1,2,3\n", "line 1: 2 columns are named 'y'"),
        ("28,15\n8,10\n", "line 1: '28,15' is not a header. Add a line"),
        ("A,28\nB,8\n", "line 1: 'A,28' is not a header"),
        ("28\n8\n", "line 1: '28' is not a header"),
        ("y,sigma\n", "line 1: there are no rows"),
        (" \n", "the file is empty"),
        ('y,note\n1,"a\n2,b\n3,c\n', "line 2: a quote opens here"),
        ('note,y\na,0\n",1\n",2\n', "line 3: a quote opens here"),
        ("school,y\nA,1\n#B,2\nC,3\n", "line 3: '#B,2' may be a comment or a row"),
        ("school,y\nA,1\nB,2\nTotal,3\n", "line 4: the row 'Total' looks like a summary"),
        ("y\n1\n\n2\n3\n", "line 3: .* a blank line may be a missing value"),
        (PLAIN.encode("utf-16")[:-1], "line 4: .* cut or damaged"),
        (gzip.compress(PLAIN.encode(), mtime=0), "a compressed file, not plain text"),
        (bytes(range(256)), "a binary or damaged file"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_doubtful_table_is_refused(saved, content, message):
    with pytest.raises(FormatError, match=rf"data\.csv.*{message}"):
        read_table(saved(content))


def test_a_workbook_is_named_as_one(saved):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as workbook:
        workbook.writestr("xl/workbook.xml", "<workbook/>")
    with pytest.raises(FormatError, match=r"a spreadsheet \(\.xlsx.*Save the data as CSV"):
        read_table(saved(content.getvalue(), "data.xlsx"))


def test_a_missing_file_and_a_folder(saved):
    folder = saved(PLAIN).parent
    with pytest.raises(FormatError, match=r"no such file\. Did you mean 'data\.csv'"):
        read_table(folder / "dta.csv")
    with pytest.raises(FormatError, match="cannot be read"):
        read_table(folder)


@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (";", ","), ("\t", ","), (" ", ".")])
@pytest.mark.parametrize("index", [True, False])
def test_what_pandas_writes_comes_back_to_the_last_bit(saved, separator, decimal, index):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(
        {
            "label": rng.choice(["a b", "c,d", 'e"f', "g;h"], 300),
            "x": rng.normal(size=300) * 10.0 ** rng.integers(-20, 20, 300),
            "n": rng.integers(-5000, 5000, 300),
        }
    )
    table = read_table(saved(frame.to_csv(sep=separator, decimal=decimal, index=index)))
    assert {name: column.values().tolist() for name, column in table.items()} == frame.to_dict("list")
