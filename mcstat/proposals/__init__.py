"""Proposals for Metropolis-Hastings."""

from mcstat.proposals.independent import Independent
from mcstat.proposals.proposal import Proposal

__all__ = ["Independent", "Proposal"]
