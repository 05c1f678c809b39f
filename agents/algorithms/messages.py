"""What the user's code returns as a message: checked, copied and billed."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from agents.arrays import Array
from agents.comm.traffic import Encoded
from agents.user_code import ProtocolError, numbers


def encoded(message: Any) -> Encoded:
    """A plain array is billed by its type."""
    values = numbers("the message", message.values if isinstance(message, Encoded) else message)
    if not np.isfinite(values).all():
        raise ProtocolError("the message holds a NaN or an infinity")
    if not isinstance(message, Encoded):
        return Encoded(values, 8.0 * np.asarray(message).itemsize)
    bits = numbers("`bits`", message.bits)
    if bits.shape not in ((), values.shape, values.shape[-1:], (*values.shape[:-1], 1)) or not (bits > 0).all():
        raise ProtocolError(f"`bits` should be above 0, and one number or in the message's shape, {values.shape}")
    if not np.isfinite(bits).all():
        raise ProtocolError("`bits` should be finite")
    return Encoded(values, bits)


def by_slot(message: Any, links: Mapping[Hashable, slice], rows: int, size: int) -> tuple[Array, Array]:
    """What `step` returned, as a column for each slot, and each column's bits. Silence is NaN, and has none."""
    columns, bits = np.full((rows, size), np.nan), np.zeros(size)
    if isinstance(message, Mapping):
        for neighbour in message.keys() - links.keys():
            raise ProtocolError(f"the message is for {neighbour!r}, but its neighbours are {list(links)}")
        parts = [(links[neighbour], part) for neighbour, part in message.items()]
    else:
        parts = [(slice(0, size), message)]
    for slots, part in parts:
        if part is not None:
            sent, width = encoded(part), slots.stop - slots.start
            shape = (width,) if rows == 1 else (rows, width)
            if sent.values.shape not in (shape, (rows, width)):
                raise ProtocolError(f"the message has the shape {sent.values.shape}, but should have {shape}")
            columns[:, slots], bits[slots] = sent.values, (np.ones((rows, 1)) * sent.bits).sum(axis=0)
    return columns, bits


def packed(message: Any) -> Any:
    """For a pass, whose message may also be None, or a tuple of several."""
    if message is None:
        return None
    return tuple(map(packed, message)) if isinstance(message, tuple) else encoded(message)


def unpacked(message: Any) -> Any:
    if message is None:
        return None
    return tuple(map(unpacked, message)) if isinstance(message, tuple) else message.values.copy()
