"""Elements of an OpenDSS file that a study holds still, although the file lets them act."""

from dataclasses import dataclass, field

PV_PROPERTIES = ("Phases", "Bus1", "Conn", "kV", "kVA", "Model", "VMinpu", "VMaxpu", "LimitCurrent")


@dataclass(frozen=True)
class Held:
    """One element's state, as `plan.dss` must restore it. Each kind of element uses its own few fields."""

    element: str
    output: tuple[float, ...] = ()
    """In kW and kVAr."""
    is_idle: bool = False
    regulates: bool = False
    """Whether it is a generator that would hold a voltage."""
    rebuilt: dict[str, str] = field(default_factory=dict)
    """The properties of a PV system to take its place. OpenDSS never lifts the cap that a volt-watt control has set."""
    control: str | None = None
    """The RegControl or CapControl that would move it."""
    taps: tuple[float, ...] = ()
    states: tuple[int, ...] = ()
    """Of a capacitor's steps."""
    open_conductors: tuple[tuple[int, ...], ...] = ()
    """By terminal."""
