"""Reads OpenDSS feeders. OpenDSS itself builds every element and settles the controls.

`reader` asks `worker`, in which `script` feeds a file to `engine`, and `network` takes the circuit out of that.
`properties` says what becomes of everything that a file can set.
"""

from admm_grid.readers.opendss.reader import read_opendss

__all__ = ["read_opendss"]
