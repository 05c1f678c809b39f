"""Taps and capacitors that the plan sets, against trying every position, and in the feeder's own tool."""

import itertools

import numpy as np
import pandapower as pp
import pytest
from benchmarks.judge import Judge
from dss_feeders import FAULTS, engine
from pandapower.control import DiscreteTapControl
from pandapower_nets import QUIET, solved, town
from replay import Replay, confirmed_by_pandapower

from admm_grid import InputError, load_study, simulate, solve, to_pandapower, validate

OPTIMISED = {"network.regulators": "optimised"}
CERTAIN = {"risk.method": "none"}
TAPS = range(-8, 9)
# Of the power flows, in pu. They cannot tell on which side of a limit a nearer voltage lies.
PRECISION = 1e-7


def seeded_feeder(folder, seed):
    """Five sections, with a regulator of 17 positions, two switched capacitors, loads of two models and an inverter."""
    rng = np.random.default_rng(seed)
    text, regulated = (
        [f"New Circuit.c bus1=b0 basekV=12.47 pu={rng.uniform(0.99, 1.03):.3f} MVAsc3=500 MVAsc1=480"],
        rng.integers(3),
    )
    for number in range(5):
        above = f"b{max(0, number - rng.choice([0, 0, 1]))}"
        if number == regulated:
            text += [
                f"New Transformer.reg buses=[{above} r] kVs=[12.47 12.47] kVAs=[9000 9000] XHL=0.1 %LoadLoss=0.01 "
                "wdg=2 NumTaps=16 MinTap=0.9 MaxTap=1.1",
                f"New RegControl.reg transformer=reg winding=2 ptratio=60 band=3 vreg={rng.uniform(120, 124):.1f}",
            ]
            above = "r"
        text += [
            f"New Line.l{number} bus1={above} bus2=b{number + 1} r1=0.3 x1=0.45 length={rng.uniform(0.5, 2.5):.2f}",
            f"New Load.l{number} bus1=b{number + 1} kV=12.47 kW={rng.uniform(200, 900):.0f} "
            f"PF={rng.uniform(0.85, 0.97):.2f} model={rng.choice([1, 2])} Vminpu=0.7 Vmaxpu=1.3",
        ]
    for name, line in zip("ab", rng.choice(5, 2, replace=False), strict=True):
        text += [
            f"New Capacitor.{name} bus1=b{line + 1} kV=12.47 kvar={rng.choice([300, 600, 1200])}",
            f"New CapControl.{name} capacitor={name} element=Line.l{line} terminal=2 type=voltage "
            "ptratio=60 on=117 off=126",
        ]
    (case := folder / "case.dss").write_text("\n".join([*text, "Set VoltageBases=[12.47]", "CalcVoltageBases", ""]))
    unit = {"bus": f"b{rng.integers(2, 6)}", "rating_kva": 1000, "forecast_kw": int(rng.uniform(300, 980))}
    return {"network": {"case": case, "v_min": 0.95, "v_max": 1.05}, "inverter": [unit], "risk": {"method": "none"}}


def least_losses_in_opendss(tables, positions):
    """For each (tap, a, b), over 41 values of q; infinite where none keeps the limits."""
    dss, (unit,) = engine(), tables["inverter"]
    dss(f'Clear\nRedirect "{tables["network"]["case"]}"\nSet ControlMode=Off Tolerance=1e-8 MaxIterations=100')
    dss(f"New Load.pv bus1={unit['bus']} kV=12.47 kW={-unit['forecast_kw']} Vminpu=0.5 Vmaxpu=2")
    most = np.sqrt(1000**2 - unit["forecast_kw"] ** 2)
    for tap, *banks in positions:
        dss(f"Edit Transformer.reg wdg=2 tap={1 + 0.0125 * tap}")
        dss("\n".join(f"Edit Capacitor.{name} States=[{int(on)}]" for name, on in zip("ab", banks, strict=True)))
        least = np.inf
        for kvar in np.linspace(-most, most, 41):
            dss.Loads.Name("pv")
            dss.Loads.kvar(kvar)
            dss.Solution.Solve()
            voltages = dss.Circuit.AllBusMagPu()[3:]
            if 0.95 + PRECISION <= min(voltages) <= max(voltages) <= 1.05 - PRECISION:
                least = min(least, dss.Circuit.Losses()[0] / 1000)
        yield least


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 50))])
def test_as_good_as_trying_every_position(tmp_path, seed):
    tables = seeded_feeder(tmp_path, seed)
    result, controlled = solve(load_study(tables, OPTIMISED), compare=False), solve(load_study(tables), compare=False)
    best = min(least_losses_in_opendss(tables, itertools.product(TAPS, (0, 1), (0, 1))))
    if result.status == "infeasible":
        assert best == np.inf
        return
    Replay(tables["network"]["case"], result, tmp_path / "plan").assert_as_planned(1e-5)
    assert not result.broken_after
    assert result.ac_losses_kw <= 1.01 * best
    assert controlled.status != "converged" or result.ac_losses_kw <= controlled.ac_losses_kw * (1 + 1e-4)


def test_the_positions_stay_in_every_sample():
    result = solve(load_study(FAULTS / "reg.toml", {"network.regulators": "optimized"}))
    checked = validate(result, 4000)
    assert (checked.switched_rate, checked.worst_voltage_rate < 0.06) == (0, True)
    assert abs(result.central.gap) < 1e-4


def test_devices_with_no_control_are_set_if_they_are_listed(tmp_path):
    tables = seeded_feeder(tmp_path, 1)
    case = tables["network"]["case"]
    expected = solve(load_study(tables, OPTIMISED))
    case.write_text("".join(line for line in case.read_text().splitlines(keepends=True) if "Control." not in line))
    listed = OPTIMISED | {"network.switchable": ["Capacitor.a", "capacitor.b", "transformer.reg"]}
    result = solve(load_study(tables, listed))
    assert result.ac_losses_kw == pytest.approx(expected.ac_losses_kw, rel=1e-4)
    replay = Replay(case, result, tmp_path / "plan")
    assert replay.dss.Circuit.Losses()[0] / 1000 == pytest.approx(result.ac_losses_kw, rel=1e-5)
    assert any("no taps or capacitors" in note for note in solve(load_study(tables, OPTIMISED)).notes)
    with pytest.raises(InputError, match=r"capacitor\.c.*capacitor\.[ab]"):
        load_study(tables, OPTIMISED | {"network.switchable": ["capacitor.c"]})


@QUIET
@pytest.mark.parametrize("has_controller", [False, True])
@pytest.mark.slow
def test_a_pandapower_tap_and_shunt(has_controller):
    net = town()
    net.sgen["sn_mva"] = 2.0
    if has_controller:
        DiscreteTapControl(net, 0, 0.98, 1.02)
    listed = ["shunt 0", *["trafo 0"] * (not has_controller)]
    network = {"case": net, "v_min": 0.9, "v_max": 1.06, "switchable": listed}
    result = solve(load_study({"network": network}, OPTIMISED | CERTAIN))
    planned = confirmed_by_pandapower(result, net)
    assert planned.trafo.tap_pos[0] == result.regulators[0].tap != net.trafo.tap_pos[0]
    assert solved(to_pandapower(result, net), run_control=True).trafo.tap_pos[0] == result.regulators[0].tap

    def losses(tap, step):
        planned.trafo.loc[0, "tap_pos"], planned.shunt.loc[0, "step"] = tap, step
        pp.runpp(planned, numba=False)
        return -1000 * planned.res_bus.p_mw.sum() if planned.res_bus.vm_pu.max() <= 1.06 else np.inf

    assert result.ac_losses_kw <= 1.0001 * min(itertools.starmap(losses, itertools.product(range(-9, 10), (0, 1))))


def test_a_cost_per_move_keeps_taps_from_chattering(tmp_path):
    rows = "".join(f"2021-06-01 {8 + hour}:00,{kw}\n" for hour, kw in enumerate([0, 1500, 100, 1800, 0, 1700]))
    (tmp_path / "sun.csv").write_text(f"time,b_pv_kw\n{rows}")
    keys = {
        "uncertainty.table": tmp_path / "sun.csv",
        "simulation.controllers": ["admm"],
        "simulation.forecast": "perfect",
    }
    free, dear = (
        simulate(
            load_study(FAULTS / "reg.toml", OPTIMISED | CERTAIN | keys | {"simulation.move_cost_kwh": kwh})
        ).controllers[0]
        for kwh in (0, 10)
    )
    assert free.tap_moves > dear.tap_moves + 3
    assert free.losses_kwh < dear.losses_kwh
    assert free.hours_outside_limits == dear.hours_outside_limits == 0


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most_kw"), [("peak", 16.70), ("noon", 20.50)])
def test_ieee123(shared, tmp_path, name, most_kw):
    study, master = shared / f"field/ieee123-{name}.toml", shared / "cases/opendss/ieee123/IEEE123Master.dss"
    replay = Replay(master, solve(load_study(study, OPTIMISED | CERTAIN), compare=False), tmp_path)
    replay.assert_as_planned(1e-5)
    assert replay.dss.Circuit.Losses()[0] / 1000 <= most_kw
    assert Judge(master, solve(load_study(study, OPTIMISED), compare=False)).plan.worst_rate <= 0.065


@pytest.mark.slow
def test_the_gap_is_measured_at_the_same_positions(shared):
    result = solve(load_study(shared / "field/ieee123-noon.toml", {"solver.objective": "vuf"}))
    assert abs(result.central.gap) < 1e-3
