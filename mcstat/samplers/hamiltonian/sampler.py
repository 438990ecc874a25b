"""The settings that NUTS, HMC and Langevin share."""

from typing import Any

import numpy as np

from mcstat.errors import ModelError
from mcstat.samplers import settings
from mcstat.samplers.hamiltonian.metric import to_covariance
from mcstat.samplers.hamiltonian.warmup import Warmup
from mcstat.samplers.native.kernel import Walker
from mcstat.samplers.native.sampler import NativeSampler
from mcstat.targets.density import Density

_LARGEST_COVARIANCE_SHOWN = 100


@settings.frozen
class HamiltonianSampler(NativeSampler):
    step_size: float | None = settings.positive(None)
    metric: Any = settings.covariance(None, choices=("auto", "diagonal", "correlated"))

    def _may_need_gradient(self) -> bool:
        return True

    def _check(self, density: Density) -> None:
        for name, support in density.flat.supports.items():
            if support.discrete:
                raise ModelError(
                    f"{type(self).__name__} follows the gradient, and the integer parameter {name!r} has none. "
                    "Use mc.sample, which picks a sampler that can move it, or sum it out of the model."
                )

    def _warmup(self, walker: Walker, target_acceptance: float) -> Warmup:
        metric = self.metric
        if metric is None:
            metric = "auto" if self.step_size is None else np.ones(walker.size)
        elif not isinstance(metric, str):
            metric = settings.sized("metric", metric, walker.size)
        return Warmup(walker, metric, self.step_size, target_acceptance)

    def _shown_tuning(self, tuning: Any) -> dict[str, Any]:
        rank = int(tuning["rank"])
        shown = {"step_size": tuning["step_size"], "directions": rank}
        if rank == 0 or len(tuning["scales"]) <= _LARGEST_COVARIANCE_SHOWN:
            shown["metric"] = to_covariance(tuning["scales"], tuning["directions"][:rank], tuning["stretches"][:rank])
        return shown
