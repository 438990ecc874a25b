import numpy as np
import pytest

from mcstat._arguments import checked_keywords, number_between, one_of, optional_flag, whole_number


def test_a_misspelt_choice_gets_the_nearest():
    with pytest.raises(ValueError, match=r"Unknown kind 'blk'\. Did you mean 'bulk'\?"):
        one_of("kind", "blk", ["bulk", "tail"])


def test_an_unrelated_choice_gets_the_list():
    with pytest.raises(ValueError, match="Choose from 'bulk', 'tail'"):
        one_of("kind", "x", ["bulk", "tail"])


@pytest.mark.parametrize(("value", "error"), [(2.5, TypeError), (True, TypeError), (0, ValueError)])
def test_whole_numbers(value, error):
    assert whole_number("draws", np.int32(3)) == 3
    with pytest.raises(error, match="draws"):
        whole_number("draws", value)


@pytest.mark.parametrize("value", [0, 1, np.nan, np.inf])
def test_numbers_exclude_the_ends(value):
    with pytest.raises(ValueError, match="between 0 and 1"):
        number_between("level", value, 0, 1)


def test_a_flag_is_not_text():
    with pytest.raises(TypeError, match="native"):
        optional_flag("native", "false")


def test_a_misspelt_keyword_gets_the_nearest():
    run = checked_keywords(lambda draws=1, chains=2: draws * chains)
    assert run(draws=3) == 6
    with pytest.raises(TypeError, match=r"no argument 'chain'\. Did you mean 'chains'"):
        run(chain=3)
