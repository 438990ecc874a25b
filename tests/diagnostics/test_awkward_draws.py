import numpy as np
import pytest
from scipy import signal

from mcstat.diagnostics import BatchMeansError, EffectiveSampleSize, MonteCarloError, RHat

RHATS = [RHat(), RHat("split")]
SIZES = [EffectiveSampleSize(kind) for kind in ("bulk", "tail", "basic")]
ERRORS = [MonteCarloError(), MonteCarloError(0.25), BatchMeansError()]
every_diagnostic = pytest.mark.parametrize("diagnostic", RHATS + SIZES + ERRORS, ids=lambda each: each.name)


def normal(*shape):
    return np.random.default_rng(1).normal(size=shape)


@every_diagnostic
@pytest.mark.parametrize("chains", [1, 4])
def test_undefined_columns_are_nan_and_leave_the_others_alone(diagnostic, chains):
    columns = normal(8, chains, 2000 // chains)
    columns[1], columns[2], columns[3] = 0.1, 0, np.inf
    columns[4:7, 0, 7] = np.nan, np.inf, -np.inf
    values = diagnostic.compute_columns(columns)
    assert np.isnan(values[1:7]).all()
    assert values[[0, 7]] == pytest.approx([diagnostic.compute(columns[0]), diagnostic.compute(columns[7])])


@every_diagnostic
@pytest.mark.parametrize("chains", [1, 4])
@pytest.mark.parametrize("length", [0, 1, 2, 3, 4, 5, 11, 12, 13, 50])
def test_short_chains_are_nan_below_the_minimum(diagnostic, chains, length):
    draws = normal(chains, length)
    for value in (diagnostic.compute(draws), *diagnostic.compute_columns([draws])):
        assert value > 0 if length >= (4 if diagnostic in RHATS else 12) else np.isnan(value)


@every_diagnostic
def test_no_columns_give_no_values(diagnostic):
    assert diagnostic.compute_columns(np.empty((0, 4, 100))).shape == (0,)


@pytest.mark.parametrize("kind", ["bulk", "basic"])
def test_antithetic_chains_reach_the_cap(kind):
    alternating = np.tile([0, 1], (2, 500))
    assert EffectiveSampleSize(kind).compute(alternating) == pytest.approx(2000 * np.log10(2000))
    autoregression = signal.lfilter([1], [1, 0.9], normal(4, 1000))
    assert EffectiveSampleSize(kind).compute(autoregression) == pytest.approx(4000 * np.log10(4000))


def test_two_equally_frequent_values_have_an_rhat():
    assert RHat().compute(np.tile([0, 1], (2, 500))) == pytest.approx(np.sqrt(499 / 500))


@pytest.mark.parametrize("rhat", RHATS, ids=repr)
def test_a_single_chain_is_split(rhat):
    assert rhat.compute(np.tile(normal(1, 500), 2)) == pytest.approx(np.sqrt(499 / 500))
    assert rhat.compute(normal(1, 1000) + np.linspace(0, 3, 1000)) > 1.2


@every_diagnostic
@pytest.mark.parametrize("scale", [1e-310, 1e-200, 1e200, 4e307])
def test_extreme_scales(diagnostic, scale):
    draws = normal(4, 201)[:3]
    unit = scale if diagnostic in ERRORS else 1
    assert diagnostic.compute(draws * scale) / unit == pytest.approx(diagnostic.compute(draws), rel=1e-9)


@every_diagnostic
@pytest.mark.parametrize("offset", [1e9, -1e12])
def test_huge_offsets(diagnostic, offset):
    shifted = offset + normal(3, 201)
    assert diagnostic.compute(shifted) == pytest.approx(diagnostic.compute(shifted - offset), rel=1e-9)


@every_diagnostic
def test_type_and_layout_do_not_matter_and_the_input_is_untouched(diagnostic):
    counts = np.random.default_rng(1).poisson(20, size=(4, 100))
    floats = counts.astype(float)
    expected = diagnostic.compute(floats)
    for same in (counts, counts.astype(np.uint8), counts.tolist(), np.asfortranarray(floats, np.float32)):
        assert diagnostic.compute(same) == expected
    np.testing.assert_equal(diagnostic.compute(counts > 20), diagnostic.compute(1.0 * (counts > 20)))
    np.testing.assert_array_equal(floats, counts)


def test_an_indicator_has_a_bulk_but_no_tail():
    indicator = normal(4, 1000) > 0.5
    assert EffectiveSampleSize().compute(indicator) == pytest.approx(4000, rel=0.15)
    assert np.isnan(EffectiveSampleSize("tail").compute(indicator))
    assert np.isnan(MonteCarloError(0.9).compute(indicator))


def test_chains_constant_at_different_values():
    draws = np.repeat([[0.1], [0.2], [0.7], [1.3]], 1000, axis=1)
    assert [rhat.compute(draws) for rhat in RHATS] == [np.inf, np.inf]
    assert EffectiveSampleSize().compute(draws) == pytest.approx(4, rel=0.02)


def test_a_chain_stuck_at_the_centre_shows_in_the_rank_rhat_only():
    draws = normal(4, 1000)
    draws[2] = 0
    assert RHat().compute(draws) > 1.3
    assert RHat("split").compute(draws) < 1.01


@pytest.mark.parametrize("diagnostic", RHATS + SIZES, ids=repr)
def test_a_column_that_varies_only_in_the_middle_draw_has_constant_halves(diagnostic):
    draws = np.full((4, 101), 0.1)
    draws[1, 50] = 0.7
    assert np.isnan(diagnostic.compute(draws))
