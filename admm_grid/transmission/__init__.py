"""Central, chance-constrained optimal power flow on meshed grids: the baselines of three papers."""
