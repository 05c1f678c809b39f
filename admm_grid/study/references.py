"""The references that tracking takes from an earlier result."""

import json
from collections import defaultdict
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
                bus = case.place(inverter["bus"], inverter.get("phase"), str(inverter.get("connection")).lower())
            except LookupError as error:
                raise document.error(("inverter", row, "bus"), str(error)) from None
            if not (given := references.get(str(bus).lower())):
                raise document.error(
                    KEY, f"the earlier result has {'no' if given is None else 'no further'} inverter at bus {bus}."
                )
            inverter.pop("q_kvar", None)
            if "p_limit_mw" in given[0]:
                inverter.pop("p_limit_kw", None)
            inverter.update(given.pop(0))


def _references(document: Document, earlier: Any) -> dict[str, list[dict[str, float]]]:
    text = read_text(document.folder_of(*KEY) / earlier / "result.json") if isinstance(earlier, str) else None
    try:
        stored = vars(earlier) if text is None else json.loads(text)
        rows = [row if isinstance(row, dict) else vars(row) for row in stored["inverters"]]
        status = stored["status"]
        flows = ("reference_flow_mw", "reference_flow_mvar")
        references = defaultdict(list)
        for row in rows:
            cap = {} if row.get("p_limit_mw") is None else {"p_limit_mw": row["p_limit_mw"]}
            references[str(row["bus"]).lower()].append(
                {"q_mvar": row["reference_q_mvar"]} | {key: row[key] for key in flows} | cap
            )
    except (KeyError, TypeError, ValueError, RecursionError):
        raise document.error(KEY, "control.track must be the result of a feeder study, or its folder.") from None
    if status != "converged":
        raise document.error(KEY, f"the earlier result has status '{status}', so it has no references to track.")
    return references
