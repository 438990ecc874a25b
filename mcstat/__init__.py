"""Probabilistic models as plain NumPy classes, sampled at native speed and checked."""

from mcstat._version import __version__
from mcstat.errors import FormatError, McstatError, ModelError, SamplingError, SamplingWarning

__all__ = ["FormatError", "McstatError", "ModelError", "SamplingError", "SamplingWarning", "__version__"]
