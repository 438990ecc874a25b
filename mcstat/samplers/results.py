"""From chains that have run to a trace, with the findings that only the run itself can make."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcstat._engine.native import Floats
from mcstat._version import __version__
from mcstat.distributions import Interval
from mcstat.samplers.chain import Chain, blank_stat
from mcstat.samplers.markov_chain import MarkovChain
from mcstat.targets.data import element_name
from mcstat.targets.flat import FlatTarget
from mcstat.targets.propriety import is_at_edge
from mcstat.targets.target import name_of
from mcstat.trace import Trace

_COARSEST = 0.01  # of the standard deviation
_LARGEST_TUNING_SHOWN = 10_000


def build_trace(sampler: Any, chains: Sequence[Chain], columns: Floats, seed: int, timings: dict[str, float]) -> Trace:
    density, plan = chains[0].density.shared, chains[0].plan
    is_complete = not any(chain.remaining for chain in chains)
    used, draws = (list(chains), plan.draws) if is_complete else _largest_rectangle(chains)
    if not is_complete:
        columns = columns[:, [chain.index for chain in used], :draws]
    findings = [*_nan_findings(chains), *_edge_findings(used)]
    findings += sampler._findings(chains)
    if not is_complete:
        message = (
            f"The run was interrupted, and the trace is incomplete: it holds {draws:,} of {plan.draws:,} draws "
            f"from {len(used)} of {len(chains)} chains."
        )
        findings.insert(0, {"kind": "incomplete", "message": message})
    variables = density.variables.split(columns)
    findings += _resolution_findings(density.flat, variables)
    totals: Counter[str] = Counter()
    for chain in used:
        totals.update(chain.totals)
    markov = [chain for chain in chains if isinstance(chain, MarkovChain)]
    partial = next(filter(None, (each.obstacle for chain in chains for each in chain.density.evaluators())), None)
    info = {
        "sampler": type(sampler).__name__,
        "target": name_of(density.flat.target),
        "seed": seed,
        "version": __version__,
        "native": density.has_tape and partial is None,
        "notice": _notice(chains, partial),
        "complete": is_complete,
        "warmup": plan.warmup,
        "thin": plan.thin,
        "timings": timings,
        "evaluations": sum(chain.density.native.evaluations for chain in chains),
        "nan_count": sum(chain.density.native.nan_count + chain.warmup_nan_count for chain in markov),
        "first_nan": _first_nan(markov),
        "transitions": sum(max(chain.iteration - plan.warmup, 0) for chain in used),
        "totals": dict(totals),
        "findings": findings,
        "parameters": list(density.flat.supports),
        "fixed_columns": [
            element_name(name, tuple(index))
            for name, support in density.flat.supports.items()
            for index in np.argwhere(support.fixed).tolist()
        ],
    }
    if markov:
        info["tuning"] = [_shown_tuning(chain) for chain in markov if chain in used]
    stats = _stats(used, draws)
    if not density.flat.has_density:
        stats.pop("log_density", None)
    return Trace(variables, stats, info)


def _shown_tuning(chain: MarkovChain) -> dict[str, Any]:
    shown = chain.sampler._shown_tuning_of(chain.density.shared, chain.tuning) if chain.iteration else {}
    return {name: np.asarray(x).tolist() for name, x in shown.items() if np.size(x) <= _LARGEST_TUNING_SHOWN}


def _largest_rectangle(chains: Sequence[Chain]) -> tuple[list[Chain], int]:
    """A trace has equally many draws in each chain. A chain that lags far behind would cut all others short."""
    counts = sorted((chain.kept for chain in chains), reverse=True)
    draws = max(enumerate(counts, start=1), key=lambda pair: (pair[0] * pair[1], pair[0]))[1]
    return [chain for chain in chains if chain.kept >= draws], draws


def _stats(chains: Sequence[Chain], draws: int) -> dict[str, NDArray[Any]]:
    dtypes = {name: values.dtype for chain in chains for name, values in chain.stats.items()}
    return {
        name: np.stack(
            [chain.stats[name][:draws] if name in chain.stats else blank_stat(draws, dtype) for chain in chains]
        )
        for name, dtype in dtypes.items()
    }


def _notice(chains: Sequence[Chain], partial: Any) -> str | None:
    density = chains[0].density.shared
    if density.function.obstacle:
        return f"the model runs as Python: {density.function.obstacle}"
    if partial:
        return f"the model ran as Python at some points: {partial}"
    obstacle = density.rows.obstacle or next(
        filter(None, (chain.density.row_evaluator.obstacle for chain in chains)), None
    )
    return f"the derived quantities were computed in Python: {obstacle}" if obstacle else None


def _first_nan(chains: Sequence[MarkovChain]) -> str | None:
    for chain in chains:
        if chain.first_warmup_nan is not None:
            return chain.density.flat.describe(chain.first_warmup_nan)
        if chain.density.native.nan_count:
            return chain.density.flat.describe(chain.density.native.first_nan)
    return None


def _resolution_findings(flat: FlatTarget, variables: Mapping[str, NDArray[Any]]) -> Iterator[dict[str, str]]:
    """Between two bounds, the values that can be reached lie about 1e-16 of the width apart."""
    for name, support in flat.supports.items():
        if isinstance(support, Interval) and variables[name].size > support.size:
            with np.errstate(all="ignore"):
                draws, ends = variables[name], (support.low, support.high)
                spacing = np.finfo(float).eps * np.min([abs(draws.mean(axis=(0, 1)) - end) for end in ends], axis=0)
                is_coarse = (
                    np.isfinite(spacing)
                    & (spacing > _COARSEST * draws.std(axis=(0, 1)))
                    & (np.ptp(draws, axis=(0, 1)) > 0)
                )
            if np.any(is_coarse):
                yield {
                    "kind": "resolution",
                    "message": (
                        f"The bounds of {name!r} are so far away that floating point leaves it few values within its "
                        "spread. Bring the bounds closer, or drop them."
                    ),
                }


def _nan_findings(chains: Sequence[Chain]) -> Iterator[dict[str, str]]:
    """NaN met in warm-up is only counted: a sampler that is not yet tuned overflows even a sound model."""
    met = [chain for chain in chains if chain.iteration >= chain.plan.warmup and chain.density.native.nan_count]
    if met:
        count = sum(chain.density.native.nan_count for chain in met)
        flat, position = met[0].density.flat, met[0].density.native.first_nan
        with np.errstate(all="ignore"):
            explanation = flat.explain(position)
        yield {
            "kind": "nan_density",
            "message": (
                f"The log density was NaN at {count:,} points, which were rejected. The first, in chain "
                f"{met[0].index}, was {flat.describe(position)}.{explanation} If such points are impossible, narrow "
                "the supports or return -inf there; if not, the draws leave out a part of the target."
            ),
        }


def _edge_findings(chains: Sequence[Chain]) -> Iterator[dict[str, str]]:
    for chain in chains:
        for position in chain.extremes if isinstance(chain, MarkovChain) else ():
            if is_at_edge(chain.density.flat, position):
                yield {
                    "kind": "edge",
                    "message": (
                        f"Chain {chain.index} reached {chain.density.flat.describe(position)}, at the edge of what "
                        "floating point can hold. The target is probably improper, or has mass beyond that edge. "
                        "Use a prior that falls off there."
                    ),
                }
                return
