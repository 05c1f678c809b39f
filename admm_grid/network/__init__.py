"""Typed networks, feeders and inverters, and cutting them into areas."""
