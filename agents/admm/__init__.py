"""Consensus ADMM: the iteration, its penalties and its jumps."""
