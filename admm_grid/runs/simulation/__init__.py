"""Time series through the closed-loop network, under one controller after another."""
