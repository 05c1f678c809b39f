import pytest

LINES = ((1, 2), (2, 3), (3, 4))


@pytest.fixture
def write_study(tmp_path):
    """Writes a study of a four-bus feeder, with whatever faults the test asks for."""

    def write(settings="", inverters="3,0.5,0.2\n4,0.5,0.2", lines=LINES, load="0.3"):
        buses = "\n".join(f"{bus} 1 {load} 0.1 0 0 1 1 0 12.66 1 1.1 0.9;" for bus in (2, 3, 4))
        branches = "\n".join(f"{start} {end} 0.01 0.02 0 0 0 0 0 0 1 -360 360;" for start, end in lines)
        (tmp_path / "four.m").write_text(
            "function mpc = four\nmpc.version = '2';\nmpc.baseMVA = 10;\n"
            f"mpc.bus = [\n1 3 0 0 0 0 1 1 0 12.66 1 1 1;\n{buses}\n];\n"
            "mpc.gen = [\n1 0 0 10 -10 1 100 1 10 0;\n];\n"
            f"mpc.branch = [\n{branches}\n];\n"
        )
        (tmp_path / "pv.csv").write_text(f"bus,rating_mva,forecast_mw\n{inverters}\n")
        study = tmp_path / "small.toml"
        study.write_text(f'[network]\ncase = "four.m"\ninverters = "pv.csv"\n{settings}\n')
        return study

    return write
