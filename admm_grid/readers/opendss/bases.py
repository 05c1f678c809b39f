"""Voltage bases for the buses to which a file gives none."""

from math import sqrt

import numpy as np

from admm_grid.arrays import Array
from admm_grid.readers.opendss import vocabulary
from admm_grid.readers.opendss.engine import Engine
from admm_grid.wording import listed


def bus_bases(engine: Engine) -> Array:
    """Line to neutral, in volts. A missing one is the listed base, or else the rating, nearest at no load."""
    given = _present_bases(engine)
    if given.all():
        return given
    if not engine.has_base_list:
        engine.dss.Settings.VoltageBases(sorted(_ratings_kv(engine)))
        buses = listed(np.array(engine.dss.Circuit.AllBusNames())[given == 0]) if given.any() else "any bus"
        engine.note(f"The file sets no voltage base for {buses}: the ratings of its sources and transformers are used.")
    engine.run("calcvoltagebases")
    return np.where(given > 0, given, _present_bases(engine))


def _present_bases(engine: Engine) -> Array:
    bases = np.zeros(engine.dss.Circuit.NumBuses())
    for bus in range(len(bases)):
        engine.dss.Circuit.SetActiveBusi(bus)
        bases[bus] = 1e3 * engine.dss.Bus.kVBase()
    return bases


def _ratings_kv(engine: Engine) -> set[float]:
    """Line to line. Of ratings within 1% of each other, such as 4.16 and 2.4·√3, the one first met stands."""
    dss, element = engine.dss, engine.dss.CktElement
    three_phase, single_phase = [], []
    for source in dss.Vsources:
        three_phase.append(source.BasekV() * (sqrt(3) if source.Phases() == 1 else 1))
    for name in dss.Circuit.AllElementNames():
        if name.lower().partition(".")[0] in vocabulary.TRANSFORMERS:
            engine.activate(name)
            ratings = [float(kv) for kv in engine.array("kvs")]
            if element.NumPhases() > 1:
                three_phase += ratings
            elif element.Enabled():
                ends = np.reshape(element.NodeOrder(), (-1, 2))
                between_phases = np.isin(ends, (1, 2, 3)).all(axis=1)
                single_phase += list(np.where(between_phases, 1, sqrt(3)) * ratings)
    distinct: set[float] = set()
    for kv in three_phase + single_phase:
        if all(abs(kv - other) > 0.01 * other for other in distinct):
            distinct.add(kv)
    return distinct
