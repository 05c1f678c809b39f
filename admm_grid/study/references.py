"""The references that tracking takes from an earlier result."""

import json
from typing import Any

from admm_grid.study.case import FeederCase
from admm_grid.study.document import Document
from admm_grid.tables.text import read_text

KEY = ("control", "track")


def inline_references(document: Document, case: FeederCase) -> None:
    """Replace `control.track`, a result or its folder, by each inverter's set-point and reference flows."""
    control, inverters = document.tables.get("control"), document.tables.get("inverter")
    if not isinstance(control, dict) or "track" not in control or not isinstance(inverters, list):
        return
    references = _references(document, control.pop("track"))
    control["mode"] = "tracking"
    for row, inverter in enumerate(inverters):
        if isinstance(inverter, dict) and "bus" in inverter:
            try:
                bus = case.place(inverter["bus"], inverter.get("phase"))
            except LookupError as error:
                raise document.error(("inverter", row, "bus"), str(error)) from None
            if (given := references.get(str(bus).lower())) is None:
                raise document.error(KEY, f"the earlier result has no inverter at bus {bus}.")
            inverter.pop("q_kvar", None)
            inverter.update(given)


def _references(document: Document, earlier: Any) -> dict[str, dict[str, float]]:
    text = read_text(document.folder_of(*KEY) / earlier / "result.json") if isinstance(earlier, str) else None
    try:
        stored = vars(earlier) if text is None else json.loads(text)
        rows = [row if isinstance(row, dict) else vars(row) for row in stored["inverters"]]
        status = stored["status"]
        flows = ("reference_flow_mw", "reference_flow_mvar")
        references = {
            str(row["bus"]).lower(): {"q_mvar": row["reference_q_mvar"]} | {key: row[key] for key in flows}
            for row in rows
        }
    except (KeyError, TypeError, ValueError, RecursionError):
        raise document.error(KEY, "control.track must be the result of a feeder study, or its folder.") from None
    if status != "converged":
        raise document.error(KEY, f"the earlier result has status '{status}', so it has no references to track.")
    return references
