"""Radial feeders with one conductor: DistFlow."""
