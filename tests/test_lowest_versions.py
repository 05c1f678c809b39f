"""The lower bounds of pyproject.toml are true: with exactly those versions, the core and each extra run."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
COMMANDS = {
    "core": "admm-grid solve case33bw-droop --set uncertainty.samples=200; admm-grid validate results/* --samples 500",
    "cases": "for case in matpower:case69 pglib:case14_ieee pandapower:mv_oberrhein simbench:1-LV-rural1--0-sw:lPV; "
    "do admm-grid powerflow $case; done",
    "learning": 'python -c \'import admm_grid as a; s = a.load_study("case33bw-week"); a.make_env(s).reset(); '
    "a.make_vector_env(s, 2).reset(); a.make_parallel_env(s).reset()'",
    "mpi": "mpiexec -n 2 admm-grid solve case33bw-paper --no-plots --set solver.fast_path=false --set risk.method=none",
    "opendss": "admm-grid solve ieee13-paper --no-plots --set risk.method=none",
    "pandapower": "python -c 'import admm_grid, pandapower.networks as n; admm_grid.power_flow(n.case33bw())'",
    "transmission": "for model in dc soc ac; do admm-grid opf $ROOT/tests/fixtures/three.m --model $model; done",
}
BUNDLES = {"all", "benchmark", "dev", "docs"}
extras = {name: needs for name, needs in PROJECT["optional-dependencies"].items() if name not in BUNDLES}


def test_every_extra_has_lower_bounds_and_a_command():
    assert {"core", *extras} == set(COMMANDS)
    assert [need for needs in (PROJECT["dependencies"], *extras.values()) for need in needs if ">=" not in need] == []


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lowest")
    lowest = [need.replace(">=", "==") for needs in (PROJECT["dependencies"], *extras.values()) for need in needs]
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    install = [folder / "bin/python", "-m", "pip", "install", "--quiet", "--no-compile", "--editable", ROOT, *lowest]
    subprocess.run(install, check=True, timeout=900)
    return folder


@pytest.mark.slow
@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the oldest versions have wheels for Python 3.11 only")
@pytest.mark.parametrize("extra", COMMANDS)
def test_the_lowest_versions_run(environment, extra, tmp_path):
    script = f". '{environment}/bin/activate'; ROOT='{ROOT}'; {COMMANDS[extra]}"
    job = subprocess.run(["sh", "-ec", script], cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert job.returncode == 0, job.stdout + job.stderr
