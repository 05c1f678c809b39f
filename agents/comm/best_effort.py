"""Messages that are sent once, step by step. What is lost stays lost, and what is late comes in a later step."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from random import Random

from agents.arrays import Array
from agents.comm.tree import Traffic
from agents.settings import Faults


class BestEffortLinks:
    """A whole tree's links, in one process. Delays and outages count steps."""

    def __init__(self, parent: Sequence[int], faults: Faults) -> None:
        downwards = [(parent[child], child) for child in range(1, len(parent))]
        self._order = [(child, above) for above, child in reversed(downwards)] + downwards
        self._faults, self._clock, self.traffic = faults, [0] * len(parent), Traffic()
        self._under_way: dict[tuple[int, int, int], list[tuple[int, int, Array]]] = defaultdict(list)
        self._newest: dict[tuple[int, int], int] = defaultdict(int)

    def sweep(
        self, step: int, send: Callable[[int, int], Array | None], deliver: Callable[[int, int, Array], None]
    ) -> None:
        """From the leaves up and back down, ask each sender for its message, and deliver what arrives in this step."""
        faults, traffic = self._faults, self.traffic
        for link in self._order:
            is_cut = faults.cuts(step, *link)
            if (message := send(*link)) is not None:
                traffic.messages += 1
                traffic.message_bytes += message.nbytes
                chance = Random(f"{faults.seed} {step} {link}") if faults else None
                if is_cut or (chance and chance.random() < faults.loss):
                    traffic.dropped_messages += 1
                else:
                    due = step + (chance.randint(0, faults.max_delay) if chance else 0)
                    self._under_way[due, *link].append((step, self._clock[link[0]] + 1, message))
            for sent, arrival, message in self._under_way.pop((step, *link), []):
                traffic.dropped_messages += is_cut
                if not is_cut and sent > self._newest[link]:
                    self._newest[link], self._clock[link[1]] = sent, max(self._clock[link[1]], arrival)
                    deliver(*link, message)
        traffic.exchanges = max(self._clock)
