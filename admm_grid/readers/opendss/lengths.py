"""The lines' lengths, for figures."""

from admm_grid.network.model import line_between
from admm_grid.readers.opendss.engine import Engine

# By OpenDSS's number of the unit: mi, kft, km, m, ft, in, cm and mm.
KM_PER_UNIT = dict(enumerate((1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6), 1))
# Switches and jumpers often have no unit. With more such lines than this share, distances would mislead.
MOST_WITHOUT_UNIT = 0.2


def line_lengths_km(engine: Engine) -> dict[str, float]:
    lines, lengths, unknown = engine.dss.Lines, dict[str, float](), 0
    more = lines.First()
    while more:
        ends = (bus.partition(".")[0].lower() for bus in (lines.Bus1(), lines.Bus2()))
        if unit := KM_PER_UNIT.get(int(lines.Units())):
            lengths[line_between(*ends)] = unit * lines.Length()
        else:
            unknown += not lines.IsSwitch()
        more = lines.Next()
    return lengths if unknown <= MOST_WITHOUT_UNIT * (unknown + len(lengths)) else {}
