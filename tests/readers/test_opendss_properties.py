"""Every property and option of OpenDSS has a fate, and the file's use of it is reported as that says."""

from contextlib import closing

import pytest
from dss_feeders import feeder, solve_with_opendss

from admm_grid.readers.cases import read_case
from admm_grid.readers.opendss import vocabulary
from admm_grid.readers.opendss.engine import MOST_NOTES, Engine
from admm_grid.readers.opendss.properties import OPTIONS, PROPERTIES, REFUSED_CLASSES, Fate
from admm_grid.readers.opendss.script import Script


@pytest.fixture
def engine(tmp_path):
    with closing(Engine("feeder", tmp_path, lambda place: None)) as engine:
        yield engine


@pytest.fixture
def saved(tmp_path):
    def save(body):
        (tmp_path / "feeder.dss").write_text(feeder(body))
        return tmp_path / "feeder.dss"

    return save


def test_the_lists_are_those_of_the_engine(engine):
    known = {kind: set(names) for kind, names in engine.properties.items() if kind not in REFUSED_CLASSES}
    assert {kind: set(fates) for kind, fates in PROPERTIES.items()} == known
    assert set(OPTIONS) == set(engine.options)
    assert set(PROPERTIES) >= vocabulary.SUPPORTED


@pytest.mark.parametrize(
    ("line", "fate", "name"),
    [
        ("Line.trunk.emerga=100", Fate.RATING, "emergamps"),
        ("New Reactor.r bus1=high NormAmps=9", Fate.AMPERES, "normamps"),
        ("Load.uneven.daily=default", Fate.SHAPE, "daily"),
        ("Load.uneven.%stddev=20", Fate.RANDOM, "%stddev"),
        ("BatchEdit Load..* VminNorm=0.97", Fate.VOLTAGE, "vminnorm"),
        ("Set EmergVminpu=0.92", Fate.VOLTAGE, "emergvminpu"),
    ],
)
def test_what_is_not_used_is_noted_once(saved, line, fate, name):
    path = saved(f"{line}\n{line.replace('New', 'Edit')}")
    assert read_case(path).notes == (f"{fate.value} ({name}; first in {path}, line 6).",)


def test_what_is_unknown_is_reported(engine, saved, monkeypatch):
    monkeypatch.delitem(PROPERTIES["load"], "numcust")
    monkeypatch.delitem(OPTIONS, "casename")
    Script(engine).run_file(saved("Load.uneven.NumCust=3\nSet CaseName=x"))
    (note,) = engine.notes()
    assert note.startswith(f"{Fate.UNKNOWN.value} (numcust, casename;")


ELEMENTS = {
    "line": "bus1=high bus2=far",
    "transformer": "buses=[high far] kVs=[12.47 4.16] kVAs=[900 900]",
    "load": "bus1=high kW=300",
    "generator": "bus1=high kW=300",
    "pvsystem": "bus1=high kvar=100",
    "storage": "bus1=high kVA=300 kWrated=300 %stored=50 kW=200",
}
NOT_NUMBERS = {"linetype", "spectrum", "debugtrace", "dynamiceq", "dynout", "safemode", "sub", "core", "wdgcurrents"}


@pytest.mark.parametrize("kind", ELEMENTS)
def test_what_cannot_matter_changes_no_voltage_in_opendss(saved, kind):
    body = f"New {kind}.x {ELEMENTS[kind]}"
    names = [name for name, fate in PROPERTIES[kind].items() if fate == Fate.INERT and name not in NOT_NUMBERS]
    before = solve_with_opendss(saved(body)).per_unit
    after = solve_with_opendss(saved(body + "".join(f" {name}=7" for name in names))).per_unit
    assert after == pytest.approx(before, abs=1e-8)


def test_notes_on_single_lines_are_limited(saved):
    notes = read_case(saved("Edit Load.absent kW=3\n" * 500)).notes
    assert len(notes) == MOST_NOTES + 1
    assert "480 more notes" in notes[MOST_NOTES // 2]


@pytest.mark.parametrize(("order", "is_misread"), [("kV=7.2 phases=1", True), ("phases=1 kV=7.2", False)])
def test_a_kv_that_opendss_misreads_is_noted(saved, order, is_misread):
    notes = read_case(saved(f"New Generator.g bus1=high.1 kW=90 {order}")).notes
    assert any("give kV after phases" in note for note in notes) == is_misread
