"""Targets and models, and the flat density that samplers see."""

from mcstat.targets.builder import Builder
from mcstat.targets.model import Model
from mcstat.targets.target import Target

__all__ = ["Builder", "Model", "Target"]
