"""Scripts as users have them: from Windows, with reports and plots, and with mistakes."""

import os
from pathlib import Path

import pytest
from dss_feeders import BASES, TRUNK, feeder
from hypothesis import given, settings
from hypothesis import strategies as st

from admm_grid.errors import InputError
from admm_grid.readers.cases import read_case
from admm_grid.readers.opendss import reader
from admm_grid.readers.opendss.syntax import parameters
from admm_grid.study.storage import encode

LOAD = "New Load.shop bus1=high kV=12.47 kW=250 kvar=50\n"


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Writes files into the working directory, and reads the first."""
    monkeypatch.chdir(tmp_path)

    def write_and_read(files, encoding="utf-8", newline="\n"):
        files = {"master.dss": files} if isinstance(files, str) else files
        for name, text in files.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(text, encoding=encoding, newline=newline)
        return read_case(next(iter(files)))

    return write_and_read


def contents(circuit):
    return {**encode(circuit), "name": "", "notes": [], "profiles": {}}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows(read, encoding):
    files = {
        "Réseau 1/MASTER.DSS": "! Départ\n" + feeder('Redirect "parts\\all loads.DSS"\nBuscoords absent.csv'),
        "Réseau 1/Parts/All Loads.dss": "Redirect ..\\shapes\n" + LOAD.replace("kW=250", "yearly=day kW=250"),
        "Réseau 1/Shapes.dss": "New Loadshape.day npts=2 mult=(file=C:\\Users\\me\\Data\\DAY.csv)",
        "Réseau 1/data/day.csv": "0.5\n1\n",
    }
    assert contents(read(files, encoding, "\r\n")) == contents(read(feeder(LOAD)))


@pytest.mark.parametrize("source", ["mult=(file=day.csv)", "mult=[File='day.csv' col=1]", "csvf=day.csv"])
def test_a_shape_in_kilowatts_sets_its_load(read, source):
    body = f"New Loadshape.day npts=3 interval=1 {source} useactual=yes\nNew Load.l bus1=high yearly=day"
    assert read({"master.dss": feeder(body), "day.csv": "40\n70\n20\n"}, "utf-16").load_power[-1].real == 70e3


@pytest.mark.parametrize(
    "body",
    [
        "new object=LOAD.Shop 3 high 12.47 250 kvar=50",
        "New Load.shop bus1 = high, kV=12.47 ! kW=1\n~kW=(125 2 *) // kW=2\nmore kvar='50'",
        "New Load.shop bus1=high kW=1\n/* Edit Load.shop\nNew Nothing */\nLoad.shop.kW=250 kvar=50",
        "var @power=250 @bus=high\nNew Load.shop bus1=@bus.1.2.3 kW=@power kvar=50",
        "New Load.shop bus1=high\nNew LineCode.c\nSelect Load.shop\n~ kW=250\nkvar=50",
        "New Load.shop bus1=high\nBatchEdit Load.sh.* kW=250 kvar=50",
    ],
)
def test_ways_to_write_one_load(read, body):
    assert contents(read(feeder(body))) == contents(read(feeder(LOAD)))


def test_compile_moves_to_its_folder_and_any_suffix_will_do(read):
    files = {"Run.txt": "Compile a/trunk.dss\nRedirect load.dss\n" + BASES, "a/trunk.dss": TRUNK, "a/load.dss": LOAD}
    assert contents(read(files)) == contents(read(feeder(LOAD)))


def test_time_series_are_not_run(read):
    shape = "New Loadshape.day npts=2 mult=[0.1 0.2]\nLoad.shop.daily=day\n"
    circuit = read(feeder(LOAD + shape) + "Set mode=daily number=100000000\nSolve\nSolve mode=faultstudy")
    assert contents(circuit) == contents(read(feeder(LOAD)))
    assert "'daily' is not run" in circuit.notes[0]


def test_a_script_leaves_no_trace(read, tmp_path, capfd):
    reports = f"""
New EnergyMeter.m Line.trunk 1
New Monitor.m Line.trunk 1
New Loadshape.s npts=2 mult=[1 2] action=dblsave
~ act=sng
New Generator.g bus1=high kW=0 kvar=0 debug=yes enabled=no
Set DataPath="{tmp_path}"
Set Recorder=yes TraceControl=yes Log=yes DemandInterval=yes QueryLog=yes ShowExport=yes
CD "{tmp_path}"
Solve
EnergyMeter.m.action=save
Show Voltages
sh losses
Export Voltages "{tmp_path}/voltages.csv"
Save Circuit dir="{tmp_path}/saved"
Dump
Plot profile
Help
DOScmd echo x > ran.txt
FileEdit master.dss
var @report=export
@report currents currents.csv
"""
    circuit = read({"master.dss": feeder(LOAD) + "red reports.dss", "reports.dss": reports})
    assert sorted(path.name for path in tmp_path.iterdir()) == ["master.dss", "reports.dss"]
    assert Path.cwd() == tmp_path
    assert capfd.readouterr() == ("", "")
    assert contents(circuit) == contents(read(feeder(LOAD)))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Nwe Load.a", "'Nwe' is no OpenDSS command"),
        ("New Laod.a", "'laod' is no OpenDSS class; did you mean 'load'"),
        ("New Load.a bus1=high kwatt=3", "'kwatt' is no OpenDSS property of load"),
        ("New Load.a bus1=high kW=lots", "OpenDSS says: .*lots"),
        ("New Load.a bus1=high kW=1,5", "kw=1,5 has a comma"),
        ("New Load.a bus1=high kW=@size", "the variable '@size' is not set"),
        ("New Line.a bus1=high bus2=b LineCode=absent", "OpenDSS says: .*absent"),
        ("New Generator.g bus1=high userm=model.dll", "usermodel='model.dll' would load a program"),
        ("New Loadshape.s npts=2 mult=(file=absent.csv)", "no file 'absent.csv'"),
        ("Redirect absent.dss", "no file 'absent.dss'"),
        ("Redirect MASTER.dss", "master.dss is being read already"),
        ("MakePosSeq", "the command 'makeposseq' is not supported"),
    ],
)
def test_mistakes_name_their_file_and_line(read, line, message):
    with pytest.raises(InputError, match=f"^part.dss, line 2: {message}"):
        read({"master.dss": feeder("Redirect part.dss"), "part.dss": f"! A comment\n{line}"})


@pytest.mark.parametrize(
    ("line", "note"),
    [("Edit Load.absent kW=3", "there is no load.absent"), ("New Load.a bus1=high,, kW=3", "OpenDSS ignores what")],
)
def test_what_opendss_passes_over_is_noted(read, line, note):
    assert f"master.dss, line 6: {note}" in read(feeder(line)).notes[0]


def test_a_file_without_a_circuit(read):
    with pytest.raises(InputError, match=r"master\.dss: the file defines no circuit"):
        read("! Nothing\n")


def test_redirects_are_limited(read):
    with pytest.raises(InputError, match="nested at most 50"):
        read({f"{number}.dss": f"Redirect {number + 1}.dss" for number in range(60)})


@pytest.mark.skipif(os.name == "nt", reason="Windows has no names that differ only in case")
def test_a_name_that_fits_two_files(read):
    with pytest.raises(InputError, match=r"could be LOAD\.dss or load\.dss"):
        read({"master.dss": feeder("Redirect Load.dss"), "load.dss": LOAD, "LOAD.dss": LOAD})


def test_a_crash_of_opendss_is_an_error_and_the_next_file_reads(read):
    with pytest.raises(InputError, match=r"master\.dss, line 6"):
        read(feeder("New Transformer.t windings=0"))
    assert read(feeder(LOAD)).loads[-1] == "load.shop"


def test_the_time_limit(read, monkeypatch):
    monkeypatch.setattr(reader, "TIME_LIMIT_SECONDS", 0.5)
    with pytest.raises(InputError, match=r"more than 0\.5 s"):
        read(feeder(LOAD) + "Solve\n" * 1_000_000)


@settings(max_examples=200)
@given(st.text("ab1.=, !/()[]{}\"'", max_size=20))
def test_a_parameter_written_anew_reads_the_same(line):
    for parameter in parameters(line):
        if parameter.value and (parameter.name.isalnum() or not parameter.name):
            assert parameters(str(parameter)) == [parameter]
