"""Records in a notebook: summaries, frames, LaTeX, and figures to restyle."""

import io
import json
import sys
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

from admm_grid import InputError, compare, figure, load_result, load_study, save_result, simulate, solve, validate
from admm_grid.readers.opendss.coordinates import coordinates_in

HOSTILE = r"<img src=x> $a_1$ & 5% \ #[*"


@pytest.fixture(scope="module")
def records(result):
    small = {"solver.model": "lindistflow", "solver.partition": [2, 6], "solver.penalty": 3}
    return {
        "result": result,
        "validation": validate(result, 500),
        "simulation": simulate(load_study("case33bw-week", {"simulation.controllers": ["none", "volt_var"]})),
        "comparison": compare(load_study("case33bw-paper", small), []),
    }


def shown(record):
    """Its text, which must be well formed and hold nothing but tables."""
    root = ElementTree.fromstring(record._repr_html_())
    assert {element.tag for element in root.iter()} <= {"div", "table", "tr", "th", "td", "span", "p"}
    return "".join(root.itertext())


def test_every_record_has_a_short_summary(records):
    found = {name: shown(record) for name, record in records.items()}
    assert max(map(len, found.values())) < 1000
    assert f"{records['result'].ac_losses_kw:,.2f} kW with the plan" in found["result"]
    assert f"{records['validation'].joint_rate:.2%}" in found["validation"]
    assert ("volt_var" in found["simulation"], "textbook_admm" in found["comparison"]) == (True, True)


def test_a_users_names_stay_text(records, renamed):
    rates, simulation = records["validation"], records["simulation"]
    for record in (
        renamed(HOSTILE),
        replace(rates, limits=[replace(rates.limits[0], bus=HOSTILE, rate=0.5)]),
        replace(simulation, controllers=[replace(simulation.controllers[0], controller=HOSTILE)]),
        replace(records["comparison"], name=HOSTILE),
    ):
        assert HOSTILE in shown(record)


def test_a_failed_run_shows_its_reason_and_no_numbers(unconverged):
    assert "had not agreed" in shown(unconverged)
    assert ("kW" in shown(unconverged), "q_mvar" in shown(unconverged)) == (False, False)


def test_tables_as_frames(records, result, monkeypatch):
    assert result.to_frame().q_mvar.tolist() == [row.q_mvar for row in result.inverters]
    assert result.to_frame("buses").set_index("bus").ac_v_pu[1] == 1
    assert (list(result.to_frame("unmet")), len(result.to_frame("unmet"))) == (["limit", "bus"], 0)
    assert records["validation"].to_frame().rate.max() == records["validation"].worst_rate
    assert len(records["simulation"].to_frame("timeline")) == 2 * 7 * 24
    with pytest.raises(InputError, match="did you mean 'buses'"):
        result.to_frame("busses")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(InputError, match="pip install pandas"):
        result.to_frame()


def test_a_table_in_latex(result):
    first = result.inverters[0]
    rows = [replace(first, bus=HOSTILE, q_mvar=-1.23456e-7), replace(first, bus="b", q_mvar=12345.6, p_limit_mw=0.5)]
    assert replace(result, inverters=rows).to_latex(columns=["bus", "q_mvar", "p_limit_mw"]).splitlines() == [
        r"\begin{tabular}{lrr}",
        r"\toprule",
        r"bus & q\_mvar & p\_limit\_mw \\",
        r"\midrule",
        r"\textless{}img src=x\textgreater{} \$a\_1\$ \& 5\% \textbackslash{} \#{[}{*} & $-1.235\times10^{-7}$ &  \\",
        r"b & $12346$ & $0.5$ \\",
        r"\bottomrule",
        r"\end{tabular}",
    ]


def test_a_figure_keeps_its_type_when_the_user_saves_it(result):
    drawn, file = figure(result), io.BytesIO()
    drawn.axes[0].set_ylim(0.5, 1.5)
    drawn.savefig(file, format="pdf")
    assert (b"/Type3" in file.getvalue(), b"DejaVu" in file.getvalue()) == (False, False)
    assert matplotlib.rcParams["pdf.fonttype"] == 3
    assert drawn._repr_png_().startswith(b"\x89PNG")


def test_every_figure_is_drawn_on_given_axes(records, result, unbalanced):
    names = {
        "result": ["voltage_profile", "residuals", "convergence", "setpoints", "feeder", "validation"],
        "simulation": ["timeline", "controllers"],
        "comparison": ["against_exchanges", "against_bytes"],
    }
    cases = [(records[kind], name) for kind in names for name in names[kind]]
    for subject, name in [*cases, (unbalanced, "voltage_profile"), ({"a": result}, "overlay_residuals")]:
        own = Figure()
        axes, beside = own.subplots(1, 2)
        assert figure(subject, name, ax=axes, validation=records["validation"] if subject is result else None) is own
        assert any(panel.has_data() for panel in (axes, *axes.child_axes)), name
        assert (beside.has_data(), own.legends, own.axes) == (False, [], [axes, beside])
    panels = Figure().subplots(2)
    figure(result, "convergence", ax=panels)
    assert list(panels[0].lines[0].get_ydata()) == [row.losses_kw for row in result.history]


@pytest.mark.parametrize(
    ("name", "panels", "cause"),
    [
        ("residual", 1, "did you mean 'residuals'"),
        ("validation", 1, "needs validation="),
        ("convergence", 3, "has 2 panels"),
    ],
)
def test_a_figure_that_cannot_be_drawn(result, name, panels, cause):
    with pytest.raises(InputError, match=cause):
        figure(result, name, ax=Figure().subplots(panels))


def test_the_samples_behind_a_validation(result):
    blocks = []
    rates = validate(result, 3000, on_samples=blocks.append)
    v = np.hstack([block.v_pu for block in blocks])
    assert (len(blocks), v.shape) == (2, (32, 3000))
    assert (v > 1.05).mean(axis=1).max() == rates.worst_voltage_rate
    assert np.hstack([block.p_mw for block in blocks]).mean(axis=1) == pytest.approx(
        [r.p_mw for r in result.inverters], rel=0.01
    )


SCRIPT = """
New Circuit.c bus1=a basekV=12.47
New Line.ab bus1=a bus2=b length=1 units=km
New Line.bc bus1=b bus2=c length=1 units=km
New Line.cd bus1=c bus2=d length=1 units=km
New Load.d bus1=d kV=12.47 kW=900
Set VoltageBases=[12.47]
CalcVoltageBases
"""


def mapped(folder, case):
    study = {"network": {"case": case, "v_min": 0.9}, "risk": {"method": "none"}}
    bus = "d" if str(case).endswith(".dss") else 3
    result = solve(load_study(study | {"inverter": [{"bus": bus, "rating_kva": 300, "forecast_kw": 100}]}))
    return load_result(save_result(result, folder / "out", plots=False))


@pytest.mark.parametrize(
    ("command", "file"),
    [
        ("BusCoords xy.txt", "// bus, x, y\nA, 0, 0\nb\t100\t0\nd 100 300 extra\nnowhere 5 5\n"),
        ("LatLongCoords xy.txt\nSetBusXY bus=d x=100 y=300", "a,0,0\nb,0,100\n"),
    ],
)
def test_an_opendss_feeder_is_mapped_at_its_coordinates(tmp_path, command, file):
    (tmp_path / "xy.txt").write_text(file)
    (tmp_path / "feeder.dss").write_text(SCRIPT + command)
    result = mapped(tmp_path, tmp_path / "feeder.dss")
    by_voltage = figure(result, "map").axes[0]
    (lines,) = by_voltage.collections
    # Bus c has no place of its own.
    assert np.array(lines.get_segments()).tolist() == [[[0, 0], [100, 0]], [[100, 0]] * 2, [[100, 0], [100, 300]]]
    assert lines.get_array().tolist() == pytest.approx([row.v_pu for row in result.buses[3::3]], abs=1e-6)
    assert by_voltage.lines[0].get_xydata().tolist() == [[100, 300]]


def test_missing_coordinates_are_a_note(tmp_path):
    (tmp_path / "feeder.dss").write_text(SCRIPT + "BusCoords absent.csv")
    result = mapped(tmp_path, tmp_path / "feeder.dss")
    assert any("line 9: no map" in note for note in result.notes)
    with pytest.raises(InputError, match="no figure 'map'"):
        figure(result, "map")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:::pandapower", "ignore:::pandas")
@pytest.mark.parametrize("suffix", ["", "json", "xlsx"])
def test_a_pandapower_network_is_mapped_at_its_geodata(tmp_path, suffix):
    from pandapower.networks import case33bw
    from pandapower_nets import save

    net = case = case33bw()
    if suffix:
        case = save(net, tmp_path / f"net.{suffix}")
    marked = figure(mapped(tmp_path, case), "map").axes[0].lines[0].get_xydata()
    assert marked[0] == pytest.approx(json.loads(net.bus.geo[3])["coordinates"])


def test_coordinates_as_a_spreadsheet_saves_them():
    text = "bus;x;y\n! east\nA.1;100,5;\N{MINUS SIGN}2\n\nb, 3.5, 4\nc;n/a;1\n"
    assert coordinates_in(text) == ({"a": [100.5, -2], "b": [3.5, 4]}, [6])
