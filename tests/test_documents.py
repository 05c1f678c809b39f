"""Every command and example of the README and the tutorial runs, on a copy installed outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from launch import TIME_OUT

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(
        r"^```(sh|python)\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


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
    for name in ("admm_grid", "agents"):
        shutil.copytree(ROOT / name, tmp_path / "checkout" / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, tmp_path / "checkout")
    return tmp_path / "checkout"


def test_the_demo(tmp_path):
    assert re.findall(r"^\S+", blocks("README.md")[0][1], re.MULTILINE) == ["scripts/demo", "scripts/test"]
    if Path(sys.prefix).resolve() != (ROOT / ".venv").resolve():
        pytest.skip("the demo would make a second environment; run the tests with scripts/test")
    assert "7 agents on 7 ranks" in run("sh", f"scripts/demo --out '{tmp_path}' --set uncertainty.samples=200", ROOT)
    assert (tmp_path / "voltage_profile.pdf").exists()


@pytest.mark.slow
def test_the_readme(checkout, tmp_path):
    (_, commands), example = blocks("README.md")[1:]
    install, rest = commands.split("\n", 1)
    run("sh", install, checkout, tmp_path / "site")
    assert "8 agents on 2 ranks" in run("sh", rest, tmp_path, tmp_path / "site")
    assert run(*example, tmp_path, tmp_path / "site").startswith("converged")


@pytest.mark.slow
def test_the_tutorial(tmp_path):
    for block in blocks("docs/tutorial.md"):
        run(*block, tmp_path)
    for name in ("overlay_residuals", "loss"):
        assert b"/FontFile2" in (tmp_path / f"figures/{name}.pdf").read_bytes()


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
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()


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
