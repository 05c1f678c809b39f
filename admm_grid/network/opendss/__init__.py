"""Reads OpenDSS feeders. OpenDSS itself builds every element and settles the controls."""

from admm_grid.network.opendss.reader import read_opendss

__all__ = ["read_opendss"]
