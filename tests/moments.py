"""Comparing draws with true values, in Monte Carlo standard errors."""

import warnings

import numpy as np

import mcstat as mc

TOLERANCE = 4.0


def quietly(sample, *arguments, **keywords):
    """For runs whose verdict is not what is tested."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mc.SamplingWarning)
        return sample(*arguments, **keywords)


def errors(draws, truth, least_ess=300):
    """How many standard errors each element's mean lies from the truth. `draws` is (chain, draw, ...)."""
    trace = mc.Trace.from_arrays({"x": np.asarray(draws, dtype=float)})
    assert trace.ess("basic").min() > least_ess, "too few effective draws to see a mistake"
    return abs(trace.draws.mean().to_numpy() - np.ravel(truth)) / trace.mcse().to_numpy()


def assert_mean(draws, truth, least_ess=300):
    found = errors(draws, truth, least_ess)
    assert found.max() < TOLERANCE, f"{np.mean(draws, axis=(0, 1))} is {found} errors from {truth}"


def assert_moments(draws, mean, variance, least_ess=300):
    assert_mean(draws, mean, least_ess)
    assert_mean((draws - np.asarray(mean)) ** 2, variance, least_ess)
