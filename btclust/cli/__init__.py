"""The `btclust` command."""

from btclust.cli.program import main

__all__ = ["main"]
