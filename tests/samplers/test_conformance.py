"""What every Markov sampler must do, from a tape and in Python."""

import inspect
import itertools
import signal

import numpy as np
import pandas as pd
import pytest

import mcstat as mc
from mcstat.distributions import Normal
from tests.moments import TOLERANCE, assert_mean, assert_moments, errors, quietly
from tests.samplers.subjects import SUBJECTS, Jump

target = mc.Target.from_function
NORMAL = target(lambda x: -0.5 * np.sum(x**2), x=mc.Real(2))
GAMMA = target(lambda x: 1.5 * np.log(x) - 2 * x, x=mc.Positive())


@pytest.fixture(params=SUBJECTS)
def subject(request):
    return SUBJECTS[request.param]


@pytest.fixture(params=[True, False], ids=["tape", "python"])
def native(request):
    return request.param


@pytest.fixture
def long_run(subject, native):
    def run(model, **options):
        trace = quietly(subject.sampler.sample, model, subject.draws, chains=2, seed=1, native=native, **options)
        assert trace.info["native"] is native
        return trace

    return run


@pytest.fixture
def short_run(subject, native):
    def run(model, draws=40, **options):
        options = {"warmup": 60, "seed": 2, "native": native} | options
        return quietly(subject.sampler.sample, model, draws, **options)

    return run


def test_the_suite_covers_every_built_in_markov_sampler():
    exported = [getattr(mc, name) for name in mc.__all__]
    built_in = {c for c in exported if inspect.isclass(c) and issubclass(c, mc.MarkovSampler)}
    # These take only targets of their own kind, and have tests of their own. Gibbs() runs Conjugate here too.
    special = {mc.MarkovSampler, mc.IntegerWalk, mc.Enumerate, mc.Conjugate, mc.Conditional}
    assert built_in - special <= {type(subject.sampler) for subject in SUBJECTS.values()}


def test_skewed_target(long_run):
    assert_moments(long_run(GAMMA)["x"], 2.5 / 2, 2.5 / 4)


def test_bounded_target(long_run):
    shifted_beta = target(lambda x: np.log(x + 1) + 7 * np.log(3 - x), x=mc.Interval(-1, 3))
    assert_moments(long_run(shifted_beta)["x"], -1 + 4 * 0.2, 16 * 16 / 1100)


def test_correlated_target(long_run):
    mean, covariance = np.array([1.0, -2.0]), np.array([[1.0, -1.2], [-1.2, 2.25]])
    precision = np.linalg.inv(covariance)
    x = long_run(target(lambda x: -0.5 * (x - mean) @ precision @ (x - mean), x=mc.Real(2)))["x"]
    assert_moments(x, mean, covariance.diagonal())
    assert_mean(np.prod(x - mean, axis=-1), covariance[0, 1])


def test_simplex_target(long_run):
    alpha = np.array([2.0, 3.0, 5.0])
    p = long_run(target(lambda p: (alpha - 1) @ np.log(p), p=mc.Simplex(3)))["p"]
    assert_moments(p, alpha / 10, alpha * (10 - alpha) / 1100)


def test_the_moments_expose_a_broken_sampler():
    class TooEager(Jump):
        def step(self, state, rng):
            new = state.at(state.position + rng.normal(size=1))
            return new if np.log(rng.random()) < 0.8 * (new.log_density - state.log_density) else state

    x = quietly(TooEager().sample, GAMMA, SUBJECTS["user"].draws, chains=2, seed=1)["x"]
    assert errors((x - 1.25) ** 2, 2.5 / 4) > TOLERANCE


def test_draws_do_not_depend_on_the_workers(short_run):
    one, four = (short_run(NORMAL, init={"x": [0.5, 1.0]}, workers=workers) for workers in (1, 4))
    pd.testing.assert_frame_equal(one.draws, four.draws, check_exact=True)
    pd.testing.assert_frame_equal(one.stats, four.stats, check_exact=True)
    assert one.info["tuning"] == four.info["tuning"]
    for first, second in itertools.combinations(one["x"], 2):
        assert not np.array_equal(first, second)


def test_draws_do_not_depend_on_where_turns_end(short_run, monkeypatch):
    whole = short_run(NORMAL)
    monkeypatch.setattr("mcstat.running.workers.TURN_SECONDS", 1e-7)
    pd.testing.assert_frame_equal(short_run(NORMAL).draws, whole.draws, check_exact=True)


def test_more_draws_or_chains_extend_a_run_and_thinning_selects_from_it(short_run):
    whole = short_run(GAMMA, 60)["x"]
    np.testing.assert_array_equal(short_run(GAMMA, 20, chains=2)["x"], whole[:2, :20])
    np.testing.assert_array_equal(short_run(GAMMA, 20, thin=3)["x"], whole[:, 2::3])
    assert not np.array_equal(short_run(GAMMA, 60, seed=3)["x"], whole)


def test_the_global_random_state_is_left_alone(short_run):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    trace = short_run(GAMMA, seed=None)
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002
    np.testing.assert_array_equal(short_run(GAMMA, seed=trace.info["seed"])["x"], trace["x"])


def test_no_warmup(short_run):
    trace = short_run(GAMMA, 200, warmup=0, init={"x": 1.0})
    assert (np.ptp(trace["x"], axis=1) > 0.5).all()


def test_zero_density_is_rejected(long_run):
    def half_normal(x):
        if x < 0:
            return -np.inf
        return -0.5 * x**2

    trace = long_run(target(half_normal, x=mc.Real()), thin=2)
    assert trace["x"].min() >= 0
    assert_moments(trace["x"], np.sqrt(2 / np.pi), 1 - 2 / np.pi)
    assert not {"divergences", "nan_density"} & {finding.kind for finding in trace.check().findings}


def test_nan_is_rejected_counted_and_reported(subject, native):
    cut = target(lambda x: -0.5 * x**2 + 0 * np.sqrt(1 - x), x=mc.Real())
    with pytest.warns(mc.SamplingWarning, match=r"NaN at [\d,]+ points.*was x=[1-9]") as caught:
        trace = subject.sampler.sample(cut, subject.draws, chains=2, thin=2, seed=1, native=native)
    assert len(caught) == 1
    assert trace.info["nan_count"] > 100
    assert trace["x"].max() <= 1
    assert_moments(trace["x"], -0.287600, 0.629686)


def test_infinite_density_is_an_error_with_the_point(short_run):
    spike = target(lambda x: np.where((x > 1) & (x < 1.5), np.inf, -0.5 * x**2), x=mc.Real())
    with pytest.raises(mc.ModelError, match=r"\+inf at x=1\.[0-4]"):
        short_run(spike, 500, init={"x": 0.0})


def test_a_density_that_is_no_scalar_is_an_error_with_the_point(short_run):
    with pytest.raises(mc.ModelError, match=r"scalar.*x=\[.*shape \(2,\)"):
        short_run(target(lambda x: -0.5 * x**2, x=mc.Real(2)))


def test_the_users_exception_comes_with_chain_and_values(short_run):
    def fragile(x):
        if 1 < x < 2:
            raise KeyError("mine")
        return -0.5 * x**2

    with pytest.raises(KeyError, match="mine") as caught:
        short_run(target(fragile, x=mc.Real()), 500, init={"x": 0.0})
    notes = " ".join(caught.value.__notes__)
    assert "x=1." in notes
    assert "chain" in notes


def test_a_start_of_zero_density_names_the_chain(short_run):
    half = target(lambda x: -np.inf if x < 0 else -0.5 * x**2, x=mc.Real())
    with pytest.raises(mc.ModelError, match=r"chain 2.*zero density.*x=-1"):
        short_run(half, init=[{"x": 1}, {"x": 2}, {"x": -1}, {"x": 0.5}])


def test_the_search_for_a_start_is_bounded(short_run):
    with pytest.raises(mc.ModelError, match=r"No start was found.*init="):
        short_run(target(lambda x: -np.inf + x, x=mc.Real()))


def test_changing_an_argument_in_place_does_no_harm(short_run):
    def in_place(x):
        x -= 3.0
        x *= x
        return -0.5 * x.sum()

    clean = target(lambda x: -0.5 * ((x - 3.0) * (x - 3.0)).sum(), x=mc.Real(2))
    np.testing.assert_array_equal(short_run(target(in_place, x=mc.Real(2)))["x"], short_run(clean)["x"])


@pytest.mark.parametrize(
    "convert", [list, np.float32, np.int16, pd.Series, lambda y: pd.Series(y, index=range(9, 1, -1))]
)
def test_the_form_of_the_data_does_not_matter(short_run, convert):
    class Line(mc.Model):
        x: np.ndarray
        y: np.ndarray

        def __init__(self, x, y):
            self.x, self.y = x, y

        def define(self, m):
            slope = m.parameter("slope", Normal(0, 1))
            m.observe("y", Normal(slope * (self.x**2 / 30_000 - self.x.mean() / 700), 5), self.y)

    x, y = [100, 200, 300, 400, 500, 600, 700, 801], [2, -1, 4, 0, 9, 3, 11, 12]
    runs = [short_run(Line(f(x), f(y)), 10, chains=1) for f in (np.float64, convert)]
    np.testing.assert_array_equal(runs[0]["slope"], runs[1]["slope"])


def test_an_improper_target_does_not_pass(subject, native):
    sigmoid = target(lambda x: -np.logaddexp(0, -x), x=mc.Real())
    try:
        said = str(quietly(subject.sampler.sample, sigmoid, seed=1, native=native).check())
    except mc.SamplingError as error:
        said = str(error)
    assert "improper" in said


def test_ctrl_c_returns_the_draws_so_far(subject, native):
    calls = itertools.count()

    class Interrupted(mc.Target):
        def parameters(self):
            return {"x": mc.Real()}

        def log_density(self, x):
            return -0.5 * x**2

        def derived(self, x):
            if next(calls) == 3000:
                signal.raise_signal(signal.SIGINT)
            return {"y": 2 * float(x)}

    options = {"warmup": 50, "chains": 1, "seed": 1, "native": None if native else False}
    with pytest.warns(mc.SamplingWarning, match="interrupted.*incomplete"):
        trace = subject.sampler.sample(Interrupted(), 1_000_000, **options)
    assert not trace.info["complete"]
    assert not trace.check().ok
    draws = len(trace.draws)
    assert 2900 < draws < 1_000_000
    whole = quietly(subject.sampler.sample, Interrupted(), 2900, **options)
    pd.testing.assert_frame_equal(trace.draws.iloc[:2900], whole.draws, check_exact=True)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
