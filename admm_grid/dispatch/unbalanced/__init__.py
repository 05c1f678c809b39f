"""Feeders conductor by conductor: the nodal AC equations."""
