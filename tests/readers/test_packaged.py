"""Cases by name."""

import inspect
import random
import shutil
import tomllib

import pytest
from pandapower import networks
from pandapower_nets import QUIET, checked_flow

from admm_grid import InputError, load_study, power_flow, solve
from admm_grid.readers import packaged
from admm_grid.readers.cases import BUNDLED, read_case
from admm_grid.readers.pandapower.catalogue import NETWORKS
from admm_grid.runs.starter import write_starter

pytestmark = QUIET


@pytest.fixture
def package(tmp_path, monkeypatch):
    """Stands in for the large packages, and fails if it is imported."""
    (root := tmp_path / "site/stand_in").joinpath("data").mkdir(parents=True)
    (root / "__init__.py").write_text("raise ImportError")
    shutil.copy(BUNDLED / "case33bw.m", root / "data/case69.m")
    monkeypatch.syspath_prepend(root.parent)
    monkeypatch.setitem(packaged.CASE_FILES, "matpower", ("stand_in", ["data"], ""))
    monkeypatch.setitem(packaged.CASE_FILES, "pglib", ("not_installed", ["opf"], ""))


@pytest.mark.parametrize("name", ["matpower:case69", "MATPOWER: Case69.m"])
def test_a_name_reads_its_packages_file(package, name):
    assert power_flow(name) == power_flow("case33bw")


def test_a_first_study_keeps_the_name(package, tmp_path):
    write_starter("matpower:case69", tmp_path / "new")
    study = tmp_path / "new/study.toml"
    assert tomllib.loads(study.read_text())["network"]["case"] == "matpower:case69"
    assert load_study(study).network.name == "matpower:case69"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("matpower:case96", "Did you mean 'case69'"),
        ("matpower:../__init__", "there is no case"),
        ("matpower:case69:x", "have no variants"),
        ("matpwer:case69", "Did you mean 'matpower:case69'"),
        ("pglib:case14_ieee", r'pip install "\.\[cases\]"'),
        ("pandapower:mv_oberrein", "Did you mean 'mv_oberrhein'"),
        ("pandapower:runpp", "there is no network 'runpp'"),
        ("pandapower:", "There are mv_oberrhein, "),
        ("pandapower:mv_oberrhein:gen", "load, generation and substations"),
        ("pandapower:mv_oberrhein:load:generation", "two of the variants set scenario"),
        ("pandapower:dickert_lv_network:long", "pandapower has no such network"),
    ],
)
def test_an_unknown_name_gets_advice(package, name, message):
    with pytest.raises(InputError, match=message):
        power_flow(name)


def test_a_variant_sets_its_argument():
    checked_flow(networks.mv_oberrhein("generation"), "pandapower:mv_oberrhein:generation")
    with pytest.raises(InputError, match="OPF takes a MATPOWER case"):
        read_case("pandapower:case9", for_opf=True)


def test_the_catalogue_holds_every_network_of_pandapower():
    functions = inspect.getmembers(networks, inspect.isfunction)
    theirs = {name for name, function in functions if ".networks." in function.__module__ and name[0] != "_"}
    assert theirs - {"create_dickert_lv_feeders", "sorted_from_json"} == set(NETWORKS)


@pytest.mark.slow
def test_a_random_network_is_the_same_each_time():
    state, flows = random.getstate(), []
    for spelling in ("pandapower:kerber_vorstadtnetz_kabel_1", "pandapower:create_kerber_vorstadtnetz_kabel_1"):
        flows.append(power_flow(spelling))
    assert flows[0] == flows[1]
    assert random.getstate() == state


@pytest.mark.slow
def test_the_published_figures_of_packaged_cases():
    # Baran and Wu's losses, and PGLib's baseline.
    assert power_flow("matpower:case69").losses_kw == pytest.approx(225.0, abs=0.05)
    tables = {"network": {"case": "pglib:case14_ieee"}, "transmission": {"model": "ac"}, "risk": {"method": "none"}}
    assert solve(load_study(tables)).cost == pytest.approx(2178.1, abs=0.05)
    assert (
        read_case("pglib:case14_ieee__api").buses.load.real.sum() > read_case("pglib:case14_ieee").buses.load.real.sum()
    )


@pytest.mark.slow
@pytest.mark.parametrize(("code", "source_pu"), [("1-LV-rural2--2-sw", 1.055), ("1-MV-comm--2-sw", 1.015)])
def test_simbenchs_low_load_and_high_pv(code, source_pu):
    import simbench

    net = simbench.get_simbench_net(code)
    # The factors of SimBench's StudyCases.csv.
    net.load[["p_mw", "q_mvar"]] *= [0.1, 0.122543]
    net.sgen["p_mw"] *= [0.95 if "PV" in kind else 0.85 if "Wind" in kind else 1.0 for kind in net.sgen.type]
    net.ext_grid["vm_pu"] = source_pu
    assert "Unknown" not in " ".join(checked_flow(net, f"simbench:{code}:lPV").notes)
    with pytest.raises(InputError, match=f"Did you mean '{code}'"):
        power_flow(f"simbench:{code}x")
