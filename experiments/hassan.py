"""The runs that Hassan et al. compare in section III-D."""

STUDY = "case33bw-paper"
DETERMINISTIC = {"solver.method": "central", "risk.method": "none"}
RUNS: dict[str, dict[str, str]] = {
    "ADMM, ε = 0.05": {},
    "Central, ε = 0.05": {"solver.method": "central"},
    "Central, deterministic": DETERMINISTIC,
}
ADMM, _, BASELINE = RUNS
