"""What the agents raise."""


class ConvergenceError(RuntimeError):
    """A power flow, a control loop or a solver found no solution."""


class LocalSolveError(ConvergenceError):
    """An agent's problem has no solution."""
