"""Imports run one way, and the public names are the frozen ones."""

import ast
from pathlib import Path

import pytest
from launch import python

import admm_grid

ROOT = Path(__file__).parents[1]
LAYERS = ["network", "powerflow", "control", "risk", "dispatch", "transmission", "study", "report", "cli"]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path}: a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def offending(files, is_wrong):
    files = list(files)
    assert files
    return [(str(path.relative_to(ROOT)), name) for path in files for name in imports(path) if is_wrong(f"{name}.")]


def test_agents_know_nothing_of_power():
    assert offending(ROOT.glob("agents/*.py"), lambda name: name.startswith(("admm_grid.", "experiments."))) == []


@pytest.mark.parametrize("layer", ["", *LAYERS])
def test_a_package_imports_only_those_above_it(layer):
    files = ROOT.glob(f"admm_grid/{layer}/**/*.py" if layer else "admm_grid/[!_]*.py")
    later = ("experiments.", *(f"admm_grid.{name}." for name in LAYERS[LAYERS.index(layer) + 1 if layer else 0 :]))
    assert offending(files, lambda name: name.startswith(later)) == []


def test_every_package_has_its_place():
    assert {path.parent.name for path in ROOT.glob("admm_grid/*/__init__.py")} == set(LAYERS)


def test_experiments_use_the_public_names_only():
    public = {"admm_grid.", *(f"admm_grid.{name}." for name in admm_grid.__all__)}

    def is_private(name):
        return name.startswith(("admm_grid.", "agents.")) and name not in public

    assert offending(ROOT.glob("experiments/*.py"), is_private) == []


def test_the_public_names():
    functions = "figure_style load_result load_study power_flow save_result simulate solve validate"
    classes = "ConvergenceError InputError Measurement Result Simulation Study Validation"
    assert admm_grid.__all__ == [*classes.split(), *functions.split()]
    assert [getattr(admm_grid, name).__name__ for name in admm_grid.__all__] == admm_grid.__all__


def test_a_solve_loads_nothing_heavy():
    program = "import sys, admm_grid as a; a.solve(a.load_study('case33bw-paper', {'solver.model': 'lindistflow'}));"
    loaded = python("-c", f"{program} print(*sys.modules)").stdout.split()
    assert "osqp" in loaded
    assert not {"casadi", "cvxpy", "matplotlib", "mpi4py", "opendssdirect", "pandapower", "pandas"} & set(loaded)
