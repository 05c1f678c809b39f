"""What becomes of every column and field of a case, and the notes on those that matter but are not honoured."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from admm_grid.arrays import Mask
from admm_grid.readers.matpower.columns import BRANCH, BUS, BUS_TYPES, COST, GEN
from admm_grid.readers.matpower.operating import has_curve, is_dispatchable_load
from admm_grid.readers.matpower.program import CaseTables
from admm_grid.readers.matpower.rows import MAX_MAGNITUDE, CheckedTable
from admm_grid.wording import listed

CURVE = "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX"


@dataclass(frozen=True)
class Case:
    """The rows in service."""

    bus: CheckedTable
    gen: CheckedTable
    branch: CheckedTable
    gencost: CheckedTable

    def at_generators(self, rows: Mask) -> str:
        return listed(dict.fromkeys(self.gen.raw("GEN_BUS")[rows].astype(int).tolist()))


Check: TypeAlias = Callable[[Case], str | None]
"""For columns that are not always honoured: gives the note, if this case needs it."""
Treatment: TypeAlias = Literal["honoured", "no effect"] | Check


class Use(NamedTuple):
    flow: Treatment
    """In a power flow or a feeder study."""
    opf: Treatment


def _unenforced_reactive_limits(case: Case) -> str | None:
    gen, regulated = case.gen, case.bus.raw("BUS_I")[case.bus.raw("BUS_TYPE") == BUS_TYPES["PV"]]
    is_limited = (gen.raw("QMIN") > -MAX_MAGNITUDE) | (gen.raw("QMAX") < MAX_MAGNITUDE)
    if not (rows := is_limited & np.isin(gen.raw("GEN_BUS"), regulated)).any():
        return None
    return f"QMIN and QMAX are not enforced at {case.at_generators(rows)}, as by default in MATPOWER's power flow."


def _unenforced_angle_limits(case: Case) -> str | None:
    low, high = case.branch.raw("ANGMIN"), case.branch.raw("ANGMAX")
    if not (((low > -360) | (high < 360)) & ((low != 0) | (high != 0))).any():
        return None
    return "The branches' angle limits (ANGMIN, ANGMAX) are kept only by opf and transmission studies."


def _loads_without_power_factor(case: Case) -> str | None:
    gen = case.gen
    if not (rows := is_dispatchable_load(gen) & (gen.raw("QMIN") != 0) & (gen.raw("QMAX") != 0)).any():
        return None
    return (
        f"The dispatchable load at {case.at_generators(rows)} has no constant power factor, "
        "since neither QMIN nor QMAX is 0; its reactive power is free between them."
    )


def _incomplete_curves(case: Case) -> str | None:
    is_given = np.any([np.nan_to_num(case.gen.raw(column)) != 0 for column in CURVE.split()], axis=0)
    if not (rows := is_given & ~has_curve(case.gen)).any():
        return None
    return (
        f"The capability curve at {case.at_generators(rows)} is not used: "
        "it needs all the columns from PC1 to QC2MAX, and a PC2 that differs from PC1."
    )


def _own_participation(case: Case) -> str | None:
    if not np.nan_to_num(case.gen.raw("APF")).any():
        return None
    return "The generators' participation factors (APF) are not used; transmission.participation shares the errors."


def _surplus_costs(case: Case) -> str | None:
    cost = case.gencost
    width = COST["NCOST"] + cost.raw("NCOST") * (1 + (cost.raw("MODEL") == COST["PW_LINEAR"]))
    if not np.nan_to_num(cost.values)[np.arange(cost.values.shape[1]) >= width[:, None]].any():
        return None
    return "A row of gencost has more numbers than its NCOST counts; as in MATPOWER, the last ones are not used."


HONOURED, NO_EFFECT, IN_OPF = Use("honoured", "honoured"), Use("no effect", "no effect"), Use("no effect", "honoured")
COLUMNS: dict[str, dict[str, Use]] = {
    "bus": {
        "BUS_I BUS_TYPE PD QD GS BS VM VA VMAX VMIN": HONOURED,
        # Labels, and a base that per-unit data do not need.
        "BUS_AREA ZONE BASE_KV": NO_EFFECT,
        # Here and in the other tables, the results of an earlier run.
        "LAM_P LAM_Q MU_VMAX MU_VMIN": NO_EFFECT,
    },
    "gen": {
        "GEN_BUS GEN_STATUS": HONOURED,
        # An optimal power flow only starts from them.
        "PG QG VG": Use("honoured", "no effect"),
        "QMAX QMIN": Use(_unenforced_reactive_limits, _loads_without_power_factor),
        "PMAX PMIN": IN_OPF,
        CURVE: Use("no effect", _incomplete_curves),
        "APF": Use("no effect", _own_participation),
        # Powers are in MW whatever the machine's base, and one period has no ramps.
        "MBASE RAMP_AGC RAMP_10 RAMP_30 RAMP_Q": NO_EFFECT,
        "MU_PMAX MU_PMIN MU_QMAX MU_QMIN": NO_EFFECT,
    },
    "branch": {
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A TAP SHIFT BR_STATUS": HONOURED,
        "ANGMIN ANGMAX": Use(_unenforced_angle_limits, "honoured"),
        # Ratings for contingencies.
        "RATE_B RATE_C": NO_EFFECT,
        "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX": NO_EFFECT,
    },
    "gencost": {
        "MODEL NCOST": IN_OPF,
        "COST": Use("no effect", _surplus_costs),
        # No unit is started or stopped.
        "STARTUP SHUTDOWN": NO_EFFECT,
    },
}


class Field(NamedTuple):
    """Data that is left out, with a note."""

    meaning: str
    only_in_opf: bool = True


FIELDS: dict[str, Field | None] = {
    "dcline": Field("DC lines", only_in_opf=False),
    "userfcn": Field("callbacks", only_in_opf=False),
    "dclinecost": Field("costs of DC lines"),
    "A l u user_constraints": Field("user constraints"),
    "N H Cw fparm": Field("user costs"),
    "z0 zl zu": Field("user variables"),
    "reserves": Field("reserve requirements"),
    "if": Field("interface flow limits"),
    "softlims": Field("soft limits"),
    # Labels, and the areas' price reference buses, which MATPOWER does not use either.
    "version areas bus_name gen_name branch_name gentype genfuel": None,
    # The results of an earlier run.
    "success et iterations f x mu order om raw var lin nle nli nln qdc nlc cost": None,
}


def unused_data(tables: CaseTables, for_opf: bool) -> tuple[str, ...]:
    """Of tables that have made a network, and so are known to be sound."""
    case = _in_service(tables, for_opf)
    treatments = (use.opf if for_opf else use.flow for table in COLUMNS.values() for use in table.values())
    notes = filter(None, (treatment(case) for treatment in treatments if callable(treatment)))
    return (*notes, *_unknown_columns(case), *_unused_fields(tables.other_fields, for_opf))


def _in_service(tables: CaseTables, for_opf: bool) -> Case:
    bus, gen, branch = (
        CheckedTable(tables.path, title, columns, *getattr(tables, title))
        for title, columns in (("bus", BUS), ("gen", GEN), ("branch", BRANCH))
    )
    costs = tables.gencost if for_opf and tables.gencost else (np.zeros((0, 0)), np.zeros(0, np.intp))
    return Case(
        bus,
        gen.where(gen.raw("GEN_STATUS") > 0),
        branch.where(branch.raw("BR_STATUS") > 0),
        CheckedTable(tables.path, "gencost", COST, *costs),
    )


def _unknown_columns(case: Case) -> Iterator[str]:
    for table in (case.bus, case.gen, case.branch):
        known = max(table.columns.values())
        if len(filled := known + 1 + np.flatnonzero(np.nan_to_num(table.values[:, known:]).any(axis=0))):
            columns = listed(filled, "column", "columns")
            yield f"The {table.title} table has data that MATPOWER does not define, and that is not used: {columns}."


def _unused_fields(names: tuple[str, ...], for_opf: bool) -> Iterator[str]:
    for group, field in FIELDS.items():
        given = [name for name in names if name in group.split()]
        if given and field and (for_opf or not field.only_in_opf):
            yield f"The case's {field.meaning} ({', '.join(given)}) are not supported, and are left out."
    known = " ".join(FIELDS).split()
    if unknown := [name for name in names if name not in known]:
        yield f"The case has data that is not known, and not used: {listed(unknown, 'field', 'fields')}."
