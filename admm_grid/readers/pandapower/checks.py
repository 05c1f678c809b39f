"""Checks a network's tables against `columns`, in pandapower's own terms, and says what in them is not used."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandapower import create_empty_network

from admm_grid.arrays import Array
from admm_grid.errors import InputError
from admm_grid.readers.pandapower import columns
from admm_grid.tables.text import quoted
from admm_grid.wording import listed

MAX_BUSES = 100_000
# pandapower allocates arrays as long as the highest index of these tables.
MAX_INDEX, LOOKED_UP = 100_000_000, ("bus", "gen", "ext_grid", "xward")
MAX_MAGNITUDE = 1e15
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_TRUTH = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


def elements(kind: str, indices: Iterable[object]) -> str:
    """'sgen 3', or 'sgen 3 and 4'."""
    return listed(indices, kind, kind)


def column(table: Any, name: str, default: float = math.nan) -> Array:
    """An optional column, with the default in its blanks."""
    values = table[name].to_numpy(float) if name in table else np.full(len(table), math.nan)
    return np.where(np.isnan(values), default, values)


def flag(table: Any, name: str, default: bool = False) -> Any:
    if name not in table:
        return pd.Series(default, table.index, bool)
    if table[name].dtype == bool:
        return table[name]
    return table[name].astype(str).str.strip().str.lower().map(_TRUTH).fillna(default).astype(bool)


@dataclass(frozen=True)
class ElementTable:
    case: str
    kind: str
    rows: Any

    def refuse(self, wrong: Any, name: str, cause: str) -> None:
        if (wrong := np.asarray(wrong)).any():
            index, value = self.rows.index[wrong.argmax()], self.rows[name].iloc[wrong.argmax()]
            found = f"{value:.10g}" if isinstance(value, Real) else quoted(str(value))
            found = "blank (NaN)" if _blank(self.rows[name]).iloc[wrong.argmax()] else found
            raise InputError(f"{self.case}: {self.kind} {index}: {name} is {found}; {cause}.")


def check_tables(net: Any, case: str) -> None:
    """Refuse what cannot be read, and give each honoured column its type."""
    for key in ("sn_mva", "f_hz"):
        if not (isinstance(net[key], Real) and 0 < float(net[key]) < MAX_MAGNITUDE):
            raise InputError(f"{case}: the network's {key} is {quoted(str(net[key]))}; expected a positive number.")
    if len(net.bus) > MAX_BUSES:
        raise InputError(f"{case}: the network has {len(net.bus):,} buses; the limit is {MAX_BUSES:,}.")
    for kind in columns.REFUSED_TABLES:
        if kind in net and len(running := _in_service(net[kind])):
            raise InputError(
                f"{case}: its {kind} elements are not supported; take {elements(kind, running.index)} out of service."
            )
    for kind, rules in columns.TABLES.items():
        if not len(net[kind]):
            net[kind] = empty_network()[kind].copy()
            continue
        _check_layout(table := ElementTable(case, kind, net[kind]), rules)
        _convert_cells(table, rules)
        _check_values(table, rules, net.bus)
    _check_switches(ElementTable(case, "switch", net.switch), net)
    _check_models(net, case)
    sources = pd.concat([_in_service(net.ext_grid).bus, _in_service(net.gen[flag(net.gen, "slack")]).bus])
    if not sources.isin(_in_service(net.bus).index).any():
        raise InputError(f"{case}: there is no source; it takes an ext_grid, or a gen with slack = True, in service.")


def table_notes(net: Any) -> Iterator[str]:
    tables = {kind: rows for kind, rows in net.items() if isinstance(rows, pd.DataFrame) and len(rows)}
    unknown = []
    for kind, rows in tables.items():
        running = _in_service(rows)
        if kind in columns.NOTED_TABLES and len(running):
            yield columns.NOTED_TABLES[kind].format(elements(kind, running.index))
        if rules := columns.TABLES.get(kind):
            for names, note in rules.noted.items():
                if (filled := _filled(running, names.split())).any():
                    yield note.format(elements(kind, running.index[filled]))
            unknown += [f"{kind}.{name}" for name in rows if name not in rules.known and not _blank(rows[name]).all()]
        elif not is_known_table(kind):
            unknown.append(kind)
    if unknown:
        yield f"Unknown here, and not read: {listed(unknown, '', '').strip()}."


def is_known_table(kind: str) -> bool:
    read = *columns.TABLES, *columns.CONTROL_TABLES, *columns.CURVE_TABLES
    unread = *columns.NOTED_TABLES, *columns.REFUSED_TABLES, *columns.IDLE_TABLES
    return kind.startswith(("res_", "_", "std_types")) or kind in (*read, *unread)


@cache
def empty_network() -> Any:
    return create_empty_network(add_stdtypes=False)


def _in_service(rows: Any) -> Any:
    return rows[flag(rows, "in_service", True)]


def _blank(values: Any) -> Any:
    if pd.api.types.is_numeric_dtype(values):
        return values.isna()
    return values.isna() | values.astype(str).str.strip().str.lower().isin(("", "nan", "none"))


def _filled(rows: Any, names: list[str]) -> Any:
    """Which rows say more in these columns than blank or False."""
    filled = np.zeros(len(rows), dtype=bool)
    for name in set(names) & set(rows):
        filled |= (~_blank(rows[name]) & flag(rows, name, True)).to_numpy()
    return filled


def _check_layout(table: ElementTable, rules: columns.Columns) -> None:
    rows, where = table.rows, f"{table.case}: the {table.kind} table"
    if rows.columns.has_duplicates:
        raise InputError(f"{where} has the column {rows.columns[rows.columns.duplicated()][0]} twice.")
    for name in " ".join([rules.buses, rules.positive, rules.numbers, rules.flags]).split():
        if name not in rows:
            raise InputError(f"{where} has no column {name}.")
    limit = MAX_INDEX if table.kind in LOOKED_UP else MAX_MAGNITUDE
    index = pd.to_numeric(rows.index.to_series(), errors="coerce").to_numpy(float)
    if (wrong := ~((index >= 0) & (index < limit) & (index == np.floor(index)))).any():
        found = quoted(str(rows.index[wrong.argmax()]))
        raise InputError(f"{where} has the index {found}; expected a whole number from 0 to {limit - 1:,.0f}.")
    rows.index = pd.Index(index.astype(np.int64))
    if rows.index.has_duplicates:
        raise InputError(f"{where} has the index {rows.index[rows.index.duplicated()][0]} twice.")


def _convert_cells(table: ElementTable, rules: columns.Columns) -> None:
    rows = table.rows
    for name in " ".join([rules.buses, rules.positive, rules.numbers, rules.optional]).split():
        if name in rows and not pd.api.types.is_numeric_dtype(rows[name]):
            numbers = pd.to_numeric(rows[name].astype(str).str.strip(), errors="coerce")
            table.refuse(numbers.isna() & ~_blank(rows[name]), name, "expected a number")
            rows[name] = numbers
        if name in rows and rows[name].dtype != float:
            rows[name] = rows[name].astype(float)
    for name in f"{rules.flags} {rules.optional_flags}".split():
        if name in rows:
            unclear = flag(rows, name, True) != flag(rows, name, False)
            table.refuse(unclear & ((name == rules.flags) | ~_blank(rows[name])), name, "expected True or False")
            rows[name] = flag(rows, name)
    for name in set(rules.words) & set(rows):
        rows[name] = rows[name].astype(str).str.strip().astype(object).where(~_blank(rows[name]), None)


def _check_values(table: ElementTable, rules: columns.Columns, buses: Any) -> None:
    rows = table.rows
    for name in rules.buses.split():
        table.refuse(~rows[name].isin(buses.index), name, "the bus table has no such index")
        rows[name] = rows[name].astype(np.int64)
    running = flag(rows, "in_service", True)
    if rules.buses == "bus":
        running &= rows.bus.isin(buses.index[buses.in_service]) | (table.kind == "switch")
        # pandapower multiplies by 0 what is out of service, which would keep a NaN.
        rows.loc[~running, rules.numbers.split()] = 0.0
    for name in f"{rules.numbers} {rules.positive}".split():
        table.refuse(running & ~(rows[name].abs() < MAX_MAGNITUDE), name, "expected a finite number")
    for name in rules.positive.split():
        table.refuse(running & (rows[name] <= 0), name, "expected a positive number")
    for name in {"max_i_ka", "max_loading_percent", "df"} & set(rules.optional.split()) & set(rows):
        table.refuse(running & (rows[name] < 0), name, "a rating cannot be negative")
    for name, words in rules.words.items():
        if name in rows:
            wrong = running & rows[name].notna() & ~rows[name].isin(words.split())
            table.refuse(wrong, name, f"expected one of {', '.join(words.split())}")


def _check_switches(table: ElementTable, net: Any) -> None:
    rows = table.rows
    if "et" not in rows:
        rows["et"] = None
    table.refuse(rows.et.isna(), "et", f"expected one of {', '.join(SWITCHED)}")
    for letter, kind in SWITCHED.items():
        chosen = rows.et == letter
        # pandapower looks a branch up only if its switch is open.
        chosen &= ~rows.closed | (kind == "bus")
        table.refuse(chosen & ~rows.element.isin(net[kind].index), "element", f"the {kind} table has no such index")
        if ends := columns.TABLES[kind].buses.split():
            is_end = (net[kind][ends].reindex(rows.element).to_numpy() == rows.bus.to_numpy()[:, None]).any(axis=1)
            table.refuse(chosen & ~is_end, "bus", f"that is not an end of its {kind}")
    rows["element"], rows["z_ohm"] = rows.element.astype(np.int64), column(rows, "z_ohm", 0.0)


def _check_models(net: Any, case: str) -> None:
    """What columns say together."""

    def running(kind: str) -> ElementTable:
        return ElementTable(case, kind, _in_service(net[kind]))

    table = running("impedance")
    for forward, back in (("rft_pu", "rtf_pu"), ("xft_pu", "xtf_pu")):
        cause = f"an impedance that differs by direction is not supported, so it must equal {forward}"
        table.refuse(table.rows[forward] != table.rows[back], back, cause)
    table = running("trafo")
    table.refuse(table.rows.vkr_percent > table.rows.vk_percent.abs(), "vkr_percent", "it cannot be above vk_percent")
    table.refuse(table.rows.vk_percent == 0, "vk_percent", "a transformer needs an impedance")
    table.refuse(column(table.rows, "df") == 0, "df", "expected a positive number")
    table = running("motor")
    table.refuse(table.rows.cos_phi > 1, "cos_phi", "it cannot be above 1")
    has_objects = any(map(callable, net.get("characteristic", {}).get("object", ())))
    for table in map(running, ("trafo", "trafo3w")):
        if "tap_dependency_table" not in table.rows and not has_objects:
            cause = "its characteristic is a Python object, which is not loaded; use tap_dependency_table"
            table.refuse(flag(table.rows, "tap_dependent_impedance"), "tap_dependent_impedance", cause)
