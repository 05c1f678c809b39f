"""Every property and option that is listed as honoured changes our answer, and changes it as it does OpenDSS's."""

from functools import cache

import numpy as np
import pytest
from dss_edits import EDITS, FILES
from dss_feeders import engine, solve_with_opendss

from admm_grid.powerflow.cases import unbalanced_flow
from admm_grid.readers.opendss.engine import Engine
from admm_grid.readers.opendss.network import take_circuit
from admm_grid.readers.opendss.properties import OPTIONS, PROPERTIES, Fate
from admm_grid.readers.opendss.script import Script

FATES = PROPERTIES | {"set": OPTIONS}
# They keep acting in a study, so they are tested at other loads than the file's, with the regulators' tests.
TESTED_ELSEWHERE = ("regcontrol", "capcontrol")
OUTLASTING_CLEAR = ("earthmodel", "defaultbasefrequency", "datapath")
AGREEMENT, CHANGE = 2e-7, 2e-6


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    """Ours and OpenDSS's to a script: the nodes' voltages and their limits in pu, and the conductors' ratings in kA."""
    folder = tmp_path_factory.mktemp("edits")
    for name, content in FILES.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)

    # Starting an engine takes longer than all the rest, so the reader runs here, and keeps its engine if it can.
    @cache
    def reader():
        return Engine("feeder", folder, lambda place: None)

    @cache
    def answer(script):
        (path := folder / "feeder.dss").write_text(script.replace("FOLDER", folder.as_posix()))
        reader().clear()
        Script(reader()).run_file(path)
        both = ours(take_circuit(reader(), ())), theirs(path)
        if any(name in script.lower() for name in OUTLASTING_CLEAR):
            reader.cache_clear()
            engine.cache_clear()
        return both

    return answer


def ours(circuit):
    voltages = {row.bus: row.v_pu * np.exp(1j * np.radians(row.angle_deg)) for row in unbalanced_flow(circuit).buses}
    ratings = {
        name[:-2]: amperes / 1000 for name, amperes in zip(circuit.ratings.name, circuit.ratings.amperes, strict=True)
    }
    return voltages | ratings | {"v_min": circuit.v_min, "v_max": circuit.v_max}


def theirs(path):
    voltages, dss = solve_with_opendss(path).per_unit, engine()
    found = voltages | {"v_min": dss.Settings.NormVminpu(), "v_max": dss.Settings.NormVmaxpu()}
    for name in map(str.lower, dss.Circuit.AllElementNames()):
        dss.Circuit.SetActiveElement(name)
        if name.startswith(("line.", "transformer.", "autotrans.")) and dss.CktElement.Enabled():
            found[name] = max(dss.CktElement.NormalAmps(), 0) / 1000
    return found


def distance(first, second):
    return max(abs(first.get(key, 0) - second.get(key, 0)) for key in first | second)


def test_every_honoured_property_has_an_edit():
    honoured = {(kind, name) for kind, fates in FATES.items() for name in fates if fates[name] == Fate.HONOURED}
    missing = honoured - {(edit.kind, edit.name) for edit in EDITS}
    assert sorted(pair for pair in missing if pair[0] not in TESTED_ELSEWHERE) == []


@pytest.mark.slow
@pytest.mark.parametrize("edit", EDITS, ids=lambda edit: f"{edit.kind} {edit.assignment}")
def test_an_edit_changes_the_answer_as_in_opendss_if_it_is_honoured(answers, edit):
    before, after = answers(edit.before), answers(edit.after)
    assert distance(*before) < AGREEMENT
    assert distance(*after) < AGREEMENT
    if FATES[edit.kind][edit.name] == Fate.HONOURED:
        assert distance(before[0], after[0]) > CHANGE
    else:
        assert distance(before[1], after[1]) < AGREEMENT
