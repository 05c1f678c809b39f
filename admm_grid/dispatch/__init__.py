"""Areas, their subproblems, and the run over agents or in one piece."""
