"""Eight schools by mcstat and by nutpie, and what a first run costs. Needs the `bench` extra.

    python -m benchmarks.against_nutpie

Both run 4 chains of 1,000 draws after their default warm-up. They alternate, seed by seed, so that a drift in the
machine's speed falls on both. mcstat's time is the whole call of `mc.sample`: recording, warm-up, the trace and its
checks. nutpie's is `nutpie.sample` on a model that is already compiled. One function measures the ESS of both.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import mcstat as mc

SEEDS = 60
PARAMETERS = ("mu", "tau", "z")


def _mcstat() -> Callable[[int], Any]:
    return lambda seed: mc.sample(mc.examples.EightSchools(), seed=seed)


def _nutpie() -> Callable[[int], Any]:
    import nutpie
    import pymc as pm

    data = mc.examples.EightSchools()
    with pm.Model() as model:
        mu, tau = pm.Normal("mu", 0, 5), pm.HalfCauchy("tau", 5)
        theta = pm.Deterministic("theta", mu + tau * pm.Normal("z", 0, 1, shape=8))
        pm.Normal("y", theta, data.sigma, observed=data.y)
    compiled = nutpie.compile_pymc_model(model)
    options = {"draws": 1000, "chains": 4, "progress_bar": False, "save_warmup": False}
    return lambda seed: nutpie.sample(compiled, seed=seed, **options).posterior


def _measure(sample: Callable[[int], Any], seed: int) -> tuple[float, float, float]:
    """Seconds, the least bulk ESS, and the mean of tau."""
    began = time.perf_counter()
    result = sample(seed)
    seconds = time.perf_counter() - began
    trace = mc.Trace.from_arrays({name: np.asarray(result[name]) for name in PARAMETERS})
    return seconds, trace.ess().min(), trace["tau"].mean()


def _compare() -> None:
    contenders = {"mcstat": _mcstat(), "nutpie": _nutpie()}
    # The first seed warms both up, and is dropped.
    runs = np.array([[_measure(sample, seed) for sample in contenders.values()] for seed in range(SEEDS + 1)])[1:]
    seconds, ess, tau = runs.T
    print(f"\nMedians over {SEEDS} seeds")
    for i, name in enumerate(contenders):
        timing = f"{1000 * np.median(seconds[i]):5.1f} ms, {np.median(ess[i] / seconds[i]):,.0f} ESS/s"
        print(f"{name}: {timing}, least bulk ESS {np.median(ess[i]):,.0f}, mean of tau {tau[i].mean():.2f}")
    low, median, high = np.percentile(np.divide(*(ess / seconds)), [25, 50, 75])
    print(f"Ratio: {median:.2f} (quartiles {low:.2f} and {high:.2f})")


def _first_run() -> dict[str, Any]:
    """The first model of a process, and then another, with a count of the compiler's passes in each."""
    from numba.core import event

    result = {}
    for name, model in (("first", mc.examples.EightSchools()), ("second", mc.examples.Bioassay())):
        with event.install_recorder("numba:run_pass") as passes:
            began = time.perf_counter()
            mc.sample(model, seed=1)
            result[name] = time.perf_counter() - began, len(passes.buffer) // 2
    return result


def _report_first_run(label: str, cache: str) -> None:
    command = [sys.executable, "-m", "benchmarks.against_nutpie", "--first-run"]
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    print(f"New process, {label}. It said: {done.stderr.strip() or 'nothing'}")
    for name, (seconds, passes) in json.loads(done.stdout).items():
        print(f"  {name} model: {seconds:.3f} s, {passes} compiler passes")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first-run", action="store_true", help=argparse.SUPPRESS)
    warnings.simplefilter("ignore")
    if parser.parse_args().first_run:
        print(json.dumps(_first_run()))
        return
    with tempfile.TemporaryDirectory() as cache:
        _report_first_run("empty cache", cache)
        _report_first_run("warm cache", cache)
    _compare()


if __name__ == "__main__":
    main()
