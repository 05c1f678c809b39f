"""Imports run one way, and each thing has one name and one home."""

import ast
import re
from collections import Counter
from pathlib import Path

import networkx as nx
import pytest
from launch import python

import admm_grid

ROOT = Path(__file__).parents[1]
ORDER = "tables network readers powerflow control risk dispatch transmission study results runs learning report cli"
LAYERS = ORDER.split()
# Lowest first. The modules at the top of `agents` have their places among its subpackages.
AGENTS_ORDER = "errors arrays settings inspection user_code batches mpi world comm local iterative admm algorithms"
AGENTS_LAYERS = AGENTS_ORDER.split()
SOURCES = [*ROOT.glob("admm_grid/**/*.py"), *ROOT.glob("agents/**/*.py")]


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imports(path):
    for node in nodes(path):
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
    assert offending(ROOT.glob("agents/**/*.py"), lambda name: name.startswith(("admm_grid.", "experiments."))) == []


@pytest.mark.parametrize("layer", AGENTS_LAYERS)
def test_a_part_of_agents_imports_only_those_before_it(layer):
    files = [*ROOT.glob(f"agents/{layer}.py"), *ROOT.glob(f"agents/{layer}/**/*.py")]
    later = tuple(f"agents.{name}." for name in AGENTS_LAYERS[AGENTS_LAYERS.index(layer) + 1 :])
    assert offending(files, lambda name: name.startswith(later)) == []


def test_every_part_of_agents_has_its_place():
    parts = {path.relative_to(ROOT).with_suffix("").parts[1] for path in ROOT.glob("agents/**/[!_]*.py")}
    assert parts == set(AGENTS_LAYERS)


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


def test_transmission_needs_nothing_of_dispatch():
    assert offending(ROOT.glob("admm_grid/transmission/**/*.py"), lambda name: "admm_grid.dispatch." in name) == []


def test_no_modules_import_each_other():
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in SOURCES}
    graph = nx.DiGraph((name, used.rpartition(".")[0]) for name, path in modules.items() for used in imports(path))
    assert list(nx.simple_cycles(graph)) == []


def test_no_two_classes_share_a_name():
    names = Counter(node.name for path in SOURCES for node in nodes(path) if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_kind_of_feeder_is_chosen_once():
    kinds = r"\b(Network|Circuit|Feeder|Nodes|(Phase)?Area|\w+Areas|(Unb|B)alanced\w+|Sweep|Nodal\w+)\b"
    asking = [
        path.relative_to(ROOT).as_posix()
        for path in SOURCES
        for node in nodes(path)
        if isinstance(node, ast.Call) and re.match(rf"isinstance\(.*{kinds}", ast.unparse(node))
    ]
    assert asking == ["admm_grid/study/study.py"]


def test_only_loading_knows_the_kinds_of_feeder():
    later = [path for layer in ("results", "runs", "report", "cli") for path in ROOT.glob(f"admm_grid/{layer}/**/*.py")]
    assert offending([*later, *ROOT.glob("admm_grid/dispatch/*.py")], lambda name: "balanced." in name) == []


def test_every_public_name_is_there():
    assert [getattr(admm_grid, name).__name__ for name in admm_grid.__all__] == admm_grid.__all__


def test_a_solve_loads_nothing_heavy():
    program = "import sys, admm_grid as a; a.solve(a.load_study('case33bw-paper', {'solver.model': 'lindistflow'}));"
    loaded = python("-c", f"{program} print(*sys.modules)").stdout.split()
    assert "osqp" in loaded
    assert not {"casadi", "cvxpy", "matplotlib", "mpi4py", "opendssdirect", "pandapower", "pandas"} & set(loaded)


DISPATCH_ORDER = [
    ("area", "registry", "differences", "battery_schedule"),
    ("objectives",),
    ("settings", "bounds", "outcome", "central", "solver", "physics", "evaluation", "evaluator", "revision", "parts"),
    ("levers", "limits", "problem"),
    ("loops", "feeder"),
    ("planning", "balanced", "unbalanced"),
]


@pytest.mark.parametrize("level", range(len(DISPATCH_ORDER)))
def test_dispatch_imports_run_one_way(level):
    folder, later = ROOT / "admm_grid/dispatch", [name for names in DISPATCH_ORDER[level + 1 :] for name in names]
    files = [
        path
        for name in DISPATCH_ORDER[level]
        for pattern in (f"{name}.py", f"{name}/*.py")
        for path in folder.glob(pattern)
    ]
    assert offending(files, lambda name: name.startswith(tuple(f"admm_grid.dispatch.{each}." for each in later))) == []
    present = {path.stem for path in folder.iterdir() if not path.name.startswith("_")}
    assert present == {name for names in DISPATCH_ORDER for name in names}


def test_loops_and_physics_name_no_part():
    folder = ROOT / "admm_grid/dispatch"
    physics = [path for path in folder.glob("*balanced/*.py") if path.name != "feeder.py"]

    def is_a_part(name):
        return re.match(r"admm_grid\.dispatch\.(levers|limits|objectives(?!\.objective\.))\.", name)

    assert offending([*folder.glob("loops/*.py"), folder / "problem.py", *physics], is_a_part) == []
