"""The objective and the limit that the docs write, and their optimum by an independent solver."""

import numpy as np
from doc_examples import defined, files
from scipy.optimize import minimize

from admm_grid.readers.cases import read_case

FILES, EXAMPLES = files("docs/objectives.md"), defined("docs/objectives.md")
WEAR, VAR_FLOW = {"wear": EXAMPLES["wear"]}, {"var_flow": EXAMPLES["var_flow"]}
# With no margins, the limit on reactive flow binds only under a lower voltage limit.
LOW_V_MAX = 1.038


def best_of_the_examples(result):
    """The page's objective within its limit on case33bw-paper, by SLSQP on a sweep of its own."""
    network, units = read_case("case33bw"), result.inverters
    lines, kilo = network.branches, 1000 * network.base_mva
    is_used = np.arange(len(lines.start)) < 32
    below, z = np.eye(33), np.r_[0, lines.impedance[is_used]]
    for start, end in reversed(list(zip(lines.start[is_used], lines.end[is_used], strict=True))):
        below[start] += below[end]
    buses, (p, rating) = [row.bus - 1 for row in units], np.array([[row.p_mw, row.rating_mva] for row in units]).T

    def flow(q_mvar):
        load, v = result.study.settings.network.load_scale * network.buses.load, np.ones(33, dtype=complex)
        load[buses] -= (p + 1j * q_mvar) / network.base_mva
        for _ in range(25):
            current = below @ np.conj(load / v)
            v = 1 - below.T @ (z * current)
        return kilo * z.real @ np.abs(current) ** 2, np.abs(v), kilo * (v * current.conj()).imag[1:]

    def slack(q_mvar):
        _, v, kvar = flow(q_mvar)
        return np.r_[100 * (v - 0.95), 100 * (LOW_V_MAX - v), 1 - kvar / 4200, 1 + kvar / 4200]

    most = np.sqrt(rating**2 - p**2)
    return minimize(
        lambda q: flow(q)[0] + 50 * (q**2 / rating).sum(),
        np.zeros(len(p)),
        bounds=np.column_stack([-most, most]),
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-9, "maxiter": 300},
    )
