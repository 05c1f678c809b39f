"""Ranks, launchers, and which rank hosts which agent."""
