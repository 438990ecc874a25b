import numpy as np
import pytest

from mcstat._tables import read_data, read_json
from mcstat.errors import FormatError


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("[1, 2]", [1, 2]),
        ("[1.0, 2.0]", [1, 2]),
        ("[1, 2.5]", [1.0, 2.5]),
        ("[[1, 2], [3, 4.5]]", [[1.0, 2.0], [3.0, 4.5]]),
        ("[true, false]", [True, False]),
        ('["a", "bc"]', ["a", "bc"]),
    ],
)
def test_lists_are_arrays(saved, written, expected):
    values = read_json(saved(f'{{"y": {written}}}'))["y"].values()
    np.testing.assert_array_equal(values, np.array(expected), strict=True)


def test_scalars_stay_scalars(saved):
    entries = read_json(saved('{"n": 8, "s": 2.0, "b": true, "t": "a", "d": {"k": 1}}'.encode("utf-16")))
    assert repr([entry.values() for entry in entries.values()]) == "[8, 2.0, True, 'a', {'k': 1}]"


def test_records_are_columns_and_json_is_recognised_without_its_suffix(saved):
    assert read_data(saved('[{"y": 1}, {"y": 2}]', "data.txt"))["y"].values().tolist() == [1, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"y": [[1, 2], [null, 4]]}', r"key 'y'\[1\]\[0\]: null marks a missing value"),
        ('{"y": [1, NaN]}', r"key 'y'\[1\]: NaN marks a missing value"),
        ('[{"y": 1}, {"x": 2}]', r"key 'y'\[1\]: null marks a missing value"),
        ('{"y": [1, "two"]}', r"key 'y'\[1\]: 'two' is not a number"),
        ('{"y": ["1", "2"]}', r"key 'y'\[0\]: '1' is not a number. Remove its quotes"),
        ('{"y": [[1, 2], [3]]}', "key 'y': its lists differ in length"),
        ('{"y": 1, "y": 2}', "the key 'y' is given twice"),
        ('{\n"y": [1 2]}', "line 2: this is not JSON"),
        ("[1, 2]", "the data have no names"),
        ('{"y": ["é"]}'.encode("cp1252"), "not UTF-8"),
    ],
)
def test_mistakes_are_placed(saved, content, message):
    with pytest.raises(FormatError, match=rf"data\.json.*{message}"):
        read_json(saved(content, "data.json"))["y"].values()
