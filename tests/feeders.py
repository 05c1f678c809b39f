"""Small feeders for tests, and a model of them that shares no code with the product."""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linprog, minimize
from scipy.stats import norm


def write_case(path, loads, lines, sources=(1,), shunts=None, source_voltage=1.0):
    """A MATPOWER file on 1 MVA. `loads`: {bus: P + jQ}; `lines`: (from, to, z[, rating[, tap]])."""
    bus = [
        f"{name} {3 if name in sources else 1} {load.real!r} {load.imag!r} "
        f"0 {(shunts or {}).get(name, 0)} 1 1 0 12 1 1.1 0.9"
        for name, load in ((name, complex(load)) for name, load in loads.items())
    ]
    gen = [f"{name} 0 0 99 -99 {source_voltage} 1 1 99 0" for name in sources]
    branch = []
    for start, end, z, *more in lines:
        rating, tap = (*more, 0, 0)[:2]
        branch.append(f"{start} {end} {complex(z).real!r} {complex(z).imag!r} 0 {rating} 0 0 {tap} 0 1 -360 360")
    tables = {"bus": bus, "gen": gen, "branch": branch}
    body = "".join(f"mpc.{name} = [\n" + ";\n".join(rows) + "\n];\n" for name, rows in tables.items())
    path.write_text(f"function mpc = made_up\nmpc.version = '2';\nmpc.baseMVA = 1;\n{body}")
    return str(path)


@dataclass
class RandomFeeder:
    """Bus 1 is the source. Arrays are over buses 2, 3, ..., each with the line that feeds it."""

    seed: int
    size: int = 14
    rated: bool = False
    errors: dict = field(default_factory=lambda: {"pv_sigma": 0.1})

    def __post_init__(self):
        rng, n = np.random.default_rng(self.seed), self.size
        self.parent = np.array([rng.integers(max(-1, bus - 4), bus) for bus in range(n)])
        self.z = (rng.uniform(0.2, 2, n) + 1j * rng.uniform(0.2, 2, n)) * 0.1 / n
        self.load = rng.uniform(0, 2, n) * (1 + 1j * rng.uniform(0.2, 0.6, n)) * (rng.random(n) < 0.85) / n
        self.pv = np.sort(rng.choice(n, rng.integers(2, max(3, n // 2)), replace=False))
        self.rating = rng.uniform(0.5, 2, len(self.pv)) * rng.uniform(0.5, 3) / len(self.pv)
        self.forecast = self.rating * rng.uniform(0.1, 0.8)
        self.below = np.eye(n)
        for bus in reversed(range(n)):
            if self.parent[bus] >= 0:
                self.below[self.parent[bus]] += self.below[bus]
        # Limits are placed around a dispatch that is not the best one, so that they bind, or just fail to be met.
        self.v_min, self.v_max, self.line = 0.5, 1.5, np.full(n, np.inf)
        q = self.q_max() * np.clip(rng.uniform(-0.8, 0.8) + rng.normal(0, 0.3, len(self.pv)), -1, 1)
        u, margin = self.u(q), self.z_score * self.spread()[0]
        self.v_min = float(np.sqrt((u - margin).min()) - rng.uniform(-0.002, 0.008))
        self.v_max = max(float(np.sqrt((u + margin).max()) + rng.uniform(-0.002, 0.008)), self.v_min + 0.001)
        if self.rated:
            self.line = np.where(rng.random(n) < 0.4, np.abs(self.flow(q)) * rng.uniform(1.1, 1.5, n) + 0.05, np.inf)

    z_score = norm.ppf(0.95)

    def study(self, folder, **solver):
        lines = [
            (parent + 2, bus + 2, z, rating if np.isfinite(rating) else 0)
            for bus, (parent, z, rating) in enumerate(zip(self.parent, self.z, self.line, strict=True))
        ]
        case = write_case(folder / "random.m", {1: 0} | dict(enumerate(self.load, 2)), lines)
        units = zip(self.pv + 2, self.rating, self.forecast, strict=True)
        return {
            "network": {"case": case, "v_min": self.v_min, "v_max": self.v_max},
            "inverter": [{"bus": bus, "rating_mva": rating, "forecast_mw": p} for bus, rating, p in units],
            "uncertainty": self.errors,
            "solver": {"model": "lindistflow"} | solver,
        }

    def flow(self, q):
        return self.below @ self.load - self.below[:, self.pv] @ (self.forecast + 1j * q)

    def u(self, q):
        return 1 - 2 * self.below.T @ (self.z.conj() * self.flow(q)).real

    def losses_kw(self, q):
        return 1000 * self.z.real @ np.abs(self.flow(q)) ** 2

    def q_max(self):
        high = self.forecast * (1 + self.z_score * self.errors["pv_sigma"])
        return np.sqrt(np.maximum(self.rating**2 - high**2, 0))

    def spread(self):
        """Standard deviations of u, P and Q from the full covariance matrices."""
        variance = np.zeros((3, self.size))
        kinds = {"pv": self.below[:, self.pv] * self.forecast + 0j, "load": self.below * self.load}
        for kind, flows in kinds.items():
            rho, count = self.errors.get(f"{kind}_correlation", 0), flows.shape[1]
            covariance = self.errors.get(f"{kind}_sigma", 0) ** 2 * (rho + (1 - rho) * np.eye(count))
            effects = np.array([2 * self.below.T @ (self.z.conj()[:, None] * flows).real, flows.real, flows.imag])
            variance += np.einsum("kij,jl,kil->ki", effects, covariance, effects)
        return np.sqrt(variance)

    def slack(self, q):
        """Every network limit as a linear function that must not be negative."""
        du, dp, dq = self.z_score * self.spread()
        rated, flow = np.isfinite(self.line), self.flow(q)
        square = self.line**2 - (np.abs(flow.real) + dp) ** 2
        room = (np.sign(square) * np.sqrt(np.abs(square)) - dq)[rated]
        u, reactive = self.u(q), flow.imag[rated]
        return np.concatenate([u - du - self.v_min**2, self.v_max**2 - du - u, room - reactive, room + reactive])

    def optimum(self):
        """The best set-points by SLSQP, or None where HiGHS finds no feasible ones."""
        count, bounds = len(self.pv), [(-most, most) for most in self.q_max()]
        offset = self.slack(np.zeros(count))
        slope = np.column_stack([self.slack(step) - offset for step in np.eye(count)])
        start = linprog(np.zeros(count), A_ub=-slope, b_ub=offset, bounds=bounds)
        if not start.success:
            return None
        rule = {"type": "ineq", "fun": lambda q: 100 * (offset + slope @ q), "jac": lambda q: 100 * slope}
        options = {"ftol": 1e-13, "maxiter": 500}
        return minimize(self.losses_kw, start.x, bounds=bounds, constraints=rule, method="SLSQP", options=options).x
