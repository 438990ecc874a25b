"""Sample ten posteriors with default settings, and compare with reference draws.

    python -m benchmarks.posteriors PATH

PATH is a copy of posteriordb. The exit status is 1 if a run disagrees, or is not native where it should be.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import mcstat as mc
from benchmarks.posteriordb import LARGEST_ERROR, LARGEST_RHAT, POSTERIORS, largest_error

_ROW = "{:14} {:21} {:7} {:>8} {:>8} {:>9} {:>6} {:>8}  {:10} {}"


def _run(name: str, root: Path, seed: int) -> bool:
    posterior = POSTERIORS[name]
    model = posterior.load(root)
    began = time.perf_counter()
    trace = mc.sample(model, seed=seed, init=posterior.init)
    seconds = time.perf_counter() - began
    ess, rhat = trace.ess().min(), trace.rhat().max()
    error = largest_error(trace, posterior.reference_trace(root)) if posterior.reference else None
    agrees = rhat < LARGEST_RHAT and (error is None or error < LARGEST_ERROR)
    print(
        _ROW.format(
            name,
            trace.info["sampler"],
            "tape" if trace.info["native"] else "Python",
            f"{seconds:.3f}",
            f"{ess:,.0f}",
            f"{ess / seconds:,.0f}",
            f"{rhat:.3f}",
            "-" if error is None else f"{error:.1f}",
            "DISAGREES" if not agrees else "-" if error is None else "agrees",
            ", ".join(finding.kind for finding in trace.check().findings if finding.serious) or "ok",
        ),
        flush=True,
    )
    return agrees and trace.info["native"] == posterior.from_tape


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("path", type=Path)
    parser.add_argument("--only", nargs="+", choices=list(POSTERIORS), default=list(POSTERIORS))
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if not (arguments.path / "posterior_database").is_dir():
        parser.error(f"{arguments.path} holds no folder posterior_database")
    warnings.simplefilter("ignore", mc.SamplingWarning)  # the findings are in the table

    began = time.perf_counter()
    mc.sample(mc.examples.Bioassay(), seed=arguments.seed)
    print(f"First run of the process, with loading or compiling: {time.perf_counter() - began:.1f} s")
    print("Seconds cover the whole call of mc.sample. Error is the largest, in Monte Carlo standard errors.\n")
    header = ("posterior", "sampler", "ran as", "seconds", "bulk ESS", "ESS/s", "R-hat", "error", "reference")
    print(_ROW.format(*header, "verdict"))
    passed = [_run(name, arguments.path, arguments.seed) for name in arguments.only]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
