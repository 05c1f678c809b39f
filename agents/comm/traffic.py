"""How messages are counted."""

from collections.abc import Sequence
from dataclasses import dataclass

BYTES_PER_NUMBER = 8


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


def combined(ranks: Sequence[Traffic]) -> Traffic:
    """The traffic of ranks that worked side by side."""
    return Traffic(
        messages=sum(rank.messages for rank in ranks),
        message_bytes=sum(rank.message_bytes for rank in ranks),
        dropped_messages=sum(rank.dropped_messages for rank in ranks),
        pass_messages=sum(rank.pass_messages for rank in ranks),
        pass_bytes=sum(rank.pass_bytes for rank in ranks),
        exchanges=max(rank.exchanges for rank in ranks),
    )


def size_in_bytes(payload: object) -> int:
    if isinstance(payload, (tuple, list)):
        return sum(map(size_in_bytes, payload))
    return getattr(payload, "nbytes", BYTES_PER_NUMBER)
