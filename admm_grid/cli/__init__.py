"""The `admm-grid` command: argument parsing and printing only."""

from admm_grid.cli.job import main

__all__ = ["main"]
