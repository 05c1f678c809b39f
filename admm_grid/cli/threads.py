"""How many threads the numerical libraries use."""

import os


def use_one_blas_thread() -> None:
    """Ranks already fill the cores. The libraries read these as they load, so this must come before NumPy."""
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM"):
        os.environ[f"{library}_THREADS"] = "1"
