"""An objective and a limit, added to a copy of the package as `docs/architecture.md` says."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PROGRAM = """
import json, admm_grid as a
found = {}
for name in ("case33bw-paper", "ieee13-paper"):
    for objective, method in [("losses", "admm"), ("flat", "admm"), ("flat", "central")]:
        keys = {"solver.objective": objective, "solver.method": method, "solver.model": "ac", "risk.method": "none"}
        study = a.load_study(name, keys | {"network.v_min": 0.8, "network.v_max": 1.2})
        result = a.solve(study, compare=False)
        flatness = sum((row.v_pu**2 - 1) ** 2 for row in result.buses)
        share = max(row.q_mvar / row.rating_mva for row in result.inverters)
        found[f"{name} {objective} {method}"] = [result.status, flatness, share]
keys = {"solver.model": "ac", "inverter.q_mvar": 0.3, "network.v_max": 1.3}
held = a.solve(a.load_study("case33bw-paper", keys), compare=False)
a.save_result(result, "run")
print(json.dumps([found, held.message]))
"""


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder, page = tmp_path_factory.mktemp("copy"), (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    shutil.copytree(ROOT / "admm_grid", folder / "admm_grid", ignore=shutil.ignore_patterns("__pycache__"))
    recipes = re.findall(r"```python\n# (\S+)\n(.*?)```.*?`(\"[^`]+\",)`", page, re.DOTALL)
    assert len(recipes) == 2
    for path, code, line in recipes:
        (folder / path).write_text(code, encoding="utf-8")
        index = (folder / path).with_name("__init__.py")
        index.write_text(re.sub(r"_CLASSES = .\n", rf"\g<0>    {line}\n", index.read_text()))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])}
    job = subprocess.run([sys.executable, "-c", PROGRAM], cwd=folder, env=environment, capture_output=True, text=True)
    assert job.returncode == 0, job.stderr
    return json.loads(job.stdout)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case33bw-paper", "ieee13-paper"])
def test_a_new_objective_is_minimised_within_a_new_limit(runs, name):
    by_losses, flat, central = (runs[0][f"{name} {run}"] for run in ("losses admm", "flat admm", "flat central"))
    assert {by_losses[0], flat[0], central[0]} == {"converged"}
    assert flat[1] == pytest.approx(central[1], rel=1e-3)
    assert flat[1] <= by_losses[1] * (1 + 1e-4)
    assert name == "case33bw-paper" or flat[1] < 0.99 * by_losses[1]
    assert max(by_losses[2], flat[2]) == pytest.approx(0.1, abs=1e-4)


@pytest.mark.slow
def test_a_new_limit_is_named_when_it_cannot_be_met(runs):
    assert "the limit on reactive power at" in runs[1]
