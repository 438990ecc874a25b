"""Agreement with R's posterior 1.4.0, and with slow versions written straight from the definitions."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from mcstat.diagnostics import BatchMeansError, EffectiveSampleSize, MonteCarloError, RHat

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "expected.json").read_text())["columns"]
CHAINS = pd.read_csv(HERE / "chains.csv")[list(EXPECTED)].to_numpy().T.reshape(-1, 4, 1000)
IN_POSTERIOR = {
    "rhat": RHat(),
    "rhat_basic": RHat("split"),
    "ess_bulk": EffectiveSampleSize(),
    "ess_tail": EffectiveSampleSize("tail"),
    "ess_basic": EffectiveSampleSize("basic"),
    "mcse_mean": MonteCarloError(),
    "mcse_median": MonteCarloError(quantile=0.5),
}


@pytest.mark.parametrize("function", IN_POSTERIOR)
def test_values_match_posterior(function):
    expected = [column["posterior"][function] for column in EXPECTED.values()]
    diagnostic = IN_POSTERIOR[function]
    np.testing.assert_allclose(diagnostic.compute_columns(CHAINS), expected, rtol=1e-9)
    np.testing.assert_allclose([diagnostic.compute(column) for column in CHAINS], expected, rtol=1e-9)


def halves(draws):
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]]).astype(float)


def scores(draws):
    return stats.norm.ppf((stats.rankdata(draws).reshape(draws.shape) - 3 / 8) / (draws.size + 1 / 4))


def variances(chains):
    length = chains.shape[1]
    within = chains.var(axis=1, ddof=1).mean()
    return within, within * (length - 1) / length + chains.mean(axis=1).var(ddof=1)


def slow_rhat(chains):
    within, pooled = variances(chains)
    return np.sqrt(pooled / within)


def slow_ess(chains):
    if np.ptp(chains) == 0:
        return np.nan
    length = chains.shape[1]
    within, pooled = variances(chains)
    centred = chains - chains.mean(axis=1, keepdims=True)
    covariance = np.mean([np.correlate(each, each, "full")[length - 1 :] for each in centred], axis=0)
    correlation = 1 - (within - covariance / length) / pooled
    correlation[0] = 1
    time, lag, smallest = -1, 0, np.inf
    while (pair := correlation[lag] + correlation[lag + 1]) > 0 and lag < length - 5:
        smallest = min(smallest, pair)
        time += 2 * smallest
        lag += 2
    time += correlation[lag] if pair >= 0 else max(correlation[lag], 0)
    return chains.size / max(time, 1 / np.log10(chains.size))


@pytest.mark.parametrize("shape", [(1, 12), (2, 13), (3, 15), (4, 29), (4, 50), (2, 101), (1, 1000), (3, 777)])
@pytest.mark.parametrize(
    "change",
    [np.asarray, np.rint, lambda x: np.exp(3 * x), lambda x: 1e13 + x],
    ids=["plain", "tied", "skewed", "nearly tied"],
)
def test_rank_diagnostics_match_their_definitions(shape, change):
    noise = np.random.default_rng(1).normal(size=(5, *shape))
    coefficients = [-0.7, 0, 0.5, 0.9, 0.99]
    series = [signal.lfilter([1], [1, -a], x) for a, x in zip(coefficients, noise, strict=True)]
    columns = change(np.array(series))
    rhat, bulk, tail = [], [], []
    for draws in columns:
        folded = abs(draws - np.median(draws))
        rhat.append(max(slow_rhat(scores(halves(each))) for each in (draws, folded)))
        bulk.append(slow_ess(scores(halves(draws))))
        # Interpolated as R does it, since rounding decides which of nearly tied draws lie below.
        ordered, positions = np.sort(draws, axis=None), np.array([0.05, 0.95]) * (draws.size - 1)
        low, high = ordered[positions.astype(int)], ordered[positions.astype(int) + 1]
        limits = np.where(low == high, low, (1 - positions % 1) * low + positions % 1 * high)
        tail.append(np.min([slow_ess(halves(draws <= limit)) for limit in limits]))
    np.testing.assert_allclose(RHat().compute_columns(columns), rhat, rtol=1e-9)
    np.testing.assert_allclose(EffectiveSampleSize().compute_columns(columns), bulk, rtol=1e-9)
    np.testing.assert_allclose(EffectiveSampleSize("tail").compute_columns(columns), tail, rtol=1e-9)


@pytest.mark.parametrize("diagnostic", [MonteCarloError(), BatchMeansError()], ids=repr)
def test_standard_errors_match_that_of_an_autoregression(diagnostic):
    # With unit innovations and coefficient a, the mean of N draws has the standard error 1 / ((1 − a)√N).
    columns = signal.lfilter([1], [1, -0.5], np.random.default_rng(2).normal(size=(20, 4, 10_000)))
    assert diagnostic.compute_columns(columns).mean() == pytest.approx(0.01, rel=0.03)


def test_batches_leave_out_the_first_draws_and_do_not_span_chains():
    draws = [[100, 0, 2, 4, 6], [100, 1, 1, 9, 9]]
    assert BatchMeansError(2).compute(draws) == pytest.approx(np.std([1, 5, 1, 9], ddof=1) * np.sqrt(2 / 10))
    assert np.isnan(BatchMeansError(5).compute(draws[:1]))
    assert np.isnan(BatchMeansError(6).compute(draws))
