"""The `mcstat` command."""

from mcstat.cli.program import main

__all__ = ["main"]
