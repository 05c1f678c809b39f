"""The user's own code on the wire: it sees and may change every message of chosen agents."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from agents.arrays import Array, join
from agents.comm.traffic import Encoded
from agents.inspection import Message
from agents.user_code import ProtocolError, blame, instance, numbers

T = TypeVar("T")


class Hook:
    """Each hooked agent has an instance of its own. Numbers among the class's attributes are its parameters."""

    agent: Hashable
    rng: np.random.Generator
    """Seeded by `links.seed` and the agent."""
    record: Callable[[str, float], None]
    """Notes a named figure in the result."""

    def start(self) -> None:
        """Set up the state."""

    def send(self, message: Message) -> ArrayLike | None:
        """The agent sends this. Return the numbers to send in place of its payload, or None to leave it."""
        return None

    def receive(self, message: Message) -> ArrayLike | None:
        """Likewise, before the agent takes in a message that has arrived."""
        return None


class Hooks:
    """Of one class, at some agents."""

    def __init__(self, kind: type[Hook], parameters: Mapping[str, float], agents: Sequence[int]) -> None:
        self._kind, self._parameters, self.agents = kind, parameters, set(agents)
        self._instances: dict[int, Hook] = {}

    def install(
        self, agent: int, name: Hashable, rng: np.random.Generator, record: Callable[[str, float], None]
    ) -> None:
        try:
            hook = self._instances[agent] = instance(self._kind, self._parameters)
            hook.agent, hook.rng, hook.record = name, rng, record
            hook.start()
        except (Exception, SystemExit) as error:
            raise blame(f"{self._kind.__name__}, agent {name}", error) from error

    def apply(self, side: Literal["send", "receive"], agent: int, message: Message) -> Any:
        """The payload as the agent's hook leaves it. A hook is shown any but a plain array as one flat vector."""
        payload, hook = message.payload, self._instances[agent]
        shown = payload.astype(float) if _is_real_array(payload) else flattened(payload)
        try:
            if (answer := getattr(hook, side)(replace(message, payload=shown))) is None:
                return payload
            if (changed := numbers(f"the answer of `{side}`", answer)).shape != shown.shape:
                raise ProtocolError(f"`{side}` gave the shape {changed.shape}, but the payload has {shown.shape}")
            if (np.isfinite(flattened(payload)) & ~np.isfinite(changed.ravel())).any():
                raise ProtocolError(f"`{side}` put a NaN or an infinity in place of a number")
        except (Exception, SystemExit) as error:
            place = f"{self._kind.__name__}, agent {hook.agent}, a message of the kind '{message.kind}'"
            raise blame(place, error) from error
        return _refilled(payload, iter(changed.ravel().tolist()))


def flattened(payload: Any) -> Array:
    """All its numbers. A complex one is its real and its imaginary part."""
    parts: list[Array] = []

    def collect(leaf: Any) -> Any:
        values = np.ravel(leaf)
        parts.append(values.astype(complex).view(float) if np.iscomplexobj(values) else values.astype(float))
        return leaf

    _map_numbers(payload, collect)
    return join(parts)


def _refilled(payload: T, values: Iterator[float]) -> T:
    def refill(leaf: Any) -> Any:
        old = np.asarray(leaf)
        new = np.fromiter(values, float, old.size * (1 + np.iscomplexobj(old)))
        new = new.view(complex) if np.iscomplexobj(old) else new if old.dtype.kind == "f" else new.round()
        new = new.astype(old.dtype).reshape(old.shape)
        return new if isinstance(leaf, np.ndarray) else type(leaf)(new.item())

    return _map_numbers(payload, refill)


def _map_numbers(payload: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(payload, np.ndarray | np.generic | int | float | complex):
        return change(payload)
    if isinstance(payload, Encoded):
        return replace(payload, values=change(payload.values))
    if isinstance(payload, tuple | list):
        return getattr(payload, "_make", type(payload))([_map_numbers(part, change) for part in payload])
    if is_dataclass(payload) and not isinstance(payload, type):
        return replace(payload, **{f.name: _map_numbers(getattr(payload, f.name), change) for f in fields(payload)})
    return payload


def _is_real_array(payload: object) -> bool:
    return isinstance(payload, np.ndarray) and not np.iscomplexobj(payload)
