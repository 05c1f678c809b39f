"""Inverter limits and local control policies."""
