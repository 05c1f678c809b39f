"""What the processes of a run can do together."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

if TYPE_CHECKING:
    from agents.arrays import Array

T = TypeVar("T")


class World:
    """A single process. `MpiWorld` overrides what differs between ranks."""

    rank = 0
    size = 1

    def send(self, item: object, rank: int) -> None:
        """Start sending to another rank; `flush` completes it."""
        raise IndexError(f"there is no rank {rank}")

    def receive(self, rank: int) -> Any:
        raise IndexError(f"there is no rank {rank}")

    def flush(self) -> None:
        """Wait until everything sent has left."""

    def swap(self, outgoing: Mapping[int, "Array"]) -> dict[int, "Array"]:
        """Trade one buffer with each of these ranks for one of the same shape."""
        return {}

    def gather(self, item: T) -> list[T]:
        """Every rank's item, on every rank. For the simulator, not for agents."""
        return [item]

    def stack(self, values: "Array") -> "Array":
        """`gather` for arrays of one shape, along a new first axis."""
        return values[None]

    def from_root(self, action: Callable[[], T]) -> T:
        """Run `action` on rank 0, and return its value or raise its exception on every rank."""
        return action()

    def meet(self, call: str, fingerprint: Callable[[], object]) -> None:
        """Raise `InputError` on every rank, unless all are making this call with the same fingerprint."""

    def first(self, count: int) -> "World | None":
        """The world of the first so many ranks; None on the others. Every rank must call it."""
        return self

    def abort(self, code: int) -> NoReturn:
        raise SystemExit(code)

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """End the whole job if this rank raises; the others would wait for it for ever."""
        yield
