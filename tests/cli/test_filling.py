import dataclasses

import attrs
import numpy as np
import pytest
from numpy.typing import ArrayLike, NDArray

from mcstat.cli.filling import arguments_for
from mcstat.errors import FormatError, McstatError
from mcstat.examples import Coagulation, EightSchools


@attrs.frozen
class WithAttrs:
    y: np.ndarray = attrs.field(factory=lambda: np.zeros(2))
    _sigma: np.ndarray = attrs.field(factory=lambda: np.ones(2))
    prior_scale: float = 5.0


@dataclasses.dataclass
class WithDataclass:
    y: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(2))
    sigma: np.ndarray = dataclasses.field(default_factory=lambda: np.ones(2))
    prior_scale: float = 5.0


class Plain:
    def __init__(self, y=(0, 0), *, sigma=(1, 1), prior_scale=5.0):
        self.y, self.sigma, self.prior_scale = y, sigma, prior_scale


every_kind_of_class = pytest.mark.parametrize("cls", [WithAttrs, WithDataclass, Plain])


@pytest.fixture
def filled(write):
    def fill(cls, *contents):
        return arguments_for(cls, [write(f"file{index}", content) for index, content in enumerate(contents)])

    return fill


def declared(annotation):
    return dataclasses.make_dataclass("Declared", [("y", annotation)])


@every_kind_of_class
def test_several_files_fill_the_fields(filled, cls, capsys):
    arguments = filled(cls, "school,y,sigma\nNA,1.5,2\n,3,4\n", '{"prior_scale": 2.5}')
    np.testing.assert_equal(arguments, {"y": [1.5, 3], "sigma": [2, 4], "prior_scale": 2.5})
    assert (arguments["y"].dtype, arguments["sigma"].dtype) == (np.float64, np.int64)
    assert not capsys.readouterr().err


@every_kind_of_class
def test_new_rows_are_not_paired_with_default_columns(filled, cls):
    with pytest.raises(FormatError, match=r"replace 'y' of \w+, but would be paired with its default 'sigma'"):
        filled(cls, "y,se\n1,2\n3,4\n")


@pytest.mark.parametrize("name", ["Prior_Scale", "prior scale", "prior_scael", "prior.scale (cm)"])
def test_a_misspelt_name_does_not_leave_a_default(filled, name):
    with pytest.raises(FormatError, match="but the field is named 'prior_scale'"):
        filled(Plain, f"y,sigma,{name}\n1,2,3\n")


def test_a_default_beside_an_unused_column_is_mentioned(filled, capsys):
    filled(Plain, "y,sigma,width\n1,2,3\n")
    assert "left at the default: 'prior_scale'. Not used: 'width'." in capsys.readouterr().err


def test_default_data_that_are_kept_are_mentioned(filled, capsys):
    filled(Plain, '{"prior_scale": 1}')
    assert "left at the default: 'y', 'sigma'." in capsys.readouterr().err


def test_data_that_the_class_may_supply_itself_are_mentioned(filled, capsys):
    @dataclasses.dataclass
    class Own:
        y: np.ndarray
        weights: np.ndarray | None = None
        sigma = (1, 1)

    filled(Own, "y\n1\n2\n")
    assert "left at the default: 'weights'." in capsys.readouterr().err
    filled(Own, "y,weights,sigma\n1,2,3\n")
    assert "not taken from the data: 'sigma'." in capsys.readouterr().err


def test_a_scalar_default_with_nothing_unused_is_no_news(filled, capsys):
    assert list(filled(Plain, "y,sigma\n1,2\n")) == ["y", "sigma"]
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("cls", "contents", "message"),
    [
        (EightSchools, ["a,b\n1,2\n"], "file0 has 'a', 'b', and so fills no field of EightSchools"),
        (EightSchools, ["y,sigma\n1,2\n", '{ "b": 1}'], "file1 has 'b', and so fills no field"),
        (EightSchools, ["y,sigma\n1,2\n", "y\n3\n"], "'y' is given twice, in file0 and in file1"),
        (EightSchools, ["y,sigma\nlow,2\nhigh,3\n"], "file0, line 2, column 'y': 'low' is not a number"),
        (EightSchools, ['{"y": {"0": 1}, "sigma": [1]}'], "key 'y': the field y takes a list, not an object"),
        (
            dataclasses.make_dataclass("Pair", ["y", "x"]),
            ["y,t\n1,2\n"],
            "Pair needs 'x'. The data have only",
        ),
        (declared(NDArray[np.float64]), ["y\na\nb\n"], "line 2, column 'y': 'a' is not a number"),
        (declared(NDArray[np.int64]), ["y\n1\n2.5\n"], "line 3, column 'y': .* whole numbers, not 2.5"),
        (declared(int), ['{"y": 2.5}'], "key 'y': the field takes whole numbers"),
        (declared(float), ["y\n1\n2\n"], "line 3, column 'y': '2' differs from the first row"),
        (declared(float), ['{"y": [1, 2]}'], "takes one value, not a list"),
        (declared(float), ['{"y": null}'], "null marks a missing value"),
        (declared(np.ndarray), ["y\n1\n2a\n"], r"(?s)'2a' is not a number.*declare the field as NDArray"),
    ],
)
def test_data_that_do_not_fit(filled, cls, contents, message):
    with pytest.raises(McstatError, match=message):
        filled(cls, *contents)


@pytest.mark.parametrize(
    ("annotation", "content", "expected"),
    [
        (np.ndarray, "y\na\nb\n", np.array(["a", "b"])),
        (ArrayLike, "y\n1.5\n2\n", np.array([1.5, 2])),
        (NDArray[np.str_], "y\n01\n2a\n", np.array(["01", "2a"])),
        (NDArray[np.float64], "y\n1\n2\n", np.array([1.0, 2.0])),
        ("NDArray[np.float64] | None", "y\n1\n2\n", np.array([1.0, 2.0])),
        (list[int], "y\nTRUE\nFALSE\n", np.array([1, 0])),
        (int, "y\n8\n8\n", 8),
        (float | None, "y\n8\n", 8.0),
        ("int", '{"y": 8.0}', 8),
        (float | None, '{"y": null}', None),
    ],
)
def test_a_declaration_decides_the_form(filled, annotation, content, expected):
    value = filled(declared(annotation), content)["y"]
    assert type(value) is type(expected)
    np.testing.assert_array_equal(value, expected, strict=True)


def test_labels_replace_default_labels(filled):
    assert filled(Coagulation, "diet;time\nlow;61,5\nhigh;70\n")["diet"].tolist() == ["low", "high"]


def test_a_class_that_takes_any_name_gets_them_all(filled):
    class Open:
        def __init__(self, scale=1, **data):
            self.scale, self.data = scale, data

    assert list(filled(Open, "a,b\n1,2\n")) == ["a", "b"]
    with pytest.raises(FormatError, match="the field is named 'scale'"):
        filled(Open, "a,Scale\n1,2\n")
