"""Worked models, with their data as defaults. Pass other data to the same fields to reuse them."""

from mcstat.examples.bioassay import Bioassay
from mcstat.examples.coagulation import Coagulation
from mcstat.examples.eight_schools import EightSchools

__all__ = ["Bioassay", "Coagulation", "EightSchools"]
