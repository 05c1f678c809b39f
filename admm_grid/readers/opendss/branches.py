"""Lines, transformers, shunts and sources: their admittances, and how their conductors are wired."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from admm_grid.arrays import Complex, Index, take
from admm_grid.network.circuit import GROUND, Ratings, Stamps
from admm_grid.network.switches import Switch
from admm_grid.readers.opendss import vocabulary
from admm_grid.readers.opendss.engine import Engine, as_complex


class Winding(NamedTuple):
    nodes: list[int]
    """A star's neutral is the last. Either end of a single coil may be one."""
    is_delta: bool
    """Of more than one phase."""
    has_earthing: bool
    """Whether it has an impedance of its own from its last node to ground."""
    volts: float
    """Rated: line to line, or across a single coil."""


@dataclass(frozen=True)
class Branch:
    name: str
    nodes: Index
    """A row for each terminal, and a column for each conductor."""
    admittance: Complex
    windings: list[Winding]


def read_branch(engine: Engine, name: str, numbering: Index) -> Branch:
    engine.activate(name)
    element = engine.dss.CktElement
    nodes = numbering[element.NodeRef()].reshape(element.NumTerminals(), -1)
    # The matrix comes column by column.
    admittance = as_complex(element.YPrim()).reshape(nodes.size, nodes.size).T
    if not np.isfinite(admittance).all():
        raise engine.refusal(name, "its admittance is not a number; look for a rating or an impedance of 0")
    is_wound = name.partition(".")[0] in vocabulary.TRANSFORMERS
    return Branch(name, nodes, admittance, _windings(engine, name, nodes) if is_wound else [])


def _windings(engine: Engine, name: str, nodes: Index) -> list[Winding]:
    phases, is_auto = engine.dss.CktElement.NumPhases(), name.startswith("autotrans.")
    if len(nodes) < 2:
        raise engine.refusal(name, "it needs two windings or more")
    windings = []
    for row, (ends, conn, kv) in enumerate(
        zip(nodes.tolist(), engine.array("conns"), engine.array("kvs"), strict=True)
    ):
        is_delta, has_earthing = phases > 1 and conn.lower() == "delta", False
        if is_delta:
            ends = ends[: max(phases, 3)]
        elif is_auto:
            # The series winding stands on the common one, and so shares its neutral.
            ends = [*ends[:phases], int(nodes[1, phases])]
        elif ends[-1] != GROUND:
            engine.dss.Transformers.Name(name.partition(".")[2])
            engine.dss.Transformers.Wdg(row + 1)
            has_earthing = engine.dss.Transformers.Rneut() >= 0
        windings.append(Winding(ends, is_delta, has_earthing, 1e3 * float(kv)))
    return windings


def stamps_of(engine: Engine, branches: list[Branch]) -> Stamps:
    # OpenDSS counts the losses of what delivers power, but not those of shunts.
    lossy, delivering = set(), engine.dss.PDElements
    more = delivering.First()
    while more:
        if not delivering.IsShunt():
            lossy.add(delivering.Name().lower())
        more = delivering.Next()
    element = np.repeat(np.arange(len(branches)), [branch.admittance.size for branch in branches])
    stamps = Stamps(
        element=element,
        row=np.concatenate([np.tile(branch.nodes.ravel(), branch.nodes.size) for branch in branches]),
        column=np.concatenate([branch.nodes.repeat(branch.nodes.size) for branch in branches]),
        admittance=np.concatenate([branch.admittance.T.ravel() for branch in branches]),
        is_lossy=np.array([branch.name in lossy for branch in branches])[element],
    )
    return take(stamps, np.flatnonzero((stamps.row != GROUND) & (stamps.column != GROUND) & (stamps.admittance != 0)))


def ratings_of(engine: Engine, branches: list[Branch], switches: Sequence[Switch]) -> Ratings:
    """Each phase of a line's or a transformer's first terminal, at `normamps`, as in OpenDSS's report of overloads.

    Where that winding has a regulator's tap, the rating is referred to the second.
    """
    tapped, rows = {switch.element for switch in switches if switch.winding == 1}, []
    for number, branch in enumerate(branches):
        engine.activate(branch.name)
        amperes, terminal = engine.dss.CktElement.NormalAmps(), int(number in tapped)
        if branch.name.partition(".")[0] in vocabulary.TRANSFORMERS | {"line"} and 0 < amperes < np.inf:
            amperes *= branch.windings[0].volts / branch.windings[1].volts if terminal else 1.0
            nodes = enumerate(branch.nodes[terminal, : engine.dss.CktElement.NumPhases()].tolist(), 1)
            rows += [(f"{branch.name}.{phase}", number, node, amperes) for phase, node in nodes if node != GROUND]
    element, node, amperes = np.reshape([row[1:] for row in rows], (-1, 3)).T
    return Ratings(tuple(row[0] for row in rows), element.astype(np.intp), node.astype(np.intp), amperes)
