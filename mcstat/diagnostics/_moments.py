"""The mean, standard deviation and quantiles of a summary, computed alongside the diagnostics."""

import attrs

from mcstat.diagnostics._block import Block
from mcstat.diagnostics._ranks import Floats
from mcstat.diagnostics.diagnostic import BlockDiagnostic


def percent(probability: float) -> str:
    return f"{100 * probability:.12g}%"


class _Descriptive(BlockDiagnostic):
    _fewest_draws = 1
    _needs_variation = False


@attrs.frozen
class Mean(_Descriptive):
    name = "mean"

    def _measure(self, block: Block) -> Floats:
        return block.in_units(block.mean)


@attrs.frozen
class StandardDeviation(_Descriptive):
    name = "sd"

    def _measure(self, block: Block) -> Floats:
        return block.in_units(block.sd)


@attrs.frozen
class Quantile(_Descriptive):
    probability: float
    name: str = attrs.Factory(lambda self: percent(self.probability), takes_self=True)

    def _measure(self, block: Block) -> Floats:
        return block.in_units(block.quantile(self.probability))
