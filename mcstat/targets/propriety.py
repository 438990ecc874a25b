"""Signs, seen from where a chain has got to, that a target is improper."""

import math

import numpy as np

from mcstat._engine import OutsideDomain
from mcstat._engine.native import Floats
from mcstat.errors import SamplingError
from mcstat.targets.flat import FlatTarget

_FARTHEST = 1e90
_FAR = 25.0  # unconstrained; 1 − expit(37) is already 0 as a float
_FAR_INTEGER = 1e15  # floats hold every integer up to 9e15
_A_LITTLE_FURTHER = 1.3


def refuse_runaway(flat: FlatTarget, position: Floats) -> None:
    """Raise if the position is absurdly far out, or the density does not fall off beyond its farthest coordinate."""
    with np.errstate(all="ignore"):
        if abs(position).max() < _FARTHEST and _falls_off(flat, position):
            return
    name = next(name for name, part in flat.slices.items() if abs(position).argmax() < part.stop)
    raise SamplingError(
        f"The target is probably improper: its density does not fall off as {name!r} grows, and the chain has run "
        f"off to {flat.describe(position)}. Give each parameter a proper prior."
    )


def _falls_off(flat: FlatTarget, position: Floats) -> bool:
    """A proper density must come to fall faster than 1/x."""
    farthest, moved, factor = abs(position).argmax(), position.copy(), 3.0
    try:
        here = flat.log_density(position)
        while abs(moved[farthest]) < _FARTHEST:
            moved[farthest] = position[farthest] * factor
            if not flat.log_density(moved) > here - math.log(factor) - 1:
                return True
            factor *= factor
    except Exception:
        # These points are of our own choosing, so the model need not be able to run there.
        return True
    return False


def is_at_edge(flat: FlatTarget, position: Floats) -> bool:
    """On a bounded support a chain cannot run off: floating point stops it, and it may even seem to mix."""
    for name, support in flat.supports.items():
        free = position[flat.slices[name]]
        if support.discrete:
            if free.size and abs(free).max() > _FAR_INTEGER:
                return True
        elif free.size and abs(free).max() > _FAR:
            try:
                with np.errstate(all="ignore"):
                    support.constrain(np.where(abs(free) > _FAR, _A_LITTLE_FURTHER * free, free))
            except OutsideDomain:
                return True
    return False
