"""A sweep's folder: a small file for each finished run, from which the table is put together."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from admm_grid.report import atomic
from admm_grid.report.ledger import check_free, replace_files, writing
from admm_grid.report.plain import plain
from admm_grid.report.tables import csv_file
from admm_grid.runs.sweep import SweepRun

RUNS, TABLE, TIMINGS = "runs", "sweep.csv", "timings.csv"


def check_destination(folder: Path) -> None:
    check_free(folder, RUNS, [TABLE, TIMINGS])


def store(runs: Mapping[str, dict[str, Any]], folder: Path) -> None:
    """The findings of finished runs, by their fingerprints."""
    with writing(folder):
        (folder / RUNS).mkdir(parents=True, exist_ok=True)
        for fingerprint, findings in runs.items():
            atomic.write_file(folder / RUNS / f"{fingerprint}.json", json.dumps(plain(findings)).encode())


def stored_findings(fingerprint: str, folder: Path) -> dict[str, Any] | None:
    """None if the run is still to do; a damaged file counts as that."""
    try:
        row = json.loads((folder / RUNS / f"{fingerprint}.json").read_bytes())
    except (OSError, ValueError):
        return None
    return row if isinstance(row, dict) and {"status", "message"} <= set(row) else None


def write_table(runs: Sequence[SweepRun], found: Sequence[dict[str, Any]], folder: Path) -> Path:
    """Times differ from one sweep to the next, so they have a table of their own. Empty columns are left out."""
    rows = []
    for run, findings in zip(runs, found, strict=True):
        point = {key: json.dumps(v) if isinstance(v, list | dict) else v for key, v in run.point.items()}
        rows.append(point | {key: value for key, value in findings.items() if key != "notes"})
    filled = [key for key in rows[0] if key != "solve_seconds" and any(row.get(key) not in (None, "") for row in rows)]
    tables = {TABLE: filled, TIMINGS: [*runs[0].point, "solve_seconds"]}
    files = {name: csv_file(keys, ([row.get(key) for key in keys] for row in rows)) for name, keys in tables.items()}
    return folder / replace_files(folder, files)[0]
