"""A network's own time series: those of its `ConstControl`s, or else SimBench's profiles."""

import json
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

from admm_grid.errors import InputError
from admm_grid.network.model import Network
from admm_grid.network.profiles import CONSTANT, NO_DATE, Course, Follower, Profiles, Shape
from admm_grid.readers.pandapower.checks import flag
from admm_grid.readers.pandapower.controllers import in_service, plain_numbers
from admm_grid.readers.pandapower.files import decoded

KINDS, VARIABLES = ("load", "sgen", "storage"), ("p_mw", "q_mvar", "scaling")
SIMBENCH_TABLES = {"load": ["load"], "sgen": ["renewables", "powerplants"], "storage": ["storage"]}


class SeriesControl(NamedTuple):
    """What a `ConstControl` writes, step by step."""

    kind: str
    variable: str
    numbers: list[int]
    table: Any
    """A column for each element."""


def series_controls(net: Any, case: str) -> dict[int, SeriesControl]:
    """By the controllers' indices."""
    found = {}
    for index, row in in_service(net).iterrows():
        try:
            if control := _series_control(row.get("object")):
                found[index] = control
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
            raise InputError(f"{case}: controller {index}: its data source cannot be read: {error!r}") from None
    return found


def _series_control(controller: Any) -> SeriesControl | None:
    """None for any other controller, and for one whose data or variable is not read."""
    if type(controller) is ConstControl and type(controller.data_source) is DFData:
        given, table = vars(controller), controller.data_source.df
    elif (
        isinstance(controller, str)
        and "ConstControl" in controller
        and json.loads(controller).get("_class") == "ConstControl"
    ):
        given = _attributes(json.loads(controller))
        if not given.get("data_source") or given["data_source"]["_class"] != "DFData":
            return None
        table = decoded(_attributes(given["data_source"])["df"])
    else:
        return None
    if given["element"] not in KINDS or given["variable"] not in VARIABLES or given["profile_name"] is None:
        return None
    names = np.ravel(_unwrapped(given["profile_name"])).tolist()
    numbers = np.ravel(plain_numbers(given["element_index"])).astype(int).tolist()
    columns = table.rename(columns=str)[[str(name) for name in np.resize(np.array(names, dtype=object), len(numbers))]]
    factor = plain_numbers(given.get("scale_factor", 1.0))
    return SeriesControl(given["element"], given["variable"], numbers, columns.astype(float) * factor)


def read_profiles(net: Any, controls: list[SeriesControl], network: Network) -> dict[str, Profiles]:
    try:
        profiles = _of_controls(net, controls, network) if controls else _of_simbench(net, network)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{network.name}: its time series cannot be read: {error!r}") from None
    if profiles and not all(len(shape.values) and np.isfinite(shape.values).all() for shape in profiles.shapes):
        raise InputError(f"{network.name}: a time series is empty, or has a value that is not a number.")
    return {"own": profiles} if profiles and profiles.shapes else {}


def _attributes(described: Any) -> Any:
    return json.loads(stored) if isinstance(stored := described["_object"], str) else stored


def _unwrapped(names: Any) -> Any:
    if isinstance(names, dict):
        return _unwrapped(names["_object"])
    return [_unwrapped(name) for name in names] if isinstance(names, list) else names


def _devices(net: Any, network: Network) -> Iterator[tuple[str, int, Any]]:
    supplied = set(network.buses.name)
    for kind in KINDS:
        table = net[kind][flag(net[kind], "in_service", True)]
        yield from ((kind, number, row) for number, row in table.to_dict("index").items() if row["bus"] in supplied)


def _follower(kind: str, number: int, row: Any, p: Course, q: Course) -> Follower:
    """From powers in the table's own sign."""
    sign, bus = -1 if kind == "sgen" else 1, row["bus"]
    nominal = sign * row["scaling"] * complex(row["p_mw"], row["q_mvar"])
    places = (f"generation at {bus}", bus) if kind == "sgen" else (bus,)
    p, q = (course._replace(size=sign * course.size) for course in (p, q))
    return Follower(f"{kind} {number}", places, nominal, p, q, is_scaled=kind != "sgen")


def _of_controls(net: Any, controls: list[SeriesControl], network: Network) -> Profiles:
    index = controls[0].table.index
    has_times = isinstance(index, pd.DatetimeIndex) and len(index) > 1
    step = (index[1] - index[0]).total_seconds() if has_times else CONSTANT.step_seconds
    written = {
        (control.kind, number, control.variable): values
        for control in controls
        for number, values in zip(control.numbers, control.table.to_numpy().T, strict=True)
    }
    followers = []
    for kind, number, row in _devices(net, network):
        p, q, scaling = (written.get((kind, number, variable), row[variable]) for variable in VARIABLES)
        powers = [power * scaling for power in (p, q)]
        if any(map(np.ndim, powers)):
            courses = [Course(1.0, Shape(power, step)) if np.ndim(power) else Course(power) for power in powers]
            followers.append(_follower(kind, number, row, *courses))
    start = index[0].tz_localize(None).isoformat() if has_times else NO_DATE
    return Profiles("those of the network's ConstControls", followers, start, has_step=has_times)


def _of_simbench(net: Any, network: Network) -> Profiles | None:
    tables = net.get("profiles")
    if not (isinstance(tables, dict) and len(times := tables.get("load", {}).get("time", ())) > 1):
        return None
    first, second = pd.to_datetime(times.iloc[:2], dayfirst=True)

    @cache
    def shape(kind: str, column: str) -> Shape:
        found = [tables[name][column] for name in SIMBENCH_TABLES[kind] if column in tables.get(name, ())]
        if not found:
            raise KeyError(f"no profile {column}")
        return Shape(found[0].to_numpy(float), (second - first).total_seconds())

    followers = []
    for kind, number, row in _devices(net, network):
        if isinstance(name := row.get("profile"), str):
            p, q = (
                (shape(kind, f"{name}_{part}load") for part in "pq")
                if kind == "load"
                else (shape(kind, name), CONSTANT)
            )
            courses = Course(row["scaling"] * row["p_mw"], p), Course(row["scaling"] * row["q_mvar"], q)
            followers.append(_follower(kind, number, row, *courses))
    return Profiles("SimBench's profiles", followers, first.isoformat())
