"""Simulations and comparisons as files, and back. Each is one JSON file, with its tables as CSV beside it."""

import io
import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from admm_grid.errors import InputError
from admm_grid.report import figures
from admm_grid.report.document import read_fields, versioned
from admm_grid.report.plain import plain
from admm_grid.report.tables import records_file
from admm_grid.results.comparison import Comparison
from admm_grid.results.display import table_columns
from admm_grid.results.simulation import Simulation
from admm_grid.runs.simulation.replay import REPLAY_FILES


@dataclass(frozen=True)
class RecordKind:
    record: type
    tables: dict[str, str]
    """The field that each CSV file holds."""
    figure_names: tuple[str, ...]
    series: tuple[str, str, str]
    """The table of totals, the table of their courses, and the column that joins the two."""
    scripts: tuple[str, ...] = ()
    """The names of the files that its `replay` may hold."""

    @property
    def main(self) -> str:
        return f"{self.record.__name__.lower()}.json"

    @property
    def names(self) -> list[str]:
        return [self.main, *self.tables, *self.scripts, *figures.file_names(self.figure_names)]

    def files(self, record: object) -> dict[str, bytes]:
        columns = table_columns(self.record)
        tables = {name: records_file(columns[field], getattr(record, field)) for name, field in self.tables.items()}
        scripts = {name: text.encode() for name, text in getattr(record, "replay", {}).items() if name in self.scripts}
        return tables | scripts | {self.main: _json(record, columns)}

    def read(self, folder: Path) -> Any:
        record, (totals, courses, key) = self.record(**read_fields(folder, self.main, self.record)), self.series
        named, drawn = ({getattr(row, key) for row in getattr(record, table)} for table in (totals, courses))
        if not named or named != drawn:
            raise InputError(f"{folder / self.main}: damaged: its steps are not those of its {totals}")
        return record


def _json(record: Any, tables: dict[str, list[str]]) -> bytes:
    """A table's rows are written one by one, and each on one line: a year of minutes has half a million."""
    others = {field.name: plain(getattr(record, field.name)) for field in fields(record) if field.name not in tables}
    content = io.BytesIO()
    content.write(versioned(others).removesuffix(b"\n}\n"))
    for name in tables:
        content.write(f',\n "{name}": ['.encode())
        for number, row in enumerate(getattr(record, name)):
            content.write(
                b",\n"[not number :] + json.dumps(plain(row), allow_nan=False, separators=(",", ":")).encode()
            )
        content.write(b"]")
    content.write(b"\n}\n")
    return content.getvalue()


SIMULATION = RecordKind(
    Simulation,
    {f"{name}.csv": name for name in table_columns(Simulation)},
    figures.SIMULATION_FIGURES,
    ("controllers", "timeline", "controller"),
    REPLAY_FILES,
)
COMPARISON = RecordKind(
    Comparison,
    {"comparison.csv": "methods"},
    figures.COMPARISON_FIGURES,
    ("methods", "curves", "method"),
)
KINDS = {kind.record: kind for kind in (SIMULATION, COMPARISON)}
