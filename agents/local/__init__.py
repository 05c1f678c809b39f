"""An agent's quadratic program, and its solvers."""
