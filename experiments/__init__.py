"""One script for each figure or table of the papers, on the public API of admm_grid alone."""
