"""How an area's least cost curves in the values that it shares."""

import numpy as np
from scipy.linalg import null_space

from agents.arrays import Array
from agents.local.affine import active_limits
from agents.local.agent import Agent


def value_curvature(agent: Agent, multipliers: Array, stiffness: Array) -> Array:
    """The Hessian in x of min cost + Σ stiffness/2·(copies − x)², on the limits that have these multipliers.

    That is the Moreau envelope of the least cost, which stays finite where the copies cannot follow x.
    """
    active = np.array(list(active_limits(agent, multipliers)), dtype=np.intp)
    soft, hard = active[agent.inverse_weight[active] > 0], active[agent.inverse_weight[active] == 0]
    hessian = agent.hessian + (agent.limits[soft].T / agent.inverse_weight[soft]) @ agent.limits[soft]
    free = null_space(agent.limits[hard]) if len(hard) else np.eye(len(hessian))
    coupling = stiffness[:, None] * agent.copies @ free
    reduced = free.T @ hessian @ free + (agent.copies @ free).T @ coupling
    curvature = np.diag(stiffness) - coupling @ np.linalg.solve(reduced, coupling.T)
    return (curvature + curvature.T) / 2
