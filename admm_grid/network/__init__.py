"""Typed network data and its readers."""
