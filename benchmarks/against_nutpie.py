"""Eight schools by mcstat and by nutpie, and what a first run costs. Needs the `bench` extra.

    python -m benchmarks.against_nutpie

Each contender runs in its own process, 4 chains of 1,000 draws after its default warm-up. mcstat's time is the
whole call of `mc.sample`: recording, warm-up, the trace and its checks. nutpie's is `nutpie.sample` on a model
that is already compiled. One untimed run comes first for both, and one function measures the ESS of both.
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

SEEDS = range(1, 21)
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


def _speed(contender: str) -> dict[str, Any]:
    sample = {"mcstat": _mcstat, "nutpie": _nutpie}[contender]()
    sample(1000)
    runs = []
    for seed in SEEDS:
        began = time.perf_counter()
        result = sample(seed)
        seconds = time.perf_counter() - began
        trace = mc.Trace.from_arrays({name: np.asarray(result[name]) for name in PARAMETERS})
        runs.append((seconds, trace.ess().min(), trace["tau"].mean()))
    return dict(zip(("seconds", "ess", "tau"), np.transpose(runs).tolist(), strict=True))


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


def _in_new_process(job: str, **environment: str) -> tuple[dict[str, Any], str]:
    command = [sys.executable, "-m", "benchmarks.against_nutpie", "--job", job]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"{job} failed:\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1]), done.stderr.strip()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--job", help=argparse.SUPPRESS)
    if job := parser.parse_args().job:
        warnings.simplefilter("ignore")
        print(json.dumps(_first_run() if job == "first" else _speed(job)))
        return

    with tempfile.TemporaryDirectory() as cache:
        for label in ("empty cache", "warm cache"):
            runs, said = _in_new_process("first", NUMBA_CACHE_DIR=cache)
            parts = [
                f"{name} model {seconds:.3f} s, {passes} compiler passes" for name, (seconds, passes) in runs.items()
            ]
            print(f"New process, {label}: {'; '.join(parts)}. It said: {said or 'nothing'}")

    rates = {}
    print(f"\nMedians over {len(SEEDS)} seeds, with quartiles")
    for contender in ("mcstat", "nutpie"):
        runs = _in_new_process(contender)[0]
        low, rates[contender], high = np.percentile(np.divide(runs["ess"], runs["seconds"]), [25, 50, 75])
        print(
            f"{contender}: {1000 * np.median(runs['seconds']):5.1f} ms, least bulk ESS {np.median(runs['ess']):,.0f}, "
            f"ESS/s {rates[contender]:,.0f} ({low:,.0f} to {high:,.0f}), mean of tau {np.mean(runs['tau']):.2f}"
        )
    print(f"Ratio: {rates['mcstat'] / rates['nutpie']:.1f}")


if __name__ == "__main__":
    main()
