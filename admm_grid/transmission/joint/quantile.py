"""The smooth quantile of a sample, and its derivatives (section III)."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from admm_grid.arrays import Array, Index

# This close to the kernel's end, in half-widths, a value's weight is lost in rounding.
KERNEL_EDGE = 1e-3


@dataclass(frozen=True)
class SmoothQuantile:
    value: float
    near: Index
    """The samples under the kernel. The derivatives are by these; by all others they are 0."""
    gradient: Array
    bend: Array
    """Γ″ of each of them, over ΣΓ′."""

    @property
    def hessian(self) -> Array:
        """Equation 11 differentiated twice."""
        relative = np.eye(len(self.near)) - self.gradient
        return relative.T @ (self.bend[:, None] * relative)

    @property
    def convex_factor(self) -> Array:
        """F such that F·Fᵀ is the Hessian with its negative eigenvalues set to 0 (section IV-C)."""
        eigenvalues, directions = np.linalg.eigh(self.hessian)
        return directions[:, eigenvalues > 0] * np.sqrt(eigenvalues[eigenvalues > 0])


def smooth_step(y: Array) -> Array:
    """Γ of equations 9 and 10, with y in half-widths: 1 below −1, and 0 above 1."""
    y = np.clip(y, -1, 1)
    return 0.5 - 15 / 16 * y * (1 - y**2 * (2 / 3 - y**2 / 5))


def smooth_quantile(values: Array, level: float, smoothing: float) -> SmoothQuantile:
    """The Q at which Σ Γ((values − Q)/smoothing) = N·level (eq. 11)."""
    below = level * len(values)
    if abs(below - (whole := round(below))) < 1e-6:
        pair = np.argsort(values)[whole - 1 : whole + 1]
        if np.ptp(values[pair]) > 2 * smoothing * (1 - KERNEL_EDGE):
            # The kernel fits between two samples, so a whole interval solves (11). Its middle keeps Q continuous.
            return SmoothQuantile(float(values[pair].mean()), pair, np.full(2, 0.5), np.zeros(2))
    scaled = values / smoothing
    root = brentq(lambda q: smooth_step(scaled - q).sum() - below, scaled.min() - 1, scaled.max() + 1, xtol=1e-13)
    near = np.flatnonzero(np.abs(scaled - root) < 1)
    y = scaled[near] - root
    slope = (1 - y**2) ** 2
    return SmoothQuantile(root * smoothing, near, slope / slope.sum(), -4 * y * (1 - y**2) / slope.sum() / smoothing)
