"""The checks of a study's batteries that need its case."""

from admm_grid.network.circuit import Circuit
from admm_grid.network.model import Network
from admm_grid.network.settings import BatterySettings
from admm_grid.study.case import FeederCase
from admm_grid.study.document import Document
from admm_grid.study.settings import StudySettings
from admm_grid.wording import suggestion


def resolved_batteries(
    document: Document, settings: StudySettings, case: FeederCase, network: Network | Circuit
) -> list[BatterySettings]:
    """With each bus and device spelled as the case spells it."""
    places = {own.columns["device"]: own.columns["bus"] for own in network.batteries}
    batteries = list[BatterySettings]()
    for row, given in enumerate(settings.battery):
        try:
            place = case.place(given.bus, given.phase, given.connection)
        except LookupError as error:
            raise document.error(("battery", row, "bus"), str(error)) from None
        if (device := given.device and given.device.lower()) and places.get(device) != place:
            there = [name for name, at in places.items() if at == place]
            hint = suggestion(device, there) if there else "it has none there."
            raise document.error(("battery", row, "device"), f"the case has no storage '{device}' at {place}; {hint}")
        if device and any(other.device == device for other in batteries):
            raise document.error(("battery", row), f"a second battery for {device}.")
        batteries.append(given.model_copy(update={"bus": place, "phase": None, "device": device}))
    return batteries
