"""The limits and costs of a case, by the rules of MATPOWER's `runopf`."""

import numpy as np

from admm_grid.arrays import Array, Mask
from admm_grid.errors import InputError
from admm_grid.network.model import Capability, Costs, OpfData
from admm_grid.readers.matpower.columns import BRANCH, COST, GEN
from admm_grid.readers.matpower.program import CaseTables
from admm_grid.readers.matpower.rows import MAX_MAGNITUDE, CheckedTable, checked_rows, place

# Published curves are rounded, so a slope may fall by this share and still count as rising.
ROUNDED_SLOPE = 1e-3


def to_operating(tables: CaseTables, running: Mask, branch: CheckedTable, base_mva: float) -> OpfData:
    gen = checked_rows(tables.path, "gen", tables.gen, GEN, "PMIN").where(running)
    p_min, p_max, q_min, q_max = (gen.limit(column) / base_mva for column in ("PMIN", "PMAX", "QMIN", "QMAX"))
    for column, low, high in (("PMIN", p_min, p_max), ("QMIN", q_min, q_max)):
        gen.refuse((low > high) | (low == np.inf) | (high == -np.inf), column, "it must not be above its maximum")
    costs = _costs(tables, running, base_mva)
    return OpfData(p_min, p_max, q_min, q_max, costs, *_angle_limits(branch), _capability(gen, base_mva))


def has_curve(gen: CheckedTable) -> Mask:
    """A capability curve needs all its columns, and two different active outputs."""
    if gen.values.shape[1] < GEN["QC2MAX"]:
        return np.zeros(len(gen.lines), dtype=bool)
    return np.nan_to_num(gen.raw("PC1")) != np.nan_to_num(gen.raw("PC2"))


def is_dispatchable_load(gen: CheckedTable) -> Mask:
    return (gen.limit("PMIN") < 0) & (gen.limit("PMAX") == 0)


def _capability(gen: CheckedTable, base_mva: float) -> Capability | None:
    """A load's power factor is that of PMIN with its one reactive limit that is not 0."""
    count, curved = len(gen.lines), has_curve(gen)
    is_tied = is_dispatchable_load(gen) & ((gen.limit("QMIN") == 0) != (gen.limit("QMAX") == 0))
    if not (curved.any() or is_tied.any()):
        return None
    slope, offset = np.zeros((2, count)), np.outer([-np.inf, np.inf], np.ones(count))
    if curved.any():
        own = gen.where(curved)
        for side, end in enumerate(("MIN", "MAX")):
            slope[side, curved] = (own[f"QC2{end}"] - own[f"QC1{end}"]) / (own["PC2"] - own["PC1"])
            offset[side, curved] = (own[f"QC1{end}"] - slope[side, curved] * own["PC1"]) / base_mva
    loads, q_per_p = gen.where(is_tied), np.full(count, np.nan)
    q_per_p[is_tied] = (loads["QMIN"] + loads["QMAX"]) / loads["PMIN"]
    return Capability(slope, offset, q_per_p)


def _angle_limits(branch: CheckedTable) -> tuple[Array, Array]:
    """Two zeros mean no limit, and so does a full turn."""
    if branch.values.shape[1] < BRANCH["ANGMAX"]:
        return np.full(len(branch.lines), -np.inf), np.full(len(branch.lines), np.inf)
    low, high = branch.limit("ANGMIN"), branch.limit("ANGMAX")
    branch.refuse(low > high, "ANGMIN", "it must not be above ANGMAX")
    free = (low == 0) & (high == 0)
    low, high = np.where(free | (low <= -360), -np.inf, low), np.where(free | (high >= 360), np.inf, high)
    return np.radians(low), np.radians(high)


def _costs(tables: CaseTables, running: Mask, base_mva: float) -> Costs:
    if tables.gencost is None or not tables.gencost.values.size:
        raise InputError(f"{tables.path}: the case has no gencost table, which an optimal power flow needs")
    cost = checked_rows(tables.path, "gencost", tables.gencost, COST, "NCOST")
    if len(cost.lines) not in (len(running), 2 * len(running)):
        raise InputError(
            f"{tables.path}, {place(cost.lines[0])}: gencost has {len(cost.lines)} rows for {len(running)} generators; "
            "it needs one for each, or two if reactive power has a cost"
        )
    cost = cost.where(np.resize(running, len(cost.lines)))
    is_piecewise, count, values = cost["MODEL"] == COST["PW_LINEAR"], cost["NCOST"], cost.values[:, COST["NCOST"] :]
    cost.refuse(
        ~is_piecewise & (cost["MODEL"] != COST["POLYNOMIAL"]), "MODEL", "expected 1 (piecewise) or 2 (polynomial)"
    )
    cost.refuse((count != np.floor(count)) | (count < 2 * is_piecewise), "NCOST", "expected a count of terms or points")
    width = count * (1 + is_piecewise)
    cost.refuse(width > values.shape[1], "NCOST", "the row has too few numbers after it")
    used = np.arange(values.shape[1]) < width[:, None]
    cost.refuse((used & ~(np.abs(values) < MAX_MAGNITUDE)).any(axis=1), "NCOST", "a number after it is not finite")

    polynomial, pieces = np.zeros((2 * running.sum(), int(count[~is_piecewise].max(initial=3)))), [np.zeros((3, 0))]
    for output, numbers in enumerate(row[own] for row, own in zip(values, used, strict=True)):
        if not is_piecewise[output]:
            polynomial[output, : len(numbers)] = numbers[::-1] * base_mva ** np.arange(len(numbers))
            continue
        x, y, here = numbers[::2] / base_mva, numbers[1::2], np.arange(len(count)) == output
        cost.refuse(here & (np.diff(x) <= 0).any(), "MODEL", "its points must be in rising order of power")
        slope = np.diff(y) / np.diff(x)
        falls = (np.diff(slope) < -ROUNDED_SLOPE * np.abs(slope[1:])).any()
        cost.refuse(here & falls, "MODEL", "its slope falls, and only convex piecewise-linear costs can be solved")
        pieces.append(np.array([np.full(len(slope), output), slope, y[:-1] - slope * x[:-1]]))
    outputs, slopes, offsets = np.hstack(pieces)
    return Costs(polynomial, outputs.astype(np.intp), slopes, offsets)
