"""How messages are counted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

BYTES_PER_NUMBER = 8
FULL_BITS = 8 * BYTES_PER_NUMBER


@dataclass(frozen=True)
class Encoded:
    """A message whose numbers take so many `bits` each: one size for all, or one for each.

    The values arrive as they are given, so round them to what those bits can hold.
    """

    values: Any
    bits: Any

    @property
    def nbytes(self) -> int:
        return math.ceil(np.broadcast_to(self.bits, np.shape(self.values)).sum() / 8)


@dataclass
class Traffic:
    """Messages between agents, resent ones included, and their payload. Passes count apart from the iterations."""

    messages: int = 0
    message_bytes: int = 0
    dropped_messages: int = 0
    pass_messages: int = 0
    pass_bytes: int = 0
    exchanges: int = 0
    """The longest chain of messages, each sent after the one before arrived."""
    algorithm_bytes: int = 0
    """Of all the bytes, those of the algorithm and its stopping test. The rest are for power flows and margins."""

    @property
    def all_bytes(self) -> int:
        return self.message_bytes + self.pass_bytes


def combined(ranks: Sequence[Traffic]) -> Traffic:
    """The traffic of ranks that worked side by side."""
    return Traffic(
        messages=sum(rank.messages for rank in ranks),
        message_bytes=sum(rank.message_bytes for rank in ranks),
        dropped_messages=sum(rank.dropped_messages for rank in ranks),
        pass_messages=sum(rank.pass_messages for rank in ranks),
        pass_bytes=sum(rank.pass_bytes for rank in ranks),
        exchanges=max(rank.exchanges for rank in ranks),
        algorithm_bytes=sum(rank.algorithm_bytes for rank in ranks),
    )


def size_in_bytes(payload: object) -> int:
    if isinstance(payload, (tuple, list)):
        return sum(map(size_in_bytes, payload))
    return 0 if payload is None else getattr(payload, "nbytes", BYTES_PER_NUMBER)
