"""pandapower's files: read as data, or refused in our own words."""

import json
import pickle
import random
import sys
from pathlib import Path

import pandapower as pp
import pytest
from pandapower import networks
from pandapower.control import ContinuousTapControl
from pandapower_nets import QUIET, assert_voltages, checked_flow, save, town

from admm_grid import ConvergenceError, InputError, load_study, power_flow
from admm_grid.cli.powerflow import powerflow
from admm_grid.readers.pandapower import checks
from admm_grid.readers.pandapower.catalogue import FEEDERS

pytestmark = QUIET


@pytest.mark.parametrize("suffix", [".json", ".xlsx"])
def test_a_file_reads_as_its_network(tmp_path, suffix):
    net = town()
    net.line["temperature_degree_celsius"], net.line["alpha"] = 70.0, 0.004
    net.load.loc[1, "const_z_p_percent"] = 40.0
    pp.set_user_pf_options(net, consider_line_temperature=True, trafo_model="pi", enforce_q_lims=False)
    ContinuousTapControl(net, 0, 1.0)
    flow = checked_flow(net, save(net, tmp_path / f"town{suffix}"))
    assert sorted(flow.notes) == sorted(power_flow(net).notes)
    (study := tmp_path / "study.toml").write_text(f'[network]\ncase = "town{suffix}"\n')
    assert load_study(study).settings.inverter[0].rating_mva == 1.5
    with pytest.raises(InputError, match="OPF takes a MATPOWER case"):
        load_study(study, {"transmission.model": "dc"})


@pytest.mark.parametrize("name", ["mv_oberrhein.json", "power_system_test_case_jsons/case33bw.json"])
@pytest.mark.slow
def test_files_of_older_versions(name):
    path = Path(networks.__file__).parent / name
    checked_flow(pp.from_json(str(path)), path)


def distribution_grids():
    quick = {"create_cigre_network_mv", "ieee_european_lv_asymmetric"}
    for function, variants in FEEDERS.items():
        choices = [{}, *({key: value} for key, value in variants.values())]
        if "dickert" in function:
            kinds = [("short", "cable", "single"), ("short", "cable", "multiple")]
            kinds += [(reach, line, "multiple") for reach in ("middle", "long") for line in ("cable", "C&OHL")]
            keys = "feeders_range", "linetype", "customer", "case"
            choices = [dict(zip(keys, (*k, case), strict=True)) for k in kinds for case in ("good", "average", "worse")]
        for arguments in choices:
            marks = [] if function in quick and not arguments else [pytest.mark.slow]
            yield pytest.param(function, arguments, marks=marks, id="-".join([function, *map(str, arguments.values())]))


@pytest.mark.parametrize(("function", "arguments"), list(distribution_grids()))
def test_every_distribution_grid_reads_from_the_command_line(function, arguments, tmp_path, capsys):
    random.seed(0)
    net = getattr(networks, function)(**arguments)
    powerflow(str(save(net, tmp_path / "grid.json")), as_json=True)
    assert_voltages(json.loads(capsys.readouterr().out)["buses"], net)


def test_a_file_runs_no_code(tmp_path, monkeypatch):
    (tmp_path / "plugin_of_a_file.py").write_text("class Control:\n    pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    named = {"_module": "plugin_of_a_file", "_class": "Control", "_object": "{}"}
    net = town()
    net.controller.loc[0] = {"object": named, "in_service": True}
    net.load["name"] = [named] * len(net.load)
    stored = json.loads(pp.to_json(net))
    stored["_object"] |= {"extra": named, "version": "2.14.0", "format_version": "2.14.0"}
    (path := tmp_path / "net.json").write_text(json.dumps(stored))
    assert "controller 0" in " ".join(power_flow(path).notes)
    assert "plugin_of_a_file" not in sys.modules


def test_a_pickle_is_refused_with_a_way_to_convert_it(tmp_path, monkeypatch):
    pp.to_pickle(town(), str(path := tmp_path / "town.p"))
    with monkeypatch.context() as patch:
        patch.delattr(pickle, "load")
        with pytest.raises(InputError, match="pickle files are not read") as caught:
            power_flow(path)
    exec(str(caught.value).partition("in Python: ")[2])
    checked_flow(town(), tmp_path / "town.json")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.json", "", "line 1: not valid JSON"),
        ("a.json", '{\n"bus": [1,', "line 2: not valid JSON"),
        ("a.json", '{"status": "converged"}', "there is no bus table"),
        ("a.json", "[1]", "there is no bus table"),
        ("a.json", '{"bus": {"_class": "DataFrame", "_object": "{}"}}', "bus is not laid out"),
        ("a.json", '{"bus": {"_class": "DataFrame", "_object": "other.json"}}', "in bus: not valid JSON"),
        ("a.xlsx", "bus,vn_kv", "cannot read the workbook"),
    ],
)
@pytest.mark.slow
def test_other_files_are_refused(tmp_path, name, text, message):
    (path := tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        power_flow(path)


def test_the_number_of_buses_is_limited(monkeypatch):
    monkeypatch.setattr(checks, "MAX_BUSES", 9)
    with pytest.raises(InputError, match="10 buses; the limit is 9"):
        power_flow(town())


@pytest.mark.parametrize("seeds", [range(12), pytest.param(range(12, 300), marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_spoilt_file_gives_an_answer_or_our_own_error(tmp_path, seeds):
    text, path, refused = pp.to_json(town()), tmp_path / "net.json", 0
    for seed in seeds:
        draw, stored = random.Random(seed), json.loads(text)
        value = draw.choice([None, "", "x", -1, 0, 1e300, 0.5, True, [1], {"a": 1}, 10**30])
        key = draw.choice(["bus", "line", "trafo", "trafo3w", "load", "sgen", "switch", "shunt", "ext_grid"])
        table = json.loads(stored["_object"][key]["_object"])
        cells = draw.choice([table["index"], table["columns"], *table["data"], *table["data"]])
        cells[draw.randrange(len(cells))] = value
        stored["_object"][key]["_object"] = json.dumps(table)
        if seed % 5 == 0:
            stored["_object"][draw.choice([key, "sn_mva", "name", "version", "user_pf_options", "controller"])] = value
        path.write_text(json.dumps(stored))
        try:
            assert all(0 < row.v_pu < float("inf") for row in power_flow(path).buses)
        except (InputError, ConvergenceError) as error:
            refused += str(error).startswith(str(path))
    assert 0 < refused < len(seeds)
