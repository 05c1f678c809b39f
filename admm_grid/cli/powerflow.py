"""`admm-grid powerflow`."""

import json
from typing import Annotated

import typer

from agents.world import current_world


def powerflow(
    case: Annotated[str, typer.Argument(metavar="CASE", help="A case file, or a bundled name: case33bw.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")] = False,
) -> None:
    """Solve the AC power flow of a case, radial or meshed."""
    from admm_grid.cli import printing
    from admm_grid.report.plain import plain
    from admm_grid.study.flow import power_flow

    flow = current_world().from_root(lambda: power_flow(case))
    if as_json:
        print(json.dumps(plain(flow), indent=1))
        return
    console = printing.console()
    rows = ([str(row.bus), f"{row.v_pu:.6f}", f"{row.angle_deg:z.4f}"] for row in flow.buses)
    console.print(printing.columns(["bus", "v_pu", "angle_deg"], rows))
    console.print()
    voltages = printing.voltage_range([(row.v_pu, row.bus) for row in flow.buses])
    facts = {"Method": flow.method, "Losses": f"{flow.losses_kw:,.3f} kW", "Voltage": voltages}
    console.print(printing.facts(facts.items()))
