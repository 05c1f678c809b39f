"""Forecast errors and the margins that cover them."""
