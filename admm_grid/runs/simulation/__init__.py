"""Time series through the closed-loop network, under one controller after another.

The `timeline` gives loads and PV, a `driver` gives set-points, the `plant` answers with measurements, and the `log`
turns those into rows. `controller` is the loop that joins them.
"""
