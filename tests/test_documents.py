"""Every command and example of the README and the tutorial runs, on a copy installed outside the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from collections import Counter
from pathlib import Path

import pytest
from doc_examples import blocks
from launch import TIME_OUT, copy_of_checkout
from own_functions import FILES, LOW_V_MAX, best_of_the_examples

from admm_grid import load_result

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def run(language, code, cwd, site=None):
    """With `site`, pip installs there, and that copy is the one that runs. Its dependencies are this environment's."""
    env = os.environ | {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
    if site:
        code, env["PYTHONPATH"] = code.replace("pip install", f"pip install --no-deps --target '{site}'"), str(site)
        env["PATH"] = os.pathsep.join([str(site / "bin"), env["PATH"]])
    shell = ["sh", "-ec"] if language == "sh" else [sys.executable, "-c"]
    job = subprocess.run([*shell, code], cwd=cwd, env=env, capture_output=True, text=True, timeout=3 * TIME_OUT)
    assert job.returncode == 0, f"{code}\n{job.stdout}\n{job.stderr}"
    return job.stdout


@pytest.fixture
def checkout(tmp_path):
    return copy_of_checkout(tmp_path)


needs_own_venv = pytest.mark.skipif(
    Path(sys.prefix).resolve() != (ROOT / ".venv").resolve(),
    reason="the script would make a second environment; run the tests with scripts/test",
)


@pytest.mark.slow
@needs_own_venv
def test_the_demo(tmp_path):
    assert re.findall(r"^\S+", blocks("README.md")[0][1], re.MULTILINE) == ["scripts/demo", "scripts/test"]
    assert "7 agents on 7 ranks" in run("sh", f"scripts/demo --out '{tmp_path}' --set uncertainty.samples=200", ROOT)
    assert (tmp_path / "voltage_profile.pdf").exists()


@pytest.mark.slow
@needs_own_venv
def test_the_check_of_random_feeders():
    assert run("sh", "unset PYTHONPATH; scripts/check-feeders 2", ROOT) == "2 converged\n"


@pytest.mark.slow
def test_the_readme(checkout, tmp_path):
    (_, commands), example = blocks("README.md")[1:]
    install, rest = commands.split("\n", 1)
    run("sh", install, checkout, tmp_path / "site")
    output = " ".join(run("sh", rest, tmp_path, tmp_path / "site").split())
    assert "160 agents on 2 ranks" in output
    assert float(re.search(r"Worst voltage rate ([\d.]+)%", output)[1]) == pytest.approx(4.6, abs=0.1)
    assert run(*example, tmp_path, tmp_path / "site").startswith("converged")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A wheel of the checkout, installed away from it."""
    folder = tmp_path_factory.mktemp("wheel")
    run("sh", f"pip wheel -q --no-deps '{copy_of_checkout(folder)}'; pip install -q *.whl", folder, folder / "site")
    return folder / "site"


@pytest.mark.slow
def test_the_tutorial(site, tmp_path):
    for block in blocks("docs/tutorial.md"):
        run(*block, tmp_path, site)
    for name in ("overlay_residuals", "loss"):
        assert b"/FontFile2" in (tmp_path / f"figures/{name}.pdf").read_bytes()


@pytest.mark.slow
def test_the_page_on_notebooks(site, tmp_path):
    run("python", "\n".join(code for _, code in blocks("docs/notebooks.md")), tmp_path, site)
    assert (tmp_path / "setpoints.tex").read_text().startswith(r"\begin{tabular}")


@pytest.mark.slow
def test_the_page_on_objectives(site, tmp_path):
    for name, code in FILES.items():
        (tmp_path / name).write_text(code)
    (_, commands), script = blocks("docs/objectives.md")[len(FILES) :]
    run("sh", commands, tmp_path, site)
    assert run(*script, tmp_path, site).startswith("wear (kW)")
    for launcher in ("", "mpiexec -n 3 "):
        run(
            "sh",
            f"{launcher}{commands.splitlines()[0]} --set risk.method=none --set network.v_max={LOW_V_MAX}",
            tmp_path,
            site,
        )
        result = load_result(tmp_path / "mine")
        assert result.ranks == (3 if launcher else 1)
        assert result.objective_value == pytest.approx(best_of_the_examples(result).fun, rel=1e-4)


@pytest.mark.slow
def test_the_example_notebook(site, tmp_path):
    shutil.copy(ROOT / "examples/tour.ipynb", tmp_path)
    run("sh", "jupyter execute --inplace tour.ipynb", tmp_path, site)
    cells = json.loads((tmp_path / "tour.ipynb").read_text(encoding="utf-8"))["cells"]
    shown = Counter(kind for cell in cells for output in cell.get("outputs", []) for kind in output.get("data", {}))
    assert (shown["text/html"], shown["image/png"]) == (5, 4)


def test_the_table_of_the_papers_names_every_experiment_and_leaves_no_row_open():
    page = (ROOT / "docs/papers.md").read_text(encoding="utf-8")
    rows = [line.split("|")[1:-1] for line in page.splitlines() if line.startswith("|")][2:]
    assert [row for row in rows if len(row) != 5 or len(row[-1].strip()) < 3] == []
    commands = {path.stem for path in ROOT.glob("experiments/*.py") if "    main(" in path.read_text(encoding="utf-8")}
    assert set(re.findall(r"`(\w+)", "".join(row[3] for row in rows))) == commands - {
        "links",
        "risk_methods",
        "droop_value",
    } | {"admm"}


@pytest.mark.slow
def test_a_wheel_from_a_git_url_holds_everything_and_runs(checkout, tmp_path):
    git = "git init -q; git add -A; git -c user.name=test -c user.email=test@example.invalid commit -qm test"
    run("sh", git, checkout)
    run("sh", f"pip wheel -q --no-deps 'git+{checkout.as_uri()}'; pip install -q *.whl", tmp_path, tmp_path / "site")
    sources = {
        p.relative_to(checkout).as_posix() for name in ("admm_grid", "agents") for p in (checkout / name).rglob("*.*")
    }
    with zipfile.ZipFile(*tmp_path.glob("*.whl")) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info" not in name} == sources
    assert "admm_grid/py.typed" in sources
    commands = "python -c 'import admm_grid; print(admm_grid.__file__)'; admm-grid --version; "
    commands += "admm-grid solve case33bw-paper --no-plots --set solver.model=lindistflow"
    output = run("sh", commands, tmp_path, tmp_path / "site")
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert output.startswith(f"{tmp_path / 'site/admm_grid/__init__.py'}\nadmm-grid {version}\n")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], target


def test_the_gallery_has_every_figure():
    gallery = (ROOT / "docs/gallery.md").read_text(encoding="utf-8")
    assert [path.name for path in ROOT.glob("docs/figures/*") if path.name not in gallery] == []
